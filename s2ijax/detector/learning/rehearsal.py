"""Whole imagined recordings, as the finder's first network sees them."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from jaxtyping import Bool

from s2ijax.config.finder import SFREQ
from s2ijax.datasets.cohort import Spans
from s2ijax.detector.finder import Finder
from s2ijax.detector.first_pass import Sightings
from s2ijax.preprocessing.tiling import InMemory
from s2ijax.simulation.planting import episodes
from s2ijax.simulation.planting.backgrounds import Scalp
from s2ijax.simulation.planting.discharges import Discharge

TOLERANCE = 0.12
"""How far a true candidate may lie from its discharge, in seconds."""
_SECONDS = (12, 60, 60, 120, 120, 180, 180, 300, 300)
"""The equally likely lengths of an imagined recording."""


@dataclasses.dataclass(frozen=True, eq=False)
class Rehearsal:
    """What the first network saw in an imagined recording, and what was planted there."""

    sightings: Sightings
    length: int
    discharges: list[Discharge]

    @classmethod
    def of(cls, finder: Finder, scalp: Scalp, discharges: list[Discharge]) -> Self:
        sightings, _ = finder.sight(InMemory(SFREQ, ((0, scalp.shape[1]),), [scalp]))
        return cls(sightings, scalp.shape[1], discharges)

    @property
    def spans(self) -> Spans:
        return ((0, self.length),)

    @property
    def minutes(self) -> float:
        return self.length / SFREQ / 60

    @property
    def hit(self) -> Bool[np.ndarray, " candidates"]:
        peaks, lasts = (
            np.array([getattr(d, k) for d in self.discharges]) for k in ("sample", "lasts")
        )
        late = (self.sightings.sample[:, None] - peaks) / SFREQ
        return np.any((late > -TOLERANCE) & (late < lasts + TOLERANCE), axis=1)


def rehearsals(
    finder: Finder, rng: np.random.Generator, backgrounds: Sequence[Scalp], count: int
) -> Iterator[Rehearsal]:
    """Imagined recordings, of which every second one has no discharge."""
    for index in range(count):
        longest = max(background.shape[1] for background in backgrounds)
        length = round(rng.choice([s for s in _SECONDS if s * SFREQ <= longest] or [12]) * SFREQ)
        # A background that had to be repeated would repeat its own transients too.
        long_enough = [each for each in backgrounds if each.shape[1] >= 0.95 * min(length, longest)]
        firing: episodes.Firing = []
        if index % 2:
            periodic = rng.random() < (0.5 if length < 20 * SFREQ else 0.03)
            firing = (episodes.periodic_firing if periodic else episodes.patient_firing)(
                rng, length
            )
        episode = episodes.draw_episode(rng, long_enough, length, firing, rng.uniform(0, 1.2))
        yield Rehearsal.of(finder, episode.scalp, episode.discharges)
