"""Recognising a recording after it has been renamed, resampled or saved in another format."""

import re
from collections.abc import Iterable

import numpy as np

from s2ijax.datasets.cohort import Signal
from s2ijax.preprocessing.tiling import minutes

_PLACES, _BITS_A_PLACE = 8, 32
_STEP_SECONDS = 0.06
_MOST_CHANGED = 0.1
"""The share of bits in which two copies may differ. Other recordings differ in about half."""


def digest(signal: Signal) -> str:
    """The signs of 256 scattered samples, in hexadecimal. No EEG can be recovered from them."""
    # A copy that lacks its last few seconds is sampled at the same times.
    length = 2 ** np.floor(np.log2(0.95 * 60 * minutes(signal)))
    starts, stops = np.transpose(signal.spans)
    recorded_before = np.cumsum(stops - starts) - (stops - starts)
    step = min(_STEP_SECONDS, length / _PLACES / _BITS_A_PLACE)
    times = np.arange(_PLACES)[:, None] * length / _PLACES + step * np.arange(_BITS_A_PLACE)
    signs = []
    for bit, count in enumerate(np.rint(times.ravel() * signal.sfreq).astype(int)):
        span = np.searchsorted(recorded_before, count, side="right") - 1
        sample = int(starts[span] + count - recorded_before[span])
        values = signal.read(sample, sample + 1)[:, 0]
        signs.append(values[7 * bit % len(values)] > 0)
    return np.packbits(signs).tobytes().hex()


def is_among(one: str, others: Iterable[str]) -> bool:
    """Whether a digest is that of the same recording as one of the others, either way up."""
    bits = 4 * len(one)
    alike = (other for other in others if re.fullmatch(f"[0-9a-f]{{{len(one)}}}", other))
    changed = ((int(one, 16) ^ int(other, 16)).bit_count() for other in alike)
    return any(min(count, bits - count) <= _MOST_CHANGED * bits for count in changed)
