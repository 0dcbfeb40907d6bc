"""Backgrounds to plant in: real ones, varied so that a few people stand for many, or simulated."""

import numpy as np
from jaxtyping import Float
from scipy import fft

from s2ijax.simulation.planting import fields, waves
from s2ijax.simulation.planting.waves import bump, log_uniform

Scalp = Float[np.ndarray, "electrodes time"]

_SPEEDS = (0.8, 1.25)
_SLOW_SPEEDS, _SLOW_SHARE = (0.5, 0.8), 0.15
"""A child's rhythms are slower than an adult's, and so are those of a very ill brain."""


def level(signal: Scalp) -> float:
    """A signal's typical size in µV: its standard deviation, were there no artefacts."""
    return 1.48 * float(np.median(np.abs(signal[:, ::7]))) + 1e-6


def simulated(rng: np.random.Generator, length: int) -> Scalp:
    """A waking background of about 7 µV: 1/f noise from all over the cortex, and alpha."""
    hertz, count = waves.frequencies(length), len(fields.POSITIONS)
    cortex = np.array([fields.any_cortical(rng) for _ in range(50)]).T
    cortex = cortex * rng.lognormal(0, 0.4, 50)
    mixing = np.linalg.cholesky(cortex @ cortex.T + rng.uniform(0.03, 0.2) * np.eye(count))
    band = (hertz > 0.8) / (1 + (hertz / 48) ** 16)
    gain = band / np.sqrt(1 + (hertz / 2.5) ** rng.uniform(1.2, 2.2))
    signal = mixing.astype(np.float32) @ waves.noise(rng, count, gain)
    signal *= 6 / level(signal)
    alpha = np.array([fields.around(rng, (x, -0.85, 0.3), 0.7) for x in (-0.4, 0, 0.4)]).T
    rhythms = waves.noise(rng, 3, bump(hertz - rng.uniform(8.5, 11.5), 1.0))
    signal += (rng.uniform(2, 12) * alpha).astype(np.float32) @ rhythms
    return signal - signal.mean(axis=0)


def excerpt(recording: Scalp, length: int, rng: np.random.Generator, speed: float = 1.0) -> Scalp:
    """The cosine transform of `length` samples from anywhere in a recording, played at `speed`.

    A recording that is too short goes on backwards from its end.
    """
    taken = fft.next_fast_len(round(length * speed), real=True)
    if taken > recording.shape[1]:
        recording = np.pad(recording, ((0, 0), (0, taken - recording.shape[1])), "symmetric")
    start = rng.integers(recording.shape[1] - taken + 1)
    spectrum = fft.dct(recording[:, start : start + taken].astype(np.float32), norm="ortho")
    return np.pad(spectrum[:, :length], ((0, 0), (0, max(length - taken, 0))))


def varied(recording: Scalp, length: int, rng: np.random.Generator) -> Scalp:
    """The cosine transform of a stretch as another person, cap and amplifier might give it."""
    speeds = _SLOW_SPEEDS if rng.random() < _SLOW_SHARE else _SPEEDS
    spectrum = excerpt(recording, length, rng, log_uniform(rng, *speeds))
    if rng.random() < 0.5:
        spectrum = spectrum[fields.MIRROR]
    if rng.random() < 0.25:  # this reverses time
        spectrum[:, 1::2] *= -1
    mixing = np.diag(rng.lognormal(0, 0.08, len(spectrum))) * (-1 if rng.random() < 0.4 else 1)
    if rng.random() < 0.6:
        mixing = mixing @ _moved(fields.placed_cap(rng, error=1.5))
    knots = np.log([0.5, 2, 5, 10, 20, 45])
    hertz = np.maximum(waves.frequencies(length), 0.5)
    colour = np.exp(np.interp(np.log(hertz), knots, rng.normal(0, 0.25, len(knots))))
    return (mixing.astype(np.float32) @ spectrum) * colour.astype(np.float32)


def _moved(positions: np.ndarray) -> Float[np.ndarray, "moved electrodes"]:
    """What electrodes at other `positions` would record, by kriging from the usual ones."""

    def kernel(points: np.ndarray) -> np.ndarray:
        return np.exp(-(np.linalg.norm(points[:, None] - fields.POSITIONS, axis=-1) ** 1.5))

    return np.linalg.solve(kernel(fields.POSITIONS), kernel(positions).T).T


def breached(signal: Scalp, rng: np.random.Generator) -> Scalp:
    """As seen through a defect in the skull: larger near it, and the faster the larger."""
    hole = fields.around(rng, tuple(fields.POSITIONS[rng.integers(len(signal))]), 0.35)
    faster = 1 + rng.uniform(0, 2) * np.minimum(waves.frequencies(signal.shape[1]) / 20, 1)
    gain = np.outer(hole / hole.max() * rng.uniform(0.4, 1.5), faster).astype(np.float32)
    return signal + fft.idct(fft.dct(signal) * gain)
