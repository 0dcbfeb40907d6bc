"""One network that both estimates intracranial EEG and detects discharges."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from s2ijax.models.layers import Dense, PatchConv

STRIDE = 4
"""Samples in one step of the temporal convolutions: 20 ms at 200 Hz."""
LIMIT = 3.0
"""Filtered signals saturate here, or an artefact unlike any in training would outscore them all."""


class PooledNetwork(nn.Module):
    """Spatial filters, then dilated temporal convolutions, under two heads.

    Returns the log-odds of a discharge at the window's centre, and the intracranial estimate.

    Attributes:
        contacts: The number of intracranial slots to estimate.
        spatial: The number of learned mixtures of the scalp channels.
        maps: The number of feature maps in the temporal convolutions.
        blocks: The number of residual blocks. Each reaches twice as far as the one before.
        precision: The type that matrix products round their inputs to.
    """

    contacts: int
    spatial: int = 16
    maps: int = 48
    blocks: int = 3
    precision: str = "float32"

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch channels time"]
    ) -> tuple[Float[Array, " batch"], Float[Array, "batch contacts time"]]:
        batch, _, n_times = x.shape
        z = Dense(self.spatial, self.precision, name="spatial")(x.swapaxes(1, 2))
        z = LIMIT * jnp.tanh(z / LIMIT)
        z = jnp.pad(z, ((0, 0), (0, -n_times % STRIDE), (0, 0)))
        z = z.reshape(batch, -1, STRIDE * self.spatial)
        z = PatchConv(self.maps, 3, precision=self.precision, name="stem")(z)
        for block in range(self.blocks):
            conv = PatchConv(self.maps, 3, 2**block, precision=self.precision, name=f"block{block}")
            z = z + conv(nn.relu(z))

        ieeg = Dense(STRIDE * self.contacts, self.precision, nn.initializers.zeros, name="ieeg")(z)
        ieeg = ieeg.reshape(batch, -1, self.contacts)[:, :n_times].swapaxes(1, 2)
        features = nn.relu(z).reshape(batch, -1)
        logit = Dense(1, kernel_init=nn.initializers.zeros, name="logit")(0.25 * features)
        return logit[:, 0], ieeg
