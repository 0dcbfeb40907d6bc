"""Layers that are fast on a CPU as well as on a GPU."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def _dot(a: Array, b: Array, axes: tuple[int, int], precision: str) -> Array:
    return jax.lax.dot_general(
        a.astype(precision),
        b.astype(precision),
        (((axes[0],), (axes[1],)), ((), ())),
        preferred_element_type=jnp.float32,
    )


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _matmul(x: Array, w: Array, precision: str) -> Array:
    return _dot(x, w, (1, 0), precision)


def _matmul_gradients(precision: str, saved: tuple[Array, Array], g: Array) -> tuple[Array, Array]:
    # Autodiff would ignore `precision` here, and would compute the weights' gradient transposed,
    # which makes the optimiser read it three times slower.
    x, w = saved
    return _dot(g, w, (1, 1), precision), _dot(x, g, (0, 0), precision)


_matmul.defvjp(lambda x, w, precision: (_matmul(x, w, precision), (x, w)), _matmul_gradients)


def matmul(
    x: Float[Array, "*batch inputs"], w: Float[Array, "inputs outputs"], precision: str = "float32"
) -> Float[Array, "*batch outputs"]:
    """`x @ w`, with the inputs rounded to `precision` and the sums in float32."""
    product = _matmul(x.reshape(-1, x.shape[-1]), w, precision)
    return product.reshape(*x.shape[:-1], w.shape[-1])


class Dense(nn.Module):
    """`nn.Dense` on `matmul`."""

    features: int
    precision: str = "float32"
    kernel_init: Callable[..., Array] = nn.initializers.glorot_uniform()

    @nn.compact
    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch features"]:
        kernel = self.param("kernel", self.kernel_init, (x.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return matmul(x, kernel, self.precision) + bias


class ShortConv(nn.Module):
    """An unpadded convolution over a short time axis.

    XLA's CPU convolution is ten times slower inside `lax.scan`. There it becomes one product with
    the kernel's banded (Toeplitz) matrix, which pays while the kernel spans much of the input.
    """

    features: int
    size: int
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Float[Array, "batch time maps"]) -> Float[Array, "batch out features"]:
        shape = (self.size, x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.glorot_uniform(), shape)
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return jax.lax.platform_dependent(
            x,
            kernel,
            bias,
            cpu=functools.partial(_banded_conv, precision=self.precision),
            default=functools.partial(_native_conv, precision=self.precision),
        )


def _native_conv(x: Array, kernel: Array, bias: Array, precision: str, dilation: int = 1) -> Array:
    out = jax.lax.conv_general_dilated(
        x.astype(precision),
        kernel.astype(precision),
        window_strides=(1,),
        padding="VALID",
        rhs_dilation=(dilation,),
        dimension_numbers=("NWC", "WIO", "NWC"),
    )
    return out.astype(jnp.float32) + bias


def _banded_conv(x: Array, kernel: Array, bias: Array, precision: str) -> Array:
    (batch, n_in, _), (size, _, features) = x.shape, kernel.shape
    n_out = n_in - size + 1
    lag = np.arange(n_in)[:, None] - np.arange(n_out)
    taps = (lag[..., None] == np.arange(size)).astype(np.float32)
    band = jnp.einsum("tuk,kio->tiuo", taps, kernel).reshape(-1, n_out * features)
    # As a product, the bias is laid out once. Tiled, it would keep the activation from vectorising.
    biases = bias @ np.tile(np.eye(features, dtype=np.float32), n_out)
    out = matmul(x.reshape(batch, -1), band, precision) + biases
    return out.reshape(batch, n_out, features)


class PatchConv(nn.Module):
    """A convolution with a short kernel, as one product with the input's shifted copies.

    Like `ShortConv` it avoids XLA's CPU convolution, for inputs much longer than the kernel.
    """

    features: int
    size: int
    dilation: int = 1
    padding: str = "SAME"
    precision: str = "float32"

    @nn.compact
    def __call__(self, x: Float[Array, "batch time maps"]) -> Float[Array, "batch out features"]:
        shape = (self.size, x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape)
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        if self.padding == "SAME":
            reach = (self.size - 1) * self.dilation
            x = jnp.pad(x, ((0, 0), (reach // 2, reach - reach // 2), (0, 0)))
        options: dict[str, Any] = {"precision": self.precision, "dilation": self.dilation}
        return jax.lax.platform_dependent(
            x,
            kernel,
            bias,
            cpu=functools.partial(_patch_conv, **options),
            default=functools.partial(_native_conv, **options),
        )


def _patch_conv(x: Array, kernel: Array, bias: Array, precision: str, dilation: int) -> Array:
    size, _, features = kernel.shape
    n_out = x.shape[1] - (size - 1) * dilation
    patches = jnp.concatenate([x[:, k * dilation :][:, :n_out] for k in range(size)], axis=-1)
    return matmul(patches, kernel.reshape(-1, features), precision) + bias
