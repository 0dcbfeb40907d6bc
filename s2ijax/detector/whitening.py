"""Suppressing a stretch's own background, so that a faint source stands out from it.

The best filter for a source with the scalp pattern `a`, in noise with the covariance `C`, is
`a' C^-1 x`. The signal is multiplied by the inverse covariance here, band by band, and the finder's
network supplies the patterns. Each minute has its own covariance, so the filter follows a
background that changes.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft, ndimage

from s2ijax.config.finder import SFREQ
from s2ijax.simulation.planting import backgrounds, fields, waves

BANDS = (1.0, 3.0, 6.0, 10.0, 15.0, 24.0, 40.0)
"""The centres, in Hz, of overlapping bands that each have a covariance."""
SHRINKAGE = 0.006
"""Added to a covariance's diagonal, relative to its mean, as patterns are never known exactly."""
LARGEST = 1000.0
"""The network is shown no larger value of either view."""
_LOUD = 1.4
"""A moment with over this many times the median energy counts the less, the louder it is."""
_SPIKY = 15.0
"""The same for the power of one electrode or component."""


class Whitened(NamedTuple):
    """The two views of a stretch that the finder sees. Neither depends on the signal's unit."""

    plain: Float[np.ndarray, "time electrodes"]
    """The signal over `level`. Discharges that are large and frequent are plain to see here."""
    filtered: Float[np.ndarray, "time electrodes"]
    """The signal through the inverse covariance."""
    covariance: Float[np.ndarray, "electrodes electrodes"]
    """That of `filtered` in its calm moments. It scales each pattern's response to unit noise."""
    level: float


def whiten(signal: Float[np.ndarray, "electrodes time"]) -> Whitened:
    """Both views of a band-passed, average-referenced stretch of up to about a minute."""
    level, (count, length) = backgrounds.level(signal), signal.shape
    plain = signal / np.float32(level)
    spectrum, calm = (fft.dct(x, norm="ortho") for x in (plain, plain * _calming(plain)))
    filtered, covariance = np.zeros_like(spectrum), np.zeros((count, count))
    for part, share in _bands(length):
        inside = calm[:, part]
        band = ((inside * share) @ inside.T).astype(np.float64) / share.sum()
        # A short stretch gives a rough covariance, which is trusted less.
        ridge = (SHRINKAGE + 2 / share.sum()) * np.trace(band) / count + 1e-6
        inverse = np.linalg.inv(band + ridge * np.eye(count))
        response = inverse @ band @ inverse
        gain = 1 / np.sqrt(np.sum(response * _usual_patterns()) + 1e-9)
        filtered[:, part] += (gain * inverse).astype(np.float32) @ spectrum[:, part] * share
        covariance += gain**2 * response * share.sum() / length
    filtered = fft.idct(filtered, norm="ortho")
    return Whitened(plain.T, filtered.T, covariance.astype(np.float32), level)


def _calming(signal: Float[np.ndarray, "electrodes time"]) -> Float[np.ndarray, " time"]:
    """Weights that keep artefacts and discharges from ruling the covariance, and so cancelling."""
    # This filter keeps about 8 to 30 Hz, where a spike stands out most.
    padded = np.pad(signal, ((0, 0), (2, 1)), "edge")
    rising = padded[:, 1:] - 0.8 * padded[:, :-1]
    sharp = rising[:, :-2] + 2 * rising[:, 1:-1] + rising[:, 2:]
    weight = np.ones(signal.shape[1], np.float32)
    # Frequent discharges would hide in their own covariance, so it is trusted only step by step.
    for shrinkage in (3.0, 0.3, 0.05):
        calm = sharp * weight
        covariance = (calm @ calm.T).astype(np.float64) / len(weight)
        ridge = shrinkage * np.trace(covariance) / len(signal) + 1e-6
        inverse = np.linalg.inv(covariance + ridge * np.eye(len(signal))).astype(np.float32)
        energy = np.einsum("ct,ct->t", inverse @ sharp, sharp)
        energy = np.maximum(ndimage.uniform_filter1d(energy, round(0.055 * SFREQ)), 1e-9)
        weight = np.minimum(1, _LOUD * np.median(energy[::5]) / energy)
        # Widened and smoothed, so that it also covers the trough and adds no edges of its own.
        weight = ndimage.minimum_filter1d(weight, round(0.25 * SFREQ))
        weight = ndimage.uniform_filter1d(weight * np.sqrt(weight), round(0.19 * SFREQ))
    return np.minimum(weight, _between_spikes(sharp, weight))


def _between_spikes(sharp: np.ndarray, weight: np.ndarray) -> Float[np.ndarray, " time"]:
    """Weights that drop where one electrode or main component spikes, which a sum would dilute."""
    calm = sharp * weight
    components = np.linalg.eigh(calm @ calm.T)[1][:, -6:].T
    power = np.vstack([sharp, components @ sharp]) ** 2
    power = power[:, :-1] + power[:, 1:]
    power /= np.median(power[:, ::9], axis=1, keepdims=True) + 1e-9
    quiet = np.append(np.minimum(1, _SPIKY / (power.max(axis=0) + 1e-9)), np.float32(1))
    quiet = ndimage.minimum_filter1d(quiet, round(0.2 * SFREQ))
    return ndimage.uniform_filter1d(quiet**2, round(0.1 * SFREQ))


@functools.lru_cache(maxsize=8)
def _bands(length: int) -> list[tuple[slice, np.ndarray]]:
    """Each band's coefficients and its share of them. Within the band-pass, shares add up to 1."""
    hertz, bands = waves.frequencies(length), []
    for peak in np.eye(len(BANDS)):
        share = np.interp(hertz, BANDS, peak) * np.clip((48 - hertz) / 6, 0, 1)
        inside = np.flatnonzero(share)
        part = slice(inside[0], inside[-1] + 1)
        bands.append((part, share[part].astype(np.float32)))
    return bands


@functools.cache
def _usual_patterns() -> Float[np.ndarray, "electrodes electrodes"]:
    """The covariance of smooth scalp patterns. Each band is scaled so that they see unit noise."""
    kernel = np.exp(2.5 * (fields.POSITIONS @ fields.POSITIONS.T - 1))
    centring = np.eye(len(kernel)) - 1 / len(kernel)
    kernel = centring @ kernel @ centring
    return kernel / np.trace(kernel)
