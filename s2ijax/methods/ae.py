"""The paper's `AE` competitor: a stacked denoising autoencoder, then logistic regression."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, PRNGKeyArray, Scalar
from scipy.special import expit

from s2ijax.data.cohort import Windows
from s2ijax.methods import inputs
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.classifier import Labelled, classification
from s2ijax.models.denoising import StackedAutoencoder
from s2ijax.training.loop import Trainer
from s2ijax.training.task import Rows, Task, Variables, pad_rows

VALIDATION_ROWS = 512
"""A round is short, and more would cost as much as its training."""


class PretrainingTask(Task):
    """Every layer learns to denoise its own input. No label is read."""

    train: Rows
    valid: Rows
    hidden: tuple[int, ...] = struct.field(pytree_node=False)

    def model(self, data: Labelled) -> Any:
        return StackedAutoencoder(data[0].shape[1], self.hidden, self.settings.precision)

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


class FineTuningTask(PretrainingTask):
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
    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        subjects = inputs.distinct_subjects(jobs)
        trials, rows = inputs.stack_rows(
            {
                key: _flat(s.scalp, inputs.amplitude(s.scalp)).astype(np.float16)
                for key, s in subjects.items()
            }
        )
        data = trials, np.concatenate([s.labels for s in subjects.values()]).astype(np.float32)

        def arguments(phases: list[Any]) -> list[tuple[Any, ...]]:
            pairs = zip(jobs, phases, strict=True)
            splits = [inputs.split_rows(job, rows, phase.validation) for job, phase in pairs]
            train = pad_rows([own for own, _ in splits])
            valid = pad_rows([own[:: -(-len(own) // VALIDATION_ROWS)] for _, own in splits])
            hidden = [job.settings.ae.hidden for job in jobs]
            return list(zip(phases, train, valid, hidden, strict=True))

        def train(stage: str, tasks: Sequence[Task]) -> list[Any]:
            members = [job.member(task, "ae") for job, task in zip(jobs, tasks, strict=True)]
            return trainer.fit(stage, members, data)

        fields = arguments([job.settings.ae.pretraining for job in jobs])
        first = train("ae_pretraining", [PretrainingTask(*own) for own in fields])
        fields = arguments([job.settings.ae for job in jobs])
        tuned = train(
            "ae", [FineTuningTask(*own, f.variables) for own, f in zip(fields, first, strict=True)]
        )
        return [
            cls(
                job.settings,
                {"ae": b.variables},
                inputs.names(job.subjects),
                a.diverged or b.diverged,
            )
            for job, a, b in zip(jobs, first, tuned, strict=True)
        ]

    def adapt(self, scalp: Windows) -> Predictor:
        scale, settings = inputs.amplitude(scalp), self.settings.ae
        model = StackedAutoencoder(scalp.trials[0].size, settings.hidden, settings.precision)
        apply = functools.partial(_logits, model, jax.device_put(self.weights["ae"]))
        return lambda windows: Prediction(
            expit(inputs.in_batches(apply, _flat(windows, scale)).astype(np.float64))
        )


def _flat(windows: Windows, scale: float) -> np.ndarray:
    return inputs.scaled(windows, scale).reshape(len(windows), -1)


@functools.partial(jax.jit, static_argnums=0)
def _logits(model: StackedAutoencoder, variables: Variables, trials: Array) -> Array:
    return jnp.asarray(model.apply(variables, trials))
