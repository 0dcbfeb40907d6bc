"""A matched filter for one person's discharges, found without labels.

A person's discharges repeat in shape and place. Averaging the windows that a detector favours
gives one pattern over the channels and one waveform, and that person's own background says how best
to look for them. All is done on cosine transforms, whose frequencies are nearly independent.
"""

import dataclasses
import functools
from typing import Self

import numpy as np
from jaxtyping import Float
from scipy import fft, ndimage, signal, special

SHRINKAGE = 0.02
"""Added to the covariance's diagonal, relative to its mean. An average reference is singular."""
GAINS = np.array([0.5, 0.8, 1.4])
"""Equally likely sizes of a discharge, relative to the template."""
OTHER_SIDE = 0.1
"""The prior share of discharges that are the template's mirror image."""

Spectra = Float[np.ndarray, "frequencies windows channels"]


def spectra(windows: Float[np.ndarray, "windows channels time"], top: float) -> Spectra:
    """The tapered cosine transform of each channel.

    Args:
        windows: The signal.
        top: The highest frequency to keep, as a share of the Nyquist rate.

    Returns:
        The coefficients, with frequency as the first axis.
    """
    count, channels, n_times = windows.shape
    basis = cosines(n_times, top)
    return (basis @ windows.reshape(-1, n_times).T).reshape(len(basis), count, channels)


def cosines(n_times: int, top: float) -> Float[np.ndarray, "frequencies time"]:
    """The matrix by which `spectra` multiplies a window of `n_times` samples."""
    return _basis(n_times)[: int(top * n_times) + 2]


@functools.cache
def _basis(n_times: int) -> Float[np.ndarray, "frequencies time"]:
    tapered = np.diag(signal.windows.tukey(n_times, 0.3))
    return fft.dct(tapered, norm="ortho", axis=0).astype(np.float32)


@dataclasses.dataclass(frozen=True, eq=False)
class Background:
    """A person's inverse channel covariance at each frequency."""

    precision: Float[np.ndarray, "frequencies channels channels"]
    typical: float
    """The median whitened energy of a window."""

    @classmethod
    def of(cls, x: Spectra, weights: Float[np.ndarray, " windows"] | None = None) -> Self:
        """Estimate the background. Windows with large artefacts are scaled down first.

        Args:
            x: The person's windows.
            weights: How much each window counts. None: all the same.

        Returns:
            The person's background.
        """
        energy = np.einsum("fnc,fnc->n", x, x) + 1e-12
        calm = x / np.sqrt(np.maximum(1, energy / (3 * np.median(energy))))[:, None]
        if weights is not None:
            calm = calm * np.sqrt(weights / weights.mean())[:, None]
        covariance = calm.swapaxes(1, 2).astype(np.float64) @ calm / x.shape[1]
        power = covariance.diagonal(axis1=1, axis2=2).mean(axis=1)[:, None, None] + 1e-12
        # Neighbouring frequencies differ in power far more than in pattern.
        pattern = ndimage.gaussian_filter1d(covariance / power, 3.0, axis=0)
        precision = np.linalg.inv((pattern + SHRINKAGE * np.eye(x.shape[2])) * power)
        typical = np.median(np.einsum("fnc,fnc->n", x @ precision, x))
        return cls(precision.astype(np.float32), float(typical) or 1.0)

    def whiten(self, x: Spectra) -> tuple[Spectra, Float[np.ndarray, " windows"]]:
        """`x` times the precision, and each window's noise power relative to a typical one's."""
        whitened = x @ self.precision
        return whitened, np.einsum("fnc,fnc->n", whitened, x) / self.typical + 1e-6


def fit_template(
    x: Spectra, weights: Float[np.ndarray, " windows"], background: Background
) -> Float[np.ndarray, "frequencies channels"]:
    """The one pattern x waveform that best explains the weighted mean window.

    Args:
        x: The person's windows.
        weights: How likely each is to hold a discharge.
        background: The person's background.

    Returns:
        The template's spectrum on each channel.
    """
    precision = background.precision.astype(np.float64)
    mean = weights @ x / weights.sum()
    count = weights.sum() ** 2 / np.sum(weights**2)
    whitened = np.einsum("fij,fj->fi", precision, mean)
    scale = np.sqrt(np.trace(precision, axis1=1, axis2=2))[:, None]
    pattern = np.linalg.svd(mean * scale, full_matrices=False)[2][0]
    for _ in range(4):  # alternating least squares
        gain = precision @ pattern @ pattern
        waveform = whitened @ pattern / gain
        # A Wiener weight drops the frequencies at which the mean is no more than noise.
        snr = ndimage.gaussian_filter1d(waveform**2 * gain * count, 1.2)
        waveform *= 1 - 1 / np.maximum(snr, 1)
        if not waveform.any():
            break
        pattern = np.linalg.solve(np.tensordot(waveform**2, precision, 1), waveform @ whitened)
    return np.outer(waveform, pattern)


def log_odds(
    x: Spectra,
    template: Float[np.ndarray, "frequencies channels"],
    mirror: Float[np.ndarray, "channels channels"],
    background: Background,
) -> Float[np.ndarray, " windows"]:
    """The log-likelihood ratio of "background plus a discharge" to "background".

    Args:
        x: The windows to score.
        template: What `fit_template` returned.
        mirror: The matrix that moves a pattern to the other hemisphere.
        background: The person's background.

    Returns:
        A value for each window.
    """
    sides = np.stack([template, template @ mirror.T], axis=-1).astype(np.float32)
    whitened, noise = background.whiten(x)
    match = (whitened @ sides).sum(axis=0)[..., None]
    size = np.sum(sides * (background.precision @ sides), axis=(0, 1))[:, None]
    # A noisy window is weaker evidence either way.
    ratios = (GAINS * match - GAINS**2 * size / 2) / noise[:, None, None]
    prior = np.array([[1 - OTHER_SIDE], [OTHER_SIDE]]) / len(GAINS)
    return special.logsumexp(ratios, axis=(1, 2), b=prior)
