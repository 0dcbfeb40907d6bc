"""Emotiv EPOC recordings as CSV: a column a channel, in µV, beside the headset's packet counter."""

import csv
import gzip
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from s2ijax.errors import InputError
from s2ijax.io.annotations import Marks
from s2ijax.io.raw_source import Channel, Piece, Source

SUFFIXES = (".csv", ".csv.gz")
_ELECTRODES = (
    *("AF3", "AF4", "F3", "F4", "F7", "F8", "FC5", "FC6", "O1", "O2", "P7", "P8", "T7", "T8"),
)
_SFREQ = 128.0
_CYCLE = 129
"""The file states no rate. At 128 Hz the counter runs from 0 to 128, and starts again."""
_UNREADABLE = (OSError, EOFError, ValueError, zlib.error, csv.Error)


def is_emotiv(path: Path) -> bool:
    """Whether `path` is a CSV file with the headset's columns."""
    if not path.name.lower().endswith(SUFFIXES):
        return False
    try:
        with _opened(path) as file:
            header = _header(file)
    except _UNREADABLE:
        return False
    return "COUNTER" in header and not set(header).isdisjoint(_ELECTRODES)


def read_emotiv(path: Path) -> Source:
    """The EEG columns. Where the counter shows lost packets, the recording has a gap."""
    try:
        with _opened(path) as file:
            header = _header(file)
            names = [name for name in header if name in _ELECTRODES]
            columns = [header.index("COUNTER")]
            columns += [place for place, name in enumerate(header) if name in _ELECTRODES]
            rows = file.readlines()
        if len(rows) < _CYCLE:
            raise ValueError("it holds less than a second")
        table = np.loadtxt(rows, delimiter=",", quotechar='"', usecols=columns, ndmin=2)
    except _UNREADABLE as error:
        raise InputError(
            f"{path} cannot be read as an Emotiv recording ({error}). Check that it is whole."
        ) from error
    counter, values = table[:, 0], table[:, 1:].T
    lost = (np.diff(counter) - 1) % _CYCLE
    if counter.max() != _CYCLE - 1 or np.mean(lost > 0) > 0.1:
        raise InputError(
            f"{path}: COUNTER does not run from 0 to {_CYCLE - 1}, so the sampling rate is "
            "unknown. Export the recording as EDF."
        )
    breaks = np.flatnonzero(lost)
    edges = np.r_[0, breaks + 1, len(counter)] / _SFREQ
    skipped = np.r_[0, np.cumsum(lost[breaks])] / _SFREQ
    pieces = tuple(
        Piece(*times)
        for times in np.c_[edges[:-1] + skipped, edges[1:] + skipped, skipped].tolist()
    )

    def fetch(picks: Sequence[int], start: int, stop: int) -> np.ndarray:
        return values[list(picks), start:stop]

    channels = tuple(Channel(name, _SFREQ, "uV", kind="scalp") for name in names)
    marks = Marks(str(path), np.zeros(0), np.zeros(0), ())
    source = Source(str(path), channels, pieces, pieces[-1].stop, fetch, marks)
    if len(breaks):
        return source.noting(f"packets were lost in {len(breaks)} place(s), which became gaps.")
    return source


def _opened(path: Path) -> IO[str]:
    if path.suffix.lower() == ".gz":
        return gzip.open(path, "rt", encoding="utf-8-sig")
    return path.open(encoding="utf-8-sig")


def _header(file: IO[str]) -> list[str]:
    return [name.strip().upper() for name in next(csv.reader([file.readline(2**16)]), [])]
