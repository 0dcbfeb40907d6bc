"""Finding the same signal under two subjects, which would let a model be tested on its own data."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from s2ijax.datasets.cohort import Signal, Subject
from s2ijax.errors import InputError
from s2ijax.preprocessing.tiling import spread

Cuts = Float[np.ndarray, "cuts channels time"]

_ALIKE = 0.998
"""Copies in another format, rate or unit correlate above this, and different EEG far below."""
_OPENING_SECONDS = (2.0, 3.0, 4.0, 5.0)
_OPENING_SAMPLES = 64
_SOUGHT = 32
"""How many of each subject's cuts are looked for among all of the others'."""


def openings(signal: Signal) -> Cuts:
    """Cuts at fixed times, which two copies share even if their marks differ."""
    cuts = []
    for start, stop in signal.spans[:1]:
        firsts = (start + round(seconds * signal.sfreq) for seconds in _OPENING_SECONDS)
        cuts += [
            signal.read(i, i + _OPENING_SAMPLES) for i in firsts if i + _OPENING_SAMPLES <= stop
        ]
    return np.array(cuts)


def refuse_copied_subjects(subjects: Iterable[Subject]) -> None:
    """Raise `InputError` if two subjects share trials, or recordings that open alike."""
    refuse_copies(
        {
            subject.name: [
                subject.scalp.trials,
                subject.ieeg.trials,
                *(openings(recording.scalp) for recording in subject.recordings),
            ]
            for subject in subjects
        }
    )


def refuse_copies(cuts: Mapping[str, Sequence[Cuts]]) -> None:
    """Raise `InputError` if two people have two or more cuts in common, at any scale or sign.

    Args:
        cuts: Each person's arrays of cuts. Only those of one shape are compared.
    """
    by_shape: dict[tuple[int, ...], dict[str, list[Cuts]]] = defaultdict(lambda: defaultdict(list))
    for name, arrays in cuts.items():
        for array in filter(len, arrays):
            by_shape[array.shape[1:]][name].append(array)
    for people in by_shape.values():
        sought = [
            (name, _unit(a[spread(len(a), _SOUGHT)])) for name in people for a in people[name]
        ]
        owners = np.concatenate([np.full(len(rows), name) for name, rows in sought])
        vectors = np.concatenate([rows for _, rows in sought])
        for name, arrays in people.items():
            found = np.any(
                [(abs(_unit(a) @ vectors.T) > _ALIKE).any(axis=0) for a in arrays], axis=0
            )
            others, counts = np.unique(owners[found & (owners != name)], return_counts=True)
            if np.any(counts > 1):
                raise InputError(
                    f"{name} and {others[counts.argmax()]} hold the same signal, so a model would "
                    "be tested on a copy of its training data. Leave one out or, if they are one "
                    "person, list their recordings under one subject."
                )


def _unit(cuts: Cuts) -> Float[np.ndarray, "cuts values"]:
    rows = (cuts - cuts.mean(axis=2, keepdims=True)).reshape(len(cuts), -1)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-20)
