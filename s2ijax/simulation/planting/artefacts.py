"""What does not come from the brain. Each function adds one kind to a whole stretch of signal.

They take the signal, the background's level in µV, and the random numbers.
"""

import numpy as np

from s2ijax.config.finder import SFREQ
from s2ijax.simulation.planting import fields, waves
from s2ijax.simulation.planting.waves import add, beats, bump, log_uniform, moments, times

_ONE = np.eye(len(fields.POSITIONS))
"""The field of a fault in a single electrode."""


def blinks(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Blinks, some of them in a flutter."""
    eyes = np.add(*(fields.around(rng, (x, 0.95, -0.25), 0.55) for x in (-0.3, 0.3)))
    field = fields.normalised(eyes) * level * log_uniform(rng, 4, 40)
    field *= -1 if rng.random() < 0.2 else 1
    rise, time = log_uniform(rng, 0.035, 0.12), times(0.4, 0.8)
    rebound = rng.uniform(0, 0.6) * (rng.random() < 0.5)
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.05, 0.6)):
        for repeat in range(1 if rng.random() < 0.85 else rng.integers(2, 6)):
            width = rise * rng.lognormal(0, 0.2)
            blink = bump(time, width, width * rng.uniform(1, 2.2))
            blink -= rebound * bump(time - 3.5 * width, 1.5 * width, 3 * width)
            add(
                signal,
                start + round(4 * rise * SFREQ * repeat),
                field,
                blink * rng.lognormal(0, 0.3),
            )


def eye_movements(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Saccades, each led by the brief spike of an eye muscle, and followed by a lambda wave."""
    left, right = (fields.around(rng, (x, 0.7, -0.3), 0.55) for x in (-0.7, 0.7))
    occiput = fields.around(rng, (0, -0.95, 0.1), 0.6) * level * rng.uniform(0, 3)
    size, time = level * log_uniform(rng, 2, 14), times(0.1, 1.5)
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.1, 1)):
        towards, away = (left, right) if rng.random() < 0.5 else (right, left)
        field = fields.normalised(towards - away + rng.normal(0, 0.4) * (towards + away))
        held = np.tanh(time / rng.uniform(0.01, 0.04)) - np.tanh(
            (time - rng.uniform(0.2, 1.3)) / 0.04
        )
        add(signal, start, field * size * rng.lognormal(0, 0.4), held / 2)
        add(signal, start, -towards * size * rng.uniform(0, 0.6), bump(time + 0.015, 0.006))
        add(signal, start, occiput, bump(time - 0.11, 0.04))


def saccadic_spikes(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """The eye muscles' brief spike as each small saccade starts: negative around the eyes."""
    time, size = times(0.1, 0.4), level * log_uniform(rng, 0.8, 3)
    width, eyes = rng.uniform(0.006, 0.012), rng.uniform(0.5, 1.1)
    spike = bump(time, width) - rng.uniform(0.2, 0.9) * bump(time - 2 * width, width)
    left, right = (fields.around(rng, (x, 0.9, -0.4), eyes) for x in (-0.5, 0.5))
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.2, 1.5)):
        field = fields.normalised(left + right + rng.uniform(-0.6, 0.6) * (left - right))
        add(signal, start, -field * size * rng.lognormal(0, 0.3), spike)


