"""How well each method finds discharges in continuous recordings."""

from collections.abc import Mapping

import matplotlib.figure
import numpy as np
from matplotlib.ticker import PercentFormatter

from s2ijax.config.detect import Detect
from s2ijax.evaluation.event_metrics import RATES, ScanOutcome, subject_outcomes
from s2ijax.evaluation.rates import Interval, mean_interval
from s2ijax.report import style
from s2ijax.report.page import Block, Figure
from s2ijax.report.scores import Scores
from s2ijax.report.table import Table, in_words

Scans = Mapping[str, Mapping[str, ScanOutcome]]
"""By method, then by subject."""


def _scans(scores: Scores) -> Scans:
    every = {
        method: subject_outcomes(evaluation.subjects, evaluation.arrays)
        for method, evaluation in scores.methods.items()
    }
    return {method: outcomes for method, outcomes in every.items() if outcomes}


def _mean(outcomes: Mapping[str, ScanOutcome], rate: float, confidence: float) -> Interval:
    sensitivities = [outcome.sensitivity(rate) for outcome in outcomes.values()]
    return mean_interval(sensitivities, confidence, (0, 1))


def _rate(settings: Detect) -> str:
    rate = settings.false_per_minute
    return f"{rate:g} false detection{'s' * (rate != 1)} a minute"


def event_answer(scores: Scores, settings: Detect) -> str:
    """A sentence for each method that scanned."""
    rate, confidence = settings.false_per_minute, scores.statistics.confidence
    return " ".join(
        f"Scanning continuous recordings at {_rate(settings)}, {method} finds "
        f"{in_words(_mean(outcomes, rate, confidence), '.1%')} of a subject's discharges, and "
        f"{ScanOutcome.joined(outcomes.values()).sensitivity(rate):.1%} of all "
        "with one threshold for all."
        for method, outcomes in _scans(scores).items()
    )


def event_blocks(scores: Scores, settings: Detect) -> list[Block]:
    if not (scans := _scans(scores)):
        return []
    definition = (
        f"Each test subject's recordings were scanned one by one, for up to "
        f"{settings.scored_minutes:g} minutes a subject. A detection is true if it lies within "
        f"{1000 * settings.tolerance:g} ms of a marked discharge that no likelier detection has "
        "taken, and false otherwise, so an unmarked discharge counts as false. Sensitivity at a "
        "rate is the share of discharges found at the lowest threshold that keeps to that rate. "
        "It is a point on the test subjects' curve, and not a threshold fixed beforehand."
    )
    tables = [_table(scores, method, outcomes, settings) for method, outcomes in scans.items()]
    return [definition, _figure(scores, scans, settings), *tables]


def _figure(scores: Scores, scans: Scans, settings: Detect) -> Figure:
    chosen = settings.false_per_minute
    rates = np.geomspace(min(RATES[0], chosen), max(RATES[-1], chosen), 81)

    def draw(figure: matplotlib.figure.Figure) -> None:
        each, overall = figure.subplots(1, 2, sharex=True, sharey=True)
        for (method, outcomes), look in zip(
            scans.items(), style.line_styles(scans).values(), strict=True
        ):
            curves = np.array(
                [[outcome.sensitivity(r) for outcome in outcomes.values()] for r in rates]
            )
            each.plot(rates, curves, color=look["color"], lw=0.5, alpha=0.3)
            each.plot(rates, [mean_interval(row).value for row in curves], lw=2, **look)
            whole = ScanOutcome.joined(outcomes.values())
            overall.plot(rates, [whole.sensitivity(r) for r in rates], label=method, lw=2, **look)
        each.set(title="Each subject, and their mean", ylabel="Sensitivity", ylim=(0, 1))
        each.yaxis.set_major_formatter(PercentFormatter(1))
        overall.set(title="One threshold for all subjects")
        overall.legend(loc="upper left")
        for axes in (each, overall):
            axes.set(xscale="log", xlim=rates[[0, -1]], xlabel="False detections a minute")
            axes.axvline(chosen, color=style.GREY, lw=0.6, ls=":")
            axes.grid(axis="y")

    title = f"Sensitivity against false detections, {scores.title}"
    return Figure(
        f"events_{scores.protocol}", title, draw, f"The dotted line is at {_rate(settings)}."
    )


def _table(
    scores: Scores, method: str, outcomes: Mapping[str, ScanOutcome], settings: Detect
) -> Table:
    rate, whole = settings.false_per_minute, ScanOutcome.joined(outcomes.values())
    bar, mean = whole.bar(rate), _mean(outcomes, rate, scores.statistics.confidence)
    rows: list[tuple[object, ...]] = [
        (name, outcome.minutes, outcome.discharges, outcome.sensitivity(rate), *outcome.above(bar))
        for name, outcome in outcomes.items()
    ]
    return Table(
        f"events_{scores.protocol}_{method}",
        f"{method} at {_rate(settings)}, {scores.title}",
        {
            "Subject": "",
            "Minutes": ",.1f",
            "Discharges": ",",
            "Sensitivity, own threshold": ".1%",
            "Sensitivity, shared threshold": ".1%",
            "False a minute, shared threshold": ".2f",
        },
        [*rows, ("All", whole.minutes, whole.discharges, mean, *whole.above(bar))],
        "A subject's own threshold keeps to the rate in that subject, and the last row has the "
        "mean. The shared threshold keeps to it over all the minutes, as a saved model's does.",
        total=True,
    )
