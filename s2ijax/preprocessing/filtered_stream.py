"""Stored samples -> a resampled, band-passed signal that is computed as it is read."""

import bisect
import dataclasses
import datetime
import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from s2ijax.datasets.cohort import Signal, Windows
from s2ijax.intervals import Spans, overlap
from s2ijax.io.raw_source import Piece, Point, Source, first_sample, stored_range
from s2ijax.preprocessing import filters
from s2ijax.preprocessing.filters import Band, band_pass
from s2ijax.preprocessing.interpolation import smoothest

_BLOCK = 15_000
"""Samples are always computed in the same blocks, so that no value depends on how it was read."""
_FADE_SECONDS = 0.25
"""The time over which a channel gives way to its estimate, so that no step looks like a spike."""


class Outage(NamedTuple):
    """The samples [start, stop) that a bad stretch of one channel spoils, through the filters."""

    column: int
    """The channel's place in `picks`."""
    start: int
    stop: int


@dataclasses.dataclass(frozen=True, eq=False)
class Stream:
    """The `Signal` of a recording, in float32 µV. No filter reaches across a gap."""

    source: Source
    picks: tuple[int, ...]
    mix: Float[np.ndarray, "channels picks"]
    """Turns fetched values into µV, and fills in the channels that were not recorded."""
    ch_names: tuple[str, ...]
    origins: tuple[str, ...]
    """The label that each channel has in the file. Empty for one that is not read from it."""
    sfreq: float
    band: tuple[float, float] | None
    average: bool = False
    """Whether the channels' mean is subtracted."""
    offset: float = 0.0
    """When the file starts, in seconds from sample 0."""
    within: Spans | None = None
    """Narrows `spans` without changing any value."""
    fast: bool = False
    """Filter in one float32 pass where the rates allow it, which changes values by under 0.1%.

    Where a block has mains hum, the band's upper edge is also made steep enough to remove it.
    Trials are cut without both, because a workdir is tied to their exact bits.
    """
    mends: bool = False
    """Whether a scalp channel is estimated from the others during its `outages`."""
    directions: tuple[Point, ...] = ()
    """Unit vectors from the head's centre, by which to mend where names do not give the places."""

    @property
    def duration(self) -> float:
        """Seconds, gaps included."""
        return self.source.duration

    @property
    def meas_date(self) -> datetime.datetime | None:
        return self.source.meas_date

    @property
    def notes(self) -> tuple[str, ...]:
        return self.source.notes

    @functools.cached_property
    def spans(self) -> Spans:
        spans = tuple((max(start, 0), stop) for start, stop, _ in self._pieces if stop > 0)
        return spans if self.within is None else overlap(spans, self.within)

    @functools.cached_property
    def outages(self) -> tuple[Outage, ...]:
        """Where single channels are dead or marked bad."""
        reach, pieces = filters.reach(self.sfreq, self.band), self._pieces
        outages = []
        for column in np.flatnonzero(self.mix.any(axis=0)).tolist():
            for times in self.source.channels[self.picks[column]].bad_spans:
                low, high = (first_sample(time + self.offset, self.sfreq) for time in times)
                index = bisect.bisect_right(pieces, times[0], key=lambda each: each[2].stop)
                while index < len(pieces) and pieces[index][2].start < times[1]:
                    start, stop, _ = pieces[index]
                    outages.append(Outage(column, max(start, low - reach), min(stop, high + reach)))
                    index += 1
        return tuple(outages)

    @functools.cached_property
    def _rows_by_rate(self) -> dict[float, list[int]]:
        return self.source.rows_by_rate(self.picks)

    @functools.cached_property
    def _in_one_pass(self) -> bool:
        if not (self.fast and self.band):
            return False
        return all(filters.suits_one_pass(r, self.sfreq, self.band) for r in self._rows_by_rate)

    @functools.cached_property
    def _pieces(self) -> list[tuple[int, int, Piece]]:
        slowest = min(self._rows_by_rate)
        pieces = []
        for piece in self.source.pieces:
            start, stop = (first_sample(time + self.offset, self.sfreq) for time in piece[:2])
            if stop > start and len(range(*stored_range(piece, slowest))):
                pieces.append((start, stop, piece))
        return pieces

    def read(self, start: int, stop: int) -> Float[np.ndarray, "channels time"]:
        """Samples [start, stop), which must lie inside one span."""
        index = bisect.bisect_right(self._pieces, start, key=lambda piece: piece[0]) - 1
        if index < 0 or not start <= stop <= self._pieces[index][1]:
            raise ValueError(f"Samples {start} to {stop} are not inside one span.")
        origin = self._pieces[index][0]
        values = np.empty((len(self.ch_names), stop - start), np.float32)
        for first in range(start - (start - origin) % _BLOCK, stop, _BLOCK):
            low, high = max(start, first), min(stop, first + _BLOCK)
            block = _block(self, index, first)
            values[:, low - start : high - start] = block[:, low - first : high - first]
        return values


def cut_windows(
    signal: Signal,
    centres: Int[np.ndarray, " trials"],
    n_times: int,
    context: int = 0,
    recording: str = "",
    aligned: bool = True,
) -> Windows:
    """Trials of `n_times` samples from `centre - n_times // 2`, each inside one span."""
    spans, width = signal.spans, n_times + 2 * context
    channels = len(signal.read(spans[0][0], spans[0][0]))
    wide = np.zeros((len(centres), channels, width), np.float32)
    for row in np.argsort(centres):
        first = int(centres[row]) - n_times // 2
        start, stop = spans[bisect.bisect_right(spans, first, key=lambda span: span[0]) - 1]
        if not start <= first <= stop - n_times:
            raise ValueError(f"The trial at sample {centres[row]} is not inside one span.")
        first -= context
        start, stop = max(start, first), min(stop, first + width)
        wide[row, :, start - first : stop - first] = signal.read(start, stop)
    names = np.full(len(centres), recording)
    return Windows(wide, context, names, np.asarray(centres) / signal.sfreq, aligned, signal.sfreq)