def pops(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Jumps that decay, and blips, mostly of one electrode that does it again and again."""
    culprit, size = rng.integers(len(_ONE)), level * log_uniform(rng, 3, 60)
    decay, time = log_uniform(rng, 0.01, 0.5), times(0.2, 1.5)
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.05, 0.8)):
        field = _ONE[culprit if rng.random() < 0.7 else rng.integers(len(_ONE))]
        if rng.random() < 0.1:
            field = field + rng.normal() * _ONE[rng.integers(len(_ONE))]
        if rng.random() < 0.7:
            pop = bump(time, log_uniform(rng, 0.002, 0.012), decay * rng.lognormal(0, 0.4), 1)
        else:
            width = log_uniform(rng, 0.006, 0.06)
            pop = bump(time, width) - rng.random() * bump(time - 2 * width, 2 * width)
        add(signal, start, field * size * rng.choice([-1, 1]) * rng.lognormal(0, 0.5), pop)


def reference_pops(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """The jumps of a loose ear electrode, alike in every channel that is recorded against it."""
    side = np.sign(fields.POSITIONS[:, 0].round(3)) * rng.choice([-1, 1])
    field = (side > 0) + rng.choice([0, 0.5, 1]) * (side == 0)
    field = field * level * log_uniform(rng, 3, 40) * rng.choice([-1, 1])
    rise, decay = log_uniform(rng, 0.003, 0.03), log_uniform(rng, 0.02, 0.4)
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.05, 0.5)):
        pop = bump(times(0.2, 1.5), rise, decay * rng.lognormal(0, 0.3), rng.uniform(1, 2))
        add(signal, start, field * rng.lognormal(0, 0.4), pop)


def interference(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """A machine's pulses, which each lead picks up by its own impedance and not by its place."""
    field = rng.standard_t(4, len(_ONE)) * level * log_uniform(rng, 1, 8)
    time, width = times(0.1, 0.3), log_uniform(rng, 0.003, 0.02)
    pulse = bump(time, width) - rng.random() * bump(time - width * rng.uniform(1, 6), width)
    for start in beats(rng, signal.shape[1], log_uniform(rng, 0.1, 2), rng.choice([0, 0.5])):
        add(signal, start, field, pulse)


def movements(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Jolts of the head and the leads, which move each electrode in its own way."""
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.03, 0.2)):
        length = int(rng.choice([48, 96, 192, 384]))
        gain = 1 / (1 + (waves.frequencies(length) / log_uniform(rng, 1.5, 12)) ** 2)
        touched = rng.random(len(_ONE)) < rng.uniform(0.15, 1)
        size = level * log_uniform(rng, 1.5, 15) * touched
        for course in waves.noise(rng, 3, gain) * np.hanning(length) ** 2:
            add(signal, start, size * rng.standard_t(3, len(_ONE)) / 2, course)


def _muscle_field(rng: np.random.Generator) -> np.ndarray:
    """How much of the temporal, frontal or neck muscles each electrode picks up."""
    x, y = ((1, 0.15), (0.35, 0.95), (0.4, -0.9))[rng.choice([0, 0, 1, 2])]
    halves = (fields.around(rng, (side * x, y, 0), 0.5) * rng.random() for side in (-1, 1))
    field = sum(halves) * rng.lognormal(0, 0.5, len(_ONE))
    return field / field.max()


def _hiss(rng: np.random.Generator, length: int) -> np.ndarray:
    """Muscle on each electrode: sparse, fast and partly shared."""
    firing = rng.standard_normal((len(_ONE) + 1, length + 1)) ** rng.choice([1, 3])
    hiss = np.diff(firing[1:] + rng.random() * firing[0])
    return hiss / hiss.std()


def muscle(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Twitches and long bursts."""
    field = _muscle_field(rng) * level * log_uniform(rng, 1.5, 14)
    for start in moments(rng, signal.shape[1], log_uniform(rng, 0.05, 0.5)):
        length = round(log_uniform(rng, 0.06, 4) * SFREQ)
        add(signal, start, field * rng.lognormal(0, 0.4), _hiss(rng, length) * np.hanning(length))


def motor_units(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Single muscle fibres, whose spikes are briefer and more local than the brain's."""
    field = _muscle_field(rng) ** 3 * level * log_uniform(rng, 2, 14) * rng.choice([-1, 1])
    spike = np.array([-rng.uniform(0, 0.5), 1, -rng.uniform(0.2, 1), 0])
    for start in beats(rng, signal.shape[1], log_uniform(rng, 0.3, 10), 0.6):
        add(signal, start, field, spike * rng.lognormal(0, 0.2))


def chewing(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """Rhythmic bursts of both temporal muscles, over the slow wave of the tongue."""
    jaw = np.add(*(fields.around(rng, (x, 0.2, -0.1), 0.55) for x in (-1, 1)))
    size, first = level * log_uniform(rng, 2, 16), int(rng.integers(signal.shape[1]))
    tongue = fields.normalised(fields.around(rng, (0, 0.8, -0.7), 1.0)) * size * rng.normal(0, 0.6)
    for start in beats(rng, round(rng.uniform(4, 15) * SFREQ), rng.uniform(0.9, 1.8), 0.1):
        length = int(rng.integers(16, 48))
        add(signal, first + start, jaw * size, _hiss(rng, length) * np.hanning(length))
        add(signal, first + start, tongue, np.hanning(2 * length))


def heart(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """The ECG, as a gradient across the head, and at times a pulse under one electrode."""

    def gradient() -> np.ndarray:
        axis = rng.normal((-0.8, -0.5, -0.3), 0.5)
        return fields.normalised(fields.POSITIONS @ axis + rng.normal(0, 0.1, len(_ONE)))

    size = level * log_uniform(rng, 0.6, 7) * (-1 if rng.random() < 0.3 else 1)
    width, time = log_uniform(rng, 0.008, 0.032), times(0.1, 0.7)
    r_field = gradient() * size
    s_field = (r_field + gradient() * size) * rng.uniform(0, 0.4)
    t_wave = rng.uniform(-0.1, 0.35) * bump(time - rng.uniform(0.22, 0.3), 0.06)
    pulse = _ONE[rng.integers(len(_ONE))] * level * rng.normal(0, 4) * (rng.random() < 0.3)
    for start in beats(rng, signal.shape[1], rng.uniform(0.8, 1.8), log_uniform(rng, 0.02, 0.12)):
        beat = time - rng.random() / SFREQ
        add(signal, start, r_field * rng.lognormal(0, 0.1), bump(beat, width) + t_wave)
        add(signal, start, -s_field, bump(beat - 1.8 * width, width))
        add(signal, start, pulse, bump(time - 0.25, 0.07, 0.2))


def mains(signal: np.ndarray, level: float, rng: np.random.Generator) -> None:
    """What the low-pass filter leaves of the mains, on electrodes with poor contact."""
    time = np.arange(signal.shape[1]) / SFREQ
    hum = np.sin(2 * np.pi * rng.choice([50, 50, 60]) * time) * (
        1 + 0.4 * np.sin(rng.random() * time)
    )
    add(signal, 0, level * log_uniform(rng, 0.2, 2) * rng.lognormal(0, 1.2, len(_ONE)), hum)


ARTEFACTS = {
    blinks: 0.35,
    eye_movements: 0.2,
    saccadic_spikes: 0.08,
    pops: 0.3,
    reference_pops: 0.07,
    interference: 0.04,
    movements: 0.2,
    muscle: 0.3,
    motor_units: 0.12,
    chewing: 0.08,
    heart: 0.2,
    mains: 0.08,
}
"""Each kind, and the share of segments that have it."""
