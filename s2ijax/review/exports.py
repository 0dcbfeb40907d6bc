"""A review's events as a table, as EDF+ annotations and as MNE's annotations."""

import datetime
from collections.abc import Sequence
from pathlib import Path

import edfio

from s2ijax.files import write_tsv
from s2ijax.io.clock import UNDATED
from s2ijax.review.decisions import LABELS, DecisionLog
from s2ijax.review.outcome import ReviewedEvent

_COLUMNS = (
    *("onset", "duration", "trial_type", "probability", "side", "trained_on", "review"),
    *("decided", "reader", "comment", "recording_digest"),
)


def write_table(path: Path, events: Sequence[ReviewedEvent], log: DecisionLog, kind: str) -> None:
    """The table that `evaluate`, `tune` and the page itself read."""
    rows = (
        (
            *(e.onset, 0, LABELS[e.review], e.probability, e.side, kind, e.review or "unreviewed"),
            "n/a" if not e.review else "with focus" if e.with_focus else "singly",
            *(log.reader, e.comment or "n/a", log.digest),
        )
        for e in events
    )
    write_tsv(path, _COLUMNS, rows)


def write_edf(path: Path, events: Sequence[ReviewedEvent], start: datetime.datetime | None) -> None:
    """An EDF+ file with no signal and no patient, which starts when the recording does."""
    dated = start and start.date() != UNDATED and 1985 <= start.year <= 2084
    marks = [edfio.EdfAnnotation(event.onset, None, LABELS[event.review]) for event in events]
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=start.date() if start and dated else None),
        starttime=start.time() if start else None,
        # The format cannot be empty.
        annotations=marks or [edfio.EdfAnnotation(0, None, "No event")],
    ).write(path)


def write_annotations(path: Path, events: Sequence[ReviewedEvent]) -> None:
    """MNE's text format. Its FIF format would round the third day's onsets to 16 ms."""
    import mne

    labels = [LABELS[event.review] for event in events]
    mne.Annotations([event.onset for event in events], 0.0, labels).save(path, verbose="error")
