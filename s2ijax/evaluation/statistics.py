"""Statistical tests. The unit of evidence is a subject or a whole trial, never a sample."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import stats

from s2ijax.evaluation.metrics import Trials, mapping_r, unit_rows
from s2ijax.evaluation.rates import Interval, Values, defined, mean_interval

PERMUTED_TRIALS = 2000
"""The no-correlation test holds a trials x trials matrix, so it thins a subject out to this."""


def holm(p_values: Values) -> Float[np.ndarray, " tests"]:
    """Holm's adjusted p-values, which bound the chance of any false rejection."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: len(defined(p))]
    steps = p[order] * np.arange(len(order), 0, -1)
    p[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return p


def sign_flip_test(
    differences: Float[np.ndarray, "tests subjects"], permutations: int
) -> Float[np.ndarray, " tests"]:
    """Two-sided p-values for a mean difference of zero. Exact if all flips can be tried."""
    if differences.shape[-1] < 2:
        return np.full(len(differences), np.nan)
    return stats.permutation_test(
        (differences,),
        lambda flipped, axis: np.abs(flipped.mean(axis=axis)),
        permutation_type="samples",
        n_resamples=permutations,
        alternative="greater",
        axis=-1,
        rng=0,
    ).pvalue


class Comparison(NamedTuple):
    better: str
    worse: str
    difference: Interval
    p: float
    adjusted_p: float


def compare_methods(
    scores: Mapping[str, Sequence[float]], confidence: float, permutations: int
) -> list[Comparison]:
    """Every pair of methods, given each one's scores on the same subjects, the best first.

    Args:
        scores: By method, a score for each subject.
        confidence: The coverage of each difference's interval.
        permutations: The most sign flips in each test.

    Returns:
        A comparison for each pair, with p-values adjusted for the number of pairs.
    """
    ranked = sorted(scores, key=lambda method: -np.mean(scores[method]))
    pairs = list(itertools.combinations(ranked, 2))
    if not pairs:
        return []
    differences = np.array([np.subtract(scores[a], scores[b]) for a, b in pairs])
    p = sign_flip_test(differences, permutations)
    return [
        Comparison(a, b, mean_interval(difference, confidence), float(raw), float(adjusted))
        for (a, b), difference, raw, adjusted in zip(pairs, differences, p, holm(p), strict=True)
    ]


class NoCorrelation(NamedTuple):
    r: float
    chance_r: float
    """The mean r with the trials paired at random: what a shared mean waveform alone gives."""
    p: float
    """One-sided, from permuting whole trials."""
    sample_p: float
    """Pearson's own test, which takes every sample for independent."""


def no_correlation_test(
    true: Trials,
    estimate: Trials,
    contacts: Bool[np.ndarray, " contacts"],
    permutations: int,
    rng: np.random.Generator,
) -> NoCorrelation:
    """Table 5: does each trial's estimate match its own intracranial EEG more than another's?

    Args:
        true: One subject's intracranial trials.
        estimate: Their estimates.
        contacts: Which slots the subject has a contact in.
        permutations: How many random pairings to try.
        rng: The source of those pairings.

    Returns:
        The correlation and its tests. All are NaN if either signal is constant.
    """
    r = mapping_r(true, estimate, contacts)
    if math.isnan(r):
        return NoCorrelation(r, r, r, r)
    every = math.ceil(len(true) / PERMUTED_TRIALS)
    # r under any pairing of the trials is a sum of one entry from each row of this matrix.
    products = unit_rows(true[::every], contacts) @ unit_rows(estimate[::every], contacts).T
    rows = np.arange(len(products))
    blocks = (min(250, permutations - done) for done in range(0, permutations, 250))
    pairings = (rng.permuted(np.tile(rows, (count, 1)), axis=1) for count in blocks)
    null = np.concatenate([products.take(len(rows) * rows + p).sum(axis=1) for p in pairings])
    as_high = np.count_nonzero(null >= np.trace(products) - 1e-12)
    shape = len(true) * np.count_nonzero(contacts) * true.shape[-1] / 2 - 1
    sample_p = 2 * stats.beta.sf((1 + abs(r)) / 2, shape, shape)
    p = float(as_high + 1) / (permutations + 1)
    return NoCorrelation(r, float(products.sum() / len(rows)), p, float(sample_p))
