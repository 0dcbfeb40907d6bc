"""What a user may ask of a scan: discharges to find more of, and contacts to estimate."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from s2ijax.config.data import Events
from s2ijax.datasets.labelling import Meaning
from s2ijax.datasets.marked.truth import marked_as
from s2ijax.detector.findings import Position
from s2ijax.detector.search import Recording
from s2ijax.errors import InputError
from s2ijax.io.annotations import Marks, annotation_marks, read_marks
from s2ijax.io.bids_sidecars import checked_contacts, read_contacts

if TYPE_CHECKING:
    import mne

Like: TypeAlias = "float | Sequence[float] | mne.Annotations | str | os.PathLike[str]"
Contacts: TypeAlias = Mapping[str, Sequence[float]] | str | os.PathLike[str] | None


def seed_times(like: Like, recording: Recording, settings: Events) -> list[float]:
    """Seconds from the recording's start. Of marks, those that name a discharge are taken."""
    stream, source = recording.stream, recording.stream.source
    if isinstance(like, str | os.PathLike):
        marks = read_marks(
            Path(like).expanduser(),
            settings,
            sfreq=sorted({source.channels[pick].sfreq for pick in stream.picks}),
            duration=stream.duration,
            start=stream.meas_date,
            pauses=source.pauses,
            recording=Path(recording.source) if isinstance(recording.source, str | Path) else None,
        )
    elif hasattr(like, "orig_time"):
        marks = _annotated(like, recording)
    else:
        try:
            return [float(time) for time in np.ravel(np.asarray(like))]
        except (TypeError, ValueError):
            raise InputError("`like` must be times in seconds, annotations or a table.") from None
    taken = [not text or marked_as(text, settings) == Meaning.DISCHARGE for text in marks.text]
    if not any(taken):
        raise InputError(
            f"{marks.source}: no mark names a discharge. Label some IED, or give their times."
        )
    return (marks.onset + marks.duration / 2)[taken].tolist()


def _annotated(annotations: Any, recording: Recording) -> Marks:
    """On the recording's time line, as `Raw.set_annotations` would place them."""
    origin, start = 0.0, recording.stream.meas_date
    if annotations.orig_time and start:
        origin = (start - annotations.orig_time).total_seconds()
    elif annotations is getattr(recording.source, "annotations", None):
        origin = getattr(recording.source, "first_time", 0.0)
    return annotation_marks(annotations, "The annotations", origin)


def seed_digest(like: Like) -> str | list[float]:
    """What tells one request from another in a scan's outputs. It holds no path."""
    if not isinstance(like, str | os.PathLike):
        return np.ravel(np.asarray(like, float)).tolist()
    try:
        return hashlib.sha256(Path(like).expanduser().read_bytes()).hexdigest()[:16]
    except OSError as error:
        raise InputError(
            f"{like} cannot be read: {error.strerror}. Give --like a table of marks, or times in "
            "seconds, as in --like=12.5,80."
        ) from error


def placed_contacts(contacts: Contacts) -> dict[str, Position] | None:
    if contacts is None:
        return None
    if isinstance(contacts, str | os.PathLike):
        return read_contacts(contacts)
    try:
        places = {str(name): (float(x), float(y), float(z)) for name, (x, y, z) in contacts.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "`contacts` must be an electrodes.tsv, or a dictionary from each name to its x, y and "
            "z in MNI millimetres."
        ) from None
    return checked_contacts(places, "contacts")
