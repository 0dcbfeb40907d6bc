"""How the pooled network is trained: its batches and its loss."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from s2ijax.config.pooled import PooledSettings
from s2ijax.methods import arrays
from s2ijax.methods.cnn_task import classification
from s2ijax.methods.transplant import Donors, Library, make_transplant
from s2ijax.models.pooled import PooledNetwork
from s2ijax.training.task import FromScratch, Rows, Variables

RARITY = 3.0
"""The hard-negative loss is that of a recording with e^RARITY negatives for each discharge."""
JITTER = 1.5
"""How far from the centre, in samples, a transplant may be and still be a positive."""


class PooledData(struct.PyTreeNode):
    """All subjects' scaled windows. Trials come first, then background windows, which lack iEEG."""

    scalp: Float[Any, "windows channels wide"]
    ieeg: Float[Any, "trials contacts n_times"]
    seen: Bool[Any, "windows contacts"]
    labels: Float[Any, " windows"]
    slack: Float[Any, " windows"]
    """How far each window can slide and keep real samples at both ends."""
    library: Library


def network(settings: PooledSettings, contacts: int) -> PooledNetwork:
    return PooledNetwork(
        contacts, settings.spatial, settings.maps, settings.blocks, settings.precision
    )


class PooledTask(FromScratch):
    positives: Rows
    negatives: Rows
    """Non-IED trials and background windows."""
    valid: Rows
    donors: Donors

    def length(self, data: PooledData) -> int:
        return data.ieeg.shape[-1] + 2 * self.settings.margin

    def windows(self, data: PooledData, rows: Int[Any, " batch"], shifts: Any = 0) -> Array:
        start = (data.scalp.shape[-1] - self.length(data)) // 2
        starts = jnp.broadcast_to(start + shifts, rows.shape)
        return arrays.crop(data.scalp, rows, starts, self.length(data))

    def init(self, key: PRNGKeyArray, data: PooledData) -> Variables:
        model = network(self.settings, data.ieeg.shape[1])
        return dict(model.init(key, self.windows(data, self.valid.index[:1])))

    def batch(self, key: PRNGKeyArray, data: PooledData) -> tuple[Array, Array, Array, Array]:
        """Scalp windows, labels, intracranial targets and their masks. Half are discharges."""
        settings, size = self.settings, self.settings.batch_size
        n_times, margin = data.ieeg.shape[-1], settings.margin
        k_real, k_host, k_uniform, k_made = jax.random.split(key, 4)
        chance, slide, flip, side, distance = jax.random.uniform(k_uniform, (5, size))
        labels = jnp.arange(size) % 2 == 0
        made = chance < jnp.where(labels, 1, settings.off_centre) * settings.transplant
        rows = jnp.where(
            labels & ~made, self.positives.draw(k_real, size), self.negatives.draw(k_host, size)
        )

        # Background windows slide, and any negative may change sign: it is as plausible inverted.
        shifts = jnp.round((2 * slide - 1) * data.slack[rows]).astype(jnp.int32)
        sign = jnp.where((data.labels[rows] == 0) & (flip < 0.5), -1.0, 1.0)[:, None, None]
        scalp = sign * self.windows(data, rows, shifts)
        seen = data.seen[rows]
        ieeg = sign * seen[..., None] * data.ieeg[jnp.minimum(rows, len(data.ieeg) - 1)]

        away = jnp.where(side < 0.5, -1, 1) * n_times * (0.25 + 0.5 * distance)
        one = functools.partial(
            make_transplant,
            library=data.library,
            donors=self.donors,
            settings=settings,
            n_times=self.length(data),
        )
        new = jax.vmap(one)(
            jax.random.split(k_made, size), jnp.where(labels, JITTER * (2 * distance - 1), away)
        )
        scalp += made[:, None, None] * new.scalp
        ieeg += made[:, None, None] * new.ieeg[..., margin : margin + n_times]
        return scalp, labels.astype(jnp.float32), ieeg, jnp.where(made[:, None], new.known, seen)

    def score(
        self, variables: Variables, scalp: Array, labels: Array, ieeg: Array, seen: Array
    ) -> dict[str, Array]:
        settings = self.settings
        model: Any = network(settings, ieeg.shape[1])
        logits, estimate = model.apply(variables, scalp)
        estimate = estimate[..., settings.margin : settings.margin + ieeg.shape[-1]]
        error = jnp.mean(jnp.mean((estimate - ieeg) ** 2, axis=-1) * seen, axis=-1)
        figures = classification(logits, labels)
        # Cross-entropy again, at a recording's odds. Both are least at the same logits, but this
        # one is decided by the few negatives that look like discharges.
        hard = jnp.where(
            labels > 0,
            jax.nn.softplus(RARITY - logits),
            jnp.exp(RARITY) * jax.nn.softplus(logits - RARITY),
        )
        loss = figures["loss"] + settings.hard_weight * hard + settings.mapping_weight * error
        return {**figures, "loss": loss, "mapping_error": error}

    def loss(self, variables: Variables, key: PRNGKeyArray, data: PooledData) -> Scalar:
        return self.score(variables, *self.batch(key, data))["loss"].mean()

    def validate(self, variables: Variables, data: PooledData) -> dict[str, Scalar]:
        def score(rows: Array) -> dict[str, Array]:
            ieeg = data.ieeg[rows].astype(jnp.float32)
            scalp = self.windows(data, rows)
            return self.score(variables, scalp, data.labels[rows], ieeg, data.seen[rows])

        return self.valid.mean(score, 128)
