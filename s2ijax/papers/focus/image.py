"""The fused image of Zhao et al. (2020), Section 2.4, and the scales of its two parts."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from s2ijax.papers.focus.features import Extracted

SIZE = 224
SPLIT = 160
"""The spectrogram lies above this row, and the entropies below."""
LIMIT = 4.0
"""The ends of the colour scale, in standard deviations."""

Scales = dict[str, Float[np.ndarray, "2 rows columns"]]
"""The mean and standard deviation of each entropy in each band, and of each frequency."""


def fit_scales(features: Extracted, rows: Int[np.ndarray, " rows"]) -> Scales:
    """The scales of the training `rows`."""
    scales = {}
    for name, axes in (("entropies", (0,)), ("spectrogram", (0, 2))):
        values = getattr(features, name)[rows]
        mean, spread = (f(values, axes, float, keepdims=True)[0] for f in (np.mean, np.std))
        scales[name] = np.array([mean, np.maximum(spread, 1e-6)], np.float32)
    return scales


def standardised(
    values: Float[Array | np.ndarray, "n rows columns"], scale: Array | np.ndarray
) -> Float[Array, "n rows columns"]:
    """`values` in standard deviations from the training mean, clipped at `LIMIT`."""
    return jnp.clip((values - scale[0]) / scale[1], -LIMIT, LIMIT)


def fuse(
    spectrogram: Float[Array, "n freqs frames"], entropies: Float[Array, "n bands 8"]
) -> Float[Array, "n 224 224"]:
    """The spectrogram, high frequencies up, over a block for each band (row) and entropy.

    A colour map is a function of one number, so the image keeps that number as its one channel.

    Args:
        spectrogram: Standardised log magnitudes.
        entropies: Standardised entropies.

    Returns:
        An image for each segment.
    """
    n = len(entropies)
    upper = jax.image.resize(spectrogram[:, ::-1], (n, SPLIT, SIZE), "linear")
    lower = jax.image.resize(entropies, (n, SIZE - SPLIT, SIZE), "nearest")
    return jnp.concatenate([upper, lower], axis=1)
