"""What is known of one recording: where its discharges are, and where there are none."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Self

import numpy as np
from jaxtyping import Int

from s2ijax.config.data import Events
from s2ijax.datasets.labelling import Meaning, meaning
from s2ijax.intervals import Stretches, in_order, inside, overlap, united, without

LONGEST_DISCHARGE = 2.0
"""A mark of more seconds than this covers a run of discharges, whose peaks are unknown."""
_LOOK_ALIKE = re.compile(r"art[ie]facts?|vertex|wickets?|benign|small.?sharp", re.IGNORECASE)


@dataclasses.dataclass(frozen=True, eq=False)
class Truth:
    """One recording's marks, each discharge once."""

    usable: Stretches
    """The time that was recorded, without gaps and stretches marked bad."""
    discharges: Stretches
    rejected: Stretches
    """What is marked as no discharge."""
    doubtful: Stretches
    """What may be a discharge or a seizure. A detection there is neither true nor false."""
    complete: bool
    """Whether unmarked time is known to be free of discharges."""

    @property
    def free(self) -> Stretches:
        """The time in which a detection is false, unless a discharge or a doubt is marked there."""
        known = self.usable if self.complete else overlap(self.usable, united(self.rejected))
        return without(known, self.doubtful)

    def within(self, stretches: Stretches) -> Self:
        """The truth about a part of the recording. A mark belongs where its middle is."""
        usable = overlap(self.usable, stretches)
        discharges, rejected = (
            marks[inside(marks.mean(axis=1), usable)] for marks in (self.discharges, self.rejected)
        )
        # A discharge just outside the part still explains a detection just inside it.
        outside = self.discharges[~inside(self.discharges.mean(axis=1), usable)]
        doubtful = in_order(np.concatenate([self.doubtful, outside]))
        return type(self)(usable, discharges, rejected, doubtful, self.complete)


def marked_as(text: str, settings: Events) -> Meaning:
    """What a label says. Unlike a trial's label, an artefact or a variant is no discharge."""
    said = meaning(text, settings)
    if said != Meaning.IGNORED:
        return said
    otherwise = meaning(_LOOK_ALIKE.sub(" ", text), dataclasses.replace(settings, variant=""))
    return said if otherwise == Meaning.IGNORED else Meaning.NON_DISCHARGE


def repeats(marks: Stretches, same_mark: float) -> Int[np.ndarray, " marks"]:
    """Number the events that marks describe, where each may be marked on several channels.

    A mark repeats the first mark of the latest event if their middles are within `same_mark`
    seconds, or if over half of the shorter lies in the other. Comparing it with the first alone
    keeps a train of discharges from joining up into one.
    """
    event, count, first = np.zeros(len(marks), int), 0, None
    for index in np.argsort(marks.mean(axis=1), kind="stable"):
        mark = marks[index].tolist()
        if first is None or not _same_event(first, mark, same_mark):
            count, first = count + 1, mark
        event[index] = count - 1
    return event


def _same_event(first: Sequence[float], second: Sequence[float], same_mark: float) -> bool:
    apart = abs(sum(first) - sum(second)) / 2
    longer = max(first[1] - first[0], second[1] - second[0])
    return apart <= same_mark + 1e-9 or (longer <= LONGEST_DISCHARGE and apart < longer / 2 - 1e-9)


def each_once(marks: Stretches, same_mark: float) -> Stretches:
    """One stretch for each event, from the earliest start of its marks to their latest stop."""
    event = repeats(marks, same_mark)
    merged = np.tile([np.inf, -np.inf], (event.max(initial=-1) + 1, 1))
    np.minimum.at(merged[:, 0], event, marks[:, 0])
    np.maximum.at(merged[:, 1], event, marks[:, 1])
    return in_order(merged)
