"""A recording as it is stored, whatever its format: channels, time line, marks and samples."""

import dataclasses
import datetime
import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt8

from s2ijax.errors import InputError
from s2ijax.io.annotations import Marks, is_bad
from s2ijax.io.clock import Pause

MAX_CHANNELS = 4096
MAX_SFREQ = 100_000.0
MAX_DAYS = 31
_JOINS = re.compile(r"edge\b|boundary$|-99(\.0*)?$|new segment", re.IGNORECASE)
"""How MNE, EEGLAB and BrainVision mark a join. EEGLAB writes -99 where its events are numbers."""

Point = tuple[float, float, float]
Fetch = Callable[[Sequence[int], int, int], Float[np.ndarray, "channels time"]]
"""Reads stored samples [start, stop) of channels that share a rate, into a new float64 array."""


@dataclasses.dataclass(frozen=True)
class Channel:
    """One stored signal, and what its file or sidecar says of it."""

    name: str
    sfreq: float
    unit: str
    """As the file states it."""
    gain: float = 1.0
    """Turns a fetched value into a number of `unit`."""
    kind: str = ""
    """scalp, ieeg or other, where that is declared."""
    bad: bool = False
    sidecar_unit: str = ""
    reference: str = ""
    """What it was measured against, where a header or sidecar says so apart from its label."""
    bad_spans: tuple[tuple[float, float], ...] = ()
    """The stretches, in seconds, that are marked bad on this channel alone."""
    guessed: bool = False
    """Whether `kind` was inferred from the channels' names."""
    is_ecg: bool = False
    position: Point | None = None
    """Where the file or a sidecar puts the electrode, in that file's own axes and unit."""


class Piece(NamedTuple):
    """An unbroken stretch, in seconds from the recording's start."""

    start: float
    stop: float
    skipped: float = 0.0
    """The gaps before it, which take no room in the file."""


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """An opened recording. Its samples stay in the file until `fetch` is called."""

    name: str
    """The file, for messages."""
    channels: tuple[Channel, ...]
    pieces: tuple[Piece, ...]
    duration: float
    """Seconds, gaps included."""
    fetch: Fetch
    marks: Marks
    meas_date: datetime.datetime | None = None
    """When the first sample was taken."""
    finite: bool = False
    """Whether the format cannot hold a NaN, which saves looking for one."""
    reference: str = ""
    notes: tuple[str, ...] = ()
    patient: str = dataclasses.field(default="", repr=False)
    """Who the header names. It is kept only to blank those words out of quoted annotations."""
    pauses: tuple[Pause, ...] = ()
    """The joins, at which time passed that the time line does not count."""
    drift: float = 0.0
    """The seconds that the file's clock gained on its stated rates, which `channels` allow for."""
    digital: Fetch | None = None
    """Like `fetch`, but gives the integers as they are stored, which is faster."""
    landmarks: tuple[Point, ...] = ()
    """The nasion and the left and right ear points, in the frame of the channels' positions."""
    cropped: float = 0.0
    """The seconds that were cropped off the start of a Raw, which its annotations still count."""
    epoched: bool = False
    """Whether a sidecar says that its pieces are epochs."""
    identified: bool = False
    """Whether its sidecars and the user's renames have been applied."""

    @property
    def gaps(self) -> tuple[Pause, ...]:
        """The time that the time line counts but the file does not store, placed in stored time."""
        gaps, before = [], 0.0
        for start, _, skipped in self.pieces:
            if skipped > before:
                gaps.append(Pause(start - skipped, skipped - before))
                before = skipped
        return tuple(gaps)

    def without(self, stretches: Iterable[tuple[float, float]]) -> "Source":
        """Leave out stretches of time. One of no length only divides the piece that holds it."""
        cuts = sorted(stretches)
        kept, first = [], 0
        for start, stop, skipped in self.pieces:
            while first < len(cuts) and cuts[first][1] <= start:
                first += 1
            for index in range(first, len(cuts)):
                if cuts[index][0] >= stop:
                    break
                kept.append(Piece(start, cuts[index][0], skipped))
                start = max(start, cuts[index][1])
            kept.append(Piece(start, stop, skipped))
        return dataclasses.replace(self, pieces=tuple(p for p in kept if p.stop > p.start))

    def paused(self, pauses: Iterable[Pause]) -> "Source":
        """Cut the recording at each pause that lies inside it and is not yet known."""
        near = 1.5 / self.channels[0].sfreq  # BrainVision marks a file's first segment too
        known = np.array([pause.at for pause in self.pauses])
        new = {
            pause.at: pause
            for pause in pauses
            if near < pause.at < self.duration and not np.any(np.abs(known - pause.at) < near)
        }
        if not new:
            return self
        source = dataclasses.replace(self, pauses=tuple(sorted([*self.pauses, *new.values()])))
        return source.without((at, at) for at in new).noting(
            f"stretches are joined in {len(new)} place(s). No trial crosses a join, and times "
            "count without the pauses."
        )

    def divided(self, marks: Marks) -> "Source":
        """Leave out what `marks` call bad, on the channels that they name, and cut at joins."""
        cuts, joins = [], []
        on_channel = [list(channel.bad_spans) for channel in self.channels]
        for row, (text, onset) in enumerate(zip(marks.text, marks.onset.tolist(), strict=True)):
            if _JOINS.match(text):
                joins.append(Pause(onset, math.nan))
            elif is_bad(text):
                stretch = onset, onset + float(marks.duration[row])
                named = (
                    [self._called(name) for name in marks.channels[row]] if marks.channels else []
                )
                if named and all(named):
                    for index in set().union(*named):
                        on_channel[index].append(stretch)
                else:
                    cuts.append(stretch)
        channels = (
            dataclasses.replace(channel, bad_spans=tuple(spans))
            for channel, spans in zip(self.channels, on_channel, strict=True)
        )
        return dataclasses.replace(self, channels=tuple(channels)).without(cuts).paused(joins)

    def _called(self, name: str) -> list[int]:
        """The channels of that name or, failing any, those with it as a word of their labels."""
        labels, name = [channel.name.casefold() for channel in self.channels], name.casefold()
        exact = [index for index, label in enumerate(labels) if label == name]
        word = re.compile(rf"(?<![^\W_]){re.escape(name)}(?![^\W_]|')")
        return exact or [index for index, label in enumerate(labels) if word.search(label)]

    def rows_by_rate(self, picks: Sequence[int]) -> dict[float, list[int]]:
        """The places in `picks` of the channels at each rate, which can be fetched together."""
        rows: dict[float, list[int]] = {}
        for row, pick in enumerate(picks):
            rows.setdefault(self.channels[pick].sfreq, []).append(row)
        return rows

    def noting(self, *notes: str) -> "Source":
        named = (f"{self.name}: {note}" for note in notes)
        return dataclasses.replace(self, notes=(*self.notes, *named))


