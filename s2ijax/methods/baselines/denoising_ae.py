"""The paper's `AE` competitor: a stacked denoising autoencoder, then logistic regression."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, Scalar

from s2ijax.config.baselines import AeSettings
from s2ijax.datasets.cohort import Windows
from s2ijax.methods import arrays
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.baselines.linear import flattener
from s2ijax.methods.baselines.mirroring import labelled_trials
from s2ijax.methods.cnn_task import Labelled, classification, probabilities
from s2ijax.models.denoising import StackedAutoencoder
from s2ijax.training.loop import Trainer
from s2ijax.training.task import FromScratch, Rows, Variables, pad_rows

VALIDATION_ROWS = 512
"""A round is short, and more would cost as much as its training."""


class DenoisingTask(FromScratch):
    """Every layer learns to denoise its own input. No label is read."""

    train: Rows
    valid: Rows

    def model(self, data: Labelled) -> Any:
        return StackedAutoencoder(data[0].shape[1], self.settings.hidden, self.settings.precision)

    def init(self, key: PRNGKeyArray, data: Labelled) -> Variables:
        return self.model(data).init(key, data[0][:1].astype(jnp.float32))

    def score(
        self, variables: Variables, data: Labelled, key: PRNGKeyArray | None, rows: Array
    ) -> dict[str, Array]:
        """Each row's figures. With no key they are for validation, and hold no noise."""
        noise = (jax.random.key(0), 0.0) if key is None else (key, self.settings.noise)
        errors = self.model(data).apply(
            variables, data[0][rows].astype(jnp.float32), *noise, method="denoising_errors"
        )
        return {"loss": errors.mean(axis=1)}

    def loss(self, variables: Variables, key: PRNGKeyArray, data: Labelled) -> Scalar:
        k_rows, k_noise = jax.random.split(key)
        rows = self.train.draw(k_rows, self.settings.batch_size)
        return self.score(variables, data, k_noise, rows)["loss"].mean()

    def validate(self, variables: Variables, data: Labelled) -> dict[str, Scalar]:
        return self.valid.mean(functools.partial(self.score, variables, data, None))


class FineTuningTask(DenoisingTask):
    """The logistic regression learns the labels, and the layers under it follow."""

    pretrained: Variables

    def init(self, key: PRNGKeyArray, data: Labelled) -> Variables:
        return self.pretrained

    def score(
        self, variables: Variables, data: Labelled, key: PRNGKeyArray | None, rows: Array
    ) -> dict[str, Array]:
        trials = data[0][rows].astype(jnp.float32)
        if key is not None:
            trials += self.settings.noise * jax.random.normal(key, trials.shape)
        return classification(self.model(data).apply(variables, trials), data[1][rows])


class Ae(Method):
    description = "Denoising autoencoder, logistic regression"
    sections = ("ae",)
    estimates = False

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        shares = [job.settings.ae.validation for job in jobs]
        mirror = [job.settings.ae.mirror for job in jobs]
        (trials, labels), splits = labelled_trials(jobs, shares, mirror, centred=True)
        data = trials.reshape(len(trials), -1), labels
        train = pad_rows([rows for rows, _ in splits])
        valid = pad_rows([rows[:: math.ceil(len(rows) / VALIDATION_ROWS)] for _, rows in splits])
        folds = list(zip(jobs, train, valid, strict=True))
        members = [
            job.member(DenoisingTask(_pretraining(job.settings.ae), t, v), "ae")
            for job, t, v in folds
        ]
        first = trainer.fit("ae_pretraining", members, data)
        members = [
            job.member(FineTuningTask(job.settings.ae, t, v, pretrained.variables), "ae")
            for (job, t, v), pretrained in zip(folds, first, strict=True)
        ]
        return [
            cls(
                job.settings,
                {"ae": b.variables},
                arrays.names(job.subjects),
                a.diverged or b.diverged,
            )
            for job, a, b in zip(jobs, first, trainer.fit("ae", members, data), strict=True)
        ]

    def adapt(self, scalp: Windows) -> Predictor:
        flatten, settings = flattener(scalp), self.settings.ae
        model = StackedAutoencoder(scalp.trials[0].size, settings.hidden, settings.precision)
        variables = jax.device_put(self.weights["ae"])
        return lambda windows: Prediction(probabilities(model, variables, flatten(windows)))


def _pretraining(settings: AeSettings) -> AeSettings:
    steps, rate = settings.pretraining_steps, settings.pretraining_rate
    return dataclasses.replace(settings, steps=steps, learning_rate=rate)
