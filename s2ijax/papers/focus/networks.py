"""The networks of Zhao et al., "Epileptic focus localization based on iEEG plot images by using
convolutional neural network" (2020), Sections 3 and 4. Each returns the log-odds of "focal".
"""

import functools

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from s2ijax.models.layers import Dense, matmul

Maps = Float[Array, "batch rows columns maps"]

# At Flax's momentum of 0.99, the running statistics would still hold much of their starting values
# after the few hundred steps that these networks train for.
_BatchNorm = functools.partial(nn.BatchNorm, momentum=0.9)


def max_pool(x: Maps, size: tuple[int, ...]) -> Maps:
    """Maxima over blocks that do not overlap. Those at the far edges may be smaller.

    Args:
        x: A batch of images.
        size: The rows and columns of a block.

    Returns:
        The maximum of each block, in each map.

    Example:
        >>> max_pool(jnp.arange(5.0).reshape(1, 1, 5, 1), (1, 2)).ravel().tolist()
        [1.0, 3.0, 4.0]
    """
    (batch, rows, columns, maps), (high, wide) = x.shape, size
    edges = ((0, 0), (0, -rows % high), (0, -columns % wide), (0, 0))
    x = jnp.pad(x, edges, constant_values=-jnp.inf)
    x = x.reshape(batch, x.shape[1] // high, high, -1, wide, maps)
    # On a CPU, the gradient of elementwise maxima is much faster than that of `max`.
    x = functools.reduce(jnp.maximum, jnp.unstack(x, axis=2))
    return functools.reduce(jnp.maximum, jnp.unstack(x, axis=3))


class Conv(nn.Module):
    """A 3 x 3 convolution with zero padding, and no bias since batch norm follows.

    It is computed as one matrix product with the input's nine shifted copies.

    Attributes:
        features: Output maps.
        precision: The type of the inputs of matrix products.
    """

    features: int
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        shape = (3, 3, x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.he_normal(), shape)
        rows, columns = x.shape[1:3]
        x = jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)))
        shifted = [x[:, i : i + rows, j : j + columns] for i in range(3) for j in range(3)]
        return matmul(
            jnp.concatenate(shifted, -1), kernel.reshape(-1, self.features), self.precision
        )


class FCNN(nn.Module):
    """A fully connected network, which may start with a max-pool.

    Attributes:
        hidden: Units in each hidden layer.
        dropout: The share of hidden units dropped in training.
        pool: The rows and columns of the max-pool. Empty: there is none.
        batch_norm: Normalise each hidden layer before its ReLU.
        precision: The type of the inputs of matrix products.
    """

    hidden: tuple[int, ...]
    dropout: float = 0.0
    pool: tuple[int, ...] = ()
    batch_norm: bool = False
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Float[Array, "batch *shape"], train: bool) -> Float[Array, " batch"]:
        z = (max_pool(x[..., None], self.pool) if self.pool else x).reshape(len(x), -1)
        for layer, units in enumerate(self.hidden):
            z = Dense(units, self.precision, name=f"dense{layer}")(z)
            if self.batch_norm:
                z = _BatchNorm(not train, name=f"norm{layer}")(z)
            z = nn.Dropout(self.dropout, deterministic=not train)(nn.relu(z))
        return Dense(1, name="output")(z)[:, 0]


class ImageCNN(nn.Module):
    """Figure 4: convolutions, each followed by a max-pool and batch norm, then dense layers.

    The first kernel is as wide as its stride, so it is a dense layer over the image's tiles.

    Attributes:
        maps: Feature maps in each convolution.
        stride: The size and the stride of the first convolution. The others are 3 x 3.
        hidden: Units in each hidden dense layer.
        dropout: The share of those units dropped in training.
        precision: The type of the inputs of matrix products.
    """

    maps: tuple[int, ...]
    stride: int
    hidden: tuple[int, ...]
    dropout: float = 0.0
    precision: str = "float32"

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch rows columns"], train: bool
    ) -> Float[Array, " batch"]:
        size = self.stride
        x = jnp.pad(x, ((0, 0), (0, -x.shape[1] % size), (0, -x.shape[2] % size)))
        z = x.reshape(len(x), x.shape[1] // size, size, -1, size).swapaxes(2, 3)
        z = z.reshape(*z.shape[:3], size * size)
        for layer, maps in enumerate(self.maps):
            z = (Conv if layer else Dense)(maps, self.precision, name=f"conv{layer}")(z)
            z = nn.relu(_BatchNorm(not train, name=f"norm{layer}")(max_pool(z, (2, 2))))
        return FCNN(self.hidden, self.dropout, precision=self.precision, name="head")(z, train)
