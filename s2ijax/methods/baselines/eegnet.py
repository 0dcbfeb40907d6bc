"""EEGNet (Lawhern et al. 2018) on the scalp: the usual compact network for EEG trials."""

import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, Scalar

from s2ijax.config.baselines import EegnetSettings
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Windows
from s2ijax.errors import InputError
from s2ijax.methods import arrays
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.baselines.mirroring import labelled_trials
from s2ijax.methods.cnn_task import Labelled, classification, probabilities
from s2ijax.models.eegnet import EEGNet
from s2ijax.training.loop import Trainer
from s2ijax.training.task import FromScratch, Rows, Variables, pad_rows


def _network(settings: EegnetSettings) -> Any:
    return EEGNet(
        settings.temporal,
        settings.depth,
        settings.kernel,
        settings.separable_kernel,
        settings.pools,
        settings.precision,
    )


class EegnetTask(FromScratch):
    train: Rows
    valid: Rows

    def init(self, key: PRNGKeyArray, data: Labelled) -> Variables:
        return dict(_network(self.settings).init(key, data[0][:1].astype(jnp.float32)))

    def loss(
        self, variables: Variables, key: PRNGKeyArray, data: Labelled
    ) -> tuple[Scalar, Variables]:
        (trials, labels), (k_rows, k_dropout) = data, jax.random.split(key)
        rows = self.train.draw(k_rows, self.settings.batch_size)
        logits, statistics = _network(self.settings).apply(
            variables,
            trials[rows].astype(jnp.float32),
            self.settings.dropout,
            rngs={"dropout": k_dropout},
            mutable="batch_stats",
        )
        return classification(logits, labels[rows])["loss"].mean(), statistics

    def validate(self, variables: Variables, data: Labelled) -> dict[str, Scalar]:
        def score(rows: Array) -> dict[str, Array]:
            logits = _network(self.settings).apply(variables, data[0][rows].astype(jnp.float32))
            return classification(logits, data[1][rows])

        return self.valid.mean(score, 128)


class Eegnet(Method):
    description = "EEGNet on scalp EEG, with no mapping"
    sections = ("eegnet",)
    estimates = False

    @classmethod
    def check(cls, settings: Settings) -> None:
        pools, n_times = settings.eegnet.pools, settings.data.n_times
        if math.prod(pools) > n_times:
            raise InputError(
                f"config.eegnet.pools {pools} need trials of {math.prod(pools)} samples, and "
                f"config.data.n_times is {n_times}. Shorten the pools, or lengthen the trials."
            )

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        shares = [job.settings.eegnet.validation for job in jobs]
        data, splits = labelled_trials(jobs, shares, [job.settings.eegnet.mirror for job in jobs])
        train, valid = (pad_rows(list(rows)) for rows in zip(*splits, strict=True))
        members = [
            job.member(EegnetTask(job.settings.eegnet, *rows), "eegnet")
            for job, *rows in zip(jobs, train, valid, strict=True)
        ]
        return [
            cls(job.settings, {"eegnet": net.variables}, arrays.names(job.subjects), net.diverged)
            for job, net in zip(jobs, trainer.fit("eegnet", members, data), strict=True)
        ]

    def adapt(self, scalp: Windows) -> Predictor:
        model, scale = _network(self.settings.eegnet), arrays.amplitude(scalp)
        return lambda windows: Prediction(
            probabilities(model, self.weights["eegnet"], arrays.scaled(windows, scale))
        )
