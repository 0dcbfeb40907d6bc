"""BrainVision recordings. MNE reads the samples, and what it passes over is read here.

That is each channel's reference, the channel of a marker, and the date of each new segment.
"""

import dataclasses
import datetime
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from s2ijax.errors import InputError
from s2ijax.io import clock, mne_files
from s2ijax.io.annotations import Marks
from s2ijax.io.companions import companion, sections
from s2ijax.io.raw_source import Source, check_size

_SEGMENT = "new segment"


class _Marker(NamedTuple):
    kind: str
    description: str
    sample: int
    samples: int
    channel: int
    """Counted from 1. 0 is every channel."""
    date: datetime.datetime | None


def read_brainvision(path: Path) -> Source:
    """Open a .vhdr file, without reading its samples."""
    lines = sections(path)
    pairs = (line.partition("=") for line in (*lines["common infos"], *lines["channel infos"]))
    stated = {key.strip().casefold(): value.strip() for key, _, value in pairs}
    for key in ("NumberOfChannels", "SamplingInterval", "DataOrientation", "DataFormat"):
        if not stated.get(key.casefold()):
            raise InputError(
                f"{path} is not a whole BrainVision header: it gives no {key}. "
                "Copy it again, or export the recording as EDF+."
            )
    check_size(str(path), _whole(stated["numberofchannels"]))
    samples = companion(path, stated.get("datafile", ""), ".eeg")
    if samples is None:
        raise InputError(f"{path} lacks its samples. Put {path.stem}.eeg beside it.")
    source = mne_files.read_file(path, overrides={"data_fname": samples, "marker_fname": False})

    channels = []
    for number, channel in enumerate(source.channels, 1):
        reference = [*_fields(stated.get(f"ch{number}", "")), ""][1]
        channels.append(dataclasses.replace(channel, reference=reference))
    source = dataclasses.replace(source, channels=tuple(channels))
    if file := companion(path, stated.get("markerfile", ""), ".vmrk"):
        return _with_markers(source, _markers(file))
    if stated.get("markerfile"):
        return source.noting(f"no {path.stem}.vmrk lies beside it, so it has no marks or pauses.")
    return source


def _fields(text: str) -> list[str]:
    return [field.replace(r"\1", ",").strip() for field in text.split(",")]


def _whole(text: str) -> int:
    return int(text) if re.fullmatch(r"\d{1,12}", text) else 0


def _markers(path: Path) -> list[_Marker]:
    markers: list[_Marker] = []
    for line in sections(path)["marker infos"]:
        fields = [*_fields(line.partition("=")[2]), "", "", "", "", ""]
        kind, description, position, size, channel, date = fields[:6]
        if not re.fullmatch(r"\d{1,12}", position):
            # The line is not quoted, as it may name the patient.
            raise InputError(f"{path}: marker {len(markers) + 1} has no position. Correct it.")
        numbers = int(position) - 1, _whole(size), _whole(channel)
        markers.append(_Marker(kind, description, *numbers, _date(date)))
    return markers


def _date(text: str) -> datetime.datetime | None:
    """The year, month, day, hours, minutes, seconds and microseconds, run together."""
    if not re.fullmatch(r"\d{14,20}", text) or not int(text):
        return None
    date = clock.first_date((int(text[:4]), int(text[4:6]), int(text[6:8])))
    seconds = 3600 * int(text[8:10]) + 60 * int(text[10:12]) + float(f"{text[12:14]}.{text[14:]}")
    return clock.wall_clock(date, seconds)


def _with_markers(source: Source, markers: Sequence[_Marker]) -> Source:
    sfreq, names = source.channels[0].sfreq, [channel.name for channel in source.channels]
    segments = sorted((m for m in markers if m.kind.casefold() == _SEGMENT), key=lambda m: m.sample)
    dated = [(m.sample / sfreq, m.date) for m in segments if m.date]
    start = dated[0][1] if dated and dated[0][0] <= 0 else None
    places = np.array([place for place, _ in dated])
    readings = np.array([(date - dated[0][1]).total_seconds() for _, date in dated])
    lengths = dict(clock.stated_pauses(places, readings, 0.5 / sfreq))
    pauses = [
        clock.Pause(m.sample / sfreq, lengths.get(m.sample / sfreq, 0.0 if m.date else math.nan))
        for m in segments
        if m.sample > 0
    ]
    events = [marker for marker in markers if marker.kind.casefold() != _SEGMENT]
    marks = Marks(
        source.name,
        np.array([marker.sample / sfreq for marker in events]),
        np.array([marker.samples / sfreq for marker in events]),
        tuple(f"{m.kind}/{m.description}".removeprefix("Comment/") for m in events),
        tuple(tuple(names[m.channel - 1 : m.channel]) if m.channel else () for m in events),
    )
    return dataclasses.replace(source, marks=marks, meas_date=start).paused(pauses)
