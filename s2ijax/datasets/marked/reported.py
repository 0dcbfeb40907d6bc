"""What a detector reported of a recording, and reading that from another detector's tables."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
from jaxtyping import Float

from s2ijax.config.data import Events
from s2ijax.datasets.labelling import Meaning
from s2ijax.datasets.manifest import Problems
from s2ijax.datasets.marked.listing import optional_columns, side_of
from s2ijax.datasets.marked.recordings import MarkedCohort, MarkedRecording
from s2ijax.datasets.marked.truth import marked_as, repeats
from s2ijax.errors import InputError
from s2ijax.intervals import Stretches, seconds
from s2ijax.io import tables
from s2ijax.io.annotations import read_marks
from s2ijax.io.bids_sidecars import read_json
from s2ijax.io.open_file import open_source
from s2ijax.io.tables import InputTable, Row

_COLUMNS = {
    "recording": ("file", "filename", "scalp", "scalp file", "clip"),
    "subject": ("participant id", "participant", "patient"),
    "probability": ("score", "confidence", "prob", "perception"),
    "side": ("hemisphere",),
}
_LIKELIEST = 5
"""With no verdict of a detector's own, this many of its likeliest events give one."""


@dataclasses.dataclass(frozen=True, eq=False)
class Reported:
    """One detector's output for one recording."""

    events: Stretches
    level: Float[np.ndarray, " events"]
    """Higher is likelier. A threshold on it makes detections of the events."""
    verdict: float
    """Higher where the recording more likely holds discharges."""
    side: str | None


def read_reported(path: Path, cohort: MarkedCohort, same_mark: float) -> list[Reported]:
    """Read another detector's events.

    Args:
        path: A folder with a table for each recording, named STEM_events.tsv or STEM.tsv, or one
            table with a column that names the recording. Each needs an onset, and may have a
            duration, a probability or score, and a side.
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
    problems, reported = Problems(), []
    for recording in recordings:
        with problems.collected():
            reported.append(_from_folder(path, recording, same_mark))
    problems.raise_any()
    return reported


def _from_folder(folder: Path, recording: MarkedRecording, same_mark: float) -> Reported:
    stems = [recording.name]
    if "/" not in recording.name:
        stems += [recording.path.stem, Path(recording.path.stem).stem]
    endings = [f"{end}{suffix}" for end in ("_events", "") for suffix in tables.SUFFIXES]
    found = [(s, e) for e in endings for s in stems if (folder / f"{s}{e}").is_file()]
    if not found:
        raise InputError(
            f"{folder} has no {recording.name}_events.tsv. If the detector found nothing in that "
            "recording, give a table with a header alone."
        )
    stem, ending = found[0]
    table = optional_columns(folder / f"{stem}{ending}", _COLUMNS)
    events, kept = _events(table, [recording])
    reported = _reported(table, events, np.flatnonzero(kept), recording, same_mark)
    if (summary := folder / f"{stem}_summary.json").is_file():
        stated = read_json(summary)
        if isinstance(stated.get("probability"), int | float):
            side = stated.get("side") if stated.get("side") in ("left", "right", "both") else None
            return dataclasses.replace(reported, verdict=stated["probability"], side=side)
    return reported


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
    # The likeliest of an event's repeats stands for it.
    likeliest = np.argsort(-level, kind="stable")
    event = repeats(events[rows], same_mark)[likeliest]
    kept = likeliest[np.sort(np.unique(event, return_index=True)[1])]
    rows, level = rows[kept], level[kept]

    voters = rows[:_LIKELIEST] if scored else rows
    sides = [side_of(table.rows[row]) for row in voters] if "side" in table.headings else []
    votes = sorted(((sides.count(side), side) for side in ("left", "right", "both")), reverse=True)
    if not scored:
        verdict = 3600 * len(rows) / seconds(recording.truth.usable)
    else:
        verdict = level[:_LIKELIEST].sum() / _LIKELIEST if len(rows) else -np.inf
    order = np.argsort(events[rows, 0], kind="stable")
    side = votes[0][1] if votes[0][0] > votes[1][0] else None
    return Reported(events[rows][order], level[order], float(verdict), side)
