"""The contract of a method: fit on subjects, then predict from scalp EEG alone."""

import dataclasses
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Float

from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Subject, Windows
from s2ijax.training.loop import Member, Trainer
from s2ijax.training.task import Task

COVERAGE = 0.9
"""The share of true samples that `Prediction.spread` is meant to cover."""


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """One model to fit: a fold's training subjects under one set of settings."""

    name: str
    """Identifies `subjects` within a workdir, such as `loso-sub-01`."""
    subjects: tuple[Subject, ...]
    settings: Settings
    changes: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The dotted keys in which `settings` differs from the run's own: a sweep point."""

    def variant(self, *sections: str) -> str:
        """A tag for the changes to the seed and to `sections`. Equal tags share a stage."""
        relevant = sorted(
            (key, value)
            for key, value in self.changes.items()
            if key.split(".")[0] in ("seed", *sections)
        )
        return hashlib.sha256(repr(relevant).encode()).hexdigest()[:10] if relevant else ""

    def member(self, task: Task, *sections: str, name: str | None = None) -> Member:
        """A network of this job. `sections` are those that it, or what it builds on, reads."""
        return Member(name or self.name, task, self.settings.seed, self.variant(*sections))


@dataclasses.dataclass(frozen=True, eq=False)
class Prediction:
    """What a method says about some windows of one person's EEG."""

    probability: Float[np.ndarray, " trials"]
    """That a discharge lies at the window's centre."""
    ieeg: Float[np.ndarray, "trials contacts time"] | None = None
    """Pseudo-intracranial EEG in microvolts, on the scale of the training subjects."""
    mapper: str | None = None
    """The training subject whose mapper was used."""
    spread: Float[np.ndarray, "trials contacts time"] | None = None
    """Half the width, in microvolts, of the interval around `ieeg` that should hold the true
    signal at `COVERAGE` of the samples. None if the method gives no uncertainty."""


Predictor = Callable[[Windows], Prediction]


@dataclasses.dataclass(frozen=True, eq=False)
class OptionalEstimate:
    """A `Predictor` that saves time when only its probabilities are wanted."""

    predict: Callable[[Windows, bool], Prediction]
    """Is also told whether to make the estimate."""
    wanted: bool = True

    def __call__(self, windows: Windows) -> Prediction:
        return self.predict(windows, self.wanted)


def without_estimate(predictor: Predictor) -> Predictor:
    """A predictor with the same probabilities, which makes no estimate if it can help it."""
    if isinstance(predictor, OptionalEstimate):
        return dataclasses.replace(predictor, wanted=False)
    return predictor


@dataclasses.dataclass(frozen=True, eq=False)
class Method:
    """A fitted detector. Its fields are all that it knows, and all that a saved model holds."""

    settings: Settings
    weights: dict[str, Any]
    """Nested dictionaries of NumPy arrays. Never anyone's trials."""
    subjects: tuple[str, ...] = ()
    """The names of the training subjects."""
    diverged: bool = False

    description: ClassVar[str] = ""
    """A few words for the report."""
    sections: ClassVar[tuple[str, ...]] = ()
    """The parts of the config that it reads: what a sweep may vary and a saved model keeps.

    Empty: any of the methods' parts.
    """
    estimates: ClassVar[bool] = True
    """Whether its predictions hold pseudo-intracranial EEG."""
    sequential: ClassVar[bool] = False
    """Whether a trial's probability depends on the trials before it, so that it cannot scan."""
    reads: ClassVar[str] = "scalp"
    """The test subject's signal that `predict` is given. Only the ceiling reads "ieeg"."""
    refines: ClassVar[bool] = False
    """Whether `refine` is worth a first pass over a continuous recording."""

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Refuse settings that cannot work, before any data is read."""
        if "cnn" in cls.sections:
            settings.cnn.check_fits(settings.data.n_times)

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        """One detector for each job. Jobs come together so that they can train as one batch."""
        raise NotImplementedError

    def adapt(self, scalp: Windows) -> Predictor:
        """Take label-free statistics from a person's signal; return that person's predictor."""
        raise NotImplementedError

    def refine(self, scalp: Windows, candidates: Windows) -> Predictor:
        """Like `adapt`, but also given the windows that its predictor scored highest."""
        return self.adapt(scalp)

    def predict(self, scalp: Windows) -> Prediction:
        return self.adapt(scalp)(scalp)
