"""The signals that a review page holds: which stretches fit, and how they are packed.

Time is divided into cells. In a cell, each channel is one byte for its step size and a signed byte
for each sample. Events that lie close together share their cells.
"""

import base64
import bisect
import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from s2ijax.datasets.cohort import Signal, Spans
from s2ijax.io.raw_source import Source, first_sample, stored_range

CELL_SECONDS = 0.25
PAGE_SECONDS = 10.0
"""What the page shows around an event."""
_BRIEF_SECONDS = 1.0
"""What it shows instead, once room is short."""
_CELLS_AT_ONCE = 240
_ECG_SFREQ = 125.0

Read = Callable[[int, int], Float[np.ndarray, "channels time"]]


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """Channels that share a rate. `read` gives zeros for the samples that are lacking."""

    channels: int
    sfreq: float
    read: Read

    @classmethod
    def of(cls, channels: int, sfreq: float, spans: Spans, read: Read) -> Self:
        """From a function that reads only inside one of the `spans`."""
        stops = [stop for _, stop in spans]

        def read_any(start: int, stop: int) -> np.ndarray:
            values = np.zeros((channels, stop - start), np.float32)
            for index in range(bisect.bisect_right(stops, start), len(spans)):
                low, high = max(start, spans[index][0]), min(stop, spans[index][1])
                if low >= stop:
                    break
                values[:, low - start : high - start] = read(low, high)
            return values

        return cls(channels, sfreq, read_any)

    @classmethod
    def of_signal(cls, channels: int, signal: Signal) -> Self:
        return cls.of(channels, signal.sfreq, signal.spans, signal.read)

    @classmethod
    def of_source(cls, source: Source, picks: list[int]) -> Self:
        """Stored channels that share a rate, as they are in the file."""
        sfreq = source.channels[picks[0]].sfreq
        spans, lags = [], []
        for piece in source.pieces:
            first, last = stored_range(piece, sfreq)
            lags.append(first_sample(piece.start, sfreq) - first)
            spans.append((first + lags[-1], last + lags[-1]))
        starts = [start for start, _ in spans]

        def read(start: int, stop: int) -> np.ndarray:
            lag = lags[bisect.bisect_right(starts, start) - 1]
            return source.fetch(picks, start - lag, stop - lag)

        return cls.of(len(picks), sfreq, tuple(s for s in spans if s[0] < s[1]), read)

    def slowed(self, least_sfreq: float) -> "Track":
        """The mean around every n-th sample, with the largest n that keeps `least_sfreq`."""
        factor = max(1, int(self.sfreq / least_sfreq))

        def read(start: int, stop: int) -> np.ndarray:
            values = self.read(start * factor - factor // 2, stop * factor - factor // 2)
            return np.mean([values[:, phase::factor] for phase in range(factor)], axis=0)

        return Track(self.channels, self.sfreq / factor, read)

    def reading_ahead(self, seconds: float) -> "Track":
        """The same track, for a source that is slow to start reading and is read in time order."""
        origin, kept = 0, np.zeros((self.channels, 0))

        def read(start: int, stop: int) -> np.ndarray:
            nonlocal origin, kept
            if not origin <= start <= stop <= origin + kept.shape[1]:
                origin, kept = start, self.read(start, max(stop, start + int(seconds * self.sfreq)))
            return kept[:, start - origin : stop - origin]

        return Track(self.channels, self.sfreq, read)

    @property
    def cell_samples(self) -> int:
        return math.ceil(CELL_SECONDS * self.sfreq)

    @property
    def cell_characters(self) -> float:
        """The room that a cell takes in the page."""
        return self.channels * (1 + self.cell_samples) * 4 / 3

    def layout(self) -> dict[str, Any]:
        """What the page needs to unpack this track."""
        return {"channels": self.channels, "sfreq": self.sfreq, "samples": self.cell_samples}

    def packed(self, runs: Int[np.ndarray, "runs 2"]) -> str:
        """The cells of each [start, stop) run, one after another, in base64."""
        parts, waiting = [], list[np.ndarray]()
        for start, stop in runs.tolist():
            for first in range(start, stop, _CELLS_AT_ONCE):
                waiting.extend(self._cells(first, min(first + _CELLS_AT_ONCE, stop)))
                if len(waiting) >= _CELLS_AT_ONCE or stop == runs[-1, 1]:
                    parts.append(_quantised(np.array(waiting)))
                    waiting.clear()
        return base64.b64encode(b"".join(parts)).decode()

    def _cells(self, first: int, stop: int) -> list[Float[np.ndarray, "channels time"]]:
        """A cell starts on the last sample at or before its time, so two may share a sample."""
        starts = [math.floor(cell * CELL_SECONDS * self.sfreq) for cell in range(first, stop)]
        origin, length = starts[0], self.cell_samples
        values = self.read(origin, starts[-1] + length)
        return [values[:, start - origin : start - origin + length] for start in starts]


def _quantised(cells: Float[np.ndarray, "cells channels time"]) -> bytes:
    """Before a channel's samples comes a byte e. Each of them counts steps of 2^(e/8 - 12)."""
    largest = np.abs(cells).max(axis=2, keepdims=True)
    exponent = np.ceil(8 * (np.log2(largest / 127 + 1e-9) + 12)).clip(0, 255)
    steps = np.rint(cells * np.exp2(12 - exponent / 8)).astype(np.int8)
    return np.concatenate([exponent.astype(np.uint8), steps.view(np.uint8)], axis=2).tobytes()


def ecg_channel(source: Source) -> int | None:
    """The first channel that is an ECG, and too fast to be a heart rate."""
    fit = (i for i, c in enumerate(source.channels) if c.is_ecg and not c.bad and c.sfreq >= 50)
    return next(fit, None)


def ecg_track(source: Source) -> Track | None:
    """The ECG, less its drift and in arbitrary units."""
    if (pick := ecg_channel(source)) is None:
        return None
    stored = Track.of_source(source, [pick]).slowed(_ECG_SFREQ)
    reach = round(stored.sfreq / 2)

    def without_drift(start: int, stop: int) -> np.ndarray:
        values = np.nan_to_num(stored.read(start - reach, stop + reach)[0]).astype(float)
        # Samples that the file lacks are zero, and must not pull the running mean.
        sums, counts = (np.cumsum(np.append(0, part)) for part in (values, values != 0))
        width = 2 * reach + 1
        drift = (sums[width:] - sums[:-width]) / np.maximum(counts[width:] - counts[:-width], 1)
        inner = values[reach:-reach]
        return np.where(inner != 0, inner - drift, 0)[None]

    # Files often state the ECG's unit wrongly, so a few seconds in each part set its scale.
    pieces = [source.pieces[i * len(source.pieces) // 7] for i in range(7)]
    times = [p.start + (p.stop - p.start) * i / 7 for i, p in enumerate(pieces)]
    starts = [first_sample(time, stored.sfreq) for time in times]
    heights = [np.abs(without_drift(start, start + 6 * reach)).max() for start in starts]
    if not (height := np.median(heights)):
        return None
    scaled = Track(1, stored.sfreq, lambda *samples: (without_drift(*samples) / height).clip(-4, 4))
    return scaled.reading_ahead(60)


def held_cells(
    onsets: Float[np.ndarray, " events"], duration: float, room: int
) -> Bool[np.ndarray, " cells"]:
    """Choose the cells around some events.

    If there is no room for `PAGE_SECONDS` around each, the later events get `_BRIEF_SECONDS`, and
    then the last get nothing. The whole pages keep at least half of the room.

    Args:
        onsets: The events, the most wanted first.
        duration: The recording's, in seconds.
        room: The most cells to choose.

    Returns:
        Whether each cell of the recording is held.
    """
    full, brief = (_first_user(onsets, duration, s) for s in (PAGE_SECONDS, _BRIEF_SECONDS))

    def most(limit: float, cells: Callable[[int], np.ndarray]) -> int:
        """The largest number of events whose cells keep to the limit."""
        counts = range(1, len(onsets) + 1)
        return bisect.bisect_right(counts, limit, key=lambda n: int(np.count_nonzero(cells(n))))

    pages = max(
        most(room, lambda count: (full < count) | (brief < len(onsets))),
        most(room / 2, lambda count: full < count),
    )
    return (full < pages) | (brief < most(room, lambda count: (full < pages) | (brief < count)))


def _first_user(
    onsets: Float[np.ndarray, " events"], duration: float, seconds: float
) -> Int[np.ndarray, " cells"]:
    """For each cell, the first event whose window needs it, or `len(onsets)` if none does."""
    first = np.full(math.ceil(duration / CELL_SECONDS), len(onsets), np.int32)
    starts = np.clip(onsets - seconds / 2, 0, max(duration - seconds, 0))
    for event, start in reversed(list(enumerate(starts.tolist()))):
        first[int(start / CELL_SECONDS) : math.ceil((start + seconds) / CELL_SECONDS)] = event
    return first


def runs_of(held: Bool[np.ndarray, " cells"]) -> Int[np.ndarray, "runs 2"]:
    """The [start, stop) of each unbroken run of held cells."""
    return np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2)
