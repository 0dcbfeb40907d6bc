"""Scoring a scan of continuous recordings: sensitivity against false detections a minute."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float

from s2ijax.config.detect import Detect
from s2ijax.evaluation.rates import bar, mean_interval
from s2ijax.matching import match

RATES = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
"""The false detections a minute at which `results.json` gives the curve."""


@dataclasses.dataclass(frozen=True, eq=False)
class ScanOutcome:
    """The matched peaks of one or more recordings."""

    score: Float[np.ndarray, " peaks"]
    hit: Bool[np.ndarray, " peaks"]
    discharges: int
    minutes: float

    @classmethod
    def of(
        cls,
        onset: Float[np.ndarray, " peaks"],
        score: Float[np.ndarray, " peaks"],
        discharges: Float[np.ndarray, " discharges"],
        minutes: float,
        tolerance: float,
    ) -> Self:
        """Match one recording's peaks. A second detection of a discharge is false."""
        return cls(score, match(onset, discharges, tolerance, score) >= 0, len(discharges), minutes)

    @classmethod
    def joined(cls, outcomes: Iterable[Self]) -> Self:
        parts = list(outcomes)
        return cls(
            np.concatenate([part.score for part in parts]),
            np.concatenate([part.hit for part in parts]),
            sum(part.discharges for part in parts),
            sum(part.minutes for part in parts),
        )

    def bar(self, rate: float) -> float:
        """The lowest score that no more than `rate` false detections a minute exceed."""
        return bar(self.score[~self.hit], rate * self.minutes)

    def above(self, level: float) -> tuple[float, float]:
        """The sensitivity and the false detections a minute of the peaks that exceed `level`."""
        hits = self.hit[self.score > level]
        found = hits.sum() / self.discharges if self.discharges else np.nan
        return float(found), float((~hits).sum() / self.minutes)

    def sensitivity(self, rate: float) -> float:
        return self.above(self.bar(rate))[0]


def subject_outcomes(
    subjects: Mapping[str, Mapping[str, Any]], arrays: Mapping[str, np.ndarray]
) -> dict[str, ScanOutcome]:
    """The outcome of each scanned subject, from the two fields of an `Evaluation`."""
    outcomes = {}
    for index, (name, entry) in enumerate(subjects.items()):
        if events := entry.get("events"):
            rows = arrays["peak_subject"] == index
            score, hit = arrays["peak_score"][rows], arrays["peak_hit"][rows]
            outcomes[name] = ScanOutcome(score, hit, events["discharges"], events["minutes"])
    return outcomes


def figures(outcome: ScanOutcome, settings: Detect) -> dict[str, Any]:
    """The `events` entry of a subject in `results.json`."""
    return {
        "false_per_minute": settings.false_per_minute,
        "tolerance": settings.tolerance,
        "sensitivity": outcome.sensitivity(settings.false_per_minute),
        "discharges": outcome.discharges,
        "minutes": outcome.minutes,
    }


def event_summary(
    subjects: Mapping[str, Mapping[str, Any]], arrays: Mapping[str, np.ndarray], confidence: float
) -> dict[str, Any]:
    """What scans add to a method's entry in `results.json`.

    `sensitivity` is the mean over subjects, each at a threshold of their own. `overall_sensitivity`
    counts all subjects' discharges and false detections at one threshold.
    """
    outcomes = subject_outcomes(subjects, arrays)
    if not outcomes:
        return {}
    first, whole = subjects[next(iter(outcomes))]["events"], ScanOutcome.joined(outcomes.values())

    def mean(rate: float) -> Any:
        return mean_interval([o.sensitivity(rate) for o in outcomes.values()], confidence, (0, 1))

    chosen = mean(first["false_per_minute"])
    entry = {
        **first,
        "sensitivity": chosen.value,
        "discharges": whole.discharges,
        "minutes": whole.minutes,
        "interval": (chosen.low, chosen.high),
        "overall_sensitivity": whole.sensitivity(first["false_per_minute"]),
        "curve": {
            "false_per_minute": RATES,
            "sensitivity": [mean(rate).value for rate in RATES],
            "overall_sensitivity": [whole.sensitivity(rate) for rate in RATES],
        },
    }
    return {"events": entry}
