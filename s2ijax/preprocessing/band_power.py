"""The power of a signal in the five clinical bands."""

import numpy as np
from jaxtyping import Float
from scipy.signal import welch

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
"""In Hz. Each includes its lower edge."""
_FLOOR = 1e-12
"""Keeps the logarithm finite for a flat signal, and for a band above the Nyquist frequency."""


def log_band_powers(
    signal: Float[np.ndarray, "*batch time"], sfreq: float
) -> Float[np.ndarray, "*batch bands"]:
    """The log10 of the power in each of `BANDS`, from Welch's spectrum with 2 s windows.

    Args:
        signal: Any number of signals, with time last.
        sfreq: Their sampling rate in Hz.

    Returns:
        Each signal's five values.
    """
    window = min(signal.shape[-1], round(2 * sfreq))
    freqs, density = welch(signal, sfreq, nperseg=window)
    inside = np.array([(low <= freqs) & (freqs < high) for low, high in BANDS.values()])
    return np.log10(density @ inside.T * sfreq / window + _FLOOR)
