"""Event tables and annotations -> marks: free text at times, in seconds from a file's start."""

import dataclasses
import datetime
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Float

from s2ijax.config.data import Events
from s2ijax.errors import InputError
from s2ijax.io import clock, event_rows, event_times
from s2ijax.io.event_times import SETTING
from s2ijax.io.tables import InputTable, Row, read_table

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
_ENDS = ("end", "end time", "stop", "stop time", "finish", "offset", "offset time")
_REVIEWS = {
    **dict.fromkeys(("accepted", "accept", "added", "yes", "y", "true", "1"), "IED"),
    **dict.fromkeys(("rejected", "reject", "no", "n", "false", "0"), "non-IED"),
    **dict.fromkeys(("unreviewed", "unsure", "?", ""), "IED?"),
}
"""The label that goes with each decision in a review's export."""
_CHANNELS = ("channel", "channels", "ch names", "channel name")


@dataclasses.dataclass(frozen=True, eq=False)
class Marks:
    """Annotations or a table's rows, in seconds on a recording's time line."""

    source: str
    """The file, for messages."""
    onset: Float[np.ndarray, " marks"]
    duration: Float[np.ndarray, " marks"]
    text: tuple[str, ...]
    channels: tuple[tuple[str, ...], ...] = ()
    """The channels that each mark names, if any does. A mark that names none is about all."""
    made_by: Literal["", "review", "temple"] = ""
    """A review's export and Temple's corpus are known to leave some discharges unmarked."""


def annotation_marks(annotations: "mne.Annotations", source: str, first_time: float = 0.0) -> Marks:
    """A recording's own annotations. MNE counts them from `raw.first_time` before its start."""
    # BrainVision stores free text, BAD marks included, under a type that MNE puts in front.
    text = tuple(str(label).removeprefix("Comment/") for label in annotations.description)
    onset, duration = annotations.onset - first_time, np.array(annotations.duration)
    return Marks(source, onset, duration, text, tuple(map(tuple, annotations.ch_names)))


def is_bad(text: str) -> bool:
    """Whether a mark declares its stretch unusable, by MNE's convention."""
    return text.casefold().startswith("bad")


def read_marks(
    path: Path,
    settings: Events,
    *,
    sfreq: float | Sequence[float],
    duration: float,
    start: datetime.datetime | None = None,
    pauses: Sequence[clock.Pause] = (),
    gaps: Sequence[clock.Pause] = (),
    recording: Path | None = None,
    subject: str = "",
) -> Marks:
    """Read an events table.

    Args:
        path: A BIDS events.tsv, or any table with a column of times.
        settings: The headings and the kind of time, where the table does not make them plain.
        sfreq: The rate at which samples are counted from 0, or each rate that the EEG has.
        duration: The length of the recording's time line, in seconds.
        start: The wall-clock time of its first sample, for tables of clock times.
        pauses: The time that its time line skips, which clock times count.
        gaps: The time that its time line counts, which sample numbers skip.
        recording: Its file, for a table that lists several.
        subject: Its person, for a table that lists several.

    Returns:
        The recording's marks.
    """
    table = _read(path, settings, recording, subject)
    heading = table.headings["onset"]
    unit = settings.time if settings.time in _UNITS else _unit(table, "onset") or "seconds"
    written = settings.time in ("elapsed", "clock") or any(":" in r["onset"] for r in table.rows)
    rates = [settings.sfreq] if settings.sfreq else sorted(np.ravel(sfreq).tolist())
    seconds = {"seconds": 1.0, "milliseconds": 1e-3, "samples": 1 / rates[0]}
    if written:
        onset, of_day = event_times.onsets(table, settings.time, duration, start, pauses)
        unit = "seconds"
    else:
        onset, of_day = np.array([_count(row, unit) for row in table.rows]), False
        if unit == "samples":
            seconds["samples"] = 1 / _counted_rate(table, onset, rates, duration)
        onset = onset * seconds[unit]
    lengths = _lengths(table, onset, seconds, unit, written)
    if unit == "samples":
        onset = clock.with_pauses(onset, gaps)

    outside = np.sum((onset < 0) | (onset > duration))
    if of_day and outside == len(onset) and settings.time == "auto":
        raise InputError(
            f"{path}: every time under '{heading}' lies outside the recording's {duration:g} s "
            f"from {start:%H:%M:%S}. Check that the table is this recording's, and its time zone."
        )
    # BIDS fixes the unit, so there the events of a cropped recording are merely dropped.
    known = settings.time != "auto" or (heading == "onset" and path.match("sub-*_events.tsv"))
    if not (known or of_day) and outside > len(onset) / 2:
        raise InputError(
            f"{path}: read as {unit}, most times under '{heading}' lie outside the recording's "
            f"{duration:g} s. Check that the table is this recording's, and set {SETTING}.time "
            "to seconds, milliseconds or samples."
        )
    names = (re.split(r"[,;|]", row["channel"]) for row in table.rows)
    channels = tuple(tuple(filter(None, (n.strip("[]'\" ") for n in each))) for each in names)
    if "review" in table.headings:
        return Marks(str(path), onset, lengths, _reviewed(table, settings), channels, "review")
    return Marks(str(path), onset, lengths, _labels(table), channels)


