"""Normal and non-epileptic brain activity that looks sharp: sleep, and rhythms in bursts.

Each function adds one kind to a whole stretch of signal, as those of `artefacts` do.
"""

import numpy as np

from s2ijax.config.finder import SFREQ
from s2ijax.simulation.planting import fields, waves
from s2ijax.simulation.planting.waves import add, bump, log_uniform, moments, rhythm, times


def _midline(rng: np.random.Generator, front: float, reach: float) -> np.ndarray:
    """A field over the top of the head. `front` is -1 at the occiput and 1 at the forehead."""
    top = np.sqrt(max(1 - front**2, 0))
    return fields.normalised(fields.around(rng, (rng.normal(0, 0.1), front, top), reach))


def _travelling(
    signal: np.ndarray, start: int, field: np.ndarray, wave: np.ndarray, rng: np.random.Generator
) -> None:
    """Add a wave that reaches some electrodes before others, as real ones do."""
    lag = fields.POSITIONS @ rng.normal(0, 0.7, 3)
    add(signal, start, field, wave)
    add(signal, start, (field + 0.3 * np.abs(field).max()) * lag, np.gradient(wave))


def spindles(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Sleep spindles: slower at the front and faster behind, at times on one side."""
    size = level * log_uniform(rng, 2, 9)
    for start in moments(rng, signal.shape[1], rng.uniform(0.08, 0.35)):
        front = rng.uniform(-0.6, 0.8)
        field = _midline(rng, front, 0.9) + rng.uniform(0, 0.6) * fields.any_cortical(rng)
        hertz = rng.normal(13.2 - 1.5 * front, 0.9)
        wave = rhythm(rng, log_uniform(rng, 0.4, 2.2), hertz, rng.uniform(0, 0.25))
        _travelling(signal, start, field * size * rng.lognormal(0, 0.3), wave, rng)


def vertex_waves(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Sharp negative waves at the vertex, alone or in runs."""
    size, time = level * log_uniform(rng, 3, 16), times(0.4, 0.7)
    for start in moments(rng, signal.shape[1], rng.uniform(0.05, 0.3)):
        field = -size * _midline(rng, rng.normal(0.05, 0.17), 0.7)
        for _ in range(1 if rng.random() < 0.7 else rng.integers(2, 4)):
            width = rng.uniform(0.04, 0.11)
            wave = bump(time, width, width * rng.uniform(0.7, 1.4), rng.uniform(1.3, 2))
            wave -= rng.uniform(0, 0.4) * bump(time + 2 * width, width)
            wave -= rng.uniform(0.1, 0.8) * bump(time - 2.3 * width, 1.5 * width)
            _travelling(signal, start, field * rng.lognormal(0, 0.3), wave, rng)
            start += int(rng.integers(30, 90))


def k_complexes(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """A large frontal wave, negative then positive, often with a spindle riding on it."""
    size, time = level * log_uniform(rng, 5, 22), times(0.7, 1.4)
    for start in moments(rng, signal.shape[1], rng.uniform(0.04, 0.2)):
        field = -size * rng.lognormal(0, 0.3) * _midline(rng, rng.uniform(0.2, 0.85), 1.0)
        width = rng.uniform(0.1, 0.24)
        wave = bump(time, width, width * rng.uniform(0.6, 1.3), rng.uniform(1.4, 2))
        wave -= rng.uniform(0, 0.45) * bump(time + 1.8 * width, rng.uniform(0.04, 0.1))
        wave -= rng.uniform(0.4, 1) * bump(time - 2.5 * width, 1.3 * width, 2.5 * width)
        _travelling(signal, start, field, wave, rng)
        riding = rhythm(rng, rng.uniform(0.4, 1.4), rng.uniform(8, 14.5))
        _travelling(
            signal, start + int(rng.integers(40, 150)), field * rng.uniform(0, 0.35), riding, rng
        )


def occipital_transients(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """The positive occipital sharp transients of sleep, alone or in trains."""
    size, time = level * log_uniform(rng, 2, 9), times(0.2, 0.3)
    halves = [fields.around(rng, (x, -0.95, 0), 0.55) for x in (-0.3, 0.3)]
    for start in moments(rng, signal.shape[1], rng.uniform(0.05, 0.4)):
        field = size * fields.normalised(np.add(*(half * rng.lognormal(0, 0.3) for half in halves)))
        for _ in range(rng.integers(1, 5)):
            wave = bump(time, rng.uniform(0.025, 0.05), rng.uniform(0.035, 0.07), 1.5)
            add(signal, start, field * rng.lognormal(0, 0.3), wave)
            start += int(rng.integers(24, 45))


def sharp_rhythms(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Arch-shaped bursts: sharp alpha at the back, mu at the centre, or temporal wickets."""
    x, y, z, low, high = (
        (0.35, -0.9, 0.2, 8, 12),
        (0.7, 0.0, 0.7, 8, 12),
        (1.0, 0.1, -0.1, 6, 11),
    )[rng.integers(3)]
    sides = [fields.normalised(fields.around(rng, (s * x, y, z), 0.55)) for s in (-1, 1)]
    hertz, arch = rng.uniform(low, high), rng.uniform(0.1, 0.5)
    size = level * log_uniform(rng, 2, 9) * (-1 if rng.random() < 0.25 else 1)
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.1, 0.6)):
        first, second = rng.permutation(2)
        field = size * rng.lognormal(0, 0.3) * (sides[first] + rng.random() ** 2 * sides[second])
        _travelling(signal, start, field, rhythm(rng, log_uniform(rng, 0.35, 3), hertz, arch), rng)


def bursts(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Bursts of any rhythm from any cortex: the theta of drowsiness, or the beta of sedatives."""
    size = level * log_uniform(rng, 1.5, 7)
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.1, 0.6)):
        hertz = log_uniform(rng, 3.5, 28)
        wave = rhythm(rng, rng.uniform(4, 14) / hertz, hertz, rng.uniform(0, 0.25))
        _travelling(
            signal, start, fields.any_cortical(rng) * size * rng.lognormal(0, 0.3), wave, rng
        )


def slowing(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Rhythmic delta and single slow waves, frontal or over one region."""
    field = _midline(rng, 0.85, 1.0) if rng.random() < 0.4 else fields.any_cortical(rng)
    field = field * level * log_uniform(rng, 3, 16) * rng.choice([-1, 1])
    hertz = rng.uniform(1, 4)
    for start in moments(rng, signal.shape[1], rng.uniform(0.08, 0.4)):
        wave = rhythm(rng, log_uniform(rng, 1.5, 12) / hertz, hertz, rng.uniform(0, 0.2))
        _travelling(signal, start, field * rng.lognormal(0, 0.3), wave, rng)


def polymorphic_slowing(
    signal: np.ndarray, level: float, rng: np.random.Generator, field: np.ndarray | None = None
) -> None:
    """The irregular theta and delta over a lesion, which comes and goes."""
    hertz = waves.frequencies(signal.shape[1])
    field = fields.any_cortical(rng) if field is None else field
    gain = bump(hertz - log_uniform(rng, 1.2, 5), 1.0, rng.uniform(1, 3))
    envelope = np.exp(rng.uniform(0.1, 0.5) * waves.noise(rng, 1, bump(hertz, 0.3))[0])
    wave = waves.noise(rng, 1, gain)[0] * envelope
    _travelling(signal, 0, field * level * log_uniform(rng, 0.8, 4), wave, rng)


def slow_wave_sleep(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """The slow oscillation of deep sleep: large, mostly frontal, and steeper on its way down."""
    gain = bump(waves.frequencies(signal.shape[1]) - rng.uniform(0.8, 1.6), 0.6, 1.2)
    size = level * log_uniform(rng, 1.5, 6)
    for index, wave in enumerate(waves.noise(rng, 5, gain)):
        field = _midline(rng, rng.uniform(0.3, 0.9), 1.1) if index < 2 else fields.any_cortical(rng)
        wave = wave + rng.uniform(0, 0.12) * (wave**2 - 1)
        _travelling(signal, 0, -field * size * (1 if index < 2 else 0.6), wave, rng)


def small_sharp_spikes(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """The benign spikes of light sleep: small, very brief, broad in field, with no slow wave."""
    time, size = times(0.1, 0.15), level * log_uniform(rng, 1.5, 3.5)
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.02, 0.1)):
        slope = fields.POSITIONS @ rng.normal((rng.choice([-1, 1]), 0.2, -0.3), 0.25)
        width = rng.uniform(0.006, 0.011)
        wave = bump(time, width) - rng.uniform(0.3, 1) * bump(time - 2 * width, 1.2 * width)
        add(signal, start, -fields.normalised(slope) * size * rng.lognormal(0, 0.2), wave)


def fourteen_and_six(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Brief combs of positive spikes, at 14 Hz or at 6 Hz, behind either ear."""
    size = level * log_uniform(rng, 2, 7)
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.05, 0.25)):
        field = fields.normalised(fields.around(rng, (rng.choice([-0.85, 0.85]), -0.55, 0), 0.7))
        hertz = rng.normal(14, 0.8) if rng.random() < 0.6 else rng.normal(6.5, 0.4)
        comb = rhythm(rng, rng.uniform(0.5, 1.2), hertz, rng.uniform(0.3, 0.6))
        _travelling(signal, start, -field * size * rng.lognormal(0, 0.25), comb, rng)


def hypnagogic_bursts(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """A drowsy child's runs of large waves at 3 to 5 Hz, all over the head."""
    size, hertz = level * log_uniform(rng, 4, 16), rng.uniform(3, 5.5)
    for start in moments(rng, signal.shape[1], rng.uniform(0.04, 0.2)):
        wave = rhythm(rng, rng.uniform(1, 4), hertz, rng.uniform(0, 0.2))
        _travelling(signal, start, size * _midline(rng, rng.uniform(-0.3, 0.7), 1.1), wave, rng)


ASLEEP = {
    spindles: 0.8,
    vertex_waves: 0.5,
    k_complexes: 0.5,
    slow_wave_sleep: 0.4,
    occipital_transients: 0.3,
    small_sharp_spikes: 0.08,
    fourteen_and_six: 0.1,
    hypnagogic_bursts: 0.12,
}
"""Each kind, and the share of sleeping recordings that have it."""
ANY_TIME = {
    sharp_rhythms: 0.18,
    bursts: 0.18,
    slowing: 0.15,
    polymorphic_slowing: 0.12,
    occipital_transients: 0.04,  # awake, they are lambda waves
}


def asleep_gain(rng: np.random.Generator, length: int) -> np.ndarray:
    """What sleep does to the waking spectrum: less alpha and muscle, and more slow waves."""
    hertz = waves.frequencies(length)
    gain = 1 + rng.uniform(0.3, 2) / (1 + (hertz / rng.uniform(2.5, 7)) ** 3)
    gain *= 1 - rng.uniform(0.2, 0.75) * bump(hertz - 10, 2.2)
    return gain / (1 + rng.uniform(0.3, 2.5) * (hertz / (SFREQ / 4)) ** 2)
