"""Choosing stretches of a continuous signal, and tiling them with windows."""

import dataclasses
import itertools
import math

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from s2ijax.data.cohort import Signal, Windows
from s2ijax.data.stream import Spans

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
        if chosen and chosen[-1][1] == start and all(start != own for own, _ in usable.spans):
            start = chosen.pop()[0]
        chosen.append((start, stop))
    return Excerpt(signal, tuple(chosen))


def spread(total: int, most: int) -> Int[np.ndarray, " chosen"]:
    """Up to `most` evenly spaced numbers below `total`."""
    count = min(total, most)
    return (2 * np.arange(count) + 1) * total // (2 * count)


def gaps(spans: Spans, length: int) -> Spans:
    """The stretches of [0, length) that lie in no span."""
    edges = [0, *(edge for span in spans for edge in span), length]
    return tuple((a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b)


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
