"""Stored samples -> a resampled, band-passed signal that is computed as it is read."""

import bisect
import dataclasses
import datetime
import functools
import math
from collections.abc import Sequence

import mne
import numpy as np
import scipy.fft
import scipy.sparse
import scipy.special
from jaxtyping import Float, Int

from s2ijax.data.cohort import Signal, Spans, Windows
from s2ijax.data.io.raw_source import Piece, Source, first_sample, stored_range

_BLOCK = 15_000
"""Samples are always computed in the same blocks, so that no value depends on how it was read."""
_PHASES = 4096
"""Times are exact to this fraction of a sample at the lower of the two rates."""
_ZERO_CROSSINGS = 16
_WEIGHTS_AT_ONCE = 2**20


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
        own = tuple((max(start, 0), stop) for start, stop, _ in self._pieces if stop > 0)
        return own if self.within is None else overlap(own, self.within)

    @functools.cached_property
    def _pieces(self) -> list[tuple[int, int, Piece]]:
        slowest = min(self.source.channels[pick].sfreq for pick in self.picks)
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


def overlap(first: Spans, second: Spans) -> Spans:
    """The stretches that lie inside a span of each."""
    common, i, j = [], 0, 0
    while i < len(first) and j < len(second):
        start, stop = max(first[i][0], second[j][0]), min(first[i][1], second[j][1])
        if start < stop:
            common.append((start, stop))
        i, j = (i + 1, j) if first[i][1] <= second[j][1] else (i, j + 1)
    return tuple(common)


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
    return Windows(wide, context, names, np.asarray(centres) / signal.sfreq, aligned)


@functools.cache
def band_pass(sfreq: float, band: tuple[float, float]) -> Float[np.ndarray, " taps"]:
    """The zero-phase FIR filter of `mne.io.Raw.filter`."""
    return mne.filter.create_filter(None, sfreq, *band, verbose="error")


@functools.lru_cache(maxsize=6)
def _block(stream: Stream, index: int, first: int) -> Float[np.ndarray, "channels time"]:
    start, stop, piece = stream._pieces[index]
    last = min(stop, first + _BLOCK)
    margin = len(band_pass(stream.sfreq, stream.band)) // 2 if stream.band else 0
    low, high = max(start, first - margin), min(stop, last + margin)

    values = np.empty((len(stream.picks), high - low))
    rates = np.array([stream.source.channels[pick].sfreq for pick in stream.picks])
    for rate in np.unique(rates).tolist():
        picks = np.compress(rates == rate, stream.picks).tolist()
        values[rates == rate] = _resampled(stream, picks, rate, piece, low, high)
    values = scipy.sparse.csr_array(stream.mix) @ values
    if stream.average:
        values -= values.mean(axis=0)
    if stream.band:
        values = _mirrored(values, low - (first - margin), last + margin - high)
        size = scipy.fft.next_fast_len(values.shape[1], real=True)
        spectrum = scipy.fft.rfft(values, size)
        spectrum *= scipy.fft.rfft(band_pass(stream.sfreq, stream.band), size)
        values = scipy.fft.irfft(spectrum, size)[:, 2 * margin : values.shape[1]]
    return values.astype(np.float32)


def _mirrored(values: np.ndarray, before: int, after: int) -> np.ndarray:
    return np.pad(values, ((0, 0), (before, after)), "reflect") if before or after else values


def _resampled(
    stream: Stream, picks: Sequence[int], rate: float, piece: Piece, start: int, stop: int
) -> Float[np.ndarray, "picks time"]:
    """Windowed-sinc interpolation at each sample's true time.

    A polyphase resampler needs a ratio of small integers and a grid that starts on a stored sample.
    Neither holds for a rate such as 499.907 Hz, after a gap, or between files that start apart.
    """
    first, last = stored_range(piece, rate)

    def fetch(low: int, high: int) -> np.ndarray:
        inner = min(max(low, first), last - 1), min(high, last)
        values = stream.source.fetch(picks, *inner)
        return _mirrored(values, inner[0] - low, high - inner[1])

    step, lag = rate / stream.sfreq, (stream.offset + piece.skipped) * rate
    if step == 1 and abs(lag - round(lag)) < 1 / _PHASES:
        return fetch(start - round(lag), stop - round(lag))
    kernels = _kernels(max(step, 1.0))
    phases, taps = kernels.shape
    parts = []
    for low in range(start, stop, at_once := max(1, _WEIGHTS_AT_ONCE // taps)):
        position = np.arange(low, min(stop, low + at_once)) * step - lag
        whole, phase = np.divmod(np.rint(position * phases).astype(np.int64), phases)
        values = fetch(int(whole[0]) - taps // 2 + 1, int(whole[-1]) + taps // 2 + 1)
        columns = (whole - whole[0]).astype(np.int32)[:, None] + np.arange(taps, dtype=np.int32)
        rows = np.arange(len(whole) + 1, dtype=np.int32) * taps
        shape = (len(whole), values.shape[1])
        weights = scipy.sparse.csr_array((kernels[phase].ravel(), columns.ravel(), rows), shape)
        parts.append(weights @ values.T)
    return np.concatenate(parts).T


@functools.lru_cache(maxsize=4)
def _kernels(stretch: float) -> Float[np.ndarray, "phases taps"]:
    """Low-pass filters at the lower Nyquist rate, one for each fraction of a stored sample."""
    half, phases = math.ceil(_ZERO_CROSSINGS * stretch), math.ceil(_PHASES / stretch)
    distance = np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases
    kaiser = scipy.special.i0(8 * np.sqrt(1 - (distance / half) ** 2))
    kernels = np.sinc(distance / stretch) * kaiser
    return kernels / kernels.sum(axis=1, keepdims=True)
