"""The benchmark autoencoder of Antoniades et al., "Deep neural architectures for mapping scalp to
intracranial EEG" (2018), Table 2.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from s2ijax.models.layers import Dense, matmul


class StackedAutoencoder(nn.Module):
    """Tied tanh layers, and a logistic regression on the last one's features.

    Attributes:
        inputs: Channels times samples.
        hidden: The number of units in each layer.
        precision: The type that matrix products round their inputs to.
    """

    inputs: int
    hidden: tuple[int, ...] = (1500, 780, 500, 100, 50)
    precision: str = "float32"

    def setup(self) -> None:
        self.encoders = [Dense(size, self.precision) for size in self.hidden]
        self.decoder_biases = [
            self.param(f"decoder_bias_{layer}", nn.initializers.zeros, (size,))
            for layer, size in enumerate((self.inputs, *self.hidden[:-1]))
        ]
        self.logistic = Dense(1)

    def __call__(self, x: Float[Array, "batch inputs"]) -> Float[Array, " batch"]:
        """The log-odds of a discharge."""
        for encoder in self.encoders:
            x = jnp.tanh(encoder(x))
        return self.logistic(x)[:, 0]

    def denoising_errors(
        self, x: Float[Array, "batch inputs"], key: PRNGKeyArray, noise: float
    ) -> Float[Array, "batch layers"]:
        """Each layer's squared error in restoring its input from a noisy copy, over its power.

        No gradient passes between layers, so each learns greedily from the one below.
        """
        errors = []
        for layer, (encoder, bias) in enumerate(
            zip(self.encoders, self.decoder_biases, strict=True)
        ):
            power = jnp.mean(x**2) + 1e-8
            draw = jax.random.normal(jax.random.fold_in(key, layer), x.shape)
            y = jnp.tanh(encoder(x + noise * jnp.sqrt(power) * draw))  # Eq. 3
            z = matmul(y, encoder.variables["params"]["kernel"].T, self.precision) + bias  # Eq. 4
            errors.append(jnp.mean((z - x) ** 2, axis=1) / power)
            x = jax.lax.stop_gradient(jnp.tanh(encoder(x)))
        return jnp.stack(errors, axis=1)
