"""What a detector reported of a recording, and reading that from another detector's tables."""

import collections
import dataclasses
import logging
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
from jaxtyping import Float

from s2ijax.config.data import Events
from s2ijax.datasets.labelling import Meaning
from s2ijax.datasets.manifest import Problems
from s2ijax.datasets.marked.declarations import optional_columns, side_of
from s2ijax.datasets.marked.recordings import MarkedCohort, MarkedRecording
from s2ijax.datasets.marked.truth import LONGEST_DISCHARGE, marked_as, repeats
from s2ijax.errors import InputError
from s2ijax.files import readable
from s2ijax.intervals import Stretches, seconds
from s2ijax.io import tables
from s2ijax.io.annotations import read_marks
from s2ijax.io.bids_sidecars import read_json
from s2ijax.io.open_file import open_source
from s2ijax.io.tables import InputTable, Row

logger = logging.getLogger(__name__)

_COLUMNS = {
    "recording": ("file", "filename", "scalp", "scalp file", "clip"),
    "subject": ("participant id", "participant", "patient"),
    "probability": ("score", "confidence", "prob", "perception"),
    "side": ("hemisphere",),
}
_LIKELIEST = 5
"""With no verdict of a detector's own, this many of its likeliest events give one."""
_ENDING = re.compile(r"(_desc-[^_]+)?(_events)?$")


@dataclasses.dataclass(frozen=True, eq=False)
class Reported:
    """One detector's output for one recording."""

    events: Stretches
    level: Float[np.ndarray, " events"]
    """Higher is likelier. A threshold on it makes detections of the events."""
    verdict: float
    """Higher where the recording more likely holds discharges."""
    side: str | None
    status: str = "judged"
    """That of a scan's verdict."""
    unjudged: Stretches = dataclasses.field(default_factory=lambda: np.zeros((0, 2)))
    """The time in which the detector could not have reported anything."""


def read_reported(path: Path, cohort: MarkedCohort, same_mark: float) -> list[Reported]:
    """Read another detector's events.

    Args:
        path: A folder with a table for each recording, named STEM_events.tsv or STEM.tsv, or one
            table with a column that names the recording. Each needs an onset, and may have a
            duration, a probability or score, and a side. The folder may be nested like the
            recordings' own, or be a BIDS derivative.
        cohort: What the detector was run on.
        same_mark: Events within this many seconds are one, found on several channels.

    Returns:
        What it reported of each recording.
    """
    recordings = cohort.recordings
    if not path.exists():
        raise InputError(f"The events {path} do not exist. Check the path.")
    if not path.is_dir():
        table = optional_columns(path, _COLUMNS)
        if not table.headings.keys() & {"recording", "subject"} and len(recordings) > 1:
            raise InputError(
                f"{path} does not say which recording each event is in. Add a column headed "
                "recording, or give a folder with a table for each."
            )
        events, kept = _events(table, recordings)
        owners = np.zeros(len(events), int)
        if table.headings.keys() & {"recording", "subject"}:
            owners = _owners(table, (*recordings, *cohort.left_out))
        return [
            _reported(table, events, np.flatnonzero(kept & (owners == index)), one, same_mark)
            for index, one in enumerate(recordings)
        ]
    named = collections.defaultdict(list)
    for file in sorted(path.rglob("*")):
        if file.suffix.lower() in tables.SUFFIXES:
            named[_ENDING.sub("", file.stem, count=1)].append(file)
    problems, reported, owner = Problems(), [], dict[Path, MarkedRecording]()
    for recording in recordings:
        with problems.collected():
            file = _table_of(recording, path, named)
            if owner.setdefault(file, recording).path != recording.path:
                raise InputError(
                    f"{file} fits both {owner[file].name} and {recording.name}. Give each its own "
                    "table, in a folder that is named after its person."
                )
            reported.append(_from_file(file, recording, same_mark))
    problems.raise_any()
    return reported


def _table_of(recording: MarkedRecording, folder: Path, named: Mapping[str, list[Path]]) -> Path:
    """The table with a recording's name, whose folders agree furthest with the recording's."""
    path = Path(os.path.normpath(recording.path.absolute()))
    stems = [path.name.replace(".", "_"), recording.session.name, path.stem, Path(path.stem).stem]
    stems += [re.sub(r"_i?eeg$", "", path.stem)]

    def fit(file: Path, stem: str) -> tuple[bool, int, bool, int] | None:
        above = file.relative_to(folder).parts[:-1]
        mirrors = above == path.parent.parts[len(path.parent.parts) - len(above) :]
        if not (mirrors or above == (recording.person,) or stem.startswith("sub-")):
            return None
        marks = recording.session.scalp.events
        is_other = not (marks and file.resolve() == marks.resolve())
        return is_other, len(above), file.stem.endswith("_events"), -stems.index(stem)

    fits = {file: rank for s in stems for file in named.get(s, ()) if (rank := fit(file, s))}
    best = [file for file, rank in fits.items() if rank == max(fits.values())]
    if not best:
        raise InputError(
            f"{folder} has no {recording.name}_events.tsv. If the detector found nothing in that "
            "recording, give a table with a header alone."
        )
    if len(best) > 1:
        raise InputError(
            f"{best[0]} and {best[1]} both fit {recording.name}. Give a folder that holds one "
            "detector's tables alone."
        )
    return best[0]


