"""Training and applying the four focus models, and their baseline."""

import dataclasses
import functools
from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from s2ijax.config.focus import ConvNetwork, MaxPoolSettings, Network, StftNetwork
from s2ijax.methods import arrays
from s2ijax.methods.cnn_task import classification
from s2ijax.papers.focus.features import Extracted
from s2ijax.papers.focus.image import Scales, fit_scales, fuse, standardised
from s2ijax.papers.focus.networks import FCNN, ImageCNN
from s2ijax.training.loop import Fitted, Member, Trainer
from s2ijax.training.task import FromScratch, Rows, Variables, pad_rows

Labelled = tuple[Extracted, Float[Array, " segments"]]
Split = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The rows that train, that stop training and that test."""


def _network(settings: Network) -> nn.Module:
    if isinstance(settings, ConvNetwork):
        return ImageCNN(
            settings.maps, settings.stride, settings.hidden, settings.dropout, settings.precision
        )
    pool = settings.pool if isinstance(settings, MaxPoolSettings) else ()
    return FCNN(settings.hidden, settings.dropout, pool, bool(pool), settings.precision)


def model_input(
    model: str, scales: Scales, entropies: Array | np.ndarray, spectrogram: Array | np.ndarray
) -> Float[Array, "n rows columns"]:
    """What `model` sees. Images are made a batch at a time: 15,000 of them would take 3 GB."""
    lower = standardised(entropies, scales["entropies"])
    upper = standardised(spectrogram, scales["spectrogram"])
    if model == "entropy_fcnn":
        return lower
    return upper if model == "stft_fcnn" else fuse(upper, lower)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _logits(
    model: str, network: nn.Module, variables: Variables, entropies: Array, spectrogram: Array
) -> Array:
    x = model_input(model, variables["scales"], entropies, spectrogram)
    return jnp.asarray(network.apply(variables, x, False))


class FocusTask(FromScratch):
    """Training one of the four models on one fold."""

    settings: Network
    model: str = struct.field(pytree_node=False)
    scales: Scales
    train: Rows
    valid: Rows
    test: Rows
    """These rows are scored to draw the paper's Figures 5 to 8. Nothing is chosen by them."""

    def init(self, key: PRNGKeyArray, data: Labelled) -> Variables:
        features, _ = data
        x = model_input(self.model, self.scales, features.entropies[:1], features.spectrogram[:1])
        return {**_network(self.settings).init(key, x, False), "scales": self.scales}

    def loss(
        self, variables: Variables, key: PRNGKeyArray, data: Labelled
    ) -> tuple[Scalar, Variables]:
        draw, augment, dropout = jax.random.split(key, 3)
        (features, labels), rows = data, self.train.draw(draw, self.settings.batch_size)
        batch = features.entropies[rows], features.spectrogram[rows], labels[rows]
        entropies, spectrogram, targets = self._augmented(augment, *batch)
        x = model_input(self.model, self.scales, entropies, spectrogram)
        logits, statistics = _network(self.settings).apply(
            variables, x, True, rngs={"dropout": dropout}, mutable=["batch_stats"]
        )
        return classification(logits, targets)["loss"].mean(), dict(statistics)

    def _augmented(
        self, key: PRNGKeyArray, entropies: Array, spectrogram: Array, labels: Array
    ) -> list[Array]:
        settings, count = self.settings, len(labels)
        shift, blend = jax.random.split(key)
        if isinstance(settings, StftNetwork) and settings.shift:
            frames = jax.random.randint(shift, (count,), 0, spectrogram.shape[-1])
            spectrogram = jax.vmap(functools.partial(jnp.roll, axis=-1))(spectrogram, frames)
        # The rows were drawn at random, so each one's neighbour is a random partner.
        share = settings.mixup * jax.random.uniform(blend, (count,))
        mix = jax.vmap(lambda value, partner, weight: value + weight * (partner - value))
        return [mix(x, jnp.roll(x, 1, axis=0), share) for x in (entropies, spectrogram, labels)]

    def validate(self, variables: Variables, data: Labelled) -> dict[str, Scalar]:
        (features, labels), network = data, _network(self.settings)

        def score(rows: Array) -> dict[str, Array]:
            inputs = features.entropies[rows], features.spectrogram[rows]
            return classification(_logits(self.model, network, variables, *inputs), labels[rows])

        return {
            **self.valid.mean(score, 32),
            "test_accuracy": self.test.mean(score, 32)["accuracy"],
        }


def fit_folds(
    model: str,
    settings: Network,
    features: Extracted,
    labels: Int[np.ndarray, " segments"],
    splits: dict[str, Split],
    trainer: Trainer,
    seed: int,
) -> list[Fitted]:
    """Train one model on each fold.

    Args:
        model: One of `MODELS`.
        settings: That model's settings.
        features: Every segment's features.
        labels: 1 for a focal segment.
        splits: Each fold's training, validation and test rows, by its name.
        trainer: Runs the training, and keeps the checkpoints.
        seed: Seeds the weights and the batches.

    Returns:
        A network for each fold, with "scales" among its variables and "epoch" among its curves.
    """
    train, valid, test = (pad_rows(list(part)) for part in zip(*splits.values(), strict=True))
    # Rounds are lengthened until the whole schedule makes `min_epochs` passes over the data.
    least = settings.min_epochs * len(train[0].index) // (settings.batch_size * settings.rounds)
    length = max(settings.round_steps, least)
    settings = dataclasses.replace(settings, round_steps=length, steps=length * settings.rounds)
    members = [
        Member(name, FocusTask(settings, model, fit_scales(features, split[0]), *rows), seed)
        for (name, split), *rows in zip(splits.items(), train, valid, test, strict=True)
    ]
    fitted = trainer.fit(model, members, (features, labels.astype(np.float32)))
    for network, rows in zip(fitted, train, strict=True):
        network.curves["epoch"] = network.curves["step"] * settings.batch_size / rows.count
    return fitted


def focal_probability(
    model: str, settings: Network, networks: Sequence[Variables], features: Extracted
) -> Float[np.ndarray, " segments"]:
    """Apply trained networks to segments.

    Args:
        model: One of `MODELS`.
        settings: The settings that it was trained with.
        networks: The variables of one or more networks.
        features: The segments' features.

    Returns:
        Each segment's probability of being focal, averaged over the networks.
    """
    each = [
        arrays.in_batches(
            functools.partial(_logits, model, _network(settings), jax.device_put(variables)),
            features.entropies,
            features.spectrogram,
            size=32,
        )
        for variables in networks
    ]
    return expit(np.array(each, np.float64)).mean(axis=0)


def band_power_probability(
    features: Extracted, labels: Int[np.ndarray, " segments"], split: Split
) -> Float[np.ndarray, " test"]:
    """The baseline: logistic regression on log band powers. It needs no rows for stopping."""
    train, valid, test = split
    rows = np.concatenate([train, valid])
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    model.fit(features.band_power[rows], labels[rows])
    return model.predict_proba(features.band_power[test])[:, 1]
