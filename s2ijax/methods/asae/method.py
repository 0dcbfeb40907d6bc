"""Algorithm 1 of "Deep neural architectures for mapping scalp to intracranial EEG"."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Float

from s2ijax.datasets.cohort import Subject, Windows
from s2ijax.methods import arrays
from s2ijax.methods.asae import similarity
from s2ijax.methods.asae.mappers import FittedMapper, estimate, fit_mappers
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.cnn_task import classify, cnn_tasks
from s2ijax.parallel import in_order
from s2ijax.training.loop import Fitted, Trainer

Pair = tuple[str, str]
"""The keys of a mapper's subject i and of the subject j that it is applied to: s_ij."""


class AsaeCnn(Method):
    """A CNN on all mappers' estimates. A new person goes through the most similar one's mapper."""

    description = "The paper's method: two-stage mapper, CNN"
    sections: ClassVar[tuple[str, ...]] = ("mapper", "symmetric", "cnn")

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        symmetric = "symmetric" in cls.sections
        mappers = dict(zip(jobs, fit_mappers(jobs, trainer, symmetric), strict=True))
        sections = tuple(section for section in cls.sections if section != "cnn")
        stage = "asae_cnn" if symmetric else "aae_cnn"
        cnns: dict[Job, Fitted] = {}
        for variant in dict.fromkeys(job.variant(*sections) for job in jobs):
            alike = [job for job in jobs if job.variant(*sections) == variant]
            cnns |= _fit_cnns(stage, alike, mappers, sections, trainer)
        profiles = {
            k: similarity.profile(s.scalp) for k, s in arrays.distinct_subjects(jobs).items()
        }
        return [
            cls(
                job.settings,
                {
                    "cnn": cnns[job].variables,
                    "mappers": {str(i): m.weights for i, m in enumerate(mappers[job])},
                    "profiles": {str(i): profiles[s.key] for i, s in enumerate(job.subjects)},
                },
                arrays.names(job.subjects),
                cnns[job].diverged or any(m.diverged for m in mappers[job]),
            )
            for job in jobs
        ]

    def correlations(self, scalp: Windows) -> Float[np.ndarray, " subjects"]:
        """How like each training subject the person with these `scalp` windows is."""
        profiles = [self.weights["profiles"][str(i)] for i in range(len(self.subjects))]
        return similarity.correlations(scalp, profiles)

    def through(self, index: int, scalp: Windows) -> Predictor:
        """This person's predictor through the mapper of training subject `index`."""
        mapper, scale = self.weights["mappers"][str(index)], arrays.amplitude(scalp)
        centre, spread = _moments(estimate(mapper, arrays.scaled(scalp, scale)))

        def predict(windows: Windows) -> Prediction:
            ieeg = estimate(mapper, arrays.scaled(windows, scale))
            probability = classify(self.settings.cnn, self.weights["cnn"], (ieeg - centre) / spread)
            return Prediction(probability, ieeg, self.subjects[index])

        return predict

    def adapt(self, scalp: Windows) -> Predictor:
        return self.through(int(np.argmax(self.correlations(scalp))), scalp)


class AaeCnn(AsaeCnn):
    description = "One-stage mapper of the closest subject, CNN"
    sections = ("mapper", "cnn")


class AsaeEnsemble(AsaeCnn):
    """The same networks as `asae_cnn`, averaged over every mapper."""

    description = "The paper's networks, averaged over all mappers"

    def adapt(self, scalp: Windows) -> Predictor:
        predictors = [self.through(index, scalp) for index in range(len(self.subjects))]
        covering = sum(m["microvolts"] > 0 for m in self.weights["mappers"].values())

        def predict(windows: Windows) -> Prediction:
            probability: Any = 0.0
            ieeg: Any = 0.0
            for predictor in predictors:
                one = predictor(windows)
                probability, ieeg = probability + one.probability, ieeg + one.ieeg
            mean = ieeg / np.maximum(covering, 1)[:, None].astype(np.float32)
            return Prediction(probability / len(predictors), mean)

        return predict


