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
from s2ijax.training.task import FromScratch, Rows, Variables, pad_rows


class Links(struct.PyTreeNode):
    """A member's `Chain` through the shared data, padded like `Rows`."""

    rows: Rows
    starts: Bool[Array | np.ndarray, " capacity"]

    def draw(
        self, key: PRNGKeyArray, runs: int, length: int
    ) -> tuple[Int[Array, "runs length"], Bool[Array, "runs length"]]:
        """Random runs of successive trials: their rows, and where the state is cleared.

        A run may wrap round from the last trial to the first. The state is cleared there too.
        """
        first = jax.random.randint(key, (runs, 1), 0, self.rows.count)
        places = (first + jnp.arange(length)) % self.rows.count
        return jnp.asarray(self.rows.index)[places], jnp.asarray(self.starts)[places]


def pad_chains(chains: Sequence[Chain], shared: Sequence[np.ndarray]) -> list[Links]:
    """Each member's chain, given where its own trials lie in the shared data."""
    padded = pad_rows([places[chain.rows] for chain, places in zip(chains, shared, strict=True)])
    return [
        Links(rows, np.pad(chain.starts, (0, len(rows.index) - len(chain.starts))))
        for rows, chain in zip(padded, chains, strict=True)
    ]


def lstm_model(settings: Lstm) -> TrialLSTM:
    """The network that `settings` describe."""
    return TrialLSTM(settings.hidden, settings.precision)


class SequenceTask(FromScratch):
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

    settings: Lstm

    def init(self, key: PRNGKeyArray, data: Any) -> Variables:
        vectors, _ = data
        return dict(lstm_model(self.settings).init(key, vectors[None, :1], jnp.ones((1, 1), bool)))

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
    """Run a trained LSTM along trials.

    Args:
        settings: The settings that it was trained with.
        variables: Its weights.
        vectors: The CNN's vector for each trial.
        chain: The order in which to read them, and where to clear the state.

    Returns:
        Each trial's probability, in the order of `vectors`. It depends on that trial, and on those
        read since the state was last cleared.
    """
    count = len(vectors)
    # Each length needs a compilation, so the trials are padded to 256, 1,024, 4,096 and so on.
    length = 256
    while length <= count:
        length *= 4
    spare = (0, length - count)
    ordered, starts = np.pad(vectors[chain.rows], (spare, (0, 0))), np.pad(chain.starts, spare)
    logits = np.asarray(_logits(lstm_model(settings), variables, ordered, starts), np.float64)
    return expit(logits[:count])[np.argsort(chain.rows)]
