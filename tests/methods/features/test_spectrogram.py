import numpy as np
from scipy import signal

from s2ijax.methods.features.spectrogram import spectrogram


def test_it_matches_scipy():
    x = np.random.default_rng(0).normal(size=(4, 3, 65))
    *_, expected = signal.stft(x, window="hann", nperseg=16, boundary=None, padded=False)
    expected = 8 * np.abs(expected).swapaxes(-1, -2)  # SciPy divides by the window's sum
    np.testing.assert_allclose(spectrogram(x, 16, 8, 9), expected, atol=1e-5)
    np.testing.assert_allclose(spectrogram(x, 16, 8, 5), expected[..., :5], atol=1e-5)
