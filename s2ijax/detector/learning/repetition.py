"""Training the finder's second network and its verdict, on whole imagined recordings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from s2ijax.config.finder import ORIGINS
from s2ijax.detector import second_pass
from s2ijax.detector.finder import Finder
from s2ijax.detector.learning.rehearsal import Rehearsal, rehearsals
from s2ijax.detector.learning.verdict_fit import verdict_weights
from s2ijax.detector.legacy.repetition_network import Peers, RepetitionNetwork
from s2ijax.detector.network import SHAPE_COUNT
from s2ijax.methods.arrays import generator
from s2ijax.simulation.planting import fields
from s2ijax.simulation.planting.backgrounds import Scalp
from s2ijax.training.loop import Member, Trainer
from s2ijax.training.task import Rows, Task, Variables

_MIRRORED_FEATURES = np.concatenate(
    [
        [
            ORIGINS.index((depth, {"left": "right", "right": "left"}.get(s, s)))
            for depth, s in ORIGINS
        ],
        len(ORIGINS) + fields.MIRROR,
        len(ORIGINS) + len(fields.MIRROR) + np.arange(SHAPE_COUNT),
    ]
)
"""The order of `Peers.features` that swaps left and right."""


class Examples(NamedTuple):
    peers: Peers
    hit: Float[Any, "recordings candidates"]
    minutes: Float[Any, " recordings"]


def _examples(seen: Sequence[Rehearsal]) -> Examples:
    def example(each: Rehearsal) -> Examples:
        rows = second_pass.likeliest(each.sightings, np.arange(len(each.sightings.score)))
        hit = np.pad(each.hit[rows], (0, second_pass.VOTERS - len(rows))).astype(np.float32)
        return Examples(second_pass.peers(each.sightings, rows), hit, np.float32(each.minutes))

    return jax.tree.map(lambda *parts: np.stack(parts), *map(example, seen))


class RepetitionTask(Task):
    training: Rows
    validation: Rows

    def init(self, key: PRNGKeyArray, data: Examples) -> Variables:
        peers, _, length = jax.tree.map(lambda array: array[0], data)
        return dict(RepetitionNetwork().init(key, peers, peers, length))

    def losses(self, variables: Variables, data: Examples, rows: Array) -> dict[str, Array]:
        def one(example: Examples, mirrored: Array) -> Array:
            features = example.peers.features
            features = jnp.where(mirrored, features[:, _MIRRORED_FEATURES], features)
            peers = example.peers._replace(features=features)
            network = RepetitionNetwork(precision=self.settings.precision)
            score: Any = network.apply(variables, peers, peers, example.minutes)
            return jnp.sum(optax.sigmoid_binary_cross_entropy(score, example.hit) * peers.real)

        examples = jax.tree.map(lambda array: array[rows], data)
        return {"loss": jax.vmap(one)(examples, np.arange(len(rows)) % 2 == 1)}

    def loss(self, variables: Variables, key: PRNGKeyArray, data: Examples) -> Scalar:
        rows = self.training.draw(key, self.settings.batch_size)
        return self.losses(variables, data, rows)["loss"].mean()

    def validate(self, variables: Variables, data: Examples) -> dict[str, Scalar]:
        return self.validation.mean(lambda rows: self.losses(variables, data, rows), 16)


def with_repetition(
    finder: Finder, training: Sequence[Scalp], held_out: Sequence[Scalp], trainer: Trainer
) -> Finder:
    """Give a finder that has its first network the second one, and the verdict."""
    recipe, seed = finder.settings.pretrain.repetition, finder.settings.seed
    checked = max(round(recipe.validation * recipe.episodes), 2)
    seen = [
        *rehearsals(finder, generator(seed, "repetition"), training, recipe.episodes),
        *rehearsals(finder, generator(seed, "repetition", "validation"), held_out, checked),
    ]
    parts = np.split(np.arange(len(seen)), [len(seen) - checked])
    task = RepetitionTask(recipe, *(Rows.padded(rows, len(rows)) for rows in parts))
    (fitted,) = trainer.fit("repetition", [Member("final", task, seed)], _examples(seen))
    finder = finder.having(repetition=fitted.variables)
    return finder.having(verdict=verdict_weights(finder, seen))
