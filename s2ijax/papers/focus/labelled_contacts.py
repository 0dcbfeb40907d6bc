"""Segments cut from the contacts of intracranial recordings."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from s2ijax.config.data import KINDS, Data
from s2ijax.config.focus import FocusSettings
from s2ijax.datasets.bids import stated_kind
from s2ijax.errors import InputError
from s2ijax.io.tables import Row, read_table
from s2ijax.papers.focus.dataset import FocalSet, is_flat
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.montage import open_signal, warn

_COLUMNS = {
    "file": ("recording", "path", "ieeg"),
    "contact": ("channel", "name"),
    "focal": ("soz", "label"),
    "patient": ("subject", "participant_id"),
}
_FOCAL = ("1", "yes", "y", "true", "focal", "soz")
_NON_FOCAL = ("0", "no", "n", "false", "non-focal", "nonfocal", "non-soz")


@dataclasses.dataclass(frozen=True, eq=False)
class Cut:
    """The segments of one recording that are not flat."""

    signals: Float[np.ndarray, "segments time"]
    contact: Int[np.ndarray, " segments"]
    """An index into the stream's channels."""
    onset: Float[np.ndarray, " segments"]
    notes: tuple[str, ...]


def open_contacts(path: Path, picks: Sequence[str] | None, data: Data) -> Stream:
    """Open a recording's intracranial contacts, with no filter.

    Args:
        path: The recording.
        picks: The names of the contacts. None takes every good one.
        data: Corrections to the file's names and units.

    Returns:
        The contacts, at the rate of the slowest.
    """
    stream = open_signal(path, picks, data, native=True, filtered=False)
    slowest = min(stream.source.channels[pick].sfreq for pick in stream.picks)
    return dataclasses.replace(stream, sfreq=slowest)


def recording_kind(path: Path, data: Data) -> str:
    """`data.kind`, or else what the BIDS data set that holds the recording says of itself."""
    if data.kind != "auto":
        return data.kind
    roots = (p for p in path.resolve().parents[:4] if (p / "dataset_description.json").is_file())
    return next(map(stated_kind, roots), "real")


def cut_segments(stream: Stream, n_times: int, most: int) -> Cut:
    """Cut segments that are evenly spread, do not overlap and cross no gap.

    Args:
        stream: The contacts of one recording.
        n_times: Samples in a segment.
        most: The most segments to take from each contact.

    Returns:
        The segments that are not flat.
    """
    starts = [s for start, stop in stream.spans for s in range(start, stop - n_times + 1, n_times)]
    if not starts:
        raise InputError(
            f"{stream.source.name} has no unbroken stretch of {n_times / stream.sfreq:.1f} s, the "
            "length of a segment. Give a longer recording, or train with a smaller "
            "config.focus.seconds."
        )
    parts = np.array_split(starts, min(most, len(starts)))
    chosen = np.array([part[len(part) // 2] for part in parts])
    signals = np.stack([stream.read(start, start + n_times) for start in chosen.tolist()], axis=1)
    flat = is_flat(signals)
    if flat.all():
        raise InputError(f"{stream.source.name} is flat in every segment. Leave it out.")
    names = ", ".join(np.compress(flat.any(axis=1), stream.ch_names))
    note = f"{stream.source.name}: left out {flat.sum()} flat segment(s) of {names}."
    notes = (note,) if names else ()
    warn(notes)
    contact, segment = np.nonzero(~flat)
    return Cut(signals[~flat], contact, chosen[segment] / stream.sfreq, notes)


def read_labelled(path: Path, data: Data, focus: FocusSettings) -> FocalSet:
    """Read the contacts that a table labels.

    Args:
        path: The table. Its files are looked for from its own folder.
        data: The highest rate to use, and corrections to the files' names and units.
        focus: The length and the number of the segments.

    Returns:
        The segments, grouped by patient, or by contact if the table names no patients.
    """
    table = read_table(path, _COLUMNS, optional=("patient",))
    named = "patient" in table.headings
    files: dict[Path, list[Row]] = {}
    for row in table.rows:
        for key in table.headings:
            if not row[key]:
                raise InputError(f"{row.where}: the {key} is empty. Fill it in, or delete the row.")
        rows = files.setdefault((path.parent / Path(row["file"]).expanduser()).resolve(), [])
        if rows and rows[0]["patient"] != row["patient"]:
            raise InputError(f"{row.where}: {row['file']} is given to two patients. Keep one.")
        if any(other["contact"].casefold() == row["contact"].casefold() for other in rows):
            raise InputError(f"{row.where}: {row['contact']} is listed twice. Keep one row.")
        rows.append(row)
    if len({_label(row) for row in table.rows}) < 2:
        raise InputError(f"{path} must list both focal and non-focal contacts. Add the others.")
    if named and len({row["patient"].casefold() for row in table.rows}) < 3:
        raise InputError(
            f"{path} names fewer than 3 patients, too few to hold patients out. Add more, or "
            f"delete the column '{table.headings['patient']}' to hold out contacts instead."
        )

    streams = [
        open_contacts(f, [row["contact"] for row in rows], data) for f, rows in files.items()
    ]
    sfreq = min(data.sfreq, *(stream.sfreq for stream in streams))
    signals, labels, places, notes = [], [], [], []
    for stream, rows in zip(streams, files.values(), strict=True):
        cut = cut_segments(
            dataclasses.replace(stream, sfreq=sfreq), round(focus.seconds * sfreq), focus.segments
        )
        signals.append(cut.signals)
        notes += [*stream.notes, *cut.notes]
        for contact, onset in zip(cut.contact, cut.onset.tolist(), strict=True):
            row = rows[contact]
            labels.append(_label(row))
            group = row["patient" if named else "contact"]
            places.append((group, Path(row["file"]).stem, row["contact"], onset))
    kinds = {recording_kind(file, data) for file in files}
    if not named:
        notes.append(
            "The table names no patients, so contacts are held out by name. The scores do not "
            "say how the models do on a new patient."
        )
        warn(notes[-1:])
    return FocalSet(
        np.concatenate(signals),
        sfreq,
        np.array(labels),
        places,
        grouping="patient" if named else "contact",
        source="Labelled contacts",
        kind=next(kind for kind in KINDS if kind in kinds),
        notes=tuple(notes),
    )


def _label(row: Row) -> int:
    word = row["focal"].casefold()
    if word not in _FOCAL + _NON_FOCAL:
        raise InputError(f"{row.where}: focal is '{row['focal']}'. Write yes or no, or 1 or 0.")
    return int(word in _FOCAL)
