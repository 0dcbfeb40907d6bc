"""`pooled`: one mapper and detector for all subjects. Intracranial EEG teaches it in training."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from s2ijax.datasets.cohort import Windows
from s2ijax.methods import arrays
from s2ijax.methods.base import Job, Method, OptionalEstimate, Predictor
from s2ijax.methods.pooled.adaptation import Person
from s2ijax.methods.pooled.data import prepare
from s2ijax.methods.pooled.estimate import Estimator, resting_spread, subject_sources
from s2ijax.methods.pooled.task import RARITY
from s2ijax.training.loop import Member, Trainer
from s2ijax.training.task import Task


class Pooled(Method):
    """A network for all subjects, and label-free filters for each new person."""

    description = "One network for all training subjects"
    sections = ("pooled",)
    refines = True

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        # The data depend on these three, and jobs that agree on them share them.
        groups: dict[Any, list[Job]] = {}
        for job in jobs:
            pooled = job.settings.pooled
            groups.setdefault((job.settings.seed, pooled.margin, pooled.validation), []).append(job)
        models: dict[Job, Self] = {}
        for group in groups.values():
            models |= zip(group, cls._fit_together(group, trainer), strict=True)
        return [models[job] for job in jobs]

    @classmethod
    def _fit_together(cls, jobs: list[Job], trainer: Trainer) -> list[Self]:
        data, tasks = prepare(jobs)
        ensembles = [_ensemble(job, task) for job, task in zip(jobs, tasks, strict=True)]
        members = [member for ensemble in ensembles for member in ensemble]
        fitted = dict(zip(members, trainer.fit("pooled", members, data), strict=True))
        subjects = arrays.distinct_subjects(jobs)
        sources = {key: subject_sources(s, jobs[0].settings) for key, s in subjects.items()}
        resting = {key: resting_spread(subject) for key, subject in subjects.items()}
        amplitudes = {key: arrays.ieeg_amplitude(subject) for key, subject in subjects.items()}

        models = []
        for job, task, ensemble in zip(jobs, tasks, ensembles, strict=True):
            keys, networks = [s.key for s in job.subjects], [fitted[m] for m in ensemble]
            taught = np.any([subject.contact_mask for subject in job.subjects], axis=0)
            microvolts = np.median([amplitudes[key] for key in keys]) * taught
            weights = {
                "networks": {str(i): network.variables for i, network in enumerate(networks)},
                "microvolts": microvolts.astype(np.float32),
                "mirror": task.donors.mirror,
            }
            if found := [source for key in keys for source in sources[key]]:
                spreads = np.array([resting[key] for key in keys], np.float32)
                weights["sources"] = Estimator.weights(
                    found, spreads, task.donors.mirror, task.donors.partners
                )
            diverged = any(network.diverged for network in networks)
            models.append(cls(job.settings, weights, arrays.names(job.subjects), diverged))
        return models

    def adapt(self, scalp: Windows) -> Predictor:
        # Windows that tile a recording seldom have a discharge at their centre to learn from.
        return self._predictor(scalp, scalp if scalp.aligned else None, rarity=0.0)

    def refine(self, scalp: Windows, candidates: Windows) -> Predictor:
        return self._predictor(scalp, candidates, RARITY)

    def _predictor(self, scalp: Windows, candidates: Windows | None, rarity: float) -> Predictor:
        person = Person.of(self.settings, self.weights, scalp)
        if candidates is None or not len(candidates) or not self.settings.pooled.adaptation:
            return OptionalEstimate(person.unadapted)
        return person.adapted(scalp, candidates, rarity)


def _ensemble(job: Job, task: Task) -> list[Member]:
    """The job's networks, whose names give each its own random numbers."""
    names = [job.name, *(f"{job.name}+{copy}" for copy in range(1, job.settings.pooled.ensemble))]
    return [job.member(task, "pooled", name=name) for name in names]
