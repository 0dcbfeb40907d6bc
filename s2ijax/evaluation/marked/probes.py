"""Planting discharges in held-out recordings, to see what a tuned model has forgotten.

Controls and rejections alone cannot show that: a model that detects nothing is perfect on them.
"""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Float

from s2ijax.config.data import Data
from s2ijax.config.finder import ELECTRODES, SFREQ
from s2ijax.datasets.marked.recordings import MarkedRecording, open_marked
from s2ijax.detector.finder import finder_data
from s2ijax.detector.learning.scanning import scan_signal
from s2ijax.detector.model import Detector
from s2ijax.intervals import Stretches
from s2ijax.matching import highest_at, match
from s2ijax.preprocessing.tiling import InMemory
from s2ijax.simulation.planting import backgrounds, discharges

_LONGEST_SECONDS = 120.0
_APART_SECONDS = 5.0
_CLEAR_SECONDS = 1.0
"""How far a planted discharge keeps from every mark."""


@dataclasses.dataclass(frozen=True, eq=False)
class Probed:
    """A copy of a stretch of a recording, with simulated cortical discharges from many places."""

    scalp: Float[np.ndarray, "electrodes time"]
    peaks: Stretches

    @classmethod
    def of(cls, recording: MarkedRecording, data: Data, rng: np.random.Generator) -> Self:
        """Plant in the start of the recording's longest usable stretch."""
        truth = recording.truth
        start, stop = truth.usable[np.diff(truth.usable).argmax()]
        stop = min(stop, start + _LONGEST_SECONDS)
        times = np.arange(start + 2, stop - 2, _APART_SECONDS)
        marks = np.concatenate([truth.discharges, truth.rejected, truth.doubtful])
        points = np.stack([times, times], axis=1)
        peaks = points[match(points, marks, _CLEAR_SECONDS) < 0] - start
        if not len(peaks):
            return cls(np.zeros((len(ELECTRODES), 0)), peaks)

        # A sample is spared at each end, as `usable` may have been rounded at another rate.
        first, last = int(np.ceil(start * SFREQ)) + 1, int(stop * SFREQ) - 1
        scalp = open_marked(recording.session, finder_data(data)).read(first, last)
        level = backgrounds.level(scalp)
        foci = [discharges.draw_generator(rng, "cortical") for _ in peaks]
        added = np.zeros_like(scalp)
        for focus, time in zip(foci, peaks[:, 0], strict=True):
            discharges.plant(added, focus, time * SFREQ, level, rng)
        return cls(scalp + added, peaks)

    def found_by(self, detector: Detector, tolerance: float) -> Float[np.ndarray, " peaks"]:
        """The highest probability at each planted discharge. `detector` has a finder."""
        if not len(self.peaks):
            return np.zeros(0)
        signal = InMemory(SFREQ, ((0, self.scalp.shape[1]),), [self.scalp])
        found = scan_signal(detector, signal).candidates
        peak = match(found.onset, self.peaks, tolerance)
        return highest_at(peak, found.probability, len(self.peaks))
