"""The mappers of Antoniades et al., "Deep neural architectures for mapping scalp to intracranial
EEG" (2018). They take flattened trials and return the output layer before its sigmoid.
"""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from s2ijax.models.layers import Dense, matmul

# A few hundred trials never correct the random start in most of 1300 directions, and what is
# left of it turns a new subject's background into noise. So start small.
_SMALL = nn.initializers.variance_scaling(0.01, "fan_avg", "uniform")


class AsymmetricAutoencoder(nn.Module):
    """Eqs. 5 and 6: scalp in, intracranial out. The paper's is 1300-1500-780.

    Attributes:
        hidden: The number of tanh units.
        outputs: Contacts times samples.
        precision: The type that matrix products round their inputs to.
    """

    hidden: int
    outputs: int
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Float[Array, "batch inputs"]) -> Float[Array, "batch outputs"]:
        y = jnp.tanh(Dense(self.hidden, self.precision, _SMALL, name="encoder")(x))
        return Dense(self.outputs, self.precision, _SMALL, name="decoder")(y)


class SymmetricAutoencoder(nn.Module):
    """Eqs. 3 and 4: as many outputs as inputs. The ASAE's second stage is 780-500-780.

    Attributes:
        hidden: The number of tanh units.
        tied: Whether the decoder's weights are the encoder's, transposed.
        precision: The type that matrix products round their inputs to.
    """

    hidden: int
    tied: bool = True
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Float[Array, "batch inputs"]) -> Float[Array, "batch inputs"]:
        encoder = Dense(self.hidden, self.precision, name="encoder")
        y = jnp.tanh(encoder(x))
        if not self.tied:
            return Dense(x.shape[-1], self.precision, name="decoder")(y)
        bias = self.param("decoder_bias", nn.initializers.zeros, x.shape[-1:])
        return matmul(y, encoder.variables["params"]["kernel"].T, self.precision) + bias
