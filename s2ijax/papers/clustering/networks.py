"""The two networks that embed EEG epochs without labels. Epochs lie in [0, 1]."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from s2ijax.models.layers import Dense, PatchConv, matmul

Batch = Float[Array, "batch time maps"]
Codes = Float[Array, "batch code"]
FeatureMap = Float[Array, "batch places filters"]
Scores = Float[Array, "codes epochs places"]
"""A critic's score for each code against each epoch. The diagonal holds the true pairs."""

_KERNEL = 5
_CRITIC_WIDTH = 64
_INPUT_GAIN = 12**0.5
"""This gives an input that is uniform on [0, 1] a variance of 1."""


class Encoder(nn.Module):
    """Four blocks of convolution, ReLU and pooling by two, then a dense layer.

    Attributes:
        outputs: Units of the dense layer.
        precision: The type of the inputs of matrix products.
        average: Give the dense layer the last map's mean over time, so that the code does not say
            when anything happened.
    """

    outputs: int
    precision: str = "float32"
    average: bool = False

    @nn.compact
    def __call__(self, x: Batch) -> tuple[Float[Array, "batch outputs"], FeatureMap]:
        x = _INPUT_GAIN * (x - 0.5)
        for filters in (32, 32, 64, 128):
            x = PatchConv(filters, _KERNEL, precision=self.precision)(x)
            # Pooling and ReLU commute, and this order halves the ReLU's work.
            x = nn.relu(x.reshape(len(x), -1, 2, filters).max(axis=2))
        summary = x.mean(axis=1) if self.average else x.reshape(len(x), -1)
        return Dense(self.outputs, self.precision)(summary), x


class UpConv(nn.Module):
    """A transposed convolution of size and stride two, which is one matrix product.

    Attributes:
        features: Output maps, each twice as long as the input.
        precision: The type of the inputs of matrix products.
    """

    features: int
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Batch) -> Float[Array, "batch twice features"]:
        shape = (x.shape[-1], 2 * self.features)
        kernel = self.param("kernel", nn.initializers.he_normal(), shape)
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return matmul(x, kernel, self.precision).reshape(len(x), -1, self.features) + bias


class OutputConv(nn.Module):
    """A convolution from many maps to few: it shifts its products, not its much larger input.

    Attributes:
        features: Output maps, one for each channel of the epoch.
        precision: The type of the inputs of matrix products.
    """

    features: int
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Batch) -> Float[Array, "batch time features"]:
        batch, n_times, maps = x.shape
        # Outputs start mid-range, where the clipped ReLU that follows has a gradient.
        kernel = self.param("kernel", nn.initializers.normal(0.01), (_KERNEL, maps, self.features))
        bias = self.param("bias", nn.initializers.constant(0.5), (self.features,))
        products = matmul(x, kernel.transpose(1, 0, 2).reshape(maps, -1), self.precision)
        products = products.reshape(batch, n_times, _KERNEL, self.features)
        products = jnp.pad(products, ((0, 0), (_KERNEL // 2,) * 2, (0, 0), (0, 0)))
        return sum((products[:, k : k + n_times, k] for k in range(_KERNEL)), bias)


class ConvAutoencoder(nn.Module):
    """The convolutional autoencoder of the thesis's section 2.3.

    Attributes:
        code: Values in an epoch's code.
        precision: The type of the inputs of matrix products.
    """

    code: int = 16
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Batch) -> tuple[Codes, FeatureMap, Batch]:
        """The code, the encoder's last feature map and the reconstruction."""
        code, local = Encoder(self.code, self.precision)(x)
        y = Dense(local[0].size, self.precision)(code).reshape(local.shape)
        for filters in (128, 64, 32, 128):
            y = nn.relu(UpConv(filters, self.precision)(y))
        return code, local, jnp.clip(OutputConv(x.shape[-1], self.precision)(y), 0, 1)


class Critic(nn.Module):
    """Scores every code against every place of every epoch, by a dot product of projections.

    Attributes:
        precision: The type of the inputs of the projections.
    """

    precision: str = "float32"

    @nn.compact
    def __call__(self, codes: Codes, places: FeatureMap) -> Scores:
        def projected(x: Array) -> Array:
            linear = Dense(_CRITIC_WIDTH, self.precision)(x)
            return linear + Dense(_CRITIC_WIDTH, self.precision)(nn.relu(linear))

        return jnp.einsum("ck,epk->cep", projected(codes), projected(places)) / _CRITIC_WIDTH**0.5


class DeepInfomax(nn.Module):
    """Deep InfoMax (the thesis's section 2.4), with a Gaussian code.

    Its encoder has the autoencoder's convolutions. One critic scores a code against an epoch's
    whole feature map, and another against each place in that map.

    Attributes:
        code: Values in an epoch's code.
        precision: The type of the inputs of matrix products.
    """

    code: int = 16
    precision: str = "float32"

    def setup(self) -> None:
        self.encoder = Encoder(2 * self.code, self.precision, average=True)
        self.whole, self.parts = Critic(self.precision), Critic(self.precision)

    def encode(self, x: Batch) -> tuple[Codes, Codes, FeatureMap]:
        """The code's mean and log variance (the global features), and the local features."""
        outputs, local = self.encoder(x)
        # The offset starts the noise well under the signal.
        return outputs[:, : self.code], outputs[:, self.code :] - 6, local

    def __call__(self, x: Batch, noise: Codes) -> tuple[Scores, Scores, Scalar]:
        """The global scores, the local scores and the mean divergence from the prior."""
        mean, log_variance, local = self.encode(x)
        codes = mean + jnp.exp(log_variance / 2) * noise
        divergence = 0.5 * jnp.mean(mean**2 + jnp.exp(log_variance) - log_variance - 1)
        return self.whole(codes, local.reshape(len(x), 1, -1)), self.parts(codes, local), divergence


def information(scores: Scores, estimator: str) -> Scalar:
    """An estimate of mutual information, averaged over places (the thesis's section 1.7).

    Args:
        scores: A critic's score for each code against each place of each epoch.
        estimator: `jsd` (Jensen-Shannon), `dv` (Donsker-Varadhan) or `nce` (noise-contrastive).

    Returns:
        For `dv` and `nce`, a lower bound in nats. `jsd` runs from -2 ln 2, for independence, to 0.

    Example:
        >>> round(float(information(jnp.zeros((4, 4, 1)), "jsd")), 3)
        -1.386
    """
    count = len(scores)
    true = jnp.einsum("ccp->cp", scores)
    other = ~jnp.eye(count, dtype=bool)[:, :, None]
    if estimator == "jsd":
        return -jax.nn.softplus(-true).mean() - jax.nn.softplus(scores).mean(where=other)
    if estimator == "dv":
        marginal = jax.nn.logsumexp(scores, axis=(0, 1), where=other)
        return true.mean() - marginal.mean() + jnp.log(count * (count - 1))
    return jnp.mean(true - jax.nn.logsumexp(scores, axis=1)) + jnp.log(count)
