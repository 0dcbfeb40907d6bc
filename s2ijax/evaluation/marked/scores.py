"""A detector's figures on a marked cohort, with intervals over people."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2ijax.evaluation.marked.outcome import MarkedOutcome
from s2ijax.evaluation.rates import Interval, OverPeople, bar

RATES = (0.5, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 80, 120, 200, 300)
"""The false detections an hour at which `results.json` gives the curve."""
EVERY_EVENT = -np.finfo(float).max
"""The threshold that makes a detection of every event."""


def threshold_for(outcomes: Sequence[MarkedOutcome], per_hour: float) -> float:
    """The lowest threshold that keeps to a rate of false detections. NaN if no time is known."""
    hours = sum(outcome.hours for outcome in outcomes)
    if not hours:
        return math.nan
    false = np.concatenate([outcome.false[outcome.timed] for outcome in outcomes])
    return float(np.nextafter(bar(false, per_hour * hours), np.inf))


def sensitivity(outcomes: Sequence[MarkedOutcome], threshold: float) -> float:
    found = np.concatenate([outcome.found for outcome in outcomes])
    return float(np.mean(found >= threshold)) if len(found) and not np.isnan(threshold) else np.nan


def _entries(intervals: dict[str, Interval]) -> dict[str, Any]:
    return {
        **{name: interval.value for name, interval in intervals.items()},
        "intervals": {name: (interval.low, interval.high) for name, interval in intervals.items()},
    }


def scores(
    outcomes: Sequence[MarkedOutcome], threshold: float, confidence: float
) -> dict[str, Any]:
    """One detector's part of `results.json`.

    Args:
        outcomes: Its matched events in each recording.
        threshold: The least level of a detection.
        confidence: The coverage of the intervals.

    Returns:
        The figures of `events` and of whole `recordings`, and a row for each recording.
    """
    people = OverPeople([outcome.recording.person for outcome in outcomes], confidence)
    counts = [outcome.counts(threshold) for outcome in outcomes]
    column = {key: [row[key] for row in counts] for key in counts[0]}
    # Where no time or mark is known to be free, no detection could have been false.
    checked = [bool(o.hours or len(o.rejected) or o.recording.reviewed) for o in outcomes]
    true = np.multiply(column["found"], checked)
    figures = {
        "sensitivity": people.share(column["found"], column["discharges"]),
        "false_per_hour": people.rate(column["false_in_hours"], column["hours"]),
        "false_per_hour_in_controls": people.rate(
            column["false_in_controls"], column["control_hours"]
        ),
        "precision": people.share(true.tolist(), (true + column["false"]).tolist()),
    }
    if not sum(column["discharges"]):
        figures["precision"] = Interval(math.nan, math.nan, math.nan)
    controls = [outcome for outcome in outcomes if outcome.recording.holds is False]
    curve = {
        name: [sensitivity(outcomes, threshold_for(basis, rate)) for rate in RATES]
        for name, basis in (("sensitivity", outcomes), ("sensitivity_by_controls", controls))
    }
    rows = [
        {
            "person": outcome.recording.person,
            "recording": outcome.recording.name,
            "holds_discharges": outcome.recording.holds,
            "side": outcome.recording.side,
            "verdict": outcome.verdict,
            "verdict_side": outcome.side,
            "status": outcome.status,
            **row,
        }
        for outcome, row in zip(outcomes, counts, strict=True)
    ]
    return {
        "events": {
            **_entries(figures),
            "threshold": None if threshold == EVERY_EVENT else threshold,
            **{key: sum(values) for key, values in column.items()},
            "people": len({o.recording.person for o in outcomes if o.hours}),
            "curve": {"false_per_hour": RATES, **curve},
        },
        "recordings": _recording_scores(outcomes, people),
        "by_recording": rows,
    }


def _recording_scores(outcomes: Sequence[MarkedOutcome], people: OverPeople) -> dict[str, Any]:
    """A recording that was too noisy to judge is neither right nor wrong. A short clip counts."""
    judged = np.array([outcome.status != "too noisy" for outcome in outcomes])
    ill, healthy, sided, agreed = judged & [
        [o.recording.holds is True for o in outcomes],
        [o.recording.holds is False for o in outcomes],
        [o.recording.side is not None for o in outcomes],
        [o.side is not None and o.side == o.recording.side for o in outcomes],
    ]
    verdict = np.array([outcome.verdict for outcome in outcomes])
    figures = {
        "auc": people.auc(verdict, ill, healthy),
        "sensitivity": people.share(ill & (verdict > 0.5), ill),
        "specificity": people.share(healthy & (verdict <= 0.5), healthy),
        "side": people.share(agreed, sided),
    }
    counts = {"with_discharges": ill, "controls": healthy, "with_side": sided, "unjudged": ~judged}
    return {
        **_entries(figures),
        **{name: int(chosen.sum()) for name, chosen in counts.items()},
        "count": len(outcomes),
        "people": len(people.member),
    }
