"""A marked recording as the finder is taught from it."""

import hashlib

import numpy as np

from s2ijax.config.data import CONTACTS, Data
from s2ijax.config.finder import SFREQ
from s2ijax.datasets.cohort import Signal, Spans
from s2ijax.datasets.marked.intracranial import open_intracranial
from s2ijax.datasets.marked.peaks import peak_times
from s2ijax.datasets.marked.recordings import MarkedRecording, open_marked
from s2ijax.datasets.marked.truth import LONGEST_DISCHARGE
from s2ijax.detector.finder import finder_data
from s2ijax.detector.first_pass import SHORTEST
from s2ijax.detector.learning.tuning import Lesson
from s2ijax.intervals import Stretches, inside, overlap, without
from s2ijax.preprocessing.tiling import Excerpt, excerpt

_DOUBT_SECONDS = 0.3
"""How far on each side of a doubtful mark nothing is taught."""


def lesson_of(recording: MarkedRecording, data: Data, reach: float) -> Lesson | None:
    """Move a recording's marks onto their peaks, and say which of its time is known.

    Args:
        recording: A whole recording, or a part of one.
        data: The settings that describe its files.
        reach: How far outside its mark a peak may lie, in seconds.

    Returns:
        The lesson, or None if the recording teaches nothing, as one with only a yes does not.
    """
    truth, data = recording.truth, finder_data(data)
    stream = open_marked(recording.session, data)
    signal = excerpt(Excerpt(stream, overlap(stream.spans, _spans(truth.usable))), np.inf, SHORTEST)
    contacts = open_intracranial(recording, data) if len(truth.discharges) else None

    lengths = truth.discharges[:, 1] - truth.discharges[:, 0]
    peaks, waiting = np.full(len(lengths), np.nan), lengths <= LONGEST_DISCHARGE
    waiting &= _holds(signal, truth.discharges)
    # A peak is far clearer inside the head, so the scalp is asked only where that has no signal.
    for source in (contacts, signal) if contacts else (signal,):
        asked = waiting & _holds(source, truth.discharges)
        peaks[asked] = peak_times(source, truth.discharges[asked], reach)
        waiting &= ~asked

    # A run, or a stretch whose peak was not found, is neither a discharge to learn nor free time.
    placed = np.isfinite(peaks)
    doubts = np.concatenate([truth.doubtful, truth.discharges[~placed]])
    unknown = np.concatenate([doubts + _DOUBT_SECONDS * np.array([-1, 1]), truth.discharges])
    known = overlap(signal.spans, _spans(without(truth.free, unknown)))
    rejected = truth.rejected[_holds(signal, truth.rejected)].mean(axis=1)
    if not (placed.any() or len(rejected) or known):
        return None
    part = hashlib.sha256(repr(signal.spans).encode()).hexdigest()[:8]
    return Lesson(
        f"{recording.person}/{recording.digest[:16]}/{recording.session.name}/{part}",
        signal,
        peaks[placed],
        rejected,
        None if known == signal.spans else known,
        contacts if contacts and contacts.ch_names == CONTACTS else None,
    )


def _spans(stretches: Stretches) -> Spans:
    return tuple(map(tuple, np.rint(stretches * SFREQ).astype(int).tolist()))


def _holds(signal: Signal, marks: Stretches) -> np.ndarray:
    return inside(marks.mean(axis=1), np.reshape(signal.spans, (-1, 2)) / signal.sfreq)
