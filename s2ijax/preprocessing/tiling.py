"""Choosing stretches of a continuous signal, tiling them with windows, and stitching those."""

import bisect
import dataclasses
import itertools
import math

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from s2ijax.datasets.cohort import Signal, Windows
from s2ijax.intervals import Spans

STRETCH_SECONDS = 30.0


@dataclasses.dataclass(frozen=True, eq=False)
class Excerpt:
    """Some stretches of a `Signal`, at their own times."""

    whole: Signal
    spans: Spans

    @property
    def sfreq(self) -> float:
        return self.whole.sfreq

    def read(self, start: int, stop: int) -> Float[np.ndarray, "channels time"]:
        return self.whole.read(start, stop)


@dataclasses.dataclass(frozen=True, eq=False)
class InMemory:
    """A `Signal` that has an array for each span."""

    sfreq: float
    spans: Spans
    values: list[np.ndarray]

    def read(self, start: int, stop: int) -> Float[np.ndarray, "channels time"]:
        index = bisect.bisect_right(self.spans, start, key=lambda span: span[0]) - 1
        origin = self.spans[index][0]
        return self.values[index][:, start - origin : stop - origin]


def held(signal: Signal) -> Signal:
    """A short signal in memory, for several passes over it."""
    return InMemory(signal.sfreq, signal.spans, [signal.read(*span) for span in signal.spans])


def minutes(signal: Signal) -> float:
    """How much was recorded, without the gaps."""
    return sum(stop - start for start, stop in signal.spans) / signal.sfreq / 60


def excerpt(signal: Signal, most_minutes: float, shortest: int) -> Excerpt:
    """All spans of `shortest` samples or more or, if they are too long, evenly spread parts."""
    usable = Excerpt(signal, tuple(s for s in signal.spans if s[1] - s[0] >= shortest))
    if minutes(usable) <= most_minutes:
        return usable
    longest = max(round(STRETCH_SECONDS * signal.sfreq), 2 * shortest)
    parts: list[tuple[int, int]] = []
    for start, stop in usable.spans:
        count = math.ceil((stop - start) / longest)
        edges = [start + (stop - start) * i // count for i in range(count + 1)]
        parts += itertools.pairwise(edges)
    count = max(1, int(len(parts) * most_minutes / minutes(usable)))
    chosen: list[tuple[int, int]] = []
    for start, stop in (parts[i] for i in spread(len(parts), count)):
        # Neighbours from one span are put together again. Two spans may touch, at a join.
        if chosen and chosen[-1][1] == start and all(start != first for first, _ in usable.spans):
            start = chosen.pop()[0]
        chosen.append((start, stop))
    return Excerpt(signal, tuple(chosen))


def spread(total: int, most: int) -> Int[np.ndarray, " chosen"]:
    """Up to `most` evenly spaced numbers below `total`."""
    count = min(total, most)
    return (2 * np.arange(count) + 1) * total // (2 * count)


def grid(span: tuple[int, int], n_times: int, hop: int) -> range:
    """The centres of the windows that fit in a span. They are multiples of `hop` in any span."""
    first = span[0] + n_times // 2
    return range(first + -first % hop, span[1] - n_times + n_times // 2 + 1, hop)


def tile(
    signal: Signal, span: tuple[int, int], centres: range, n_times: int, context: int
) -> Windows:
    """What `cut_windows` gives for evenly spaced centres, as a read-only view of one read."""
    width = n_times + 2 * context
    low = centres[0] - n_times // 2 - context
    high = low + centres[-1] - centres[0] + width
    start, stop = max(low, span[0]), min(high, span[1])
    values = np.pad(signal.read(start, stop), ((0, 0), (start - low, high - stop)))
    wide = sliding_window_view(values, width, axis=1)[:, :: centres.step].swapaxes(0, 1)
    onset = np.arange(centres.start, centres.stop, centres.step) / signal.sfreq
    return Windows(wide, context, np.full(len(centres), ""), onset, aligned=False)


def thinned(
    centres: range, n_times: int, events: Float[np.ndarray, " events"]
) -> Int[np.ndarray, " windows"]:
    """How many windows each one stands for, so that most can be left out.

    Every window that holds one of the sorted samples `events` stands for itself, as do those at
    both ends. Elsewhere one is kept in about half a window's length.
    """
    size = max(n_times // 2 // centres.step, 1)
    weights = np.ones(len(centres), int)
    groups = weights[1 : 1 + max(len(centres) - 2, 0) // size * size].reshape(-1, size)
    first = centres.start + centres.step * (1 + size * np.arange(len(groups))) - n_times // 2
    last = first + centres.step * (size - 1) + n_times
    empty = np.searchsorted(events, first) == np.searchsorted(events, last)
    groups[empty] = size * (np.arange(size) == size // 2)
    return weights


class Stitcher:
    """The tapered mean of overlapping windows, given out as soon as no later window adds to it."""

    def __init__(self, n_times: int, hop: int) -> None:
        self._taper, self._hop = np.hanning(n_times + 2)[1:-1].astype(np.float32), hop
        self._pending: tuple[np.ndarray, np.ndarray] | None = None

    def add(
        self,
        windows: Float[np.ndarray, "windows contacts n_times"],
        last: bool,
        weights: Int[np.ndarray, " places"] | None = None,
    ) -> Float[np.ndarray, "contacts time"]:
        """The samples from the first window's start to the next call's, or to the very end.

        With `weights`, as `thinned` gives them, there are windows only where those are not zero.
        """
        weights = np.ones(len(windows), int) if weights is None else weights
        count, places, (_, contacts, n_times) = len(weights), np.flatnonzero(weights), windows.shape
        hop, starts = self._hop, range(0, n_times, self._hop)
        # Time is folded into rows of one hop, so that a part of every window is added at once.
        total = np.zeros((count + len(starts) - 1, hop, contacts), np.float32)
        weight = np.zeros((len(total), hop, 1), np.float32)
        if self._pending:
            total[: len(starts) - 1], weight[: len(starts) - 1] = self._pending
        tapers = np.outer(weights[places].astype(np.float32), self._taper)[..., None]
        tapered = np.multiply(windows.swapaxes(1, 2), tapers, order="C")
        # Backwards, so that each sample adds its windows in time order however they are divided.
        for row, start in reversed(list(enumerate(starts))):
            part = slice(start, start + hop)
            total[row + places, : n_times - start] += tapered[:, part]
            weight[row + places, : n_times - start] += tapers[:, part]
        self._pending = total[count:], weight[count:]
        given = count * hop + (n_times - hop if last else 0)
        return (total.reshape(-1, contacts)[:given] / weight.reshape(-1, 1)[:given]).T
