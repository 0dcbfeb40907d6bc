import flax.linen as nn
import jax
import numpy as np
from scipy.signal import correlate

from s2ijax.papers.focus.networks import Conv, max_pool

X = np.random.default_rng(0).standard_normal((2, 7, 6, 3)).astype(np.float32)


def test_the_convolution_agrees_with_scipy():
    kernel = np.random.default_rng(1).standard_normal((3, 3, 3, 4)).astype(np.float32)
    padded = np.pad(X, ((0, 0), (1, 1), (1, 1), (0, 0)))
    maps = [correlate(padded, kernel[None, ..., k], "valid") for k in range(4)]
    expected, variables = np.concatenate(maps, axis=-1), {"params": {"kernel": kernel}}
    np.testing.assert_allclose(jax.jit(Conv(4).apply)(variables, X), expected, atol=1e-4)


def test_the_max_pool_agrees_with_flax_and_keeps_the_edge():
    expected = nn.max_pool(X, (2, 4), (2, 4), padding=((0, 1), (0, 2)))
    np.testing.assert_array_equal(max_pool(X, (2, 4)), expected)