def _moments(ieeg: Float[np.ndarray, "trials contacts time"]) -> tuple[np.ndarray, np.float32]:
    """What standardises one mapper's estimates for one person."""
    centre = ieeg.mean(axis=0)
    return centre, np.float32((ieeg - centre).std() or 1.0)


def _quotas(job: Job) -> dict[Pair, int]:
    """How many of subject j's trials go through mapper i: all, up to `cnn.max_trials`."""
    every = len(job.subjects) * sum(map(len, job.subjects))
    share = min(1.0, job.settings.cnn.max_trials / every)
    return {
        (i.key, j.key): min(len(j), max(math.ceil(share * len(j)), 16))
        for i, j in itertools.product(job.subjects, repeat=2)
    }


def _fit_cnns(
    stage: str,
    jobs: list[Job],
    mappers: dict[Job, list[FittedMapper]],
    sections: tuple[str, ...],
    trainer: Trainer,
) -> dict[Job, Fitted]:
    """The CNNs of jobs that share their mappers. They draw on one pool of estimates."""
    subjects, seed = arrays.distinct_subjects(jobs), jobs[0].settings.seed
    quotas = [_quotas(job) for job in jobs]
    sizes: dict[Pair, int] = {}
    for pair, size in itertools.chain.from_iterable(quota.items() for quota in quotas):
        sizes[pair] = max(size, sizes.get(pair, 0))
    # A fold takes a prefix of a fixed order, so its sample does not depend on the other folds.
    trials = {
        (i, j): arrays.generator(seed, "pool", i, j).permutation(len(subjects[j]))[:size]
        for (i, j), size in sizes.items()
    }
    labels, rows = arrays.stack_rows({p: subjects[p[1]].labels[t] for p, t in trials.items()})

    splits = []
    for job, quota in zip(jobs, quotas, strict=True):
        # The split is by source trial: no trial validates through one mapper and trains through
        # another.
        held = {s.key: arrays.held_out(s, job.settings.cnn.validation, seed) for s in job.subjects}
        fold_rows = np.concatenate([rows[pair][:size] for pair, size in quota.items()])
        valid = np.concatenate([held[p[1]][trials[p][:size]] for p, size in quota.items()])
        splits.append((fold_rows[~valid], fold_rows[valid]))
    tasks = cnn_tasks([job.settings.cnn for job in jobs], splits)
    members = [job.member(t, *sections, "cnn") for job, t in zip(jobs, tasks, strict=True)]

    by_key = {s.key: m for job in jobs for s, m in zip(job.subjects, mappers[job], strict=True)}
    known = all((stage, member.label) in trainer.fitted for member in members)
    data = None if known else (_pool(by_key, subjects, trials, rows), labels.astype(np.float32))
    return dict(zip(jobs, trainer.fit(stage, members, data), strict=True))


def _pool(
    mappers: dict[str, FittedMapper],
    subjects: dict[str, Subject],
    trials: dict[Pair, np.ndarray],
    rows: dict[Pair, np.ndarray],
) -> Float[np.ndarray, "rows contacts time"]:
    """The standardised estimates s_ij of the chosen trials."""
    shape = next(iter(subjects.values())).ieeg.trials.shape[1:]
    pool = np.empty((sum(map(len, rows.values())), *shape), np.float16)
    scaled = {key: arrays.scaled(s.scalp, arrays.amplitude(s.scalp)) for key, s in subjects.items()}

    def fill(i: str) -> None:
        scalp, parts = arrays.stack_rows(
            {j: scaled[j][trials[i, j]] for j in subjects if (i, j) in trials}
        )
        ieeg = estimate(mappers[i].weights, scalp)
        for j, part in parts.items():
            centre, spread = _moments(estimates := ieeg[part])
            pool[rows[i, j]] = (estimates - centre) / spread

    list(in_order(fill, mappers))
    return pool
