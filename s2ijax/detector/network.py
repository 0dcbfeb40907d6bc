"""The finder's network, which runs once along a signal and describes every moment of it."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from s2ijax.models.layers import Dense, PatchConv, matmul

STRIDE = 4
"""Samples in one step of the network: 31 ms at 128 Hz."""
ORIGIN_COUNT, SHAPE_COUNT = 5, 3
_TAPS = 8
"""The steps that a waveform of `WaveformFilters` spans."""
_GROUP, _REGIONS = 8, 12


class Description(NamedTuple):
    """What the network says at each step. All but `score` assume that a discharge peaks there."""

    score: Float[Array, "batch steps"]
    """The log-odds that one does."""
    offset: Float[Array, "batch steps"]
    """The peak's distance from the step's middle, in steps."""
    origin: Float[Array, "batch steps origins"]
    """Logits over `config.finder.ORIGINS`."""
    appearance: Float[Array, "batch steps electrodes+shape"]
    """Its field as a unit vector, then its width, trough and slow wave."""
    contacts: Float[Array, "batch time contacts"]
    """The expected discharge at the foramen ovale contacts. Only a legacy finder has any."""


def _compressed(x: Array, knee: float) -> Array:
    """Linear up to about `knee`, and a square root beyond, so that no artefact is overwhelming."""
    return x * jax.lax.rsqrt(1 + jnp.abs(x) / knee)


def _step_means(x: Float[Array, "batch time maps"], size: int) -> Float[Array, "batch steps maps"]:
    # Written as a sum of slices, because XLA's CPU reduction over a middle axis is far slower.
    folded = x.reshape(len(x), -1, size, x.shape[-1])
    return jnp.asarray(sum(folded[:, :, index] for index in range(size))) / size


def _spike_shapes(_: Array) -> Array:
    """The first waveforms to be matched: from a spike to a sharp wave, most with a trough."""
    time = np.arange(_TAPS * STRIDE)[:, None] - (_TAPS // 2 - 1) * STRIDE - 0.5
    width, trough = np.array([[1.8, 3.0, 3.5, 6.5], [0.3, 0.5, 0.0, 0.3]])
    shapes = np.exp(-((time / width) ** 2))
    shapes -= trough * np.exp(-(((time - 2.2 * width) / (1.8 * width)) ** 2))
    return jnp.asarray(shapes / np.linalg.norm(shapes, axis=0) / 1.2, jnp.float32)


class WaveformFilters(nn.Module):
    """Learned waveforms, matched to each electrode's signal twice in a step, two samples apart.

    All electrodes share them, so what is learnt of a spike in one place holds everywhere.
    """

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch time electrodes"]
    ) -> Float[Array, "2 batch steps*shapes electrodes"]:
        batch, length, electrodes = x.shape
        steps, shapes = length // STRIDE, self.param("shapes", _spike_shapes)
        rows = x.swapaxes(1, 2).reshape(batch * electrodes, steps, STRIDE)
        rows = jnp.pad(rows, ((0, 0), (_TAPS // 2 - 1, _TAPS // 2), (0, 0)))
        patches = jnp.concatenate([rows[:, tap : tap + steps] for tap in range(_TAPS)], axis=-1)
        matched = matmul(patches, jnp.hstack([shapes, jnp.roll(shapes, STRIDE // 2, axis=0)]))
        matched = matched.reshape(batch, electrodes, steps, 2, -1).transpose(3, 0, 2, 4, 1)
        return matched.reshape(2, batch, -1, electrodes)


def _against_surroundings(power: Float[Array, "batch steps filters"]) -> Array:
    """Each filter's power over its own in the two seconds around.

    A burst of alpha or muscle then raises the bar rather than the score.
    """
    batch, steps, filters = power.shape
    size = _step_means(jnp.sqrt(jax.lax.stop_gradient(power)), _GROUP)
    size = jnp.pad(size, ((0, 0), (3, 3), (0, 0)), "reflect")
    usual = jnp.asarray(sum(size[:, lag : lag + steps // _GROUP] for lag in range(7))) / 7
    grouped = power.reshape(batch, -1, _GROUP, filters) * (1 / (0.15 + usual**2))[:, :, None]
    return grouped.reshape(power.shape)


class FinderNetwork(nn.Module):
    """Learned scalp patterns and waveforms, then dilated temporal convolutions.

    Attributes:
        patterns: The patterns that are looked for in the whitened signal, each at unit noise.
        maps: The feature maps of the convolutions.
        dilations: How many steps each residual block reaches to either side.
        precision: The type of the inputs of the large matrix products.
        contacts: The contacts that it estimates by itself.
    """

    patterns: int
    maps: int
    dilations: tuple[int, ...]
    precision: str = "float32"
    contacts: int = 0

    @nn.compact
    def __call__(
        self,
        plain: Float[Array, "batch time electrodes"],
        filtered: Float[Array, "batch time electrodes"],
        covariance: Float[Array, "batch electrodes electrodes"],
    ) -> Description:
        """Takes the fields of `whitening.Whitened`. `time` is a multiple of 32."""
        batch, length, electrodes = plain.shape

        def mapped(name: str, features: Array) -> Array:
            each_step = features.reshape(batch, length // STRIDE, -1)
            return Dense(self.maps, self.precision, name=name)(each_step)

        patterns = self.param("patterns", nn.initializers.normal(0.3), (electrodes, self.patterns))
        noise = jnp.sum((covariance @ patterns) * patterns, axis=1, keepdims=True)
        patterns = patterns * jax.lax.rsqrt(noise + 1e-6)
        beams = jax.vmap(matmul)(filtered, patterns)
        x = jnp.concatenate([_compressed(beams, 4.0), _compressed(plain, 3.0)], axis=-1)
        early, late = (
            jax.vmap(matmul)(each, patterns) for each in WaveformFilters(name="faint")(filtered)
        )
        power = ((early * early + late * late) / 2).reshape(batch, length // STRIDE, -1)
        power = _against_surroundings(power).reshape(early.shape)
        # Frequent discharges are partly whitened away, so they are matched in the plain view too.
        early, late = WaveformFilters(name="obvious")(_compressed(plain, 10.0))
        height = (early * early + late * late) / 8

        def strongest(name: str, power: Array) -> Array:
            """A soft maximum over each of several regions, which says that something there fits."""
            regions = self.param(name, nn.initializers.normal(1.5), (power.shape[-1], _REGIONS))
            return jnp.log(matmul(power * power, nn.softmax(regions, axis=0)) + 1)

        # The constants bring each kind of feature to about zero mean and unit size.
        z = PatchConv(self.maps, 3, precision=self.precision, name="stem")(mapped("samples", x))
        z += mapped("energy", jnp.sqrt(_step_means(x * x, STRIDE) + 0.1) - 0.8)
        z += mapped("matches", 2 * jnp.sqrt(jnp.sqrt(power + 1)) - 2.4)
        z += mapped("strongest", strongest("regions", power) / 2 - 0.5)
        z += mapped("heights", jnp.sqrt(jnp.sqrt(height + 1)) - 1.1)
        z += mapped("highest", strongest("areas", height) / 2 - 0.3)
        for block, dilation in enumerate(self.dilations):
            conv = PatchConv(self.maps, 3, dilation, precision=self.precision, name=f"block{block}")
            z = z + 0.5 * conv(nn.relu(z))

        sizes = (1, 1, ORIGIN_COUNT, electrodes + SHAPE_COUNT, STRIDE * self.contacts)
        out = Dense(sum(sizes), kernel_init=nn.initializers.zeros, name="heads")(nn.relu(z))
        ends = [sum(sizes[: i + 1]) for i in range(len(sizes) - 1)]
        score, offset, origin, appearance, contacts = jnp.split(out, ends, axis=-1)
        contacts = contacts.reshape(batch, length, self.contacts)
        return Description(score[..., 0] - 3.0, offset[..., 0], origin, appearance, contacts)
