"""A detector's figures on a marked cohort, with intervals over people."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import stats

from s2ijax.evaluation.marked.outcome import MarkedOutcome
from s2ijax.evaluation.statistics import Interval, binomial_interval

RATES = (0.5, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 80, 120, 200, 300)
"""The false detections an hour at which `results.json` gives the curve."""
EVERY_EVENT = -np.finfo(float).max
"""The threshold that makes a detection of every event."""
_RESAMPLES = 2000

Weights = Float[np.ndarray, "draws people"]


def threshold_for(outcomes: Sequence[MarkedOutcome], per_hour: float) -> float:
    """The lowest threshold that keeps to a rate of false detections. NaN if no time is known."""
    hours = sum(outcome.hours for outcome in outcomes)
    if not hours:
        return math.nan
    false = np.sort(np.concatenate([outcome.false[outcome.timed] for outcome in outcomes]))[::-1]
    allowed = int(per_hour * hours + 1e-9)
    return float(np.nextafter(false[allowed], np.inf)) if allowed < len(false) else EVERY_EVENT


def sensitivity(outcomes: Sequence[MarkedOutcome], threshold: float) -> float:
    found = np.concatenate([outcome.found for outcome in outcomes])
    return float(np.mean(found >= threshold)) if len(found) and not np.isnan(threshold) else np.nan


@dataclasses.dataclass(frozen=True, eq=False)
class Resampling:
    """Resamples people, each with all of their recordings."""

    outcomes: Sequence[MarkedOutcome]
    confidence: float

    @functools.cached_property
    def member(self) -> Float[np.ndarray, "people recordings"]:
        """1 where a recording is a person's."""
        person = np.array([outcome.recording.person for outcome in self.outcomes])
        return (np.unique(person)[:, None] == person).astype(float)

    def interval(self, statistic: Callable[[Weights], np.ndarray], informative: int) -> Interval:
        """A statistic of the people's weights, with a bootstrap interval.

        Percentiles are too narrow for few people, so they are moved out as Student's t is from
        the normal (Hesterberg 2015). `informative` counts the people who bear on the statistic.
        """
        count = len(self.member)
        draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        with np.errstate(divide="ignore", invalid="ignore"):
            value, resampled = float(statistic(np.ones((1, count)))[0]), statistic(draws)
        if informative < 2 or not math.isfinite(value):
            return Interval(value, math.nan, math.nan)
        reach = stats.t.ppf((1 + self.confidence) / 2, informative - 1)
        tail = stats.norm.sf(reach * math.sqrt(informative / (informative - 1)))
        low, high = np.quantile(resampled[np.isfinite(resampled)], [tail, 1 - tail])
        return Interval(value, float(low), float(high))

    def ratio(self, above: Sequence[float], below: Sequence[float]) -> Interval:
        """The ratio of two sums over the recordings."""
        top, bottom = self.member @ np.asarray(above, float), self.member @ np.asarray(below, float)
        return self.interval(lambda w: (w @ top) / (w @ bottom), int(np.count_nonzero(bottom)))

    def share(self, hits: Sequence[float], trials: Sequence[float]) -> Interval:
        """A proportion. People who happen to agree make it no surer than its counts allow."""
        over_people = self.ratio(hits, trials)
        if math.isnan(over_people.low):
            return over_people
        counted = binomial_interval(int(sum(hits)), int(sum(trials)), self.confidence)
        return _widened(over_people, counted.low, counted.high)

    def rate(self, counts: Sequence[float], hours: Sequence[float]) -> Interval:
        """Events an hour, with an interval that is no narrower than the exact Poisson one."""
        over_people = self.ratio(counts, hours)
        if math.isnan(over_people.low):
            return over_people
        total, tail = sum(counts), (1 - self.confidence) / 2
        low = stats.gamma.ppf(tail, total) if total else 0.0
        return _widened(
            over_people, low / sum(hours), stats.gamma.isf(tail, total + 1) / sum(hours)
        )

    def auc(self) -> Interval:
        """The chance that a recording with discharges has a higher verdict than a control."""
        verdict = np.array([outcome.verdict for outcome in self.outcomes])
        ill, healthy = (
            self.member * [outcome.recording.holds is holds for outcome in self.outcomes]
            for holds in (True, False)
        )
        higher = (verdict[:, None] > verdict) + 0.5 * (verdict[:, None] == verdict)
        wins = ill @ higher @ healthy.T

        def area(weights: Weights) -> np.ndarray:
            pairs = (weights @ ill.sum(axis=1)) * (weights @ healthy.sum(axis=1))
            return np.sum(weights @ wins * weights, axis=1) / pairs

        fewest = min(int(group.any(axis=1).sum()) for group in (ill, healthy))
        over_people = self.interval(area, fewest)
        if over_people.low != over_people.high:
            return over_people
        # Every resample agrees, which shows only that this many pairs of people did.
        counted = binomial_interval(round(over_people.value * fewest), fewest, self.confidence)
        return _widened(over_people, counted.low, counted.high)


def _widened(interval: Interval, low: float, high: float) -> Interval:
    return Interval(interval.value, min(interval.low, float(low)), max(interval.high, float(high)))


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
    people = Resampling(outcomes, confidence)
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
            **row,
        }
        for outcome, row in zip(outcomes, counts, strict=True)
    ]
    return {
        "events": {
            **_entries(figures),
            "threshold": None if threshold == EVERY_EVENT else threshold,
            **{key: sum(values) for key, values in column.items()},
            "curve": {"false_per_hour": RATES, **curve},
        },
        "recordings": _recording_scores(people),
        "by_recording": rows,
    }


def _recording_scores(people: Resampling) -> dict[str, Any]:
    outcomes = people.outcomes
    ill, healthy = ([o.recording.holds is holds for o in outcomes] for holds in (True, False))
    called = np.array([outcome.verdict > 0.5 for outcome in outcomes])
    sided = [outcome.recording.side is not None for outcome in outcomes]
    agreed = [o.side is not None and o.side == o.recording.side for o in outcomes]
    figures = {
        "auc": people.auc(),
        "sensitivity": people.share((called & ill).tolist(), ill),
        "specificity": people.share((~called & healthy).tolist(), healthy),
        "side": people.share(agreed, sided),
    }
    counts = {"with_discharges": sum(ill), "controls": sum(healthy), "with_side": sum(sided)}
    return {**_entries(figures), **counts, "count": len(outcomes), "people": len(people.member)}
