"""The tables, curve and sentences that set detectors side by side on a marked cohort."""

from collections.abc import Mapping
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.ticker import PercentFormatter

from s2ijax.evaluation.rates import Interval
from s2ijax.report import style
from s2ijax.report.page import Block, Figure
from s2ijax.report.table import Table, in_words

Detectors = Mapping[str, Mapping[str, Any]]
"""Each detector's title, with its part of `results.json`."""


def figure_of(part: Mapping[str, Any], name: str) -> Interval:
    """A figure of `events` or `recordings`, with its interval."""
    return Interval(*np.array([part.get(name), *part["intervals"].get(name, [None] * 2)], float))


def sensitivity_at(events: Mapping[str, Any], per_hour: float) -> float | None:
    curve = events["curve"]
    return curve["sensitivity"][curve["false_per_hour"].index(per_hour)]


def summary(title: str, scores: Mapping[str, Any]) -> str:
    """What one detector found, in a sentence or two."""
    events, recordings = scores["events"], scores["recordings"]
    clauses = []
    if events["discharges"]:
        share = in_words(figure_of(events, "sensitivity"), ".0%")
        clauses.append(f"finds {share} of {events['discharges']:,} marked discharges")
    if events["hours"]:
        rate = in_words(figure_of(events, "false_per_hour"), ".1f")
        clauses.append(f"makes {rate} false detections an hour")
    elif events["rejected"]:
        clauses.append(
            f"detects {events['rejected_detected']} of {events['rejected']} rejected marks"
        )
    sentences = [f"{title} {', and '.join(clauses)}."] if clauses else []
    subject = "It" if clauses else title
    if recordings["auc"] is not None:
        area = in_words(figure_of(recordings, "auc"), ".2f")
        sentences.append(
            f"{subject} tells recordings with discharges from controls with an AUC of {area}."
        )
    elif not clauses and recordings.get("sensitivity") is not None:
        share = in_words(figure_of(recordings, "sensitivity"), ".0%")
        sentences.append(f"{subject} calls {share} of the recordings with discharges positive.")
    return " ".join(sentences)


def event_blocks(detectors: Detectors, tolerance: float) -> list[Block]:
    """The figures of single discharges and false detections."""
    first = next(iter(detectors.values()))["events"]
    if not (first["discharges"] or first["hours"] or first["rejected"]):
        return []
    definition = (
        f"A discharge is found if a detection lies within {1000 * tolerance:g} ms of its mark. Any "
        "other detection is false if it lies in a control, in a completely marked recording or at "
        "a rejected mark. Otherwise it is unknown, and counts neither way. The rate of false "
        f"detections is over the {60 * first['hours']:,.1f} minutes in which that is known "
        "and that the detector could judge."
    )
    columns = {
        "Detector": "",
        "Threshold": ".3g",
        "Sensitivity": ".1%",
        "False an hour": ".1f",
        "False an hour in controls": ".1f",
        "Precision": ".1%",
        "Sensitivity at 10 an hour": ".1%",
        "Sensitivity at 60 an hour": ".1%",
        "Rejected marks detected": ",",
        "Unknown detections": ",",
    }
    rows = []
    for title, scores in detectors.items():
        events = scores["events"]
        names = ("sensitivity", "false_per_hour", "false_per_hour_in_controls", "precision")
        figures = [figure_of(events, name) for name in names]
        on_curve = [sensitivity_at(events, rate) for rate in (10, 60)]
        rejected = events["rejected_detected"] if events["rejected"] else None
        rows.append((title, events["threshold"], *figures, *on_curve, rejected, events["unknown"]))
    caption = (
        "Sensitivity at a rate is a point on this cohort's own curve, and not at a threshold that "
        "was fixed beforehand. Precision depends on how common discharges are in the cohort."
    )
    table = Table("events", "Discharges and false detections", columns, rows, caption)
    has_curve = first["discharges"] and first["hours"]
    return [definition, table, *([_curves(detectors)] if has_curve else [])]


def _curves(detectors: Detectors) -> Figure:
    def draw(figure: matplotlib.figure.Figure) -> None:
        axes = figure.subplots()
        for (title, scores), colour in zip(detectors.items(), style.COLOURS, strict=False):
            events = scores["events"]
            rates = events["curve"]["false_per_hour"]
            axes.plot(rates, events["curve"]["sensitivity"], color=colour, lw=2, label=title)
            rate, found = (figure_of(events, name) for name in ("false_per_hour", "sensitivity"))
            at, low, high = np.maximum(rate, rates[0])
            axes.plot([low, high], [found.value] * 2, [at] * 2, found[1:], color=colour, lw=0.8)
            axes.plot(at, found.value, "o", color=colour, ms=6, clip_on=False)
        axes.set(xscale="log", xlabel="False detections an hour", ylabel="Sensitivity")
        axes.set(xlim=(rates[0], None), ylim=(0, 1.02))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid()
        axes.legend(loc="best")

    caption = (
        "A dot is at the threshold that was scored, with its intervals. A rate below the axis is "
        "drawn at its left edge."
    )
    return Figure("events", "Sensitivity against false detections", draw, caption, width=5.5)


def recording_blocks(detectors: Detectors) -> list[Block]:
    """The figures of whole recordings, and a row for each."""
    first = next(iter(detectors.values()))["recordings"]
    names = {"auc": "AUC", "sensitivity": "Sensitivity", "specificity": "Specificity"}
    names["side"] = "Side correct"
    overall = Table(
        "recordings",
        "Whether a recording holds discharges, and on which side",
        {"Detector": "", **{title: ".2f" if title == "AUC" else ".0%" for title in names.values()}},
        [
            (title, *(figure_of(scores["recordings"], name) for name in names))
            for title, scores in detectors.items()
        ],
        f"There are {first['with_discharges']} recording(s) with discharges, {first['with_side']} "
        f"of them with a stated side, and {first['controls']} control(s). A recording is called "
        "positive if its probability is over 0.5. One that was too noisy to judge is not counted.",
    )
    each = [
        _each_recording(f"each_recording_{number}", title, scores)
        for number, (title, scores) in enumerate(detectors.items(), 1)
    ]
    return [overall, *each]


def _each_recording(name: str, title: str, scores: Mapping[str, Any]) -> Table:
    columns = {
        "person": ("Person", ""),
        "recording": ("Recording", ""),
        "holds": ("Holds discharges", ""),
        "verdict": ("Verdict", ".3f"),
        "status": ("Status", ""),
        "side": ("Side", ""),
        "verdict_side": ("Side found", ""),
        "discharges": ("Marked", ","),
        "found": ("Found", ","),
        "false": ("False", ","),
        "rate": ("False an hour", ".1f"),
        "unknown": ("Unknown", ","),
    }
    rows = []
    for row in scores["by_recording"]:
        holds = {True: "yes", False: "no"}.get(row["holds_discharges"])
        rate = row["false_in_hours"] / row["hours"] if row["hours"] else None
        rows.append([{**row, "holds": holds, "rate": rate}.get(key) for key in columns])
    return Table(name, f"Each recording: {title}", dict(columns.values()), rows, folded=True)
