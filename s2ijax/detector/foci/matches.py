"""Matching each template against the whole signal, so that it finds what the network passed."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import fft

from s2ijax.config.finder import SFREQ
from s2ijax.detector.candidates import Block
from s2ijax.detector.foci.templates import BEFORE, Template
from s2ijax.detector.foci.timeline import Timeline
from s2ijax.intervals import seconds
from s2ijax.parallel import in_order

LEAST_Z = 2.5
"""A lower peak is kept only at a candidate of the network."""
_NEAR = round(0.1 * SFREQ)
"""A peak is the highest within this many samples."""
_RIPPLES = 0.27 * SFREQ
_BESIDE = np.r_[-128:-24, 40:128]


class Matches(NamedTuple):
    """The peaks of one template's matched filter, in time order."""

    sample: Int[np.ndarray, " peaks"]
    wave: Int[np.ndarray, " peaks"]
    """The network's candidate there, or -1."""
    z: Float[np.ndarray, " peaks"]
    """The filter's output, in standard deviations of the background at that moment."""
    expected: Float[np.ndarray, " peaks"]
    """The `z` that the template itself would have there."""
    score: Float[np.ndarray, " peaks"]
    """The network's log-odds there."""
    inverted: Float[np.ndarray, " peaks"]
    """The highest `-z` within a second. A rhythm matches as well upside down."""

    def take(self, rows: Any) -> "Matches":
        return Matches(*(array[rows] for array in self))


def matches(
    timeline: Timeline,
    templates: Sequence[Template],
    advance: Callable[[float], object] = float,
    blocks: Sequence[Block] = (),
) -> list[Matches]:
    """Match templates, each with one for every fold.

    `advance` is told each block's seconds. Without `blocks`, all are searched.
    """
    if not templates:
        advance(seconds(timeline.signal.spans) / SFREQ)
        return []
    every = Template(*(np.stack(arrays, axis=1) for arrays in zip(*templates, strict=True)))

    wave_samples = timeline.waves.sample.astype(int)

    @functools.lru_cache(maxsize=4)
    def responses(size: int) -> np.ndarray:
        padded = np.pad(every.courses, [(0, 0)] * 3 + [(0, size - every.courses.shape[-1])])
        return fft.rfft(np.roll(padded, -BEFORE, axis=-1).astype(np.float32)).conj()

    def within(block: Block) -> list[Matches]:
        noise, lost = timeline.background(block), timeline.lost(block)
        length, size = len(lost), noise.size
        fold = timeline.fold_of(np.arange(block.first, block.last))
        scale = np.sqrt(noise.loudness)
        z, expected = np.zeros((2, len(templates), length), np.float32)
        for number in np.unique(fold[block.part]).tolist() if not lost.all() else ():
            fields, courses = (array[number] for array in every)
            beams = fields.astype(np.complex64) @ noise.spectrum
            output = fft.irfft(np.sum(beams * responses(size)[number], axis=1), size)
            output = output[:, :length] / scale
            # Frequent discharges add to the block's covariance, and not to this median.
            deviation = (
                np.median(np.abs(output[:, ~lost][:, ::4]), axis=1)[:, None] / 0.6745 + 1e-12
            )
            energy = Template(fields, courses).energy(noise.precision[None])
            np.copyto(z, output / deviation, where=fold == number)
            np.copyto(expected, energy / deviation / scale, where=fold == number)
        waves = np.arange(*np.searchsorted(wave_samples, (block.start, block.stop)))
        return [
            _peaks(timeline, block, waves, *each) for each in zip(z * ~lost, expected, strict=True)
        ]

    parts, blocks = [], blocks or timeline.blocks
    for block, found in zip(blocks, in_order(within, blocks), strict=True):
        parts.append(found)
        advance((block.stop - block.start) / SFREQ)
    return [
        Matches(*map(np.concatenate, zip(*each, strict=True))) for each in zip(*parts, strict=True)
    ]


def _peaks(
    timeline: Timeline,
    block: Block,
    waves: Int[np.ndarray, " candidates"],
    z: Float[np.ndarray, " time"],
    expected: Float[np.ndarray, " time"],
) -> Matches:
    """The best `z` near each of a block's candidates, and its high peaks elsewhere."""
    own, last = timeline.waves.sample[waves].astype(int) - block.first, len(z) - 1
    near = np.clip(own[:, None] + np.arange(-_NEAR, _NEAR + 1), 0, last)
    best = near[np.arange(len(own)), z[near].argmax(axis=1)]
    high = block.part.start + np.flatnonzero(z[block.part] > LEAST_Z)
    around = z[np.clip(high[:, None] + np.arange(-_NEAR, _NEAR + 1), 0, last)]
    high = np.setdiff1d(high[z[high] == around.max(axis=1)], near)
    at = np.append(best, high)
    found = Matches(
        block.first + at,
        np.append(waves, np.full(len(high), -1)),
        z[at],
        expected[at],
        np.append(timeline.waves.score[waves], timeline.score_at(block.first + high)),
        -z[np.clip(at[:, None] + _BESIDE, 0, last)].min(axis=1),
    )
    found = found.take(np.argsort(at, kind="stable"))
    return found.take((found.wave >= 0) | highest(found.sample, found.z, _RIPPLES))


def highest(sample: np.ndarray, level: np.ndarray, reach: float) -> Bool[np.ndarray, " n"]:
    """Which of some peaks, in time order, have no higher one within `reach` samples."""
    highest = np.ones(len(sample), bool)
    for lag in range(1, len(sample)):
        if not (close := sample[lag:] - sample[:-lag] < reach).any():
            break
        highest[lag:] &= ~close | (level[lag:] > level[:-lag])
        highest[:-lag] &= ~close | (level[:-lag] >= level[lag:])
    return highest
