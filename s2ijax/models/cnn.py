"""The classifier of Antoniades et al., "Deep neural architectures for mapping scalp to
intracranial EEG" (2018), Section 5.
"""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from s2ijax.models.layers import Dense, ShortConv


class TemporalCNN(nn.Module):
    """Eq. 9: filters run along time, shared by all channels, with no pooling and no mixing.

    Returns the log-odds of a discharge, the difference between the two inputs of the softmax.

    Attributes:
        filters: The length of each layer's filters, in samples.
        maps: The number of feature maps in each layer.
        hidden: The number of units in the fully connected layer.
        precision: The type that matrix products round their inputs to.
    """

    filters: tuple[int, ...] = (32, 16, 8, 4)
    maps: int = 8
    hidden: int = 64
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Float[Array, "batch channels time"]) -> Float[Array, " batch"]:
        batch, channels, n_times = x.shape
        z = x.reshape(-1, n_times).T[:, None]
        for layer, size in enumerate(self.filters):
            conv = ShortConv(self.maps, size, self.precision, batch_last=True, name=f"conv{layer}")
            z = jnp.tanh(conv(z))
        z = z.reshape(-1, batch * channels).T.reshape(batch, -1)
        z = jnp.tanh(Dense(self.hidden, self.precision, name="hidden")(z))
        classes = Dense(2, name="softmax")(z)
        return classes[:, 1] - classes[:, 0]
