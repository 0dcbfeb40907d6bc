"""A segment is one simulated recording: a background, discharges, and their look-alikes."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy import fft

from s2ijax.config.finder import BAND, ELECTRODES, ORIGINS, SFREQ
from s2ijax.preprocessing.filtered_stream import band_pass
from s2ijax.simulation.planting import artefacts, backgrounds, discharges, fields, lookalikes, waves
from s2ijax.simulation.planting.backgrounds import Scalp
from s2ijax.simulation.planting.discharges import Discharge, Generator, draw_generator
from s2ijax.simulation.planting.waves import log_uniform

Firing = list[tuple[float, Generator]]
"""When each discharge peaks, in samples, and the focus that it comes from."""

_APART = 0.28 * SFREQ
"""The fewest samples between two discharges."""
_MISSING_SETS = 24


@dataclasses.dataclass(frozen=True, eq=False)
class Segment:
    scalp: Scalp
    """Band-passed, and on an average reference."""
    discharges: list[Discharge]


def patient_firing(rng: np.random.Generator, length: int) -> Firing:
    """One to three foci, each at its own rate."""
    firing: Firing = []
    for _ in range(rng.choice([1, 1, 1, 1, 2, 2, 3])):
        generator = draw_generator(rng)
        deep = ORIGINS[generator.origin][0] == "deep"
        per_minute = log_uniform(rng, 1.5 if deep else 0.4, 70 if rng.random() < 0.25 else 15)
        samples = waves.moments(rng, length, per_minute / 60) or [int(rng.integers(length))]
        firing += [(sample + rng.random(), generator) for sample in samples]
    return firing


def periodic_firing(rng: np.random.Generator, length: int) -> Firing:
    """Discharges that repeat without pause, or in runs of spike and wave."""
    generator = draw_generator(rng, "cortical" if rng.random() < 0.6 else "generalised")
    if rng.random() < 0.2:
        hertz, firing = rng.uniform(2, 3.4), []
        shape = discharges.draw_shape(rng, widest=0.03)
        shape = shape._replace(wave=rng.uniform(0.5, 1.3), wave_delay=0.5 / hertz, spikes=1)
        generator = dataclasses.replace(generator, shape=shape)
        for start in waves.moments(rng, length, 0.15):
            run = waves.beats(rng, round(rng.uniform(1, 5) * SFREQ), hertz, 0.04)
            firing += [(start + sample + rng.random(), generator) for sample in run]
        return firing
    # Periodic discharges are often blunter than sporadic ones, and of three phases.
    shape = discharges.draw_shape(rng, 0.016, 0.095)
    generator = dataclasses.replace(generator, shape=shape, size=generator.size + rng.uniform(1, 6))
    samples = waves.beats(rng, length, log_uniform(rng, 0.5, 2.3), log_uniform(rng, 0.03, 0.7))
    return [(sample + rng.random(), generator) for sample in samples]


def assorted_firing(
    rng: np.random.Generator, length: int, known: Sequence[Generator] = ()
) -> Firing:
    """A new focus for every discharge, which teaches the most. Half come from `known`, if any."""
    return [
        (
            sample + rng.random(),
            known[int(rng.integers(len(known)))]
            if known and rng.random() < 0.5
            else draw_generator(rng),
        )
        for sample in waves.moments(rng, length, log_uniform(rng, 0.15, 0.6))
    ]


def draw_segment(
    rng: np.random.Generator,
    recordings: Sequence[Scalp],
    length: int,
    firing: Firing,
    nuisance: float = 1.0,
) -> Segment:
    """Compose one segment.

    Args:
        rng: The random numbers.
        recordings: Backgrounds without discharges, of which one or two are used.
        length: The segment's samples.
        firing: The discharges to plant. Any that come too soon after another are left out.
        nuisance: Scales the chance of each artefact and look-alike.
    """
    asleep = rng.random() < 0.3 * nuisance
    spectrum = _background(rng, recordings, length)
    if asleep:
        spectrum *= lookalikes.asleep_gain(rng, length)
    background = fft.idct(spectrum, norm="ortho")
    if rng.random() < 0.35 * nuisance:
        # Swelling makes the background's own transients as large as they are in other people.
        (swell,) = waves.noise(rng, 1, waves.bump(waves.frequencies(length), rng.uniform(0.2, 1.2)))
        background *= np.exp(rng.uniform(0.1, 0.3) * swell)
    return overlaid(rng, background, firing, nuisance, asleep)


def overlaid(
    rng: np.random.Generator, background: Scalp, firing: Firing, nuisance: float, asleep: bool
) -> Segment:
    """Add discharges and their look-alikes to a stretch of signal, as `draw_segment` does."""
    background = background - background.mean(axis=0)
    level, length = backgrounds.level(background), background.shape[1]
    added = np.zeros_like(background, np.float32)
    kinds = [(kind, nuisance * share) for kind, share in artefacts.ARTEFACTS.items()]
    kinds += [(kind, nuisance * share) for kind, share in lookalikes.ANY_TIME.items()]
    for kind, share in (*kinds, *(lookalikes.ASLEEP.items() if asleep else ())):
        if rng.random() < share:
            kind(added, level, rng)
    if firing and rng.random() < 0.15 * nuisance:  # the cortex that fires is often slow too
        lookalikes.polymorphic_slowing(added, level, rng, firing[0][1].slow_field)
    if rng.random() < 0.5:
        noise = rng.standard_normal(added.shape, dtype=np.float32)
        added += noise * (
            level * log_uniform(rng, 0.03, 0.3) * rng.lognormal(0, 0.5, (len(added), 1))
        )

    # Discharges grow with the slow waves of sleep, though less than those do.
    level = np.sqrt(level * backgrounds.level(background + added)) if asleep else level
    planted, last = [], -_APART
    for sample, generator in sorted(firing, key=lambda pair: pair[0]):
        if last + _APART <= sample < length - 1:
            planted.append(discharges.plant(added, generator, sample, level, rng))
            discharges.disturb(background, generator, sample)
            last = sample + planted[-1].lasts * SFREQ

    scalp = background + _recorded(added, rng)
    if rng.random() < 0.06 * nuisance:
        scalp = backgrounds.breached(scalp, rng)
    if rng.random() < 0.15 * nuisance:
        scalp = _interpolating(int(rng.integers(_MISSING_SETS))) @ scalp
    return Segment(scalp - scalp.mean(axis=0), planted)


def _background(rng: np.random.Generator, recordings: Sequence[Scalp], length: int) -> Scalp:
    """The cosine transform of one person's background, at times with another's mixed in."""
    lengths = np.array([recording.shape[1] for recording in recordings])
    first, second = (recordings[i] for i in rng.choice(len(lengths), 2, p=lengths / lengths.sum()))
    spectrum = backgrounds.varied(first, length, rng)
    if rng.random() < 0.3:
        spectrum += rng.uniform(0.2, 1) * backgrounds.varied(second, length, rng)
    return spectrum


def _recorded(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Through an amplifier's own high-pass filter, and then the band-pass that a scan applies."""
    length = signal.shape[1]
    hertz = 1j * fft.rfftfreq(length, 1 / SFREQ)
    response = _band_response(length) * hertz / (hertz + log_uniform(rng, 0.1, 1.2))
    if rng.random() < 0.2:  # some laboratories store little above 30 Hz
        response /= np.sqrt(1 + np.abs(hertz / rng.uniform(25, 40)) ** 6)
    return fft.irfft(fft.rfft(signal) * response.astype(np.complex64), length)


@functools.lru_cache(maxsize=16)
def _band_response(length: int) -> np.ndarray:
    return np.abs(fft.rfft(band_pass(SFREQ, BAND), length))


@functools.cache
def _interpolating(choice: int) -> Float[np.ndarray, "electrodes electrodes"]:
    """Replaces one to four electrodes as the reader does when a file lacks them."""
    rng = np.random.default_rng(choice)
    lost = np.zeros(len(ELECTRODES), bool)
    lost[rng.choice(len(ELECTRODES), rng.choice([1, 1, 2, 3, 4]), replace=False)] = True
    return fields.replacing_matrix(lost)