@functools.lru_cache(maxsize=6)
def _block(stream: Stream, index: int, first: int) -> Float[np.ndarray, "channels time"]:
    start, stop, _ = stream._pieces[index]
    last = min(stop, first + _BLOCK)
    values = _filtered(stream, stream.band, index, first, last)
    below_mains = stream.band and stream.band[1] + 2 <= filters.MAINS < stream.sfreq / 2
    if stream.fast and stream.band and below_mains and filters.hums(values, stream.sfreq):
        values = _filtered(stream, (*stream.band, filters.MAINS - 1), index, first, last)
    if stream.mends:
        _mend(stream, values, first, [o for o in stream.outages if start <= o.start < stop])
    return values


def _filtered(
    stream: Stream, band: Band | None, index: int, first: int, last: int
) -> Float[np.ndarray, "channels time"]:
    start, stop, _ = stream._pieces[index]
    # The two ways mirror a stretch's ends at different rates, so the ends are always done in steps.
    edge = filters.reach(stream.sfreq, band) + 1
    low, high = max(first, start + edge), min(last, stop - edge)
    if not (band and stream._in_one_pass and low < high):
        return _in_steps(stream, band, index, first, last)
    parts = [_in_steps(stream, band, index, first, low)] if first < low else []
    parts.append(_in_one_pass(stream, band, index, low, high))
    parts += [_in_steps(stream, band, index, high, last)] if high < last else []
    return np.hstack(parts) if len(parts) > 1 else parts[0]


def _mend(
    stream: Stream, values: Float[np.ndarray, "channels time"], first: int, outages: list[Outage]
) -> None:
    """Replace what each bad channel adds to `values` by what makes the field smoothest.

    This follows the filters, because a switch between channels with different offsets would ring.
    """
    fade, count = _FADE_SECONDS * stream.sfreq, values.shape[1]
    outages = [o for o in outages if o.start - fade < first + count and o.stop + fade > first]
    if not outages:
        return
    times, weights = np.arange(first, first + count), np.zeros((len(stream.picks), count))
    for column, start, stop in outages:
        distance = np.maximum(start - times, times - (stop - 1))
        weights[column] = np.maximum(weights[column], np.clip(1 - distance / fade, 0, 1))
    changes = np.flatnonzero(np.diff(weights > 0).any(axis=0)) + 1
    for low, high in itertools.pairwise([0, *changes.tolist(), count]):
        if len(bad := np.flatnonzero(weights[:, low])):
            patterns = stream.mix[:, bad] - stream.mix[:, bad].mean(axis=0)
            patterns /= np.linalg.norm(patterns, axis=0)
            amounts = (
                smoothest(stream.directions or stream.ch_names, patterns) @ values[:, low:high]
            )
            values[:, low:high] -= patterns @ (weights[bad, low:high] * amounts)


def _in_steps(
    stream: Stream, band: Band | None, index: int, first: int, last: int
) -> Float[np.ndarray, "channels time"]:
    """Resample, mix and band-pass in float64, at any rate."""
    start, stop, piece = stream._pieces[index]
    margin = len(band_pass(stream.sfreq, band)) // 2 if band else 0
    low, high = max(start, first - margin), min(stop, last + margin)
    values = np.empty((len(stream.picks), high - low))
    for rate, rows in stream._rows_by_rate.items():
        samples = functools.partial(_stored, stream, rate, piece)
        lag = (stream.offset + piece.skipped) * rate
        values[rows] = filters.resampled(samples, rate / stream.sfreq, lag, low, high)
    values = _mixed(stream, values)
    if band:
        values = _mirrored(values, low - (first - margin), last + margin - high)
        values = filters.convolved(values, band_pass(stream.sfreq, band))
    return values.astype(np.float32)


def _in_one_pass(
    stream: Stream, band: Band, index: int, first: int, last: int
) -> Float[np.ndarray, "channels time"]:
    piece = stream._pieces[index][2]
    values = np.empty((len(stream.picks), last - first), np.float32)
    for rate, rows in stream._rows_by_rate.items():
        samples = functools.partial(_stored, stream, rate, piece)
        position = first * rate / stream.sfreq - (stream.offset + piece.skipped) * rate
        values[rows] = filters.one_pass(samples, rate, stream.sfreq, band, position, last - first)
    return _mixed(stream, values)


def _stored(
    stream: Stream, rate: float, piece: Piece, start: int, stop: int
) -> Float[np.ndarray, "picks time"]:
    """The stored samples of the picks at one rate, mirrored beyond the piece's ends."""
    first, last = stored_range(piece, rate)
    low, high = min(max(start, first), last - 1), min(stop, last)
    picks = [stream.picks[row] for row in stream._rows_by_rate[rate]]
    return _mirrored(stream.source.fetch(picks, low, high), low - start, stop - high)


def _mixed(
    stream: Stream, values: Float[np.ndarray, "picks time"]
) -> Float[np.ndarray, "channels time"]:
    values = scipy.sparse.csr_array(stream.mix.astype(values.dtype)) @ values
    if stream.average:
        values -= values.mean(axis=0)
    return values


def _mirrored(values: np.ndarray, before: int, after: int) -> np.ndarray:
    return np.pad(values, ((0, 0), (before, after)), "reflect") if before or after else values
