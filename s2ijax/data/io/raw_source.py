"""A recording as it is stored, whatever its format: channels, time line, marks and samples."""

import dataclasses
import datetime
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from s2ijax.data.io.annotations import Marks
from s2ijax.errors import InputError

MAX_CHANNELS = 4096
MAX_SFREQ = 100_000.0
MAX_DAYS = 31

Fetch = Callable[[Sequence[int], int, int], Float[np.ndarray, "channels time"]]
"""Reads stored samples [start, stop) of channels that share a rate, into a new float64 array."""


@dataclasses.dataclass(frozen=True)
class Channel:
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


class Piece(NamedTuple):
    """An unbroken stretch, in seconds from the recording's start."""

    start: float
    stop: float
    skipped: float = 0.0
    """The gaps before it, which take no room in the file."""


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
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

    def rows_by_rate(self, picks: Sequence[int]) -> dict[float, list[int]]:
        """The places in `picks` of the channels at each rate, which can be fetched together."""
        rows: dict[float, list[int]] = {}
        for row, pick in enumerate(picks):
            rows.setdefault(self.channels[pick].sfreq, []).append(row)
        return rows

    def noting(self, *notes: str) -> "Source":
        named = (f"{self.name}: {note}" for note in notes)
        return dataclasses.replace(self, notes=(*self.notes, *named))


def first_sample(seconds: float, sfreq: float) -> int:
    """The first sample at or after a time, forgiving the rounding of times written as text."""
    return int(np.ceil(seconds * sfreq - 0.01))


def stored_range(piece: Piece, sfreq: float) -> tuple[int, int]:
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


def decoded(text: bytes) -> str:
    """UTF-8 where it is valid, else the Latin-1 of older systems."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
