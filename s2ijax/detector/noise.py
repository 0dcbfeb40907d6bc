"""Which channels and seconds of a stretch are too noisy to judge."""

import numpy as np
from jaxtyping import Bool

from s2ijax.config.finder import SFREQ
from s2ijax.datasets.cohort import Signal
from s2ijax.preprocessing.tiling import spread
from s2ijax.simulation.planting.backgrounds import Scalp
from s2ijax.simulation.planting.fields import replacing_matrix

MOST_REPLACED = 4
"""With more noisy channels than this, the whole stretch is set aside."""
_LOUDER, _LOUD_MICROVOLTS = 5.0, 15.0
"""A noisy channel's unexplained part is this many times the median channel's, and this large."""
_SWING_MICROVOLTS, _SWINGING_CHANNELS = 400.0, 4
"""A second is lost if this many channels have this RMS, which no discharge keeps up."""
_MUSCLE_MICROVOLTS = 90.0
"""It is lost too if half the channels have this RMS in their second difference."""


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
    # Means of four samples leave out most muscle, which does not make a channel useless.
    length = signal.shape[1] // 4 * 4
    slow = np.mean([signal[:, lag:length:4] for lag in range(4)], axis=0, dtype=np.float64)
    if np.abs(slow).mean(axis=1).max() < _LOUD_MICROVOLTS:
        return np.zeros(len(signal), bool)
    # On an average reference, a loud channel leaks into all the others. On the median it does not.
    slow -= np.median(slow, axis=0)
    products = slow @ slow.T
    inverse = np.linalg.inv(products + np.diag(0.003 * products.diagonal() + 1e-6))
    # Regression on the other channels explains most of what comes from the brain.
    unexplained = np.median(np.abs(inverse @ slow), axis=1) / inverse.diagonal()
    return unexplained > max(_LOUDER * np.median(unexplained), _LOUD_MICROVOLTS)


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
