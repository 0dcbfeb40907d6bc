"""Training the unsupervised networks on some people's epochs, and embedding anyone's."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from s2ijax.config.clustering import Embedding, Grid, Infomax
from s2ijax.methods import arrays
from s2ijax.papers.clustering.epochs import Epochs
from s2ijax.papers.clustering.networks import Batch, ConvAutoencoder, DeepInfomax, information
from s2ijax.training.loop import Fitted, Member, Trainer
from s2ijax.training.task import FromScratch, Rows, Variables

_VALIDATION_BATCHES = 8

Signal = Float[Array, "time channels"]
Split = tuple[Int[np.ndarray, " train"], Int[np.ndarray, " valid"]]
"""The people to train on, and those to stop on."""


@dataclasses.dataclass(frozen=True, eq=False)
class Embedded:
    """The features of epochs, a row for each. Channels that are encoded apart lie side by side."""

    codes: Float[np.ndarray, "epochs code"]
    local: Float[np.ndarray, "epochs filters"]
    """The encoder's last feature map, averaged over time."""
    error: Float[np.ndarray, " epochs"] | None = None
    """The mean squared error of the reconstruction, if there is one."""


class EmbeddingTask(FromScratch):
    """Rows are the epochs' first samples in the shared signal."""

    train: Rows
    valid: Rows
    n_times: int = struct.field(pytree_node=False)
    joint: bool = struct.field(pytree_node=False)

    def figures(self, variables: Variables, key: PRNGKeyArray, x: Batch) -> dict[str, Scalar]:
        raise NotImplementedError

    def batch(self, rows: Rows, key: PRNGKeyArray, signal: Signal) -> Batch:
        size, maps = self.settings.batch_size, signal.shape[1] if self.joint else 1
        row_key, channel_key = jax.random.split(key)
        channels = jax.random.randint(channel_key, (size,), 0, signal.shape[1] - maps + 1)

        def cut(first_sample: Array, first_channel: Array) -> Array:
            corner = first_sample, first_channel
            return jax.lax.dynamic_slice(signal, corner, (self.n_times, maps))

        return jax.vmap(cut)(rows.draw(row_key, size), channels)

    def drawn(
        self, rows: Rows, variables: Variables, key: Array, data: Signal
    ) -> dict[str, Scalar]:
        batch_key, noise_key = jax.random.split(key)
        return self.figures(variables, noise_key, self.batch(rows, batch_key, data))

    def loss(self, variables: Variables, key: PRNGKeyArray, data: Signal) -> Scalar:
        return self.drawn(self.train, variables, key, data)["loss"]

    def validate(self, variables: Variables, data: Signal) -> dict[str, Scalar]:
        # Batches are random, because successive epochs overlap and would be unfair to contrast.
        # The key is fixed, so that every round is scored on the same batches.
        keys = jax.random.split(jax.random.key(0), _VALIDATION_BATCHES)
        figures = jax.lax.map(lambda key: self.drawn(self.valid, variables, key, data), keys)
        return jax.tree.map(jnp.mean, figures)


class AutoencoderTask(EmbeddingTask):
    def init(self, key: PRNGKeyArray, data: Signal) -> Variables:
        return dict(_model(self.settings).init(key, self.batch(self.train, key, data)))

    def figures(self, variables: Variables, key: PRNGKeyArray, x: Batch) -> dict[str, Scalar]:
        _, _, reconstruction = _model(self.settings).apply(variables, x)
        return {"loss": jnp.mean((reconstruction - x) ** 2)}


class InfomaxTask(EmbeddingTask):
    def init(self, key: PRNGKeyArray, data: Signal) -> Variables:
        x = self.batch(self.train, key, data)
        return dict(_model(self.settings).init(key, x, jnp.zeros((len(x), self.settings.code))))

    def figures(self, variables: Variables, key: PRNGKeyArray, x: Batch) -> dict[str, Scalar]:
        settings = self.settings
        noise = jax.random.normal(key, (len(x), settings.code))
        whole, parts, prior = _model(settings).apply(variables, x, noise)
        whole, parts = (information(scores, settings.estimator) for scores in (whole, parts))
        gain = settings.global_weight * whole + settings.local_weight * parts
        loss = settings.prior_weight * prior - gain
        return {"loss": loss, "global": whole, "local": parts, "prior": prior}


