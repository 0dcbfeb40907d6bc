"""A look at the stored samples: how large they are, which channels are dead, where NaNs lie."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from s2ijax.data.io.raw_source import Source, stored_range
from s2ijax.data.io.units import MICROVOLTS, unit_name
from s2ijax.errors import InputError

_PROBES = 16
_PROBE_SECONDS = 2.0
_SCAN_VALUES = 2**22
_FLAT = 0.01
"""A channel this much smaller than the median one shows only its last bit's flicker."""


@dataclasses.dataclass(frozen=True, eq=False)
class Quality:
    source: Source
    """Without the stretches in which a channel that is not `empty` holds NaN."""
    level: Float[np.ndarray, " picks"]
    """The typical standard deviation of the fetched values."""
    flat: Float[np.ndarray, " picks"]
    """The share of the probed stretches in which the channel is flat."""
    empty: Bool[np.ndarray, " picks"]
    """NaN for so much longer than the others that it is better to lose it than those stretches."""


def assess(source: Source, picks: Sequence[int]) -> Quality:
    empty = np.zeros(len(picks), dtype=bool)
    if not source.finite:
        holes = _holes(source, picks)
        lost = np.array([sum(stop - start for start, stop in each) for each in holes])
        empty = lost - np.median(lost) > 0.25 * sum(p.stop - p.start for p in source.pieces)
        unused = empty | [source.channels[pick].bad for pick in picks]
        cuts = [hole for row in np.flatnonzero(~unused) for hole in holes[row]]
        if cuts:
            before = sum(p.stop - p.start for p in source.pieces)
            source = source.without(cuts)
            seconds = before - sum(p.stop - p.start for p in source.pieces)
            source = source.noting(f"left out {seconds:.3g} s that hold NaN or infinity.")
    if not source.pieces:
        raise InputError(
            f"{source.name} has no usable samples: all are NaN or marked BAD. "
            "Correct the marks, or leave the recording out."
        )
    levels = _probe(source, picks)
    # A stretch in which every channel is constant is a pause, and says nothing of any one of them.
    levels = levels[levels.any(axis=1)] if levels.any() else levels
    channels = [source.channels[pick] for pick in picks]
    sizes = levels * [c.gain * MICROVOLTS.get(unit_name(c.unit), 1.0) for c in channels]
    flat = sizes <= _FLAT * np.median(sizes, axis=1, keepdims=True)
    return Quality(source, np.median(levels, axis=0), flat.mean(axis=0), empty)


def _holes(source: Source, picks: Sequence[int]) -> list[list[tuple[float, float]]]:
    holes: list[list[tuple[float, float]]] = [[] for _ in picks]
    step = max(1, _SCAN_VALUES // len(picks))
    for rate, rows in source.rows_by_rate(picks).items():
        for piece in source.pieces:
            first, last = stored_range(piece, rate)
            for start in range(first, last, step):
                values = source.fetch([picks[row] for row in rows], start, min(last, start + step))
                missing = ~np.isfinite(values)
                for row in np.flatnonzero(missing.any(axis=1)):
                    edges = np.flatnonzero(np.diff(missing[row], prepend=False, append=False))
                    times = ((start + edges) / rate + piece.skipped).tolist()
                    holes[rows[row]] += zip(times[::2], times[1::2], strict=True)
    return holes


def _probe(source: Source, picks: Sequence[int]) -> Float[np.ndarray, "probes picks"]:
    """Standard deviations in short stretches spread evenly over the recording."""
    ends = np.cumsum([piece.stop - piece.start for piece in source.pieces])
    levels = np.zeros((_PROBES, len(picks)))
    for level, time in zip(levels, (np.arange(_PROBES) + 0.5) / _PROBES * ends[-1], strict=True):
        index = np.searchsorted(ends, time)
        piece = source.pieces[index]
        middle = piece.stop - (ends[index] - time)
        piece = piece._replace(
            start=max(piece.start, middle - _PROBE_SECONDS / 2),
            stop=min(piece.stop, middle + _PROBE_SECONDS / 2),
        )
        for rate, rows in source.rows_by_rate(picks).items():
            start, stop = stored_range(piece, rate)
            if stop > start:
                values = source.fetch([picks[row] for row in rows], start, stop)
                values = np.where(np.isfinite(values), values, 0.0)
                level[rows] = (values - values[:, :1]).std(axis=1)
    return levels
