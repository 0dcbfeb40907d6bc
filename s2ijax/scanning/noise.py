"""Which channels and seconds of a stretch are too noisy to judge."""

import numpy as np
from jaxtyping import Bool, Float

from s2ijax.config.finder import SFREQ
from s2ijax.data.cohort import Signal
from s2ijax.data.planting.fields import replacing_matrix
from s2ijax.data.preprocessing.tiling import spread

MOST_REPLACED = 4
"""With more noisy channels than this, the whole stretch is set aside."""
_LOUDER, _LOUD_MICROVOLTS, _LONELY = 6.0, 30.0, 0.6
"""A noisy channel is this many times the median one, this large, and no more alike to any other."""
_SWING_MICROVOLTS, _SWINGING_CHANNELS = 400.0, 4
"""A second is lost if this many channels have this RMS, which no discharge keeps up."""
_MUSCLE_MICROVOLTS = 90.0
"""It is lost too if half the channels have this RMS in their second difference."""

Scalp = Float[np.ndarray, "electrodes time"]


def stored_scale(signal: Signal) -> float:
    """1, or the power of 1,000 by which a wrong unit in the file's header has enlarged all of it.

    The reader warns of that. It changes no detection, as long as it is not taken for noise.
    """
    spans = [signal.spans[index] for index in spread(len(signal.spans), 3)]
    starts = [(start + (stop - start) * n // 4, stop) for start, stop in spans for n in (1, 2, 3)]
    probes = [signal.read(start, min(start + round(2 * SFREQ), stop)) for start, stop in starts]
    smallest = np.min([np.median(np.abs(probe)) for probe in probes])
    return float(1000 ** np.floor(np.log10(max(smallest, 1.0)) / 3))


def noisy_channels(signal: Scalp) -> Bool[np.ndarray, " electrodes"]:
    """Those that are loud most of the time in a way of their own, as a loose electrode is."""
    sample = signal[:, ::7]
    size = np.median(np.abs(sample), axis=1)
    if size.max() < _LOUD_MICROVOLTS:
        return np.zeros(len(signal), bool)
    # On an average reference, a loud channel leaks into all the others. On the median it does not.
    sample = sample - np.median(sample, axis=0)
    size = np.median(np.abs(sample), axis=1)
    scaled = sample / (np.linalg.norm(sample, axis=1, keepdims=True) + 1e-9)
    likeness = np.abs(scaled @ scaled.T - np.eye(len(signal))).max(axis=1)
    return (size > max(_LOUDER * np.median(size), _LOUD_MICROVOLTS)) & (likeness < _LONELY)


def replaced(signal: Scalp, noisy: Bool[np.ndarray, " electrodes"]) -> Scalp:
    """The signal on an average reference, with the `noisy` channels interpolated."""
    mended = replacing_matrix(noisy) @ signal
    return mended - mended.mean(axis=0)


def noisy_samples(signal: Scalp) -> Bool[np.ndarray, " time"]:
    """The seconds that movement or muscle has swamped."""
    starts = np.arange(0, max(signal.shape[1] - round(SFREQ / 2), 1), round(SFREQ))
    lengths = np.diff(starts, append=signal.shape[1])

    def loud(values: Scalp, microvolts: float) -> np.ndarray:
        return np.sum(np.add.reduceat(values**2, starts, axis=1) > microvolts**2 * lengths, axis=0)

    swinging = loud(signal, _SWING_MICROVOLTS) >= _SWINGING_CHANNELS
    hissing = loud(np.diff(signal, 2), _MUSCLE_MICROVOLTS) > len(signal) / 2
    return np.repeat(swinging | hissing, lengths)