def _model(settings: Embedding) -> Any:
    network = DeepInfomax if isinstance(settings, Infomax) else ConvAutoencoder
    return network(settings.code, settings.precision)


@dataclasses.dataclass(frozen=True, eq=False)
class Embedder:
    """One of the two networks, on one set of epochs."""

    settings: Embedding
    epochs: Epochs
    joint: bool
    seed: int

    def fit(self, stage: str, splits: dict[str, Split], trainer: Trainer) -> list[Fitted]:
        """A network for each named split."""
        tasks = self._tasks(list(splits.values()))
        members = [Member(name, task, self.seed) for name, task in zip(splits, tasks, strict=True)]
        return trainer.fit(stage, members, self.epochs.signal)

    def sweep(
        self, grid: Grid, split: Split, trainer: Trainer
    ) -> dict[tuple[float, float], Fitted]:
        """A network for each learning rate and decay, from the same weights and batches."""
        points = {(rate, decay) for rate in grid.rates for decay in grid.decays}
        points.add((self.settings.learning_rate, self.settings.final_rate))
        (task,) = self._tasks([split])
        members = {}
        for rate, decay in sorted(points):
            settings = dataclasses.replace(
                self.settings, learning_rate=rate, final_rate=decay, steps=grid.steps
            )
            point = f"rate={rate!r}+decay={decay!r}"
            members[rate, decay] = Member("grid", task.replace(settings=settings), self.seed, point)
        tolerant = dataclasses.replace(trainer, allow_divergence=True, fitted={})
        fitted = tolerant.fit("infomax_grid", list(members.values()), self.epochs.signal)
        return dict(zip(members, fitted, strict=True))

    def untrained(self) -> Variables:
        """Weights as they are before the first step."""
        everyone = np.unique(self.epochs.person)
        (task,) = self._tasks([(everyone, everyone)])
        return jax.jit(task.init)(jax.random.key(self.seed), self.epochs.signal)

    def embed(self, variables: Variables, rows: Int[np.ndarray, " rows"]) -> Embedded:
        apply = functools.partial(_embed, _model(self.settings), self.joint)
        variables = jax.device_put(variables)
        parts = arrays.in_batches(
            lambda batch: apply(variables, self.epochs.cut(batch)), rows, size=64
        )
        return Embedded(*parts)

    def reconstruct(
        self, variables: Variables, rows: Int[np.ndarray, " rows"]
    ) -> Float[np.ndarray, "rows time"]:
        """The autoencoder's output for the first channel."""
        x = self.epochs.cut(rows)
        output = jax.jit(_model(self.settings).apply)(variables, x if self.joint else x[..., :1])
        return np.asarray(output[2][..., 0])

    def _tasks(self, splits: Sequence[Split]) -> list[EmbeddingTask]:
        epochs = self.epochs

        def rows(people: np.ndarray) -> Rows:
            # Every split is padded to the same length, so that they all share a compilation.
            return Rows.padded(epochs.start[np.isin(epochs.person, people)], len(epochs.start))

        task = InfomaxTask if isinstance(self.settings, Infomax) else AutoencoderTask
        return [
            task(self.settings, rows(train), rows(valid), epochs.n_times, self.joint)
            for train, valid in splits
        ]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _embed(
    model: Any, joint: bool, variables: Variables, x: Batch
) -> tuple[Array, Array, Array | None]:
    count = len(x)
    if not joint:
        x = x.transpose(0, 2, 1).reshape(-1, x.shape[1], 1)
    error = None
    if hasattr(model, "encode"):
        codes, _, local = model.apply(variables, x, method="encode")
    else:
        codes, local, output = model.apply(variables, x)
        error = jnp.mean(((output - x) ** 2).reshape(count, -1), axis=1)
    return codes.reshape(count, -1), local.mean(axis=1).reshape(count, -1), error
