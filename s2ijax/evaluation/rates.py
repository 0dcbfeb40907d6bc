"""Rates and shares, and their intervals. The unit of evidence is a person, never an event."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats

FEWEST_PEOPLE = 5
"""A rate of false detections differs so much between people that fewer give it no interval."""
_UNSEEN = 2
"""A rate's upper limit allows for one more person, with this many times the highest count."""
_RESAMPLES = 2000

Weights = Float[np.ndarray, "draws people"]
Values = Sequence[float | None] | np.ndarray
"""One value a subject. Those that are None or NaN are left out."""


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def defined(values: Values) -> Float[np.ndarray, " defined"]:
    array = np.array(values, float)
    return array[np.isfinite(array)]


def mean_interval(
    values: Values, confidence: float = 0.95, limits: tuple[float, float] = (-math.inf, math.inf)
) -> Interval:
    """The mean with Student's t interval, cut to the `limits` that a value can have.

    Args:
        values: One value for each subject.
        confidence: The interval's coverage.
        limits: The lowest and the highest possible value.

    Returns:
        The mean and its bounds, which are NaN with fewer than two values.
    """
    sample = defined(values)
    mean = float(sample.mean()) if len(sample) else math.nan
    if len(sample) < 2:
        return Interval(mean, math.nan, math.nan)
    error = sample.std(ddof=1) / math.sqrt(len(sample))
    reach = float(stats.t.ppf((1 + confidence) / 2, len(sample) - 1) * error)
    return Interval(mean, max(mean - reach, limits[0]), min(mean + reach, limits[1]))


def binomial_interval(hits: int, trials: int, confidence: float = 0.95) -> Interval:
    """A proportion with Wilson's interval."""
    low, high = stats.binomtest(hits, trials).proportion_ci(confidence, method="wilson")
    return Interval(hits / trials, float(low), float(high))


def bar(false: Float[np.ndarray, " false"], allowed: float) -> float:
    """The lowest level that no more than `allowed` of the false detections' levels exceed."""
    count = int(allowed + 1e-9)
    return float(np.sort(false)[-count - 1]) if count < len(false) else -math.inf


@dataclasses.dataclass(frozen=True, eq=False)
class OverPeople:
    """Figures of a cohort's recordings, with intervals that keep each person's together."""

    person: Sequence[str]
    """Whose each recording is. Every method takes one value for each recording."""
    confidence: float

    @functools.cached_property
    def member(self) -> Float[np.ndarray, "people recordings"]:
        """1 where a recording is a person's."""
        return (np.unique(self.person)[:, None] == np.array(self.person)).astype(float)

    def share(self, hits: Sequence[float], trials: Sequence[float]) -> Interval:
        """A proportion. People who happen to agree make it no surer than its counts allow."""
        top, bottom = self.member @ np.array(hits, float), self.member @ np.array(trials, float)
        resampled = self._resampled(lambda w: (w @ top) / (w @ bottom), int(np.sum(bottom > 0)))
        if math.isnan(resampled.low):
            return resampled
        return self._widened(resampled, int(top.sum()), int(bottom.sum()))

    def rate(self, counts: Sequence[float], hours: Sequence[float]) -> Interval:
        """Events an hour, with a gamma interval in the manner of Fay and Feuer.

        A few people make most false detections, and a small cohort usually lacks them, so no
        resampling of it reaches high enough. The upper limit therefore adds such a person.
        """
        count, time = self.member @ np.array(counts, float), self.member @ np.array(hours, float)
        total, whole, people = float(count.sum()), float(time.sum()), int(np.sum(time > 0))
        if people < FEWEST_PEOPLE:
            return Interval(total / whole if whole else math.nan, math.nan, math.nan)
        between = np.sum((count - total * time / whole) ** 2) * people / (people - 1)
        variance, unseen = max(between, total), max(_UNSEEN * count.max(), 1)
        tail = stats.norm.sf(stats.t.ppf((1 + self.confidence) / 2, people - 1))

        def limit(chance: float, mean: float, variance: float) -> float:
            return float(stats.gamma.ppf(chance, mean**2 / variance) * variance / mean / whole)

        low = limit(tail, total, variance) if total else 0.0
        return Interval(total / whole, low, limit(1 - tail, total + unseen, variance + unseen**2))

    def auc(self, level: np.ndarray, ill: Sequence[bool], healthy: Sequence[bool]) -> Interval:
        """The chance that a recording among `ill` has a higher level than one among `healthy`."""
        above, below = self.member * ill, self.member * healthy
        wins = above @ ((level[:, None] > level) + 0.5 * (level[:, None] == level)) @ below.T

        def area(weights: Weights) -> np.ndarray:
            pairs = (weights @ above.sum(axis=1)) * (weights @ below.sum(axis=1))
            return np.sum(weights @ wins * weights, axis=1) / pairs

        fewest = min(int(group.any(axis=1).sum()) for group in (above, below))
        resampled = self._resampled(area, fewest)
        if resampled.low != resampled.high:
            return resampled
        # Every resample agrees, which shows only that this many pairs of people did.
        return self._widened(resampled, round(resampled.value * fewest), fewest)

    def _resampled(self, statistic: Callable[[Weights], np.ndarray], informative: int) -> Interval:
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

    def _widened(self, interval: Interval, hits: int, trials: int) -> Interval:
        _, low, high = binomial_interval(hits, trials, self.confidence)
        return Interval(interval.value, min(interval.low, low), max(interval.high, high))
