"""`pooled`'s intracranial estimate from a person's sources, and the interval around it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Subject
from s2ijax.methods import arrays
from s2ijax.methods.base import COVERAGE
from s2ijax.methods.features.source_filter import Reading, SourceFilter
from s2ijax.methods.features.source_prior import (
    SourcePrior,
    TrainingSource,
    find_sources,
    fit_prior,
)
from s2ijax.preprocessing.mirror import contact_sides

EXPLAINED = 0.25
"""The share of a discharge's energy at the contacts that the scalp is taken to reveal."""

Trials = Float[np.ndarray, "windows contacts time"]


def top_frequency(settings: Settings) -> float:
    """The upper edge of the band-pass, as a share of the Nyquist rate."""
    return 2 * settings.data.h_freq / settings.data.sfreq


def subject_sources(subject: Subject, settings: Settings) -> list[TrainingSource]:
    """A training subject's sources, on that subject's own scales."""
    margin = settings.pooled.margin
    return find_sources(
        arrays.scaled(subject.scalp, arrays.amplitude(subject.scalp), margin),
        arrays.scaled(subject.ieeg, arrays.ieeg_amplitude(subject), margin),
        subject.labels,
        subject.contact_mask,
        contact_sides(settings.data.contacts),
        top_frequency(settings),
    )


def resting_spread(subject: Subject) -> Float[np.ndarray, " contacts"]:
    """The µV within which each contact stays, at `COVERAGE` of the samples without a discharge."""
    resting = subject.ieeg.trials[(subject.labels == 0) | subject.labels.all()]
    return np.quantile(np.abs(resting), COVERAGE, axis=(0, 2)) * subject.contact_mask


@dataclasses.dataclass(frozen=True, eq=False)
class Estimator:
    """What the training subjects teach about the contacts, apart from the network."""

    prior: SourcePrior
    resting: Float[np.ndarray, " contacts"]
    """Their mean `resting_spread`."""
    microvolts: Float[np.ndarray, " contacts"]
    """What 1 in the prior's contact patterns stands for."""
    margin: int

    @staticmethod
    def weights(
        sources: Sequence[TrainingSource],
        resting: Float[np.ndarray, "subjects contacts"],
        mirror: Float[np.ndarray, "channels channels"],
        partners: Int[np.ndarray, " contacts"],
    ) -> dict[str, np.ndarray]:
        """The arrays that a model stores, from its subjects' sources and resting spreads."""
        mean = resting.sum(axis=0) / np.maximum(np.count_nonzero(resting, axis=0), 1)
        return {**fit_prior(sources, mirror, partners)._asdict(), "resting": mean}

    @classmethod
    def restored(
        cls, stored: Mapping[str, np.ndarray], microvolts: np.ndarray, margin: int
    ) -> Self:
        """The estimator whose `weights` are `stored`."""
        prior = SourcePrior(*(stored[name] for name in SourcePrior._fields))
        return cls(prior, stored["resting"], microvolts, margin)

    def fields(
        self, sources: SourceFilter, reading: Reading, weights: Float[np.ndarray, " windows"]
    ) -> Float[np.ndarray, "sources shapes contacts time"]:
        """What each source's shapes look like at the contacts, in µV.

        How large a discharge is on the scalp says more about the skull than about the contacts. So
        the person's discharges, those of `reading` with these `weights`, are brought to the size
        that `EXPLAINED` and the training subjects give.
        """
        patterns = np.array([source.contacts for source in sources.sources])
        fields = np.einsum("sc,kt->skct", patterns, self._trial(self.prior.shapes.T))
        discharges = np.tensordot(reading.waveforms, fields, 2)
        energy = np.average(np.sum(discharges**2, axis=(1, 2)), weights=weights)
        wanted = EXPLAINED * self._trial(self.prior.power).mean(axis=0).sum()
        size = np.sqrt(wanted / energy) if energy else 0.0
        return (size * fields * self.microvolts[:, None]).astype(np.float32)

    def spread(self, chances: Float[np.ndarray, "windows 2"]) -> Trials:
        """`Prediction.spread`, from each window's chance of a discharge on the left and right.

        The resting signal, which the scalp barely sees, adds in quadrature to the part of a
        discharge that the estimate misses.
        """
        deviations = special.ndtri((1 + COVERAGE) / 2)
        missed = (1 - EXPLAINED) * self._trial(self.prior.power) * self.microvolts[:, None] ** 2
        squared = np.tensordot(np.float32(deviations**2 * chances), missed, 1)
        squared += self.resting[:, None] ** 2
        return np.sqrt(squared, out=squared)

    def _trial(self, wide: np.ndarray) -> np.ndarray:
        return wide[..., self.margin : wide.shape[-1] - self.margin]
