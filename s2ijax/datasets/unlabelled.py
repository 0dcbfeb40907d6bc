"""Paired recordings with no labels -> stretches of about 2 s, split in time for a mapper's test."""

import dataclasses
import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from s2ijax.config.data import Data
from s2ijax.config.mapping import Mapping
from s2ijax.datasets.cohort import Subject, Windows
from s2ijax.datasets.cutting import joined
from s2ijax.errors import InputError
from s2ijax.preprocessing.filtered_stream import Stream, cut_windows
from s2ijax.preprocessing.filters import band_pass

_SECONDS = 2.0
"""Long enough to resolve the delta band, and short enough to fit inside an epoch."""
_LEAST = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Segments:
    """Simultaneous stretches in time order, each a whole number of trials long."""

    scalp: Windows
    ieeg: Windows


@dataclasses.dataclass(frozen=True, eq=False)
class SplitSubject:
    """One person's segments to train on, and the later ones to test on."""

    name: str
    ch_names: tuple[str, ...]
    contacts: tuple[str, ...]
    train: Segments
    test: Segments

    def training_trials(self, data: Data, context: int) -> Subject:
        """The training segments in the form that mappers take. The labels are placeholders."""
        scalp, ieeg = (as_trials(w, data, context) for w in (self.train.scalp, self.train.ieeg))
        mask = np.ones(len(self.contacts), dtype=bool)
        return Subject(self.name, scalp, ieeg, mask, np.zeros(len(scalp), dtype=int))


def split_subject(
    name: str, recordings: Sequence[tuple[str, Stream, Stream]], data: Data, settings: Mapping
) -> SplitSubject:
    """Hold out the end of each recording, too far from the rest for a filter to join them."""
    length = data.n_times * max(1, round(_SECONDS * data.sfreq / data.n_times))
    gap = len(band_pass(data.sfreq, (data.l_freq, data.h_freq)))
    train, test = [], []
    for _, scalp, _ in recordings:
        starts = np.concatenate([np.arange(a, b - length + 1, length) for a, b in scalp.spans])
        held = starts[len(starts) - round(settings.test_share * len(starts)) :]
        test.append(held)
        train.append(starts[starts + length + gap <= held[0]] if len(held) else starts)

    counts = [sum(map(len, part)) for part in (train, test)]
    if min(counts) < _LEAST:
        raise InputError(
            f"{name} has {counts[0]} unbroken stretches of {length / data.sfreq:.2f} s to train on "
            f"and {counts[1]} to test on, and needs {_LEAST} of each. Give longer recordings, "
            "change config.mapping.test_share, or leave the subject out."
        )
    share = min(1.0, 60 * settings.minutes * data.sfreq / length / sum(counts))
    parts = [
        _cut(recordings, _thinned(starts, max(_LEAST, int(share * count))), length)
        for starts, count in zip((train, test), counts, strict=True)
    ]
    _, scalp, ieeg = recordings[0]
    return SplitSubject(name, scalp.ch_names, ieeg.ch_names, *parts)


def _thinned(starts: list[Int[np.ndarray, " n"]], count: int) -> list[Int[np.ndarray, " kept"]]:
    """`count` of the starts in all, evenly spread over the recordings."""
    ends = np.cumsum([len(part) for part in starts])
    keep = np.isin(np.arange(ends[-1]), np.arange(count) * ends[-1] // count)
    return [part[rows] for part, rows in zip(starts, np.split(keep, ends[:-1]), strict=True)]


def _cut(
    recordings: Sequence[tuple[str, Stream, Stream]], starts: list[np.ndarray], length: int
) -> Segments:
    cuts = [
        [cut_windows(stream, firsts + length // 2, length, recording=name) for stream in streams]
        for (name, *streams), firsts in zip(recordings, starts, strict=True)
    ]
    return Segments(*(joined(side, aligned=False) for side in zip(*cuts, strict=True)))


def as_trials(segments: Windows, data: Data, context: int = 0) -> Windows:
    """Each segment as successive trials, whose context is zero beyond the segment's ends."""
    padded = np.pad(segments.trials, ((0, 0), (0, 0), (context, context)))
    view = sliding_window_view(padded, data.n_times + 2 * context, axis=-1)[:, :, :: data.n_times]
    _, channels, count, width = view.shape
    offsets = data.n_times * np.arange(count) + data.n_times // 2 - data.n_times * count // 2
    return Windows(
        view.swapaxes(1, 2).reshape(-1, channels, width),
        context,
        np.repeat(segments.recording, count),
        (segments.onset[:, None] + offsets / data.sfreq).ravel(),
        aligned=False,
    )


def as_segments(
    trials: Float[np.ndarray, "trials channels time"], count: int
) -> Float[np.ndarray, "count channels length"]:
    """Undo `as_trials`."""
    _, channels, n_times = trials.shape
    return trials.reshape(count, -1, channels, n_times).swapaxes(1, 2).reshape(count, channels, -1)


def fingerprint(subjects: Iterable[SplitSubject]) -> str:
    """A digest of everything that the mappers see."""
    digest = hashlib.sha256()
    for subject in subjects:
        digest.update(repr((subject.name, subject.ch_names, subject.contacts)).encode())
        for part in (subject.train, subject.test):
            digest.update(part.scalp.wide.tobytes() + part.ieeg.wide.tobytes())
    return digest.hexdigest()
