"""Intervals of time: pairs of a start and a stop, where the stop is outside.

A function takes them as an array of two columns or as any sequence of pairs, in samples or in
seconds. It returns an array if its first argument is one, and otherwise a tuple of pairs.
Except for `in_order`, `united` and `crowded`, they must be in order and must not overlap. Two may
touch, as at a join in a recording, and only `united` makes one of them.
"""

from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

Spans = tuple[tuple[int, int], ...]
"""Starts and stops in samples."""
Stretches = Float[np.ndarray, "stretches 2"]
"""Starts and stops in seconds, in the order of their starts. A point starts where it stops."""
Intervals = np.ndarray | Sequence[tuple[float, float]]
Pairs = tuple[tuple[Any, Any], ...]


def inside(times: ArrayLike, spans: Intervals, length: float = 0) -> Bool[np.ndarray, " times"]:
    """Which times lie in an interval, and with a `length`, have that much of it still to come."""
    starts, stops = _array(spans).T
    stop = np.r_[-np.inf, stops][np.searchsorted(starts, times, side="right")]
    return (times < stop) & (times <= stop - length)


def seconds(spans: Intervals) -> float:
    """How long the intervals last together."""
    return float(np.diff(_array(spans)).sum())


def in_order(stretches: Stretches) -> Stretches:
    return stretches[np.argsort(stretches[:, 0], kind="stable")]


@overload
def united(spans: np.ndarray) -> Stretches: ...  # type: ignore[overload-overlap]
@overload
def united(spans: Sequence[tuple[float, float]]) -> Pairs: ...
def united(spans: Intervals) -> Stretches | Pairs:
    """The same time, in order, as intervals that neither overlap nor touch."""
    starts, stops = in_order(_array(spans)).T
    stops = np.maximum.accumulate(stops)
    opens = starts > np.r_[-np.inf, stops][:-1]
    return _like(spans, starts[opens], stops[np.roll(opens, -1)])


@overload
def overlap(first: np.ndarray, second: Intervals) -> Stretches: ...  # type: ignore[overload-overlap]
@overload
def overlap(first: Sequence[tuple[float, float]], second: Intervals) -> Pairs: ...
def overlap(first: Intervals, second: Intervals) -> Stretches | Pairs:
    """The time that lies in both."""
    one, other = _array(first), _array(second)
    edges = np.unique(np.concatenate([one.ravel(), other.ravel()]))
    shared = inside(edges[:-1], one) & inside(edges[:-1], other)
    return _like(first, edges[:-1][shared], edges[1:][shared])


@overload
def without(spans: np.ndarray, removed: Intervals) -> Stretches: ...  # type: ignore[overload-overlap]
@overload
def without(spans: Sequence[tuple[float, float]], removed: Intervals) -> Pairs: ...
def without(spans: Intervals, removed: Intervals) -> Stretches | Pairs:
    """The time in `spans` that is not in `removed`, which may overlap. Points remove nothing."""
    kept, cuts = _array(spans), _array(removed)
    cuts = united(cuts[cuts[:, 1] > cuts[:, 0]])
    edges = np.unique(np.concatenate([kept.ravel(), cuts.ravel()]))
    left = inside(edges[:-1], kept) & ~inside(edges[:-1], cuts)
    return _like(spans, edges[:-1][left], edges[1:][left])


def gaps(spans: Intervals, length: float) -> Pairs:
    """The parts of [0, length) that lie in no interval."""
    return without([(0, length)], spans)


def crowded(channels: Iterable[Sequence[tuple[float, float]]], most: float) -> Pairs:
    """The time that lies in the intervals of more than `most` channels."""
    # A start sorts before a stop, so that an interval of no length counts.
    edges = sorted(
        (time, is_stop)
        for spans in channels
        for span in united(spans)
        for is_stop, time in enumerate(span)
    )
    found, count, since = [], 0, 0.0
    for time, is_stop in edges:
        if is_stop and count - 1 <= most < count:
            found.append((since, time))
        count += -1 if is_stop else 1
        if not is_stop and count - 1 <= most < count:
            since = time
    return tuple(found)


def _array(spans: Intervals) -> np.ndarray:
    """Two columns. An empty sequence gives integers, so that it turns no samples into floats."""
    if isinstance(spans, np.ndarray) or len(spans):
        return np.reshape(spans, (-1, 2))
    return np.zeros((0, 2), int)


def _like(model: Intervals, starts: np.ndarray, stops: np.ndarray) -> Stretches | Pairs:
    if isinstance(model, np.ndarray):
        return np.stack([starts, stops], axis=1)
    return tuple(zip(starts.tolist(), stops.tolist(), strict=True))
