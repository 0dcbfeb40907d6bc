"""Training and applying GLACE's LSTM across trials (Section II-C)."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar
from scipy.special import expit

from s2ijax.config.glace import Lstm
from s2ijax.methods.cnn_task import classification
from s2ijax.papers.glace.networks import TrialLSTM
from s2ijax.papers.glace.sequences import Chain
from s2ijax.training.task import Rows, Task, Variables, pad_rows


class Links(struct.PyTreeNode):
    """A member's `Chain` through the shared data, padded like `Rows`."""

    rows: Rows
    starts: Bool[Array | np.ndarray, " capacity"]

    def draw(
        self, key: PRNGKeyArray, runs: int, length: int
    ) -> tuple[Int[Array, "runs length"], Bool[Array, "runs length"]]:
        """Runs of successive trials. One that wraps round meets a start, so nothing crosses."""
        first = jax.random.randint(key, (runs, 1), 0, self.rows.count)
        places = (first + jnp.arange(length)) % self.rows.count
        return jnp.asarray(self.rows.index)[places], jnp.asarray(self.starts)[places]


def pad_chains(chains: Sequence[Chain], shared: Sequence[np.ndarray]) -> list[Links]:
    """Each member's chain, given where its own trials lie in the shared data."""
    padded = pad_rows([own[chain.rows] for chain, own in zip(chains, shared, strict=True)])
    return [
        Links(rows, np.pad(chain.starts, (0, len(rows.index) - len(chain.starts))))
        for rows, chain in zip(padded, chains, strict=True)
    ]


def lstm_model(settings: Lstm) -> TrialLSTM:
    return TrialLSTM(settings.hidden, settings.precision)


class SequenceTask(Task):
    """A stage that is scored on runs of trials. Its settings are a `Sequential`."""

    train: Links
    valid: Links

    def score(
        self, variables: Variables, data: Any, rows: Array, starts: Array, key: PRNGKeyArray | None
    ) -> dict[str, Float[Array, "runs trials"]]:
        """Each trial's figures. With a `key`, noise is added."""
        raise NotImplementedError

    def noisy(self, x: Array, key: PRNGKeyArray | None) -> Array:
        return x if key is None else x + self.settings.noise * jax.random.normal(key, x.shape)

    def loss(self, variables: Variables, key: PRNGKeyArray, data: Any) -> Scalar:
        k_rows, k_noise = jax.random.split(key)
        runs = self.train.draw(k_rows, self.settings.batch_size, self.settings.length)
        return self.score(variables, data, *runs, k_noise)["loss"].mean()

    def validate(self, variables: Variables, data: Any) -> dict[str, Scalar]:
        rows, starts = jnp.asarray(self.valid.rows.index), jnp.asarray(self.valid.starts)
        real = jnp.arange(len(rows)) < self.valid.rows.count
        figures = self.score(variables, data, rows[None], starts[None], None)
        return {name: jnp.mean(values[0], where=real) for name, values in figures.items()}


class LstmTask(SequenceTask):
    """The LSTM, dense layer and softmax. The shared data are each trial's vector and label."""

    def init(self, key: PRNGKeyArray, data: Any) -> Variables:
        return dict(lstm_model(self.settings).init(key, data[0][None, :1], jnp.ones((1, 1), bool)))

    def score(
        self, variables: Variables, data: Any, rows: Array, starts: Array, key: PRNGKeyArray | None
    ) -> dict[str, Array]:
        vectors, labels = data
        logits = lstm_model(self.settings).apply(variables, self.noisy(vectors[rows], key), starts)
        return classification(jnp.asarray(logits), labels[rows])


@functools.partial(jax.jit, static_argnums=0)
def _logits(model: TrialLSTM, variables: Variables, vectors: Array, starts: Array) -> Array:
    return jnp.asarray(model.apply(variables, vectors[None], starts[None]))[0]


def read_chain(
    settings: Lstm,
    variables: Variables,
    vectors: Float[np.ndarray, "trials features"],
    chain: Chain,
) -> Float[np.ndarray, " trials"]:
    """Each trial's probability, from itself and the trials before it in its stretch."""
    count = len(vectors)
    # Padding to a power of 4 keeps the compilations few.
    spare = (0, 4 ** max(4, -(-count.bit_length() // 2)) - count)
    ordered, starts = np.pad(vectors[chain.rows], (spare, (0, 0))), np.pad(chain.starts, spare)
    logits = np.asarray(_logits(lstm_model(settings), variables, ordered, starts), np.float64)
    return expit(logits[:count])[np.argsort(chain.rows)]
