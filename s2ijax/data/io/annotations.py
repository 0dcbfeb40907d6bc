"""Event tables and annotations -> marks: free text at times, in seconds from a file's start."""

import contextlib
import dataclasses
import datetime
import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from s2ijax.config.data import Events
from s2ijax.data.io.tables import InputTable, Row, read_table
from s2ijax.errors import InputError

if TYPE_CHECKING:
    import mne

logger = logging.getLogger(__name__)

_UNITS = {
    "seconds": ("s", "sec", "secs", "seconds"),
    "milliseconds": ("ms", "msec", "milliseconds"),
    "samples": ("sample", "samples"),
}
_ONSETS = ("onset", "onset time", "time", "start", "start time", "timestamp", "peak", "peak time")
_FLAGS = ("label", "class", "ied", "spike", "discharge")
"""The headings under which 1 and 0 mean a discharge and none, rather than trigger codes."""
_LABELS = (
    *("trial type", "label", "annotation", "annotations", "description", "event", "event type"),
    *("type", "text", "marker", "class", "ied", "spike", "discharge", "comment", "note", "value"),
)
_HMS = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?) ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
_DATED = re.compile(r"(\d+)[-/.](\d+)[-/.](\d+)[T, ]+(.+?)(?:Z|[+-]\d\d:?\d\d)?$")
_DAY = 86400.0
_SETTING = "config.data.events"


@dataclasses.dataclass(frozen=True, eq=False)
class Marks:
    source: str
    """The file, for messages."""
    onset: Float[np.ndarray, " marks"]
    duration: Float[np.ndarray, " marks"]
    text: tuple[str, ...]


def annotation_marks(annotations: "mne.Annotations", source: str, first_time: float = 0.0) -> Marks:
    """A recording's own annotations. MNE counts them from `raw.first_time` before its start."""
    # BrainVision stores free text, BAD marks included, under a type that MNE puts in front.
    text = tuple(str(own).removeprefix("Comment/") for own in annotations.description)
    return Marks(source, annotations.onset - first_time, np.array(annotations.duration), text)


def is_bad(text: str) -> bool:
    """Whether a mark declares its stretch unusable, by MNE's convention."""
    return text.casefold().startswith("bad")


def bad_spans(marks: Marks) -> list[tuple[float, float]]:
    """The unusable stretches, as starts and stops in seconds."""
    rows = zip(marks.onset.tolist(), marks.duration.tolist(), marks.text, strict=True)
    return [(onset, onset + duration) for onset, duration, text in rows if is_bad(text)]


def read_marks(
    path: Path,
    settings: Events,
    *,
    sfreq: float,
    duration: float,
    start: datetime.datetime | None = None,
) -> Marks:
    """Read an events table.

    Args:
        path: A BIDS events.tsv, or any table with a column of times.
        settings: The headings and the kind of time, where the table does not make them plain.
        sfreq: The rate of the recording's file, in which samples are counted from 0.
        duration: The recording's length in seconds, gaps included.
        start: The wall-clock time of its first sample, for tables of clock times.
    """
    table = _read(path, settings)
    heading = table.headings["onset"]
    unit = settings.time if settings.time in _UNITS else _unit(table, "onset") or "seconds"
    seconds = {"seconds": 1.0, "milliseconds": 1e-3, "samples": 1 / sfreq}
    if settings.time in ("elapsed", "clock") or any(":" in row["onset"] for row in table.rows):
        onset, unit = _times(table, settings, duration, start), "seconds"
    else:
        onset = np.array([_count(row, unit) for row in table.rows]) * seconds[unit]
    # BIDS fixes the unit, so there the events of a cropped recording are merely dropped.
    known = settings.time != "auto" or (heading == "onset" and path.match("sub-*_events.tsv"))
    if not known and np.sum((onset < 0) | (onset > duration)) > len(onset) / 2:
        raise InputError(
            f"{path}: read as {unit}, most times under '{heading}' lie outside the recording's "
            f"{duration:g} s. Check that the table is this recording's, and set {_SETTING}.time "
            "to seconds, milliseconds or samples."
        )
    scale = seconds[_unit(table, "duration") or unit]
    lengths = np.array([_length(row, scale) for row in table.rows])
    return Marks(str(path), onset, lengths, _labels(table))


def _read(path: Path, settings: Events) -> InputTable:
    def with_units(names: tuple[str, ...]) -> list[str]:
        units = [f"{word}{u}" for us in _UNITS.values() for u in us for word in ("", "in ")]
        return [*names, *(f"{name} {unit}" for unit in units for name in names)]

    onsets = [*with_units(_ONSETS), "seconds", "sample", "samples", "sample index", "sample number"]
    # A key that is listed takes its place in the list, so a chosen heading wins over it.
    columns = {
        "onset": [settings.onset_column, "onset"] if settings.onset_column else onsets,
        "label": [settings.label_column, "label"] if settings.label_column else _LABELS,
        "duration": with_units(("duration",)),
    }
    table = read_table(path, columns, optional=("label", "duration"))
    for key, chosen in (("onset", settings.onset_column), ("label", settings.label_column)):
        if chosen and not _words(table.headings.get(key, "")).startswith(_words(chosen)):
            raise InputError(
                f"{path} has no column headed '{chosen}'. Correct {_SETTING}.{key}_column."
            )
    timed = tuple(row for row in table.rows if row["onset"])
    if untimed := [row.where for row in table.rows if not row["onset"]]:
        logger.warning("Dropped %d event(s) with no time, from %s on.", len(untimed), untimed[0])
    return dataclasses.replace(table, rows=timed)


