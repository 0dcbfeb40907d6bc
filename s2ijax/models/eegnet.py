"""EEGNet: Lawhern et al., "EEGNet: a compact convolutional neural network for EEG-based
brain-computer interfaces" (2018).
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from s2ijax.models.layers import Dense

MOMENTUM, EPSILON = 0.9, 1e-3
"""Of each batch normalisation."""
_INITIAL = nn.initializers.glorot_uniform()


class EEGNet(nn.Module):
    """Temporal filters, spatial filters for each, and a separable convolution.

    It has the parameters and the padding of braindecode's, and returns the log-odds of a discharge.

    Attributes:
        temporal: The number of temporal filters: F1 in the paper.
        depth: The number of spatial filters for each temporal one: D in the paper.
        kernel: The length of a temporal filter, in samples.
        separable_kernel: The length of the separable convolution, in steps of the first pool.
        pools: The lengths of the two average pools.
        precision: The type that the last layer rounds its inputs to.
    """

    temporal: int = 8
    depth: int = 2
    kernel: int = 32
    separable_kernel: int = 16
    pools: tuple[int, ...] = (2, 4)
    precision: str = "float32"

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch channels time"], dropout: Array | float | None = None
    ) -> Float[Array, " batch"]:
        """`dropout` is the share of units to drop in training. None: not in training."""
        training, maps = dropout is not None, self.temporal * self.depth

        def finish_block(z: Array, pool: int, name: str) -> Array:
            norm = nn.BatchNorm(not training, axis=0, momentum=MOMENTUM, epsilon=EPSILON, name=name)
            z = nn.elu(norm(z))[..., : z.shape[-1] // pool * pool]
            z = z.reshape(maps, len(x), -1, pool).mean(axis=-1)
            if dropout is None:
                return z
            kept = jax.random.bernoulli(self.make_rng("dropout"), 1 - dropout, z.shape)
            return z * kept / (1 - dropout)

        # From here on the axes are maps, batch and time.
        z = finish_block(self._filtered(x, training), self.pools[0], "spatial_norm")
        depthwise = self.param("depthwise", _INITIAL, (maps, self.separable_kernel))
        pointwise = self.param("pointwise", _INITIAL, (maps, maps))
        z = jnp.tensordot(pointwise, z @ _banded(depthwise, z.shape[-1]), 1)
        z = finish_block(z, self.pools[1], "separable_norm")
        classes = Dense(2, self.precision, name="classes")(z.swapaxes(0, 1).reshape(len(x), -1))
        return classes[:, 1] - classes[:, 0]

    def _filtered(self, x: Array, training: bool) -> Float[Array, "maps batch time"]:
        """The temporal filters, their batch normalisation, and the spatial filters.

        All three are linear, so the spatial filters can come first. The answer is the same, and
        each temporal filter runs over `depth` signals instead of over every channel.
        """
        _, channels, n_times = x.shape
        bands = _banded(self.param("temporal", _INITIAL, (self.temporal, self.kernel)), n_times)
        scale = self.param("temporal_scale", nn.initializers.ones, (self.temporal,))
        bias = self.param("temporal_bias", nn.initializers.zeros, (self.temporal,))
        spatial = self.param("spatial", _INITIAL, (self.temporal * self.depth, channels))
        spatial /= jnp.maximum(jnp.linalg.norm(spatial, axis=1, keepdims=True), 1)  # the max-norm

        running = self.variable(
            "batch_stats", "temporal", lambda: jnp.outer(jnp.arange(2.0), jnp.ones(self.temporal))
        )
        mean, variance = running.value
        if training:
            # The filtered channels' mean and variance follow from the moments of the input.
            rows = x.reshape(-1, n_times)
            mean = jnp.mean(rows.mean(axis=0) @ bands, axis=-1)
            square = jnp.sum((rows.T @ rows / len(rows)) @ bands * bands, axis=1).mean(axis=-1)
            variance = jnp.maximum(square - mean**2, 0)
            running.value = MOMENTUM * running.value + (1 - MOMENTUM) * jnp.stack([mean, variance])

        gain = scale / jnp.sqrt(variance + EPSILON)
        offset = jnp.repeat(bias - gain * mean, self.depth) * spatial.sum(axis=1)
        bands = jnp.repeat(gain[:, None, None] * bands, self.depth, axis=0)
        return jnp.einsum("mc,bct->mbt", spatial, x) @ bands + offset[:, None, None]


def _banded(kernels: Float[Array, "maps size"], n_times: int) -> Float[Array, "maps time out"]:
    """Each kernel as the matrix that correlates a signal with it, padded by half its size."""
    size = kernels.shape[1]
    padding = size // 2
    lag = np.arange(n_times)[:, None] + padding - np.arange(n_times + 2 * padding - size + 1)
    return jnp.tensordot(kernels, np.equal.outer(np.arange(size), lag).astype(np.float32), 1)
