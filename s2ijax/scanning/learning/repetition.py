"""Training the finder's second network and its verdict, on whole imagined recordings."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar
from scipy.optimize import minimize
from scipy.special import expit

from s2ijax.config.finder import ORIGINS, SFREQ
from s2ijax.data.cohort import Spans
from s2ijax.data.planting import episodes, fields
from s2ijax.data.planting.backgrounds import Scalp
from s2ijax.data.planting.discharges import Discharge
from s2ijax.data.preprocessing.tiling import InMemory
from s2ijax.methods.arrays import generator
from s2ijax.models.finder import SHAPE_COUNT
from s2ijax.models.repetition import Peers, RepetitionNetwork
from s2ijax.scanning import second_pass
from s2ijax.scanning.finder import Finder, clusters, evidence
from s2ijax.scanning.first_pass import Sightings
from s2ijax.training.loop import Member, Trainer
from s2ijax.training.task import Rows, Task, Variables

TOLERANCE = 0.12
"""How far a true candidate may lie from its discharge, in seconds."""
_SECONDS = (12, 60, 60, 120, 120, 180, 180, 300, 300)
"""The equally likely lengths of an imagined recording."""
_HEALTHY_POSITIVE = 0.05
"""The most of the imagined recordings without discharges that the verdict may call positive."""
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


@dataclasses.dataclass(frozen=True, eq=False)
class Rehearsal:
    """What the first network saw in an imagined recording, and what was planted there."""

    sightings: Sightings
    length: int
    discharges: list[Discharge]

    @classmethod
    def of(cls, finder: Finder, scalp: Scalp, discharges: list[Discharge]) -> Self:
        sightings, _ = finder.sight(InMemory(SFREQ, ((0, scalp.shape[1]),), [scalp]))
        return cls(sightings, scalp.shape[1], discharges)

    @property
    def spans(self) -> Spans:
        return ((0, self.length),)

    @property
    def minutes(self) -> float:
        return self.length / SFREQ / 60

    @property
    def hit(self) -> Bool[np.ndarray, " candidates"]:
        peaks, lasts = (
            np.array([getattr(d, k) for d in self.discharges]) for k in ("sample", "lasts")
        )
        late = (self.sightings.sample[:, None] - peaks) / SFREQ
        return np.any((late > -TOLERANCE) & (late < lasts + TOLERANCE), axis=1)


def rehearsals(
    finder: Finder, rng: np.random.Generator, backgrounds: Sequence[Scalp], count: int
) -> Iterator[Rehearsal]:
    """Imagined recordings, of which every second one has no discharge."""
    for index in range(count):
        longest = max(background.shape[1] for background in backgrounds)
        length = round(rng.choice([s for s in _SECONDS if s * SFREQ <= longest] or [12]) * SFREQ)
        # A background that had to be repeated would repeat its own transients too.
        long_enough = [each for each in backgrounds if each.shape[1] >= 0.95 * min(length, longest)]
        firing: episodes.Firing = []
        if index % 2:
            periodic = rng.random() < (0.5 if length < 20 * SFREQ else 0.03)
            firing = (episodes.periodic_firing if periodic else episodes.patient_firing)(
                rng, length
            )
        episode = episodes.draw_episode(rng, long_enough, length, firing, rng.uniform(0, 1.2))
        yield Rehearsal.of(finder, episode.scalp, episode.discharges)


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
    return fitted_to(finder, seen, checked, trainer)


def fitted_to(finder: Finder, seen: Sequence[Rehearsal], checked: int, trainer: Trainer) -> Finder:
    """Fit to rehearsals, of which the last `checked` only validate."""
    recipe, seed = finder.settings.pretrain.repetition, finder.settings.seed
    parts = np.split(np.arange(len(seen)), [len(seen) - checked])
    task = RepetitionTask(recipe, *(Rows.padded(rows, len(rows)) for rows in parts))
    (fitted,) = trainer.fit("repetition", [Member("final", task, seed)], _examples(seen))
    finder = finder.having(repetition=fitted.variables)
    return finder.having(verdict=_verdict_weights(finder, seen[:-checked]))


def cluster_evidence(finder: Finder, seen: Rehearsal) -> Float[np.ndarray, "clusters levels"]:
    """The `evidence` of each of a recording's clusters, and of an empty one."""
    score = finder.revised(seen.sightings, seen.spans)
    cluster, length = clusters(seen.sightings, score), seen.minutes
    numbers = range(1, cluster.max(initial=0) + 2)
    return np.array([evidence(score[cluster == number], length) for number in numbers])


def verdict_log_odds(finder: Finder, seen: Rehearsal) -> float:
    """What a scan's verdict would be."""
    *weights, intercept = finder.weights["verdict"]
    return float(np.max(cluster_evidence(finder, seen) @ weights) + intercept)


def _verdict_weights(finder: Finder, seen: Sequence[Rehearsal]) -> np.ndarray:
    """Logistic regression on each recording's strongest cluster, with no negative weight."""
    every = [cluster_evidence(finder, each) for each in seen]
    strongest = np.array([[*rows[np.argmax(rows.sum(axis=1))], 1] for rows in every])
    ill = np.array([bool(each.discharges) for each in seen])

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = strongest @ weights
        penalty = weights @ weights / 2
        return np.sum(np.logaddexp(0, odds) - ill * odds) + penalty, (
            expit(odds) - ill
        ) @ strongest + weights

    bounds = [(0, None)] * (strongest.shape[1] - 1) + [(None, None)]
    weights = minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x
    weights[-1] -= max(np.quantile(strongest[~ill] @ weights, 1 - _HEALTHY_POSITIVE), 0)
    return weights.astype(np.float32)
