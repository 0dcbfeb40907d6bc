"""What the general LSTM-autoencoder-CNN for EEG (GLACE) adds to the mappers and the CNN."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from s2ijax.models.cnn import TemporalCNN
from s2ijax.models.layers import Dense


def trial_vectors(
    cnn: TemporalCNN, variables: dict[str, Any], x: Float[Array, "trials contacts time"]
) -> Float[Array, "trials features"]:
    """One vector for each trial: the hidden layer that the CNN's own softmax is given.

    Args:
        cnn: The network.
        variables: Its weights.
        x: Standardised estimates of intracranial EEG.

    Returns:
        A row for each trial, with `cnn.hidden` values.
    """
    _, kept = cnn.apply(variables, x, capture_intermediates=True, mutable=["intermediates"])
    return jnp.tanh(kept["intermediates"]["hidden"]["__call__"][0])


class TrialLSTM(nn.Module):
    """Eqs. 1 to 3 with a step for each trial, then the dense layer and the softmax of Figure 6.

    The state is cleared before each trial that `starts` a stretch. Returns the log-odds.

    Attributes:
        hidden: Units of the LSTM, and of the dense layer after it.
        precision: The type of the inputs of that dense layer's matrix product.
    """

    hidden: int = 32
    precision: str = "float32"

    @nn.compact
    def __call__(
        self, x: Float[Array, "runs trials features"], starts: Bool[Array, "runs trials"]
    ) -> Float[Array, "runs trials"]:
        def step(cell: nn.OptimizedLSTMCell, state: Any, trial: tuple[Array, Array]) -> Any:
            vector, start = trial
            return cell(
                jax.tree.map(lambda part: jnp.where(start[:, None], 0, part), state), vector
            )

        scan = nn.scan(
            step, variable_broadcast="params", split_rngs={"params": False}, in_axes=1, out_axes=1
        )
        cell = nn.OptimizedLSTMCell(
            self.hidden, recurrent_kernel_init=nn.initializers.lecun_normal(), name="lstm"
        )
        empty = jnp.zeros((len(x), self.hidden))
        _, z = scan(cell, (empty, empty), (x, starts))
        z = jnp.tanh(Dense(self.hidden, self.precision, name="hidden")(z))
        classes = Dense(2, name="softmax")(z)
        return classes[..., 1] - classes[..., 0]
