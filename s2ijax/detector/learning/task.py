"""How the finder's network is trained: its batches, its loss, and its hard negatives."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import struct
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from s2ijax.detector.learning.pieces import STEPS, UNKNOWN, Pieces
from s2ijax.detector.network import ORIGIN_COUNT, Description, FinderNetwork
from s2ijax.methods.arrays import in_batches
from s2ijax.training.task import Rows, Task, Variables

CROP = 96
"""Steps in one training example: 3 s."""
_WEIGHTS = {"detection": 1.0, "timing": 0.3, "origin": 0.3, "appearance": 1.0}


class FinderData(NamedTuple):
    training: Pieces
    validation: Pieces


def describe(network: FinderNetwork, variables: Variables, views: Array, covariance: Array) -> Any:
    """The network's `Description` of stored views."""
    plain, filtered = jnp.split(views.astype(jnp.float32), 2, axis=-1)
    return network.apply(variables, plain, filtered, covariance)


def _losses(found: Description, pieces: Pieces) -> dict[str, Array]:
    """Each example's losses, summed over its steps."""
    peak, known = pieces.label == 1, pieces.label != UNKNOWN
    targets = pieces.targets.astype(jnp.float32)
    origin = jax.nn.one_hot(targets[..., 1].astype(int) - 1, ORIGIN_COUNT)
    # A discharge that a user marked has a time, and no known origin or appearance.
    described = targets[..., 1] > 0
    steps = {
        "detection": known * optax.sigmoid_binary_cross_entropy(found.score, peak),
        "timing": described * (found.offset - targets[..., 0]) ** 2,
        "origin": optax.softmax_cross_entropy(found.origin, origin),
        "appearance": described * jnp.sum((found.appearance - targets[..., 2:]) ** 2, axis=-1),
    }
    losses = {name: values.sum(axis=1) for name, values in steps.items()}
    return {**losses, "loss": sum(_WEIGHTS[name] * losses[name] for name in losses)}


class FinderTask(Task):
    network: FinderNetwork = struct.field(pytree_node=False)
    start: Variables
    """The weights to go on from."""
    training: Rows
    """Pieces of `FinderData.training`."""
    hard: Rows
    """Steps of `FinderData.training`, counted across its pieces, that are shown more often."""
    validation: Rows

    # One huge artefact or discharge in a batch would otherwise undo thousands of steps.
    largest_gradient = 2.0

    def init(self, key: PRNGKeyArray, data: FinderData) -> Variables:
        return self.start

    def batch(self, key: PRNGKeyArray, pieces: Pieces) -> Pieces:
        """Crops from anywhere, and crops around hard steps."""
        size = self.settings.batch_size
        k_rows, k_hard, k_start = jax.random.split(key, 3)
        hard_row, hard_step = jnp.divmod(self.hard.draw(k_hard, size), STEPS)
        anywhere = jax.random.randint(k_start, (size,), 0, STEPS - CROP + 1)
        around = jnp.clip(hard_step - CROP // 4 - anywhere % (CROP // 2), 0, STEPS - CROP)
        is_hard = np.arange(size) < self.settings.hard_share * size
        rows = jnp.where(is_hard, hard_row, self.training.draw(k_rows, size))
        starts = jnp.where(is_hard, around, anywhere)

        def crops(array: Array) -> Array:
            scale, rest = array.shape[1] // STEPS, array.shape[2:]

            def crop(row: Array, start: Array) -> Array:
                corner: list[Any] = [row, start * scale, *[0] * len(rest)]
                return jax.lax.dynamic_slice(array, corner, (1, CROP * scale, *rest))[0]

            return jax.vmap(crop)(rows, starts)

        views, covariance, *targets = pieces
        return Pieces(crops(views), covariance[rows], *map(crops, targets))

    def losses(self, variables: Variables, pieces: Pieces) -> dict[str, Array]:
        return _losses(describe(self.network, variables, pieces.views, pieces.covariance), pieces)

    def loss(self, variables: Variables, key: PRNGKeyArray, data: FinderData) -> Scalar:
        return self.losses(variables, self.batch(key, data.training))["loss"].mean()

    def validate(self, variables: Variables, data: FinderData) -> dict[str, Scalar]:
        def score(rows: Array) -> dict[str, Array]:
            return self.losses(variables, Pieces(*(array[rows] for array in data.validation)))

        return {name: mean * CROP / STEPS for name, mean in self.validation.mean(score, 8).items()}


@functools.partial(jax.jit, static_argnums=0)
def _worst(network: FinderNetwork, variables: Variables, *piece: Array) -> tuple[Array, Array]:
    views, covariance, label = piece
    score = jnp.where(label == 0, describe(network, variables, views, covariance).score, -jnp.inf)
    return score.max(axis=1), score.argmax(axis=1)


def worst_negatives(
    network: FinderNetwork, variables: Variables, pieces: Pieces
) -> tuple[Float[np.ndarray, " pieces"], Int[np.ndarray, " pieces"]]:
    """Each piece's highest score at a step without a discharge, or -inf, and that step."""
    worst = functools.partial(_worst, network, jax.device_put(variables))
    return in_batches(worst, pieces.views, pieces.covariance, pieces.label, size=8)


def hard_negatives(
    network: FinderNetwork, variables: Variables, pieces: Pieces, count: int
) -> Int[np.ndarray, " count"]:
    """The steps without a discharge that score highest, at most one from each piece."""
    score, step = worst_negatives(network, variables, pieces)
    rows = np.argsort(-score, kind="stable")[:count]
    return rows * STEPS + step[rows]
