"""`glace`: the general LSTM-autoencoder-CNN for EEG, trained stage by stage."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Self, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from s2ijax.datasets.cohort import Windows
from s2ijax.methods import arrays
from s2ijax.methods.asae.mappers import estimate
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.cnn_task import classify, cnn_model, cnn_tasks
from s2ijax.papers.glace.lstm import LstmTask, pad_chains, read_chain
from s2ijax.papers.glace.mapper import fit_shared_mappers
from s2ijax.papers.glace.networks import trial_vectors
from s2ijax.papers.glace.sequences import Chain, in_time, split_chains, warn_of_order
from s2ijax.training.loop import Fitted, Trainer

Estimates = Float[np.ndarray, "trials contacts time"]
M = TypeVar("M", bound="Glace")

_vectors = jax.jit(trial_vectors, static_argnums=0)


class GlaceCnn(Method):
    """GLACE without its LSTM: the CNN on estimated intracranial EEG of Table I."""

    sections = ("glace", "cnn")

    def probability(self, ieeg: Estimates, windows: Windows) -> Float[np.ndarray, " trials"]:
        return classify(self.settings.cnn, self.weights["cnn"], ieeg / self.weights["spread"])

    def vectors(self, standardised: Estimates) -> Float[np.ndarray, "trials features"]:
        cnn, variables = cnn_model(self.settings.cnn), jax.device_put(self.weights["cnn"])
        trials = standardised.astype(np.float32)
        return arrays.in_batches(functools.partial(_vectors, cnn, variables), trials)

    def adapt(self, scalp: Windows) -> Predictor:
        scale = arrays.amplitude(scalp)

        def predict(windows: Windows) -> Prediction:
            ieeg = estimate(self.weights["mapper"], arrays.scaled(windows, scale))
            return Prediction(self.probability(ieeg, windows), ieeg)

        return predict


class Glace(GlaceCnn):
    """A trial's probability depends on it and on the earlier trials of its recording."""

    description = "Pre-trained mappers, CNN, LSTM across trials"
    sequential = True

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        warn_of_order(list(arrays.distinct_subjects(jobs).values()))
        return fit_lstms(cls, *fit_cnns(jobs, trainer), jobs, trainer)

    def chain(self, windows: Windows) -> Chain:
        return in_time(windows)

    def probability(self, ieeg: Estimates, windows: Windows) -> Float[np.ndarray, " trials"]:
        vectors, lstm = self.vectors(ieeg / self.weights["spread"]), self.settings.glace.lstm
        return read_chain(lstm, self.weights["lstm"], vectors, self.chain(windows))


class Reordered(Glace):
    """For the controls: it reads each recording's trials as they are given, whatever their time."""

    def chain(self, windows: Windows) -> Chain:
        return in_time(dataclasses.replace(windows, onset=np.arange(len(windows))))


def _labels(jobs: Sequence[Job]) -> Float[np.ndarray, " rows"]:
    return np.concatenate([s.labels for job in jobs for s in job.subjects]).astype(np.float32)


def fit_cnns(
    jobs: Sequence[Job], trainer: Trainer
) -> tuple[list[GlaceCnn], list[Float[np.ndarray, "trials features"]]]:
    """Train each job's mapper, and then a CNN on the mapper's estimates.

    Args:
        jobs: The folds or sweep points.
        trainer: Runs the training, and keeps the checkpoints.

    Returns:
        Each job's model without an LSTM, and the vectors that this gives the job's trials.
    """
    mappers = fit_shared_mappers(jobs, trainer)
    scalp = {
        key: arrays.scaled(subject.scalp, arrays.amplitude(subject.scalp))
        for key, subject in arrays.distinct_subjects(jobs).items()
    }
    standardised, spreads = {}, {}
    for job, mapper in zip(jobs, mappers, strict=True):
        ieeg = estimate(mapper.weights, np.concatenate([scalp[s.key] for s in job.subjects]))
        spreads[job] = np.asarray(ieeg.std() or 1.0, np.float32)
        standardised[job] = (ieeg / spreads[job]).astype(np.float16)
    pool, rows = arrays.stack_rows(standardised)
    del standardised

    chains = [split_chains(job, job.settings.cnn.validation) for job in jobs]
    splits = [(rows[j][a.rows], rows[j][b.rows]) for j, (a, b) in zip(jobs, chains, strict=True)]
    tasks = cnn_tasks([job.settings.cnn for job in jobs], splits)
    members = [job.member(task, "glace", "cnn") for job, task in zip(jobs, tasks, strict=True)]
    cnns = trainer.fit("glace_cnn", members, (pool, _labels(jobs)))
    models = [
        GlaceCnn(
            job.settings,
            {"mapper": mapper.weights, "spread": spreads[job], "cnn": cnn.variables},
            arrays.names(job.subjects),
            mapper.diverged or cnn.diverged,
        )
        for job, mapper, cnn in zip(jobs, mappers, cnns, strict=True)
    ]
    return models, [model.vectors(pool[rows[j]]) for model, j in zip(models, jobs, strict=True)]


def fit_lstms(
    kind: type[M],
    cnns: Sequence[GlaceCnn],
    vectors: Sequence[Float[np.ndarray, "trials features"]],
    jobs: Sequence[Job],
    trainer: Trainer,
    order: str = "time",
) -> list[M]:
    """Add a trained LSTM to each model of `fit_cnns`.

    Args:
        kind: The class of the models to make.
        cnns: The models that `fit_cnns` returned.
        vectors: The vectors that it returned.
        jobs: The jobs that it was given.
        trainer: Runs the training, and keeps the checkpoints.
        order: One of `ORDERS`, in which the LSTM reads the training trials.

    Returns:
        A whole model for each job.
    """
    lstms: dict[Job, Fitted] = {}
    for width in {features.shape[1] for features in vectors}:  # A sweep may vary the width.
        alike = {
            job: features
            for job, features in zip(jobs, vectors, strict=True)
            if features.shape[1] == width
        }
        pool, rows = arrays.stack_rows(alike)
        chains = [split_chains(job, job.settings.glace.lstm.validation, order) for job in alike]
        parts = (pad_chains(part, list(rows.values())) for part in zip(*chains, strict=True))
        members = [
            job.member(LstmTask(job.settings.glace.lstm, train, valid), "glace", "cnn")
            for job, train, valid in zip(alike, *parts, strict=True)
        ]
        stage = "glace_lstm" if order == "time" else f"glace_lstm_{order}"
        fitted = trainer.fit(stage, members, (pool, _labels(list(alike))))
        lstms |= dict(zip(alike, fitted, strict=True))
    return [
        kind(
            cnn.settings,
            {**cnn.weights, "lstm": lstms[job].variables},
            cnn.subjects,
            cnn.diverged or lstms[job].diverged,
        )
        for job, cnn in zip(jobs, cnns, strict=True)
    ]


def fit_glace(jobs: Sequence[Job], trainer: Trainer) -> list[Glace]:
    """`Glace.fit` for a caller that has already warned of the trials' order."""
    return fit_lstms(Glace, *fit_cnns(jobs, trainer), jobs, trainer)
