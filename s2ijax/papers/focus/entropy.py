"""The eight entropies of Zhao et al., "Epileptic focus localization based on iEEG plot images by
using convolutional neural network" (2020), Section 2.2. All are in nats.
"""

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft, signal, special

from s2ijax.papers.focus.template_counts import count_neighbours


def shannon(weights: Float[np.ndarray, "*batch bins"]) -> Float[np.ndarray, " *batch"]:
    """-Σ p log p, where p is each weight's share.

    Args:
        weights: Amounts that are not negative, such as the power in each bin of a spectrum.

    Returns:
        The entropy over the last axis.

    Example:
        >>> bool(np.isclose(shannon(np.ones(8)), np.log(8)))
        True
    """
    return special.entr(_shares(weights)).sum(axis=-1)


def renyi(weights: Float[np.ndarray, "*batch bins"], order: float) -> Float[np.ndarray, " *batch"]:
    """log(Σ p^α) / (1 - α), where p is each weight's share.

    Args:
        weights: As for `shannon`.
        order: α. At 1 this is Shannon's entropy.

    Returns:
        The entropy over the last axis.
    """
    if order == 1:
        return shannon(weights)
    return np.log(np.sum(_shares(weights) ** order, axis=-1)) / (1 - order)


def generalised(
    weights: Float[np.ndarray, "*batch bins"], order: float
) -> Float[np.ndarray, " *batch"]:
    """Tsallis's (1 - Σ p^q) / (q - 1), where p is each weight's share.

    Args:
        weights: As for `shannon`.
        order: q. At 1 this is Shannon's entropy.

    Returns:
        The entropy over the last axis.

    Example:
        >>> float(generalised(np.ones(4), 2))
        0.75
    """
    if order == 1:
        return shannon(weights)
    return (1 - np.sum(_shares(weights) ** order, axis=-1)) / (order - 1)


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)


def stft(
    x: Float[np.ndarray, "*batch time"], window: int
) -> Complex[np.ndarray, "*batch freqs frames"]:
    """The short-time Fourier transform of Eq. 1, with half overlap and no padding.

    Args:
        x: Signals, with time last.
        window: Samples in a frame. Each frame loses its mean, and is then tapered by a Hann window.

    Returns:
        Each frame's spectrum.
    """
    frames = np.lib.stride_tricks.sliding_window_view(x, window, axis=-1)
    frames = frames[..., :: window - window // 2, :]
    hann = signal.get_window("hann", window)
    spectra = fft.rfft((frames - frames.mean(axis=-1, keepdims=True)) * (hann / hann.sum()))
    return np.ascontiguousarray(spectra.swapaxes(-1, -2))


def bispectrum(
    spectra: Complex[np.ndarray, "*batch freqs frames"],
) -> Float[np.ndarray, "*batch pairs"]:
    """|Σ X(f1) X(f2) X*(f1 + f2)| over frames, for 0 < f2 <= f1 and f1 + f2 <= Nyquist."""
    count = spectra.shape[-2]
    rows = [
        np.vecdot(spectra[..., 2 * f2 :, :], spectra[..., f2:-f2, :] * spectra[..., f2, None, :])
        for f2 in range(1, (count + 1) // 2)
    ]
    return np.abs(np.concatenate(rows, axis=-1))


def phase(
    spectra: Complex[np.ndarray, "*batch freqs frames"],
) -> tuple[Float[np.ndarray, " *batch"], Float[np.ndarray, " *batch"]]:
    """The Shannon entropies of the bispectrum's magnitude, and of its square."""
    # Scaled to a peak of 1, a product of three fits single precision in any unit.
    scaled = spectra / np.abs(spectra).max(axis=(-2, -1), keepdims=True)
    magnitude = bispectrum(scaled.astype(np.complex64)).astype(np.float64)
    return shannon(magnitude), shannon(magnitude**2)


def approximate_and_sample(
    x: Float[np.ndarray, " time"], order: int, tolerance: float
) -> tuple[float, float]:
    """Approximate and sample entropy, from one count of matching templates.

    Args:
        x: One signal.
        order: Samples in a template.
        tolerance: How far matching templates may differ, in standard deviations of `x`.

    Returns:
        The two entropies. If no templates of `order + 1` samples match, sample entropy would be
        infinite, and takes its largest finite value instead.
    """
    short, long = count_neighbours(x, order, tolerance * float(x.std()))
    approximate = np.log(short / len(short)).mean() - np.log(long / len(long)).mean()
    # Sample entropy leaves out self-matches, and the last short run, which has no longer form.
    short_pairs = short.sum() - (2 * short[-1] - 1) - len(long)
    long_pairs = long.sum() - len(long)
    ratio = short_pairs / long_pairs if long_pairs else len(long) * (len(long) - 1) / 2
    return float(approximate), float(np.log(ratio))


def permutation(x: Float[np.ndarray, " time"], order: int) -> float:
    """The Shannon entropy of the orderings of successive samples.

    Args:
        x: One signal. Of two equal samples, the earlier counts as the lower.
        order: Samples in an ordering.

    Returns:
        The entropy, which is 0 for a signal that only rises.

    Example:
        >>> round(permutation(np.array([1.0, 3.0, 2.0, 4.0, 0.0]), 2), 3)
        0.693
    """
    runs = np.lib.stride_tricks.sliding_window_view(x, order).T
    # The Lehmer code numbers each ordering: its digit k counts the later samples under sample k.
    lehmer = np.zeros(runs.shape[1], int)
    for k in range(order - 1):
        lehmer = lehmer * (order - k) + sum(later < runs[k] for later in runs[k + 1 :])
    return float(shannon(np.bincount(lehmer)))
