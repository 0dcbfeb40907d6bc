"""Whole recordings, from seconds to 40 minutes long, simulated on real backgrounds."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from scipy import fft

from s2ijax.config.finder import ORIGINS, SFREQ
from s2ijax.datasets.cohort import Signal
from s2ijax.matching import match
from s2ijax.preprocessing.tiling import InMemory
from s2ijax.simulation.planting import discharges, segments, waves
from s2ijax.simulation.planting.backgrounds import Scalp
from s2ijax.simulation.planting.discharges import Discharge, Generator, draw_generator

TOLERANCE = 0.12
"""How far a true candidate may lie from its discharge, in seconds."""
_SECONDS = (12, 12, 90, 90, 180, 300, 300, 900, 900, 2400)
"""The equally likely lengths of a recording."""
_PART = round(150 * SFREQ)
"""A long recording is made of parts of about this length, each with another background."""


class Simulated(NamedTuple):
    signal: Signal
    discharges: list[Discharge]

    @classmethod
    def of(cls, parts: Sequence[Scalp], discharges: Sequence[Discharge] = ()) -> "Simulated":
        ends = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()
        spans = tuple(itertools.pairwise(ends))
        return cls(InMemory(SFREQ, spans, list(parts)), list(discharges))

    def planted_at(self, samples: np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
        """The index of the discharge at each sample, or -1."""
        times = np.reshape(
            [(d.sample, d.sample + d.lasts * SFREQ) for d in self.discharges], (-1, 2)
        )
        return match(samples.astype(float), times, tolerance * SFREQ)

    def focus_at(self, samples: np.ndarray) -> np.ndarray:
        """A number for the focus of the discharge at each sample, or -1."""
        fields = np.reshape([d.field[0] for d in self.discharges], -1)
        return np.append(np.unique(fields, return_inverse=True)[1], -1)[self.planted_at(samples)]

    @property
    def deep(self) -> Bool[np.ndarray, " discharges"]:
        return np.array([ORIGINS[d.origin][0] == "deep" for d in self.discharges], bool)


def simulated_recording(
    rng: np.random.Generator, backgrounds: Sequence[Scalp], seconds: float, ill: bool
) -> Simulated:
    """One patient's recording, or with `ill` false, one without discharges."""
    length, firing = round(seconds * SFREQ), segments.Firing()
    if ill and rng.random() < (0.7 if seconds < 20 else 0.04):
        firing = segments.periodic_firing(rng, length)
    elif ill and seconds > 100 and rng.random() < 0.35:  # a few plain spikes, and nothing else
        focus = _unfamiliar(draw_generator(rng, "cortical"), rng)
        focus = dataclasses.replace(focus, size=focus.size + rng.uniform(1, 6))
        count = round(waves.log_uniform(rng, 2, 14))
        firing = [(sample, focus) for sample in rng.uniform(0, length, count)]
    elif ill:
        for _ in range(rng.choice([1, 1, 1, 1, 2, 2, 5])):
            focus = _unfamiliar(draw_generator(rng), rng)
            # From one in the recording, or for a deep focus one a minute, to thirty a minute.
            least = 1 / 60 if ORIGINS[focus.origin][0] == "deep" else 0
            rate = waves.log_uniform(rng, min(max(1.5 / seconds, least), 0.4), 0.5)
            samples = waves.moments(rng, length, rate) or [int(rng.integers(length))]
            firing += [(sample + rng.random(), focus) for sample in samples]
    count = -(-length // (2 * _PART)) if length <= 2 * _PART else length // _PART
    size, nuisance = length // count, rng.random() ** 2
    # A background that had to be repeated would repeat its own transients too.
    longest = max(background.shape[1] for background in backgrounds)
    long_enough = [each for each in backgrounds if each.shape[1] >= 0.9 * min(size, longest)]
    parts, planted = [], list[Discharge]()
    for start in range(0, count * size, size):
        own = [(at - start, focus) for at, focus in firing if start <= at < start + size]
        segment = segments.draw_segment(rng, long_enough, size, own, nuisance)
        parts.append(segment.scalp)
        planted += [each._replace(sample=each.sample + start) for each in segment.discharges]
    return Simulated.of(parts, planted)


def _unfamiliar(focus: Generator, rng: np.random.Generator) -> Generator:
    """Half of the foci get a kind of waveform that the network never saw, and may be smaller.

    The network is less sure of a real patient's discharges than of those that it learnt from.
    Evidence that was fitted to those alone would trust it too much, and repetition too little.
    """
    if rng.random() < 0.5:
        return focus
    time, shape = waves.times(discharges.BEFORE, discharges.AFTER), focus.shape
    course = discharges.spike(shape, time, np.zeros(1))
    course += shape.wave * waves.bump(time - shape.wave_delay, 0.45 * shape.wave_delay)
    octaves = np.log2(np.arange(len(time) // 2 + 1) + 1.0)
    phase = np.interp(octaves, np.arange(2, 7), rng.normal(0, 1.0, 5))
    course = fft.irfft(fft.rfft(course) * np.exp(1j * phase), len(time))
    course = np.roll(course, np.abs(time).argmin() - np.abs(course).argmax())
    size = focus.size * (1 if ORIGINS[focus.origin][0] == "deep" else rng.uniform(0.55, 1))
    return dataclasses.replace(focus, recorded=course / np.abs(course).max(), size=size)


def simulated_recordings(
    rng: np.random.Generator, backgrounds: Sequence[Scalp], count: int
) -> Iterator[Simulated]:
    """Recordings of many lengths, of which every second one has no discharge."""
    for index in range(count):
        seconds = _SECONDS[index // 2 % len(_SECONDS)]
        yield simulated_recording(rng, backgrounds, seconds, bool(index % 2))
