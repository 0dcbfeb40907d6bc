"""A block's background as Gaussian noise, against which a template is matched.

With `P` the inverse of the background's covariance over electrodes and time, the best detector of
a template `t` in a signal `x` is `t' P x`. Its standard deviation in noise is `sqrt(t' P t)`.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import fft, ndimage

from s2ijax.config.finder import SFREQ

BANDS = (1.0, 2.5, 4.0, 6.0, 8.0, 10.0, 12.0, 15.0, 19.0, 24.0, 31.0, 40.0)
"""The frequencies, in Hz, that each have a covariance. `P` is interpolated between them."""
_RIDGE = 0.001
"""Added to a covariance's diagonal, relative to its mean."""
_BORROWED = 1.0
"""Each band borrows this many samples for each electrode from the mean of all bands."""
_LOCAL = round(0.32 * SFREQ)
"""The samples over which the background's loudness is measured."""
_QUIETEST = 0.7
"""A moment counts as at least this loud, so that a lull makes no ripple into a discharge."""


class Noise(NamedTuple):
    spectrum: Complex[np.ndarray, "electrodes frequencies"]
    """That of `P x`."""
    filtered: Float[np.ndarray, "electrodes time"]
    """`P x`."""
    precision: Float[np.ndarray, "bands electrodes electrodes"]
    """The real part of `P` at each of `BANDS`. A single source's `t' P t` needs no more."""
    loudness: Float[np.ndarray, " time"]
    """The local `x' P x` over its median: the factor by which the noise's variance has grown."""

    @property
    def size(self) -> int:
        """The samples of the transform that gave `spectrum`."""
        return fft.next_fast_len(len(self.loudness), real=True)


def background(
    values: Float[np.ndarray, "electrodes time"], lost: Bool[np.ndarray, " time"]
) -> Noise:
    """Model a block of up to about a minute, without the samples that are `lost`."""
    count, length = values.shape
    size = fft.next_fast_len(length, real=True)
    values = values * _faded(~lost)
    spectrum = fft.rfft(values, size)
    bands = shares(size)
    weights = np.array([share.sum() for _, share in bands])[:, None, None]
    power = np.array([(spectrum[:, at] * share) @ spectrum[:, at].conj().T for at, share in bands])
    power = power.astype(np.complex128) / weights / max(np.sum(~lost), 1)
    level = np.einsum("bcc->b", power).real[:, None, None] / count
    level = level + 1e-6 * level.max() + 1e-12
    borrowed = _BORROWED * count
    shape = (weights * power / level + borrowed * (power / level).mean(0)) / (weights + borrowed)
    precision = (np.linalg.inv(shape + _RIDGE * np.eye(count)) / level).astype(np.complex64)
    weighted = np.zeros_like(spectrum)
    for (at, share), matrix in zip(bands, precision, strict=True):
        weighted[:, at] += matrix @ spectrum[:, at] * share
    filtered = fft.irfft(weighted, size)[:, :length]
    energy = ndimage.uniform_filter1d(np.einsum("ct,ct->t", values, filtered), _LOCAL)
    usual = np.median(energy[~lost][::5]) if not lost.all() else 0
    loudness = np.maximum(energy / max(usual, 1e-12), _QUIETEST)
    return Noise(weighted, filtered, precision.real, loudness)


def _faded(kept: Bool[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
    """A gain without steps, which `P` would turn into spikes. It also falls at both ends."""
    inner = ndimage.minimum_filter1d(kept.astype(np.float32), 9, mode="constant")
    return ndimage.uniform_filter1d(ndimage.uniform_filter1d(inner, 5), 5)


@functools.lru_cache(maxsize=8)
def shares(size: int) -> list[tuple[slice, Float[np.ndarray, " frequencies"]]]:
    """Each band's frequencies in a transform of `size` samples, and its share of them."""
    hertz, bands = fft.rfftfreq(size, 1 / SFREQ), []
    passed = np.clip((48 - hertz) / 6, 0, 1) * np.clip(2 * hertz - 1, 0, 1)
    for peak in np.eye(len(BANDS)):
        share = np.interp(hertz, BANDS, peak) * passed
        inside = np.flatnonzero(share)
        at = slice(inside[0], inside[-1] + 1)
        bands.append((at, share[at].astype(np.float32)))
    return bands


@functools.cache
def band_products(length: int) -> Float[np.ndarray, "bands time time"]:
    """`T` such that `t' P t = sum over bands of (a' precision a) (w' T w)`, for `t = a w'`."""
    size = 2048
    whole = np.zeros((len(BANDS), size // 2 + 1))
    for row, (at, share) in zip(whole, shares(size), strict=True):
        row[at] = share
    lags = np.abs(np.arange(length)[:, None] - np.arange(length))
    return fft.irfft(whole, size)[:, lags]
