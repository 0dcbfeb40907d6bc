"""A paired cohort's recordings as the finder reads them, whatever their channels and rate."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from s2ijax.config.data import Data
from s2ijax.config.finder import BAND, ELECTRODES, SFREQ
from s2ijax.datasets.cohort import Signal, Subject
from s2ijax.detector.first_pass import SHORTEST
from s2ijax.detector.learning.tuning import Lesson
from s2ijax.detector.noise import MOST_REPLACED
from s2ijax.preprocessing.channel_names import electrode
from s2ijax.preprocessing.tiling import InMemory, excerpt, minutes
from s2ijax.simulation.planting.fields import replacing_matrix

_NARROWEST = (2 * BAND[0], 30.0)
"""The band that a cohort must cover."""


def unsuited(subjects: Sequence[Subject], data: Data) -> str:
    """Why the finder cannot be tuned on a cohort. Empty if it can."""
    if np.sum(_rows(data.channels) < 0) > MOST_REPLACED:
        return "the cohort lacks too many electrodes of the 10-20 system"
    if data.l_freq > _NARROWEST[0] or data.h_freq < _NARROWEST[1]:
        return "the cohort's band does not cover {:g} to {:g} Hz".format(*_NARROWEST)
    if not all(any(_usable(r.scalp, np.inf).spans for r in s.recordings) for s in subjects):
        return "not every subject has a continuous recording"
    return ""


def lessons_of(subject: Subject, channels: Sequence[str], most_minutes: float) -> list[Lesson]:
    """Up to `most_minutes` of a subject's recordings, the longest first."""
    rows, lessons = _rows(channels), list[Lesson]()
    mixing = np.eye(len(channels), dtype=np.float32)[rows]
    if (rows < 0).any():
        mixing = replacing_matrix(rows < 0) @ mixing
    mixing -= mixing.mean(axis=0)
    for recording in sorted(subject.recordings, key=lambda each: -minutes(each.scalp)):
        if most_minutes > 0 and (part := _usable(recording.scalp, most_minutes)).spans:
            name = f"{subject.key}/{len(lessons)}"
            lessons.append(Lesson(name, _resampled(part, mixing), recording.discharges))
            most_minutes -= minutes(recording.scalp)
    return lessons


def _usable(signal: Signal, most_minutes: float) -> Signal:
    return excerpt(signal, most_minutes, int((SHORTEST + 2) * signal.sfreq / SFREQ))


def _rows(channels: Sequence[str]) -> np.ndarray:
    """The place among `channels` of each of the finder's electrodes, or -1."""
    sites = [electrode(name) for name in channels]
    return np.array([sites.index(e) if e in sites else -1 for e in map(electrode, ELECTRODES)])


def _resampled(signal: Signal, mixing: np.ndarray) -> Signal:
    """At the finder's rate, by cutting off each span's cosine transform."""
    spans, values = [], []
    for start, stop in signal.spans:
        low, high = (round(sample * SFREQ / signal.sfreq) for sample in (start, stop))
        spectrum = fft.dct(mixing @ signal.read(start, stop), norm="forward")
        spans.append((low, high))
        values.append(fft.idct(spectrum, n=high - low, norm="forward"))
    return InMemory(SFREQ, tuple(spans), values)