def _read(path: Path, settings: Events, recording: Path | None, subject: str) -> InputTable:
    def with_units(names: tuple[str, ...]) -> list[str]:
        units = [f"{word}{u}" for us in _UNITS.values() for u in us for word in ("", "in ")]
        return [*names, *(f"{name} {unit}" for unit in units for name in names)]

    onsets = [*with_units(_ONSETS), "seconds", "sample", "samples", "sample index", "sample number"]
    chosen = {"onset": settings.onset_column, "label": settings.label_column}
    chosen["file"] = "" if settings.file_column == "none" else settings.file_column
    columns: dict[str, Sequence[str]] = {
        "onset": [*onsets, "date time", "date and time"],
        "label": _LABELS,
        "value": (),
        "review": (),
        "duration": with_units(("duration",)),
        "end": with_units(_ENDS),
        "date": ("start date", "onset date"),
        "channel": _CHANNELS,
        "file": event_rows.FILE_HEADINGS,
        "subject": event_rows.SUBJECT_HEADINGS,
    }
    # A key that is listed takes its place in the list, so a chosen heading wins over it.
    columns |= {key: [heading, key] for key, heading in chosen.items() if heading}
    table = read_table(path, columns, optional=set(columns) - {"onset"})
    for key, heading in chosen.items():
        if heading and not _words(table.headings.get(key, "")).startswith(_words(heading)):
            raise InputError(
                f"{path} has no column headed '{heading}'. Correct {SETTING}.{key}_column."
            )
    rows = event_rows.rows_of(table, None if settings.file_column == "none" else recording, subject)
    if untimed := [row.where for row in rows if not row["onset"]]:
        logger.warning("Dropped %d event(s) with no time, from %s on.", len(untimed), untimed[0])
    return dataclasses.replace(table, rows=tuple(row for row in rows if row["onset"]))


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
            f"thousands separator, or set {SETTING}.time to the column's unit."
        )
    return number


def _counted_rate(
    table: InputTable, samples: np.ndarray, rates: Sequence[float], duration: float
) -> float:
    """Which of the ascending rates a table's sample numbers count."""
    possible = [rate for rate in rates if np.sum(samples > rate * duration) <= len(samples) / 10]
    if len(possible) > 1 and len(samples):
        raise InputError(
            f"{table.path} counts samples, but its recording has EEG at "
            f"{' and '.join(f'{rate:g}' for rate in possible)} Hz. Set {SETTING}.sfreq to the "
            "rate that it counts."
        )
    return (possible or rates)[-1]


def _lengths(
    table: InputTable, onset: np.ndarray, seconds: dict[str, float], unit: str, written: bool
) -> Float[np.ndarray, " marks"]:
    """Each row's duration in seconds, from that column or else from its end."""
    # An `offset` may also be a correction, which is then not a time at all.
    doubtful_end = _words(table.headings.get("end", "")).startswith("offset")
    has_ends = "end" in table.headings and not (doubtful_end and "duration" in table.headings)
    lengths = np.zeros(len(onset))
    for index, row in enumerate(table.rows):
        if row["duration"] not in ("", "-"):
            if ":" in row["duration"]:
                lengths[index] = event_times.length(row, row["duration"])
            else:
                lengths[index] = row.number("duration") * seconds[_unit(table, "duration") or unit]
            if lengths[index] < 0:
                raise InputError(
                    f"{row.where}: the duration is negative. Correct it, or leave it empty."
                )
        elif has_ends and row["end"] not in ("", "-"):
            if written:
                lengths[index] = (
                    -1 if doubtful_end and ":" not in row["end"] else event_times.until_end(row)
                )
            else:
                end = row.number("end") * seconds[_unit(table, "end") or unit]
                lengths[index] = round(end - float(onset[index]), 9)
            if lengths[index] < 0 and doubtful_end:
                return np.zeros(len(onset))
            if lengths[index] < 0:
                raise InputError(
                    f"{row.where}: the event ends before it starts. Correct its "
                    f"'{table.headings['end']}', or leave that empty."
                )
    return lengths


def _labels(table: InputTable) -> tuple[str, ...]:
    if not ({"label", "channel"} & set(table.headings) or table.others):
        logger.warning("%s has no labels, so every row is taken for a discharge.", table.path)
        return ("IED",) * len(table.rows)
    # EEGLAB's BIDS export keeps its own events, boundaries among them, under `value`.
    in_bids = _words(table.headings.get("label", "")) == "trialtype"
    cells = (row["label"] or (row["value"] if in_bids else "") for row in table.rows)
    texts = tuple(" ".join(cell.split()).removeprefix("Comment/") for cell in cells)
    flags = dict.fromkeys(("1", "1.0", "true", "yes"), "IED")
    flags |= dict.fromkeys(("0", "0.0", "false", "no"), "non-IED")
    if _words(table.headings.get("label", "")) in _FLAGS and all(
        text.casefold() in flags for text in texts if text
    ):
        return tuple(flags.get(text.casefold(), "") for text in texts)
    return texts


def _reviewed(table: InputTable, settings: Events) -> tuple[str, ...]:
    """An export states each decision twice, and either cell may have been edited since."""
    labels, chosen = _labels(table), _words(settings.label_column)
    decisions = [_REVIEWS.get(row["review"].casefold()) for row in table.rows]
    is_export = _words(table.headings.get("label", "")) == "trialtype" and any(decisions)
    if chosen != "review" and (chosen or not is_export):
        return labels
    texts = []
    for row, label, decided in zip(table.rows, labels, decisions, strict=True):
        if decided is None:
            raise InputError(
                f"{row.where}: the review is '{row['review']}'. Write accepted, rejected or "
                "unreviewed."
            )
        if {label, decided} == {"IED", "non-IED"}:
            raise InputError(
                f"{row.where}: the trial_type is {label}, but the review is {row['review']}. Make "
                f"them agree, or set {SETTING}.label_column to the column that is right."
            )
        undecided = chosen or label in ("IED?", "")
        texts.append(decided if undecided or decided == "non-IED" else label)
    if not chosen and (count := sum(a != b for a, b in zip(texts, labels, strict=True))):
        logger.warning("%s: %d row(s) follow review, and not trial_type.", table.path, count)
    return tuple(texts)