def point(values: Iterable[float]) -> Point | None:
    """A position, unless it is NaN or zero, which is how files say that there is none."""
    x, y, z = map(float, values)
    return (x, y, z) if 0 < math.hypot(x, y, z) < 1e9 else None


def first_sample(seconds: float, sfreq: float) -> int:
    """The first sample at or after a time, forgiving the rounding of times written as text."""
    return int(np.ceil(seconds * sfreq - 0.01))


def stored_range(piece: Piece, sfreq: float) -> tuple[int, int]:
    """A piece's samples [start, stop), as `fetch` counts them."""
    start, stop, skipped = piece
    return first_sample(start - skipped, sfreq), first_sample(stop - skipped, sfreq)


def check_size(name: str, channels: int, sfreq: float = 1.0, duration: float = 0.0) -> None:
    """Refuse a header's claims before anything is allocated for them."""
    if 0 < channels <= MAX_CHANNELS and 0 < sfreq <= MAX_SFREQ and duration <= MAX_DAYS * 86400:
        return
    if not 0 < channels <= MAX_CHANNELS:
        claim = f"{channels} channels"
    else:
        claim = f"{duration / 86400:.4g} days" if 0 < sfreq <= MAX_SFREQ else f"{sfreq:g} Hz"
    raise InputError(
        f"{name} claims {claim}. The limits are {MAX_CHANNELS} channels, {MAX_SFREQ:g} Hz and "
        f"{MAX_DAYS} days. The header is probably damaged: export the recording again."
    )


def mapped(path: Path, offset: int, rows: int, width: int) -> UInt8[np.ndarray, "rows width"]:
    """Part of a file. It is mapped for each read, as a lasting map would grow to hold it all."""
    try:
        return np.asarray(np.memmap(path, np.uint8, "r", offset, (rows, width)))
    except (OSError, ValueError):
        raise InputError(
            f"{path} was moved or shortened while in use. Restore it and run again."
        ) from None


def decoded(text: bytes) -> str:
    """UTF-8 where it is valid, else the Latin-1 of older systems."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