def _from_file(path: Path, recording: MarkedRecording, same_mark: float) -> Reported:
    """One recording's table, and the summary that `s2ijax detect` writes beside it."""
    table = optional_columns(path, _COLUMNS)
    events, kept = _events(table, [recording])
    reported = _reported(table, events, np.flatnonzero(kept), recording, same_mark)
    summary = path.with_name(f"{path.stem.removesuffix('_events')}_summary.json")
    stated = read_json(summary) if summary.is_file() else {}
    if not isinstance(stated.get("probability"), int | float):
        return reported
    try:
        noisy = stated.get("set_aside", {}).get("stretches", ())
        lost = [(s["onset"], s["onset"] + s["duration"]) for s in noisy if not s["channel"]]
        unjudged = np.array(lost, float).reshape(-1, 2)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{summary}: its set_aside is damaged. Scan again.") from None
    side = stated.get("side") if stated.get("side") in ("left", "right", "both") else None
    status = str(stated.get("status", "judged"))
    return Reported(reported.events, reported.level, stated["probability"], side, status, unjudged)


def _owners(table: InputTable, recordings: Sequence[MarkedRecording]) -> np.ndarray:
    """The index of the recording that each row speaks of."""
    keys = [(row["recording"], row["subject"]) for row in table.rows]
    examples = dict(zip(reversed(keys), reversed(table.rows), strict=True))
    owner = {key: _owner(row, recordings) for key, row in examples.items()}
    return np.array([owner[key] for key in keys], int)


def _owner(row: Row, recordings: Sequence[MarkedRecording]) -> int:
    file, person = PureWindowsPath(row["recording"]).name, row["subject"]
    matches = [
        index
        for index, one in enumerate(recordings)
        if file in ("", one.path.name, one.path.stem, one.session.name)
        and person.removeprefix("sub-") in ("", one.person.removeprefix("sub-"))
    ]
    if len(matches) != 1:
        raise InputError(
            f"{row.where} fits {len(matches)} of the cohort's recordings. Give its file's name "
            "under recording and its person under subject, or remove the row."
        )
    return matches[0]


def _events(
    table: InputTable, recordings: Sequence[MarkedRecording]
) -> tuple[Stretches, np.ndarray]:
    """Each row's stretch, and whether its label lets it count as a detection."""
    # Samples and clock times can be read only from a table of one recording.
    source = open_source(recordings[0].path)
    alone = len(recordings) == 1
    marks = read_marks(
        table.path,
        Events(),
        sfreq=max(channel.sfreq for channel in source.channels) if alone else np.nan,
        duration=max(one.truth.usable[-1, 1] for one in recordings),
        start=source.meas_date if alone else None,
        pauses=source.pauses if alone else (),
        gaps=source.gaps if alone else (),
    )
    events = np.stack([marks.onset, marks.onset + marks.duration], axis=1)
    if not np.isfinite(events).all() or len(table.rows) not in (0, len(events)):
        raise InputError(f"{table.path}: give every row a time, in seconds.")
    detections = (Meaning.DISCHARGE, Meaning.UNMATCHED)
    counts = {text: marked_as(text, Events()) in detections for text in set(marks.text)}
    return events, np.array([counts[text] for text in marks.text], bool)


def _reported(
    table: InputTable,
    events: Stretches,
    rows: np.ndarray,
    recording: MarkedRecording,
    same_mark: float,
) -> Reported:
    scored = "probability" in table.headings
    level = np.array([table.rows[row].number("probability") if scored else 1.0 for row in rows])
    events, whole = _in_pieces(np.clip(events[rows], 0, recording.truth.usable[-1, 1] + 1))
    if (long := int(np.sum(np.bincount(whole) > 1))) > 0:
        logger.warning(
            "%s: the other detector has %d event(s) of over %g s. Each second of them counts as "
            "one detection.",
            *(readable(recording.name), long, LONGEST_DISCHARGE),
        )
    # The likeliest of an event's repeats stands for it.
    likeliest = np.argsort(-level[whole], kind="stable")
    event = repeats(events, same_mark)[likeliest]
    kept = likeliest[np.sort(np.unique(event, return_index=True)[1])]
    events, rows, level = events[kept], rows[whole[kept]], level[whole[kept]]

    voters = rows[:_LIKELIEST] if scored else rows
    sides = [side_of(table.rows[row]) for row in voters] if "side" in table.headings else []
    votes = sorted(((sides.count(side), side) for side in ("left", "right", "both")), reverse=True)
    if not scored:
        verdict = 3600 * len(rows) / seconds(recording.truth.usable)
    else:
        verdict = level[:_LIKELIEST].sum() / _LIKELIEST if len(rows) else -np.inf
    order = np.argsort(events[:, 0], kind="stable")
    side = votes[0][1] if votes[0][0] > votes[1][0] else None
    return Reported(events[order], level[order], float(verdict), side)


def _in_pieces(events: Stretches) -> tuple[Stretches, np.ndarray]:
    """Cut what is too long for one discharge into seconds, and give each piece's event.

    Uncut, one detection of a whole recording would find a discharge and never be false.
    """
    lengths = np.diff(events)[:, 0]
    counts = np.where(lengths > LONGEST_DISCHARGE, np.ceil(lengths), 1).astype(int)
    whole = np.repeat(np.arange(len(events)), counts)
    place = np.arange(len(whole)) - (np.cumsum(counts) - counts)[whole]
    return events[whole, :1] + (lengths / counts)[whole, None] * np.c_[place, place + 1], whole
