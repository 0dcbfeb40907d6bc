"""Signals into [0, 1], the range of the convolutional autoencoder's output."""

import numpy as np
from jaxtyping import Float
from scipy.stats import iqr, rankdata

Signal = Float[np.ndarray, "*channels time"]

_FLAT = 1e-3
"""In µV. Filtering leaves a dead channel with rounding noise, which must not be scaled up."""
_ROBUST_RANGE = 16.0
"""In standard deviations."""
_FIXED_RANGE = 400.0
"""In µV."""


def copula(signal: Signal) -> Signal:
    """Each sample's rank in its channel, so that every channel is uniform on (0, 1).

    Args:
        signal: In µV, with time last.

    Returns:
        Values of the same shape. A flat channel is 0.5 throughout.

    Example:
        >>> copula(np.array([5.0, -20.0, 300.0])).tolist()
        [0.5, 0.25, 0.75]
    """
    uniform = rankdata(signal, axis=-1) / (signal.shape[-1] + 1)
    return np.where(np.ptp(signal, axis=-1, keepdims=True) > _FLAT, uniform, 0.5)


def robust(signal: Signal) -> Signal:
    """Linear within 8 standard deviations of the median, as the quartiles estimate them."""
    spread = np.maximum(iqr(signal, axis=-1, scale="normal", keepdims=True), _FLAT)
    return _window(signal, _ROBUST_RANGE * spread)


def fixed(signal: Signal) -> Signal:
    """Linear within 200 µV of the median. It alone keeps differences of amplitude."""
    return _window(signal, _FIXED_RANGE)


def _window(signal: Signal, width: float | np.ndarray) -> Signal:
    return np.clip(0.5 + (signal - np.median(signal, axis=-1, keepdims=True)) / width, 0, 1)


SCALINGS = {"copula": copula, "robust": robust, "fixed": fixed}