def _words(heading: str) -> str:
    return "".join(re.findall(r"[^\W_]+", heading.casefold()))


def _unit(table: InputTable, key: str) -> str | None:
    """The unit that a column's heading states."""
    heading = table.headings.get(key, "")
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())
    if ":" not in heading and {"min", "minutes", "h", "hours", "us", "μs"}.intersection(words):
        raise InputError(
            f"{table.path}: the unit of '{heading}' is not one that is read. "
            "Convert the column to seconds, milliseconds, samples or hh:mm:ss."
        )
    for unit, spellings in _UNITS.items():
        if set(spellings).intersection(words):
            return unit
    glued = _words(heading)
    return "samples" if "sample" in glued else "milliseconds" if glued.endswith("ms") else None


def _count(row: Row, unit: str) -> float:
    number = row.number("onset")
    if unit == "samples" and not number.is_integer():
        raise InputError(
            f"{row.where}: '{row['onset']}' is not a whole number of samples. Remove any "
            f"thousands separator, or set {_SETTING}.time to the column's unit."
        )
    return number


def _length(row: Row, scale: float) -> float:
    if row["duration"] in ("", "-"):
        return 0.0
    text = row["duration"]
    length = _hms(row, text) if ":" in text else row.number("duration") * scale
    if length < 0:
        raise InputError(f"{row.where}: the duration is negative. Correct it, or leave it empty.")
    return length


def _hms(row: Row, text: str) -> float:
    match = _HMS.fullmatch(" ".join(text.split()))
    if match is None or (match[1] and int(match[2]) > 59) or (match[4] and not match[1]):
        raise InputError(
            f"{row.where}: '{text}' is not a time like 01:02:03.45. Write the whole "
            "column that way, or as 2024-01-31 01:02:03.45, or in seconds."
        )
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "p")
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def _times(
    table: InputTable, settings: Events, duration: float, start: datetime.datetime | None
) -> Float[np.ndarray, " marks"]:
    """Times written as hh:mm:ss, which count either from the recording's start or from midnight."""
    dated = any(_DATED.match(row["onset"]) for row in table.rows)
    twelve_hour = any(re.search(r"[ap]\.?m", row["onset"].lower()) for row in table.rows)
    of_day = twelve_hour or settings.time == "clock"
    if start is None and (dated or of_day):
        raise InputError(
            f"{table.path} holds clock times, but its recording does not say when it began. "
            "Give the times in seconds from the recording's start."
        )
    if start is not None and dated:
        return np.array([_since(row, start, duration) for row in table.rows])
    elapsed = np.array([_hms(row, row["onset"]) for row in table.rows])
    if start is None or settings.time == "elapsed":
        return elapsed
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    clock = (elapsed - (start - midnight).total_seconds()) % _DAY
    if not of_day:
        no_hours = all(row["onset"].count(":") == 1 for row in table.rows)
        if no_hours or start == midnight or elapsed.max() >= _DAY or clock.min() > duration:
            return elapsed
        if elapsed.min() <= duration:
            raise InputError(
                f"{table.path}: times such as '{table.rows[0]['onset']}' could count from the "
                f"recording's start or be the time of day (it began at {start:%H:%M:%S}). "
                f"Set {_SETTING}.time to elapsed or clock."
            )
    if np.any(clock + _DAY <= duration):
        raise InputError(
            f"{table.path}: the recording lasts over a day, so a time of day comes twice. "
            "Write the times with their dates, as 2024-01-31 01:02:03.45."
        )
    return clock


def _since(row: Row, start: datetime.datetime, duration: float) -> float:
    """Seconds from `start` to a date and time. The recording's dates tell days from months."""
    readings = set()
    if match := _DATED.match(row["onset"]):
        a, b, c = map(int, match.groups()[:3])
        year = c + start.year // 100 * 100 if c < 100 else c
        for date in [(a, b, c)] if a > 31 else [(year, b, a), (year, a, b)]:
            with contextlib.suppress(ValueError, OverflowError):
                # EEG headers hold the ward's wall clock, which MNE labels UTC whatever the zone.
                day = datetime.datetime(*date) - start.replace(tzinfo=None)
                readings.add(day.total_seconds())
    if match is None or not readings:
        raise InputError(
            f"{row.where}: the onset '{row['onset']}' is not like 2024-01-31 01:02:03.45. "
            "Write the whole column that way."
        )
    time = _hms(row, match[4])
    return min((day + time for day in readings), key=lambda since: abs(since - duration / 2))


def _labels(table: InputTable) -> tuple[str, ...]:
    if "label" not in table.headings and not table.others:
        logger.warning("%s has no labels, so every row is taken for a discharge.", table.path)
        return ("IED",) * len(table.rows)
    texts = tuple(" ".join(row["label"].split()) for row in table.rows)
    flags = dict.fromkeys(("1", "1.0", "true", "yes"), "IED")
    flags |= dict.fromkeys(("0", "0.0", "false", "no"), "non-IED")
    if _words(table.headings.get("label", "")) in _FLAGS and all(
        text.casefold() in flags for text in texts if text
    ):
        return tuple(flags.get(text.casefold(), "") for text in texts)
    return texts
