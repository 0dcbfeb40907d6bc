"""How far tuning has raised a finder's false scores in other people, and taking that back.

Where discharges are frequent and faint, the network learns to expect them everywhere. The second
network and the verdict would then find a focus in anyone. The rise is larger in what a finder was
not taught than in its own material, and largest among the worst scores.
"""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from s2ijax.config.finder import SFREQ
from s2ijax.detector.finder import Finder
from s2ijax.detector.first_pass import FLOOR, SHORTEST
from s2ijax.detector.learning.tuning import Lesson, lowered
from s2ijax.intervals import overlap
from s2ijax.preprocessing.tiling import excerpt, spread

_MOST_LESSONS, _MOST_MINUTES = 12, 10.0
"""How many of a fold's lessons are scanned, and how much of each."""
_BEFORE, _AFTER = 0.25, 0.5
"""The seconds around a discharge's peak in which no candidate is called false."""


def without_drift(
    start: Finder, tuned: Sequence[Finder], held_out: Sequence[Sequence[Lesson]]
) -> list[Finder]:
    """Lower each tuned finder by the rise that the others show in what they held out.

    A fold is scored on its held-out lessons later, so they have no part in its own correction.
    The median keeps a few recordings with unmarked discharges from deciding it.

    Args:
        start: The finder that they were tuned from.
        tuned: The tuned finders.
        held_out: For each, the lessons that it was not taught. The final one has none.

    Returns:
        The finders, in the same order.
    """
    rises = [_rises(start, *fold) for fold in zip(tuned, held_out, strict=True)]
    finders = []
    for index, finder in enumerate(tuned):
        others = [rise for fold in rises[:index] + rises[index + 1 :] for rise in fold]
        moved = others and finder is not start
        finders.append(lowered(finder, float(np.median(others))) if moved else finder)
    return finders


def _rises(start: Finder, finder: Finder, lessons: Sequence[Lesson]) -> list[float]:
    chosen = [lessons[index] for index in spread(len(lessons), _MOST_LESSONS)]
    changes = (worst_false_scores(finder, one) - worst_false_scores(start, one) for one in chosen)
    return [float(change.mean()) for change in changes if len(change)]


def worst_false_scores(finder: Finder, lesson: Lesson) -> Float[np.ndarray, " minutes"]:
    """The first network's highest false scores in a part of a lesson: one for each known minute."""
    part = excerpt(lesson.signal, _MOST_MINUTES, SHORTEST)
    spans = part.spans if lesson.known is None else overlap(part.spans, lesson.known)
    count = math.floor(sum(stop - start for start, stop in spans) / SFREQ / 60 + 0.5)
    if not count:
        return np.zeros(0)
    seen, _ = finder.sight(part)
    late = seen.sample[:, None] / SFREQ - lesson.discharges
    false = ~np.any((late > -_BEFORE) & (late < _AFTER), axis=1)
    false &= np.searchsorted(np.ravel(spans), seen.sample, side="right") % 2 == 1
    return np.sort(np.append(seen.score[false], np.full(count, FLOOR)))[-count:]
