"""Holding out people in turn or, where one person has all the marks, stretches of time."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np

from s2ijax.datasets.marked.recordings import MarkedRecording
from s2ijax.evaluation.marked.outcome import ALL_TIME
from s2ijax.intervals import Stretches, seconds, without

GUARD_SECONDS = 2.0
"""The time on each side of a held-out stretch that is not learned from."""


@dataclasses.dataclass(frozen=True, eq=False)
class Split:
    """Recordings, or parts of them whose `truth` knows of that part alone."""

    learned: tuple[MarkedRecording, ...]
    held_out: tuple[MarkedRecording, ...]


def unit_of(recordings: Sequence[MarkedRecording]) -> Literal["people", "time"]:
    """What is held out. Without the only person who has marks, there would be none to learn."""
    people = {one.person for one in recordings}
    with_discharges = {one.person for one in recordings if len(one.truth.discharges)}
    with_rejections = {one.person for one in recordings if len(one.truth.rejected)}
    return "time" if len(with_discharges or with_rejections or people) == 1 else "people"


def splits(recordings: Sequence[MarkedRecording], count: int) -> list[Split]:
    """Up to `count` folds, in which all of each recording is held out exactly once."""
    if unit_of(recordings) == "time":
        return [_of_time(recordings, fold, count) for fold in range(count)]
    marks: dict[str, np.ndarray] = {}
    for one in recordings:
        counts = np.array([len(one.truth.discharges), len(one.truth.rejected)])
        marks[one.person] = marks.get(one.person, 0) + counts
    # Dealt out in the order of their marks, so that every fold has its share of each kind.
    people = sorted(marks, key=lambda person: (*-marks[person], person))
    return [
        Split(
            tuple(one for one in recordings if one.person not in group),
            tuple(one for one in recordings if one.person in group),
        )
        for group in (people[fold::count] for fold in range(min(count, len(people))))
    ]


def _of_time(recordings: Sequence[MarkedRecording], fold: int, count: int) -> Split:
    learned, held_out = [], []
    for one in recordings:
        starts, stops = one.truth.usable.T
        recorded = np.cumsum(stops - starts)
        clock = np.stack([recorded - (stops - starts), recorded], axis=1).ravel()
        shares = np.array([fold, fold + 1]) / count * recorded[-1]
        stretch = np.interp(shares, clock, one.truth.usable.ravel())[None]
        held_out += _part(one, stretch)
        guarded = stretch + GUARD_SECONDS * np.array([-1, 1])
        learned += _part(one, without(ALL_TIME, guarded))
    return Split(tuple(learned), tuple(held_out))


def _part(recording: MarkedRecording, stretches: Stretches) -> list[MarkedRecording]:
    truth = recording.truth.within(stretches)
    return [dataclasses.replace(recording, truth=truth)] if seconds(truth.usable) else []
