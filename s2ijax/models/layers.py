"""Layers made of matrix products alone, so that a CPU and a GPU run the same program.

XLA's own convolution is ten times slower on a CPU inside `lax.scan`. Under `vmap` it becomes a
grouped convolution, which JAX's users report as slow on GPUs too.
"""

import functools
import math
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_THIN = 4
"""A batch is thin if a layer has this many times more inputs than the batch has rows."""
_CACHED_WEIGHTS, _MOST_SLICES = 500_000, 4


def float32_products() -> str:
    """JAX's precision for float32 products: the user's own choice, or else all 24 bits.

    Left to itself, JAX rounds the inputs to the 11 bits of TF32 on recent NVIDIA GPUs.
    """
    return jax.config.jax_default_matmul_precision or "highest"  # type: ignore[attr-defined]


def _rounded(x: Array, precision: str) -> Array:
    """`x.astype(precision)`, whose own rounding to bfloat16 takes a CPU several times as long."""
    if precision == "float32":
        return x.astype(precision)
    bits = jax.lax.bitcast_convert_type(x.astype(jnp.float32), jnp.uint32)
    nearest = (bits + 0x7FFF + ((bits >> 16) & 1)) >> 16  # a tie goes to the even neighbour
    upper = jnp.where(jnp.isnan(x), 0x7FC0, nearest).astype(jnp.uint16)
    return jax.lax.bitcast_convert_type(upper, jnp.bfloat16)


def _dot(a: Array, b: Array, axes: tuple[int, int], precision: str) -> Array:
    with jax.default_matmul_precision(float32_products() if precision == "float32" else "default"):
        return jax.lax.dot_general(
            _rounded(a, precision),
            _rounded(b, precision),
            (((axes[0],), (axes[1],)), ((), ())),
            preferred_element_type=jnp.float32,
        )


def _transposed(x: Array) -> Array:
    """`x.T`, laid out anew in memory.

    Without the barrier XLA would fold it into the product. Without the reshapes it would still see
    a transposed operand, and multiply that in float32 whatever its type.
    """
    return jax.lax.optimization_barrier(x.T.ravel()).reshape(x.shape[::-1])


def _is_thin(x: Array) -> bool:
    """The weights then dwarf the batch, and it pays to turn the batch to suit XLA's CPU kernels."""
    rows, inputs = x.shape
    return _THIN * rows <= inputs


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _matmul(x: Array, w: Array, precision: str) -> Array:
    if not _is_thin(x):
        return _dot(x, w, (1, 0), precision)
    if precision == "float32":
        return _dot(_transposed(x), w, (0, 0), precision)
    # The bfloat16 kernel first rearranges the weights, which is faster if they fit in the cache.
    count = min(math.ceil(w.size / _CACHED_WEIGHTS), _MOST_SLICES)
    slices = zip(jnp.array_split(x, count, axis=1), jnp.array_split(w, count), strict=True)
    return functools.reduce(jnp.add, (_dot(a, b, (1, 0), precision) for a, b in slices))


def _matmul_gradients(precision: str, saved: tuple[Array, Array], g: Array) -> tuple[Array, Array]:
    # Autodiff would ignore `precision` here, and would compute the weights' gradient transposed,
    # which makes the optimiser read it three times slower.
    x, w = saved
    if _is_thin(x):
        to_inputs = _transposed(jax.lax.optimization_barrier(_dot(w, g, (1, 1), precision)))
        return to_inputs, _dot(_transposed(x), g, (1, 0), precision)
    return _dot(g, w, (1, 1), precision), _dot(x, g, (0, 0), precision)


_matmul.defvjp(lambda x, w, precision: (_matmul(x, w, precision), (x, w)), _matmul_gradients)


def matmul(
    x: Float[Array, "*batch inputs"], w: Float[Array, "inputs outputs"], precision: str = "float32"
) -> Float[Array, "*batch outputs"]:
    """`x @ w`, summed in float32.

    Args:
        x: The inputs, with any batch axes in front.
        w: The weights.
        precision: The type to which both are rounded first, here and in the gradients.

    Returns:
        The product, as float32.
    """
    product = _matmul(x.reshape(-1, x.shape[-1]), w, precision)
    return product.reshape(*x.shape[:-1], w.shape[-1])


