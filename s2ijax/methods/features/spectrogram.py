"""Time-frequency features of short trials."""

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import get_window


def spectrogram(
    signal: Float[np.ndarray, "*batch time"], window: int, hop: int, bins: int
) -> Float[np.ndarray, "*batch frames bins"]:
    """The magnitudes of the lowest `bins` frequencies, in each Hann window that fits whole.

    Args:
        signal: Any number of signals, with time last.
        window: The samples in a window.
        hop: The samples from one window to the next.
        bins: How many frequencies to keep, from 0 Hz.

    Returns:
        Each signal's spectrogram.
    """
    # For windows this short, one product with the Fourier basis is several times faster than FFTs.
    basis = np.fft.rfft(np.diag(get_window("hann", window)))[:, :bins].astype(np.complex64)
    frames = sliding_window_view(signal.astype(np.float32), window, axis=-1)[..., ::hop, :]
    pairs = frames.reshape(-1, window) @ basis.view(np.float32)
    return np.abs(pairs.view(np.complex64)).reshape(*frames.shape[:-1], -1)
