"""Counting the templates of a signal that match each other: the cost of two entropies.

Comparing every pair takes n² steps. Here the templates are sorted by their first sample and cut
into tiles, so each meets only the few tiles within its tolerance. In a tile, those that match it
at one lag are a run of the tile sorted by that lag: the difference of two prefixes, kept as bit
sets. One AND then compares 64 templates. The counts are exact, and memory is linear in n.
"""

import numpy as np
from jaxtyping import Float, Int, UInt64

_TILE = 512
_BITS = np.packbits(np.eye(_TILE, dtype=bool), axis=1).view(np.uint64)
"""Row k is the set that holds k alone."""


def count_neighbours(
    x: Float[np.ndarray, " time"], order: int, tolerance: float
) -> tuple[Int[np.ndarray, " time-order+1"], Int[np.ndarray, " time-order"]]:
    """Count, for each run of samples, the runs that match it. A run matches itself.

    Args:
        x: One signal.
        order: Samples in the shorter runs.
        tolerance: The most by which corresponding samples of two matching runs may differ.

    Returns:
        The counts for runs of `order` samples, and those for runs of `order + 1`.

    Example:
        >>> [n.tolist() for n in count_neighbours(np.array([0.0, 5.0, 0.0, 5.0]), 1, 0.5)]
        [[2, 2, 2, 2], [2, 1, 2]]
    """
    n = len(x)
    by_value = np.argsort(x)
    values = x[by_value]
    # Sample i matches the samples of rank low[i] to high[i] - 1. Sample n, past the end, has none.
    rank, low, high = np.full(n + 1, n), np.zeros(n + 1, int), np.zeros(n + 1, int)
    rank[by_value] = np.arange(n)
    low[by_value] = np.searchsorted(values, values - tolerance, "left")
    high[by_value] = np.searchsorted(values, values + tolerance, "right")

    starts = by_value[by_value <= n - order]
    lagged = starts + np.arange(order + 1)[:, None]
    rank, low, high = rank[lagged], low[lagged], high[lagged]
    counts = np.zeros((2, len(starts)), int)
    for first in range(0, len(starts), _TILE):
        tile = rank[:, first : first + _TILE]
        least, most = tile[0, 0], tile[0, -1]
        near = slice(high[0].searchsorted(least, "right"), low[0].searchsorted(most, "right"))
        matches = _between(tile[0], low[0, near], high[0, near], n)
        for lag in range(1, order):
            matches &= _between(tile[lag], low[lag, near], high[lag, near], n)
        counts[0, near] += _sizes(matches)
        matches &= _between(tile[order], low[order, near], high[order, near], n)
        counts[1, near] += _sizes(matches)
    in_time = np.empty_like(counts)
    in_time[:, starts] = counts
    return in_time[0], in_time[1, :-1]


def _between(
    ranks: Int[np.ndarray, " tile"], low: Int[np.ndarray, " n"], high: Int[np.ndarray, " n"], n: int
) -> UInt64[np.ndarray, "n words"]:
    """For each `low` and `high`, the set of k with low <= ranks[k] < high."""
    order = np.argsort(ranks)
    prefixes = np.zeros((len(ranks) + 1, _BITS.shape[1]), np.uint64)
    np.bitwise_or.accumulate(_BITS.take(order, axis=0), out=prefixes[1:])
    edges = np.concatenate([[-1], ranks[order], [n]])
    below = np.repeat(np.arange(len(ranks) + 1), edges[1:] - edges[:-1])
    return prefixes.take(below[high], axis=0) ^ prefixes.take(below[low], axis=0)


def _sizes(sets: UInt64[np.ndarray, "n words"]) -> Int[np.ndarray, " n"]:
    # `sum` is several times slower over so short an axis.
    return np.einsum("nw->n", np.bitwise_count(sets).astype(np.int16))