class Dense(nn.Module):
    """`nn.Dense` on `matmul`.

    Attributes:
        features: The number of outputs.
        precision: The type of the product's inputs, "float32" or "bfloat16".
        kernel_init: What draws the starting weights. The biases start at zero.
    """

    features: int
    precision: str = "float32"
    kernel_init: Callable[..., Array] = nn.initializers.glorot_uniform()

    @nn.compact
    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch features"]:
        kernel = self.param("kernel", self.kernel_init, (x.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return matmul(x, kernel, self.precision) + bias


class ShortConv(nn.Module):
    """An unpadded convolution along a short time axis, much of which the kernel spans.

    It is one product with the kernel's banded (Toeplitz) matrix or, if that takes fewer
    multiplications, a product at each frequency between two Fourier transforms.

    Attributes:
        features: The number of output maps.
        size: The kernel's length in samples.
        precision: The type of the products' inputs, "float32" or "bfloat16".
        batch_last: Whether the axes are time, maps and batch, which saves two transposes.
    """

    features: int
    size: int
    precision: str = "float32"
    batch_last: bool = False

    @nn.compact
    def __call__(self, x: Float[Array, "batch time maps"]) -> Float[Array, "batch out features"]:
        x = x if self.batch_last else jnp.moveaxis(x, 0, -1)
        n_in, maps, _ = x.shape
        shape = (self.size, maps, self.features)
        kernel = self.param("kernel", nn.initializers.glorot_uniform(), shape)
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        n_out, pairs = n_in - self.size + 1, maps * self.features
        spectral = n_in * maps + 2 * pairs + n_out * self.features < n_out * pairs
        with jax.default_matmul_precision(float32_products()):
            out = (_spectral if spectral else _banded)(x, kernel, self.precision) + bias[:, None]
        return out if self.batch_last else jnp.moveaxis(out, -1, 0)


def _banded(x: Float[Array, "time maps batch"], kernel: Array, precision: str) -> Array:
    (n_in, maps, batch), size = x.shape, len(kernel)
    lag = np.arange(n_in) - np.arange(n_in - size + 1)[:, None]
    taps = (lag[..., None] == np.arange(size)).astype(np.float32)
    band = jnp.einsum("utk,kio->uoti", taps, kernel).reshape(-1, n_in * maps)
    return _matmul(band, x.reshape(-1, batch), precision).reshape(len(lag), -1, batch)


def _spectral(x: Float[Array, "time maps batch"], kernel: Array, precision: str) -> Array:
    (n_in, maps, batch), (size, _, features) = x.shape, kernel.shape
    # Halfway between the usual frequencies, each has both a cosine and a sine. The convolution
    # then wraps around with a change of sign, which no output that is kept can see.
    count = math.ceil(n_in / 2)
    angles = np.pi / count * np.outer(np.arange(count) + 0.5, np.arange(n_in))
    cos, sin = np.float32(np.cos(angles)), np.float32(np.sin(angles))
    forward = np.stack([cos, sin], axis=1).reshape(-1, n_in)
    inverse = forward.T[: n_in - size + 1] / np.float32(count)
    turns = np.array([[cos, sin], [-sin, cos]])[..., :size]
    gains = jnp.einsum("abfk,kio->faobi", turns, kernel).reshape(count, 2 * features, 2 * maps)

    product = functools.partial(_matmul, precision=precision)
    spectrum = product(forward, x.reshape(n_in, -1)).reshape(count, 2 * maps, batch)
    filtered = jax.vmap(product)(gains, spectrum).reshape(2 * count, -1)
    return product(inverse, filtered).reshape(-1, features, batch)


class PatchConv(nn.Module):
    """A convolution, as one product with the input's shifted copies.

    It suits a kernel that is much shorter than the input.

    Attributes:
        features: The number of output maps.
        size: The number of taps in the kernel.
        dilation: The samples from one tap to the next.
        padding: "SAME" pads with zeros to keep the length, and "VALID" does not pad.
        precision: The type of the product's inputs, "float32" or "bfloat16".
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
        reach = (self.size - 1) * self.dilation
        if self.padding == "SAME":
            x = jnp.pad(x, ((0, 0), (reach // 2, reach - reach // 2), (0, 0)))
        n_out = x.shape[1] - reach
        starts = range(0, reach + 1, self.dilation)
        patches = jnp.concatenate([x[:, start : start + n_out] for start in starts], axis=-1)
        return matmul(patches, kernel.reshape(-1, self.features), self.precision) + bias
