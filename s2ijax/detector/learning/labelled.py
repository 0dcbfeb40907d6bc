"""Marked recordings and paired cohorts as labelled recordings that the finder can learn from."""

import hashlib
import itertools
from collections.abc import Sequence

import numpy as np
from scipy import fft

from s2ijax.config.data import CONTACTS, Data
from s2ijax.config.finder import BAND, ELECTRODES, SFREQ
from s2ijax.datasets.cohort import LabelledRecording, Signal, Spans, Subject
from s2ijax.datasets.marked.intracranial import open_intracranial
from s2ijax.datasets.marked.peaks import peak_times
from s2ijax.datasets.marked.recordings import MarkedRecording, open_marked
from s2ijax.datasets.marked.truth import LONGEST_DISCHARGE
from s2ijax.detector.candidates import SHORTEST
from s2ijax.detector.finder import finder_data
from s2ijax.detector.noise import MOST_REPLACED
from s2ijax.intervals import Stretches, inside, overlap, without
from s2ijax.preprocessing.channel_names import electrode
from s2ijax.preprocessing.tiling import Excerpt, InMemory, excerpt, minutes
from s2ijax.simulation.planting.fields import replacing_matrix

_DOUBT_SECONDS = 0.3
"""How far on each side of a doubtful mark nothing is taught."""
_NARROWEST = (2 * BAND[0], 30.0)
"""The band that a cohort must cover."""


def from_marked(recording: MarkedRecording, data: Data, reach: float) -> LabelledRecording | None:
    """Move a recording's marks onto their peaks, and say which of its time is known.

    Args:
        recording: A whole recording, or a part of one.
        data: The settings that describe its files.
        reach: How far outside its mark a peak may lie, in seconds.

    Returns:
        None if nothing can be learned from it, as from one with only a yes.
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
    return LabelledRecording(
        f"{recording.person}/{recording.digest[:16]}/{recording.session.name}/{part}",
        signal,
        peaks[placed],
        rejected,
        None if known == signal.spans else known,
        contacts if contacts and contacts.ch_names == CONTACTS else None,
    )


def unsuited(subjects: Sequence[Subject], data: Data) -> str:
    """Why the finder cannot be tuned on a cohort. Empty if it can."""
    if np.sum(_rows(data.channels) < 0) > MOST_REPLACED:
        return "the cohort lacks too many electrodes of the 10-20 system"
    if data.l_freq > _NARROWEST[0] or data.h_freq < _NARROWEST[1]:
        return "the cohort's band does not cover {:g} to {:g} Hz".format(*_NARROWEST)
    if not all(any(_usable(r.scalp, np.inf).spans for r in s.recordings) for s in subjects):
        return "not every subject has a continuous recording"
    return ""


def from_subject(
    subject: Subject, channels: Sequence[str], most_minutes: float
) -> list[LabelledRecording]:
    """Up to `most_minutes` of a subject's recordings, the longest first, with their gaps closed."""
    rows, labelled = _rows(channels), list[LabelledRecording]()
    mixing = np.eye(len(channels), dtype=np.float32)[rows]
    if (rows < 0).any():
        mixing = replacing_matrix(rows < 0) @ mixing
    mixing -= mixing.mean(axis=0)
    for recording in sorted(subject.recordings, key=lambda each: -minutes(each.scalp)):
        if most_minutes > 0 and (part := _usable(recording.scalp, most_minutes)).spans:
            scalp, before = _resampled(part, mixing), np.divide(part.spans, part.sfreq)
            peaks = recording.discharges[inside(recording.discharges, before)]
            span = np.searchsorted(before[:, 0], peaks, side="right") - 1
            peaks = peaks - before[span, 0] + np.array(scalp.spans)[span, 0] / SFREQ
            labelled.append(LabelledRecording(f"{subject.key}/{len(labelled)}", scalp, peaks))
            most_minutes -= minutes(recording.scalp)
    return labelled


def _usable(signal: Signal, most_minutes: float) -> Signal:
    return excerpt(signal, most_minutes, int((SHORTEST + 2) * signal.sfreq / SFREQ))


def _rows(channels: Sequence[str]) -> np.ndarray:
    """The place among `channels` of each of the finder's electrodes, or -1."""
    sites = [electrode(name) for name in channels]
    return np.array([sites.index(e) if e in sites else -1 for e in map(electrode, ELECTRODES)])


def _resampled(signal: Signal, mixing: np.ndarray) -> Signal:
    """The spans end to end at the finder's rate, by cutting off each one's cosine transform."""
    values = []
    for start, stop in signal.spans:
        spectrum = fft.dct(mixing @ signal.read(start, stop), norm="forward")
        length = round((stop - start) * SFREQ / signal.sfreq)
        values.append(fft.idct(spectrum, n=length, norm="forward"))
    edges = itertools.accumulate((each.shape[1] for each in values), initial=0)
    return InMemory(SFREQ, tuple(itertools.pairwise(edges)), values)


def _spans(stretches: Stretches) -> Spans:
    return tuple(map(tuple, np.rint(stretches * SFREQ).astype(int).tolist()))


def _holds(signal: Signal, marks: Stretches) -> np.ndarray:
    return inside(marks.mean(axis=1), np.reshape(signal.spans, (-1, 2)) / signal.sfreq)
