"""Is a group of waves the heart, a machine or an electrode?"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from jaxtyping import Float, Int

from s2ijax.config.finder import SFREQ
from s2ijax.detector.foci import source
from s2ijax.detector.foci.timeline import Montage
from s2ijax.preprocessing.tiling import spread

Cause = Literal["heart", "machine", "electrode"]
Ecg = Callable[[np.ndarray], Float[np.ndarray, "stretches time"]]
"""The ECG around each of some samples. It leaves out those where none was recorded."""

_FEWEST_LOCKED, _LOCKED = 6, 0.5
"""So many waves, whose mean ECG holds this share of its power. By chance it holds 1 / count."""
_FEWEST_BEATS = 20
_HEART_SECONDS, _HEART_CHANGE = (0.4, 1.6), 0.06
"""From one beat to the next a heart's interval changes by a few percent. That of periodic
discharges changes by over a tenth."""
_TICKS, _TICK_SAMPLES = 8, 2.0
"""A machine keeps its time to within these samples over this many intervals. No brain does."""
_REGULAR_SHARE = 0.6
_ELECTRODE_FIT = 0.85


def cause(
    montage: Montage,
    samples: Int[np.ndarray, " waves"],
    field: Float[np.ndarray, " channels"],
    dipole: float,
    ecg: Ecg,
) -> tuple[Cause, str] | None:
    """What else explains some waves that match one template, and the evidence as a sentence.

    `dipole` is the share of the template's `field` that a source in the brain can explain.
    """
    beats = ecg(samples[spread(len(samples), 100)])
    if len(beats) >= _FEWEST_LOCKED:
        beats = beats / (np.linalg.norm(beats, axis=1, keepdims=True) + 1e-9)
        locked = (np.sum(beats.sum(axis=0) ** 2) / len(beats) - 1) / (len(beats) - 1)
        if locked > _LOCKED:
            return "heart", "They fall at the same moment of the ECG's beat."
    if len(samples) >= _FEWEST_BEATS:
        intervals = np.diff(samples).astype(float)
        usual = float(np.median(intervals))
        steady = np.abs(intervals / usual - 1) < 0.25
        if steady.mean() > _REGULAR_SHARE:
            runs = np.convolve(steady, np.ones(_TICKS), "valid") == _TICKS
            spans = np.convolve(intervals, np.ones(_TICKS), "valid")[runs]
            if len(spans) > _TICKS and _deviation(spans) <= _TICK_SAMPLES / 2:
                period = np.median(spans) / _TICKS / SFREQ
                return "machine", f"They come every {period:.3f} s, more exactly than a brain can."
            change = np.abs(np.diff(intervals))[steady[1:] & steady[:-1]] / usual
            low, high = _HEART_SECONDS
            beating = low < usual / SFREQ < high and np.median(change) < _HEART_CHANGE
            if beating and len(beats) < _FEWEST_LOCKED:
                rate = 60 * SFREQ / usual
                return "heart", f"They keep a heart's rhythm, {rate:.0f} a minute. There is no ECG."
    return _electrode(montage, montage.basis @ field, dipole) if len(samples) >= 2 else None


def _deviation(values: np.ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values))))


def _electrode(montage: Montage, field: np.ndarray, dipole: float) -> tuple[Cause, str] | None:
    """Whether one electrode, or one side's reference, explains a field better than any dipole."""
    x = montage.positions[:, 0]
    faults = np.vstack([np.eye(len(x)), x < -5, x > 5, x < 5, x > -5])
    faults = faults - faults.mean(axis=1, keepdims=True)
    fits = source.goodness(faults[:, :, None], field)
    if fits.max() < _ELECTRODE_FIT or 1 - fits.max() > (1 - dipole) / 2:
        return None
    if (best := int(fits.argmax())) < len(x):
        return "electrode", f"They are at {montage.names[best]} alone, with no field around it."
    return "electrode", "They are alike on every electrode of one side, as a loose reference's are."
