"""Training and applying the paper's CNN, on any multichannel trials."""

import dataclasses
import functools
import math

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar
from scipy.special import expit

from s2ijax.config.asae import Cnn
from s2ijax.methods import arrays
from s2ijax.models.cnn import TemporalCNN
from s2ijax.training.task import FromScratch, Rows, Variables, pad_rows

VALIDATION_ROWS = 1536
"""More would cost as much as the training between two validations."""

Labelled = tuple[Float[Array, "rows channels time"], Float[Array, " rows"]]


def cnn_model(settings: Cnn) -> TemporalCNN:
    return TemporalCNN(settings.filters, settings.maps, settings.hidden, settings.precision)


def classification(logits: Float[Array, " n"], labels: Float[Array, " n"]) -> dict[str, Array]:
    """Each row's cross-entropy and correctness."""
    return {
        "loss": optax.sigmoid_binary_cross_entropy(logits, labels),
        "accuracy": ((logits > 0) == (labels > 0.5)).astype(jnp.float32),
    }


class CnnTask(FromScratch):
    train: Rows
    valid: Rows

    def init(self, key: PRNGKeyArray, data: Labelled) -> Variables:
        return dict(cnn_model(self.settings).init(key, data[0][:1].astype(jnp.float32)))

    def score(self, variables: Variables, data: Labelled, rows: Array) -> dict[str, Array]:
        logits = cnn_model(self.settings).apply(variables, data[0][rows].astype(jnp.float32))
        return classification(jnp.asarray(logits), data[1][rows])

    def loss(self, variables: Variables, key: PRNGKeyArray, data: Labelled) -> Scalar:
        rows = self.train.draw(key, self.settings.batch_size)
        return self.score(variables, data, rows)["loss"].mean()

    def validate(self, variables: Variables, data: Labelled) -> dict[str, Scalar]:
        return self.valid.mean(functools.partial(self.score, variables, data), 128)


def cnn_tasks(settings: list[Cnn], splits: list[tuple[np.ndarray, np.ndarray]]) -> list[CnnTask]:
    """A task for each member's settings and its training and validation rows."""
    train = pad_rows([rows for rows, _ in splits])
    valid = pad_rows([_thinned(rows) for _, rows in splits])
    return [
        CnnTask(_shortened(member_settings, int(rows.count)), rows, held)
        for member_settings, rows, held in zip(settings, train, valid, strict=True)
    ]


def _thinned(rows: np.ndarray) -> np.ndarray:
    """At most `VALIDATION_ROWS` of the rows, evenly spaced."""
    stride = math.ceil(len(rows) / VALIDATION_ROWS)
    return rows[::stride]


def _shortened(settings: Cnn, rows: int) -> Cnn:
    """A schedule that a small training set does not overfit before its first validation."""
    passes = settings.steps * settings.batch_size / max(rows, 1)
    # Halving keeps the number of distinct schedules, and so of compilations, small.
    divisor = 2 ** int(np.clip(np.ceil(np.log2(passes / settings.max_epochs)), 0, 4))
    round_steps = max(settings.round_steps // divisor, 1)
    steps = max(settings.steps // divisor // round_steps, 1) * round_steps
    return dataclasses.replace(settings, steps=steps, round_steps=round_steps)


@functools.partial(jax.jit, static_argnums=0)
def _logits(model: nn.Module, variables: Variables, trials: Array) -> Array:
    return jnp.asarray(model.apply(variables, trials))


def probabilities(
    model: nn.Module, variables: Variables, rows: Float[np.ndarray, "rows *shape"]
) -> Float[np.ndarray, " rows"]:
    """Each row's probability, by any network that returns log-odds."""
    apply = functools.partial(_logits, model, jax.device_put(variables))
    return expit(arrays.in_batches(apply, rows).astype(np.float64))


def classify(
    settings: Cnn, variables: Variables, trials: Float[np.ndarray, "trials channels time"]
) -> Float[np.ndarray, " trials"]:
    """Each trial's probability of holding a discharge."""
    return probabilities(cnn_model(settings), variables, trials)
