"""How likely each wave is to belong to a focus, and how likely the focus is to be real.

Each is a logistic model of a few features. `learning.evidence_fit` finds their weights.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage
from scipy.special import expit

from s2ijax.config.finder import ORIGINS
from s2ijax.detector.candidates import FLOOR
from s2ijax.detector.clusters import SAME_FOCUS, looks
from s2ijax.detector.foci.matches import Matches
from s2ijax.detector.foci.timeline import Timeline

VARIATION = 0.35
"""The standard deviation of one focus's sizes, relative to their mean."""
_TAILS = 100.0
"""The degrees of freedom of a matched filter's output in EEG without discharges."""
_NEARBY_BLOCKS, _STEADY = 21, 6.0
"""A local rate is measured over this many blocks, and is drawn to the mean by this many events."""
_PRIOR_COUNT, _PRIOR_MINUTES = 0.1, 0.1
_CLEAR = np.array([0.7, 0.4, -2.5])
"""Rough weights of a peak's ratio and score, and an offset. They only say which are clear."""
_RARE = 4.0
"""Those weights hold from this many events a minute upwards."""
_PLAINEST, _LONGEST = 9.0, 40.0
"""No higher score, and no longer recording in minutes, counts for more. The fit saw none."""
_DEEP = np.array([depth == "deep" for depth, _ in ORIGINS])


def log_ratio(z: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The log of how much likelier a matched filter's `z` is at a discharge than elsewhere."""
    variance = 1 + (VARIATION * expected) ** 2
    discharge = -((z - expected) ** 2 / variance + np.log(variance)) / 2
    return discharge + (_TAILS + 1) / 2 * np.log1p(z**2 / _TAILS)


class Trace(NamedTuple):
    """All that one group's evidence rests on."""

    matches: Matches
    likeness: Float[np.ndarray, " peaks"]
    """The cosine between `clusters.looks` of the candidate at a peak and of the group, or 0."""
    deep: Float[np.ndarray, " peaks"]
    """The network's probability that the candidate there is deep, or 0."""
    block: Int[np.ndarray, " peaks"]
    minutes: Float[np.ndarray, " blocks"]
    goodness: float
    """The share of the template's main field that a dipole in the brain explains."""

    @classmethod
    def of(
        cls, timeline: Timeline, members: Bool[np.ndarray, " n"], matches: Matches, goodness: float
    ) -> "Trace":
        vectors = looks(timeline.waves)
        centre = (members * expit(timeline.waves.score)) @ vectors
        likeness = np.append(vectors @ centre / (np.linalg.norm(centre) + 1e-30), 0)
        deep = np.append(timeline.waves.origin @ _DEEP, 0)
        block, wave = timeline.block_of(matches.sample), matches.wave
        return cls(matches, likeness[wave], deep[wave], block, timeline.block_minutes, goodness)

    def rates(self, weight: Float[np.ndarray, " peaks"]) -> Float[np.ndarray, " peaks"]:
        """The weight a minute around each peak, without that peak."""
        mean = (weight.sum() - weight + _PRIOR_COUNT) / (self.minutes.sum() + _PRIOR_MINUTES)
        count, minutes = (
            _NEARBY_BLOCKS * ndimage.uniform_filter1d(each, _NEARBY_BLOCKS, mode="constant")
            for each in (np.bincount(self.block, weight, len(self.minutes)) * 1.0, self.minutes)
        )
        others = np.maximum(count[self.block] - weight, 0)
        return (others + _STEADY) / (minutes[self.block] + _STEADY / mean)


EVENT_SIGNS = (1, 1, 1, 1, -1, 0)
FOCUS_SIGNS = (1, 1, 1, 1, -1, -1, 0, 1, 1, -1, 0)
"""Whether each feature can only speak for a discharge, only against one, or either way."""


class Evidence(NamedTuple):
    """The features of one group."""

    peaks: Float[np.ndarray, "peaks features"]
    """What speaks for each peak, supposing that the group is a focus."""
    group: Float[np.ndarray, " features"]
    """What speaks for the group. None grows without limit as a recording does."""
    clear: Float[np.ndarray, " peaks"]
    """Near 1 for a peak that plainly belongs to the group."""
    sizes: Float[np.ndarray, " peaks"]
    """Each peak's expected size, were it a discharge, relative to the usual one."""

    @classmethod
    def of(cls, trace: Trace) -> "Evidence":
        """Sizes and rates are measured on the clear peaks. Faint ones would feed on each other."""
        _, wave, z, expected, score, inverted = trace.matches
        own = np.maximum(trace.likeness > SAME_FOCUS, expit(2 * (z - 3)))
        size, rate, minutes = 1.0, 1.0, trace.minutes.sum() + _PRIOR_MINUTES
        for _ in range(5):
            # Real EEG has more outliers than any model of noise, so a large ratio is compressed.
            ratio = 4 * np.arcsinh(log_ratio(z, size * expected) / 4)
            odds = _CLEAR @ (ratio, score.clip(-8, 8), np.ones(len(z)))
            clear = expit(odds + np.log(rate)) ** 2 * own
            # Where events are rare, a peak must be plainer to be one.
            rate = min((clear.sum() + _PRIOR_COUNT) / minutes / _RARE, 1.0)
            trust = clear * expected / (1 + (VARIATION * size * expected) ** 2)
            size = float(np.clip((trust @ z + 0.5) / (trust @ expected + 1), 0.05, 3))
        # Both read one signal, so the surer the template is, the less the network adds.
        added, alike = score * expit(2 - ratio / 2), trace.likeness.clip(0) ** 4
        around = np.log(trace.rates(clear)), np.log(inverted.clip(1))
        peaks = np.stack([ratio, added, alike, *around, np.ones(len(z))], axis=1)

        def mean(values: np.ndarray, usual: float, weight: np.ndarray = clear) -> float:
            return float((weight @ values + 0.5 * usual) / (weight.sum() + 0.5))

        count, score, best = clear.sum(), score.clip(-8, 8), np.zeros(len(z))
        best[np.argsort(-z, kind="stable")[: max(round(count), 3)]] = 1
        # A longer recording has a higher best score by chance, by about the log of its length.
        plain = trace.matches.score - max(np.log(minutes / _LONGEST), 0)
        group = [
            np.log(count / minutes + 0.1),
            mean(score, -3),
            mean(score, -3, best),
            np.log(np.clip(mean(z, 2), 1, 12)),
            np.log(max(mean(inverted, 2), 1)),
            np.log(1.02 - trace.goodness),
            mean(trace.deep, 0.5, clear * (wave >= 0)),
            _nth_best(plain[trace.likeness > SAME_FOCUS], 1),
            _nth_best(np.minimum(plain, 2 * (z - 3)), 2),
            np.log(min(minutes, _LONGEST)),
            1,
        ]
        share = VARIATION**2 * size * expected / (1 + (VARIATION * size * expected) ** 2)
        return cls(peaks, np.array(group), clear, np.maximum(1 + share * (z - size * expected), 0))


def _nth_best(scores: np.ndarray, n: int) -> float:
    return float(np.sort(np.append(scores, [FLOOR] * n))[-n].clip(FLOOR, _PLAINEST))


def event_odds(alone: np.ndarray, repeated: np.ndarray) -> np.ndarray:
    """The log-odds of a wave from those that it has `alone`, and its probability as a focus's.

    It is a discharge if it is one alone or as a focus's, so the second never lowers the first.
    """
    neither = -np.logaddexp(0, alone) + np.log1p(-repeated.clip(0, 1 - 1e-12))
    return np.log(-np.expm1(np.minimum(neither, -1e-300))) - neither
