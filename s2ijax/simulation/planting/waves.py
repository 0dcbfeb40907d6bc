"""The pieces that simulated waveforms are built from."""

import numpy as np
from jaxtyping import Float
from scipy import fft

from s2ijax.config.finder import SFREQ

Wave = Float[np.ndarray, " time"]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def times(before: float, after: float) -> Wave:
    """The seconds of the samples around a moment."""
    return np.arange(-round(before * SFREQ), round(after * SFREQ) + 1) / SFREQ


def bump(time: np.ndarray, rise: float, fall: float | None = None, power: float = 2.0) -> Wave:
    """A peak of 1 at time 0. A `power` of 2 rounds it like a Gaussian, and 1 makes it a cusp."""
    width = rise if fall is None else np.where(time < 0, rise, fall)
    return np.exp(-(np.abs(time / width) ** power))


def frequencies(length: int) -> Wave:
    """The frequency in Hz of each coefficient of a cosine transform."""
    return np.arange(length, dtype=np.float32) * np.float32(SFREQ / 2 / length)


def noise(rng: np.random.Generator, rows: int, gain: np.ndarray) -> Float[np.ndarray, "rows time"]:
    """Gaussian noise of unit variance, whose amplitude spectrum at `frequencies` is `gain`."""
    white = rng.standard_normal((rows, gain.shape[-1]), dtype=np.float32)
    scale = np.sqrt(np.mean(gain**2, axis=-1, keepdims=True)) + 1e-12
    return fft.idct(white * (gain / scale).astype(np.float32), norm="ortho")


def rhythm(rng: np.random.Generator, seconds: float, hertz: float, arch: float = 0.0) -> Wave:
    """A burst that waxes and wanes. `arch` points its negative peaks and rounds the others."""
    count = max(round(seconds * SFREQ), 8)
    knots = max(round(seconds * hertz / 1.5), 2)

    def wander(spread: float) -> Wave:
        return np.interp(
            np.linspace(0, knots, count), range(knots + 1), rng.normal(1, spread, knots + 1)
        )

    phase = np.cumsum(2 * np.pi * hertz / SFREQ * wander(0.07)) + rng.uniform(0, 2 * np.pi)
    wave = -np.cos(phase) - arch * np.cos(2 * phase) - arch**2 * np.cos(3 * phase)
    envelope = np.sin(np.linspace(0, np.pi, count)) ** rng.uniform(0.6, 2)
    return wave * envelope * wander(0.18) / (1 + arch)


def add(signal: np.ndarray, start: int, field: np.ndarray, wave: np.ndarray) -> None:
    """Add `field` times `wave` from sample `start`, leaving out what falls beyond either end."""
    low, high = max(start, 0), min(start + wave.shape[-1], signal.shape[-1])
    if low < high:
        signal[:, low:high] += field[:, None] * wave[..., low - start : high - start]


def moments(rng: np.random.Generator, length: int, per_second: float) -> list[int]:
    """The samples at which a Poisson process fires."""
    return rng.integers(0, length, rng.poisson(per_second * length / SFREQ)).tolist()


def beats(rng: np.random.Generator, length: int, hertz: float, jitter: float) -> list[int]:
    """The samples of something that repeats, with intervals that vary by the share `jitter`."""
    count = int(1.5 * length / SFREQ * hertz) + 2
    samples = (np.cumsum(rng.lognormal(0, jitter, count)) - rng.random()) * SFREQ / hertz
    return samples[(samples >= 0) & (samples < length)].astype(int).tolist()
