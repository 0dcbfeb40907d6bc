"""Persyst recordings: a .lay text file that describes a .dat file of interleaved integers.

MNE's reader needs a birth date, one spelling of dates and paths, and UTF-8. It also ignores the
header's length and the pauses. So the format is read here.
"""

import datetime
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from s2ijax.errors import InputError
from s2ijax.io import clock
from s2ijax.io.annotations import Marks
from s2ijax.io.companions import companion, sections
from s2ijax.io.raw_source import Channel, Piece, Source, check_size, mapped

_TYPES = {0: "<i2", 7: "<i4"}
_IDENTIFYING = ("first", "middle", "mi", "last", "name", "id", "medicalrecordn", "birthdate")
_LEAST_PAUSE = 0.1
_SUMMER_TIME = 3700.0
"""The most that a clock is set back. After a larger fall it has passed midnight."""


def read_persyst(path: Path) -> Source:
    """Open a .lay file, without reading its samples."""
    lines = sections(path)
    info, patient = _values(lines["fileinfo"]), _values(lines["patient"])
    count, sfreq, calibration, kind = (
        _number(path, info, key)
        for key in ("WaveformCount", "SamplingRate", "Calibration", "DataType")
    )
    skip = int(_number(path, info, "HeaderLength")) if info.get("headerlength") else 0
    check_size(str(path), int(count), sfreq)
    if kind not in _TYPES or info.get("filetype", "interleaved").casefold() != "interleaved":
        raise InputError(
            f"{path} describes samples that are not interleaved 16-bit or 32-bit integers. "
            "Export the recording from Persyst as EDF+."
        )
    names = _names(path, lines["channelmap"], int(count))
    file = companion(path, info.get("file", ""), ".dat")
    if file is None:
        raise InputError(f"{path} lacks its samples. Put {path.stem}.dat beside it.")
    dtype = np.dtype(_TYPES[int(kind)])
    frame = len(names) * dtype.itemsize
    length = (file.stat().st_size - skip) // frame
    if length < 1 or skip < 0 or not 1e-12 < abs(calibration) < 1e12:
        raise _damaged(path, f"its Calibration or HeaderLength is impossible for {file.name}")
    duration = length / sfreq
    check_size(str(path), len(names), sfreq, duration)

    def fetch(picks: Sequence[int], start: int, stop: int) -> np.ndarray:
        frames = mapped(file, skip + start * frame, stop - start, frame).view(dtype)
        return frames.T[list(picks)] * (calibration * 1e-6)

    places, readings = _sample_times(lines["sampletimes"], sfreq, duration)
    source = Source(
        str(path),
        tuple(Channel(name, sfreq, "V") for name in names),
        (Piece(0.0, duration),),
        duration,
        fetch,
        _comments(path, lines["comments"]),
        _start(patient, readings[0] - places[0] if len(places) else math.nan),
        finite=True,
        patient=" ".join(patient.get(key, "") for key in _IDENTIFYING),
    )
    return source.paused(clock.stated_pauses(places, readings, _LEAST_PAUSE))


def _values(lines: Sequence[str]) -> dict[str, str]:
    pairs = (line.partition("=") for line in lines)
    return {key.strip().casefold(): value.strip() for key, _, value in pairs}


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(
        f"{path} is not a sound Persyst layout: {fault}. Copy it again, or export it as EDF+."
    )


def _float(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _number(path: Path, info: dict[str, str], key: str) -> float:
    number = _float(info.get(key.casefold(), ""))
    if not math.isfinite(number):
        raise _damaged(path, f"[FileInfo] has no number for {key}")
    return number


def _names(path: Path, lines: Sequence[str], count: int) -> list[str]:
    """The channels in stored order, spelt as MNE spells them."""
    by_place = defaultdict(list)
    for name, _, place in (line.rpartition("=") for line in lines):
        by_place[_float(place)].append(name.strip().upper().split("-REF")[0])
    first = 0 if 0 in by_place else 1
    places = range(first, first + count)
    if len(lines) != count or not all(place in by_place for place in places):
        raise _damaged(path, f"[ChannelMap] does not name each of its {count} channels once")
    return [by_place[place][0] for place in places]


def _comments(path: Path, lines: Sequence[str]) -> Marks:
    """Each line holds an onset in recorded seconds, a duration, two codes and the text."""
    rows = [line.split(",", 4) for line in lines]
    rows = [row for row in rows if len(row) == 5 and abs(_float(row[0])) < 1e9]
    onset, duration = (np.array([_float(row[column]) for row in rows]) for column in (0, 1))
    duration = np.where((duration > 0) & (duration < 1e9), duration, 0.0)
    return Marks(str(path), onset, duration, tuple(row[4].strip() for row in rows))


def _sample_times(
    lines: Sequence[str], sfreq: float, duration: float
) -> tuple[clock.Times, clock.Times]:
    """Places in the recording, and the clock's seconds at each. A clip may list later ones."""
    rows = sorted((_float(key) / sfreq, _float(value)) for key, value in _values(lines).items())
    rows = [row for row in rows if 0 <= row[0] < duration and abs(row[1]) < 1e10]
    places, readings = np.reshape(rows, (-1, 2)).T
    lags = readings - places
    midnights = np.cumsum(np.diff(lags, prepend=lags[:1]) < -_SUMMER_TIME)
    return places, readings + clock.DAY * midnights


def _start(patient: dict[str, str], first_reading: float) -> datetime.datetime | None:
    """TestDate and TestTime, refined by the first of the sample times."""
    time = re.fullmatch(
        r"(\d\d?)[:.](\d\d)[:.](\d\d(?:[.,]\d+)?) ?(?:([ap])m)?",
        patient.get("testtime", "").lower(),
    )
    if time is None:
        return None
    hours = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
    seconds = 3600 * hours + 60 * int(time[2]) + _float(time[3])
    if seconds.is_integer() and abs(first_reading - seconds) < 1:
        seconds = first_reading
    return clock.wall_clock(_date(patient.get("testdate", "")), seconds)


def _date(text: str) -> datetime.date | None:
    match = re.fullmatch(r"(\d{1,4})([-/.])(\d\d?|[A-Za-z]{3})\2(\d{1,4})", text)
    if match is None:
        return None
    first, middle, last = int(match[1]), clock.month_number(match[3]), int(match[4])
    if len(match[1]) == 4:
        return clock.first_date((first, middle, last))
    day_first, month_first = (
        (clock.full_year(last), *pair) for pair in ((middle, first), (first, middle))
    )
    # Persyst writes the month first between slashes, and the day first otherwise.
    if match[2] == "/" and match[3].isdecimal():
        return clock.first_date(month_first, day_first)
    return clock.first_date(day_first, month_first)
