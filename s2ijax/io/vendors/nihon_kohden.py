"""Nihon Kohden's .EEG files. MNE reads their samples, but not when each block of them began."""

import dataclasses
import datetime
import math
import re
import struct
from pathlib import Path

import numpy as np

from s2ijax.errors import InputError
from s2ijax.io import clock
from s2ijax.io.companions import siblings
from s2ijax.io.mne_files import read_file
from s2ijax.io.raw_source import Source, decoded
from s2ijax.io.unreadable import opening

SIGNATURE = re.compile(rb"(EEG|QI|DAE)-\d")
_PATIENT = (slice(0x604, 0x60E), slice(0x62E, 0x642))
"""Where a .PNT file holds the record number and the name."""
_CONTROL_BLOCK, _BLOCK_COUNT, _BLOCK_ENTRY, _BLOCK_DATE = 0x92, 17, 20, 0x14


def read_nihon_kohden(path: Path) -> Source:
    """Open an .EEG file that has no BrainVision header beside it."""
    refuse_eeg_1200(path)
    if not SIGNATURE.match(opening(path)):
        raise InputError(
            f"{path} is not a Nihon Kohden recording, and no .vhdr file lies beside it. Add "
            "BrainVision's header, or export the recording as EDF+."
        )
    source, files = read_file(path, encoding="latin-1"), siblings(path)
    texts = tuple(decoded(text.encode("latin-1")) for text in source.marks.text)
    details = files.get(f"{path.stem}.pnt".lower())
    form = opening(details, 2048).replace(b"\0", b" ") if details else b""
    start, pauses = _timing(path)
    source = dataclasses.replace(
        source,
        marks=dataclasses.replace(source.marks, text=texts),
        meas_date=start or source.meas_date,
        patient=" ".join(decoded(form[field]) for field in _PATIENT),
    ).paused(pauses)
    if f"{path.stem}.21e".lower() not in files:
        return source.noting("no .21E file lies beside it, so channels have their factory names.")
    return source


def refuse_eeg_1200(path: Path) -> None:
    """MNE accepts this system's files, but takes a stub in them for the whole recording."""
    if opening(path).startswith(b"EEG-1200"):
        raise InputError(
            f"{path} is from a Nihon Kohden EEG-1200A, whose files cannot be read. "
            "Export it as EDF+ from the system's own software."
        )


def _timing(path: Path) -> tuple[datetime.datetime | None, list[clock.Pause]]:
    """When the first block began, and the pause before each of the others."""
    starts, tenths = [], [0]
    with path.open("rb") as file:

        def unpacked(place: int, form: str) -> tuple:
            file.seek(place)
            return struct.unpack(form, file.read(struct.calcsize(form)))

        (control,) = unpacked(_CONTROL_BLOCK, "<I")
        for index in range(*unpacked(control + _BLOCK_COUNT, "B")):
            (block,) = unpacked(control + _BLOCK_COUNT + 1 + index * _BLOCK_ENTRY, "<I")
            date, length = unpacked(block + _BLOCK_DATE, "<6s2xI")
            starts.append(_moment(date))
            tenths.append(tenths[-1] + length)
    places = np.array(tenths[:-1]) / 10
    dated = [start for start in starts if start]
    if len(dated) < len(starts):
        return starts[0], [clock.Pause(at, math.nan) for at in places.tolist()]
    # The clock counts whole seconds, so a block that follows at once may seem to be a second off.
    readings = np.array([(start - dated[0]).total_seconds() for start in dated])
    lengths = dict(clock.stated_pauses(places, readings, 0.999))
    return starts[0], [clock.Pause(at, lengths.get(at, 0.0)) for at in places.tolist()]


def _moment(stored: bytes) -> datetime.datetime | None:
    """Two decimal digits a byte, from the year to the second."""
    try:
        year, *rest = (int(f"{byte:x}") for byte in stored)
        month, day, hour, minute, second = rest
        return datetime.datetime(
            clock.full_year(year), month, day, hour, minute, second, tzinfo=datetime.UTC
        )
    except ValueError:
        return None
