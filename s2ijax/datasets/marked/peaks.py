"""Moving marks onto the peaks of their discharges, which a network must be shown to within 20 ms.

A discharge that stands out is found by its power. One that does not is lined up with the average
of the recording's others, and stays near its mark unless the signal says otherwise.
"""

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from s2ijax.datasets.cohort import Signal
from s2ijax.intervals import Stretches
from s2ijax.preprocessing.filtered_stream import cut_windows

_SHAPE_SECONDS = 0.08
"""How far a discharge's average is followed on each side of its peak."""
_NOISE_SECONDS = 0.6
_STANDS_OUT = 2.5
"""A peak whose power is this many times the usual highest power nearby needs no average."""
_BRIEF_SECONDS = 0.25
"""The middle of a mark no longer than this is a fair guess at its peak."""
_FEWEST_TO_AVERAGE = 5
_SHARED = 2.0
"""The standard errors by which the marks must match one another."""
_BEYOND_NOISE = 3.0
"""A mean match, in standard deviations, that lining up noise does not reach."""
_ROUNDS = 10
_MOST_AT_ONCE = 300


def peak_times(signal: Signal, marks: Stretches, reach: float) -> Float[np.ndarray, " marks"]:
    """Find the peak of each marked discharge.

    Args:
        signal: The scalp or, better, the intracranial signal. Each mark's middle lies in a span.
        marks: The discharges of one recording.
        reach: How far outside its mark a peak may lie, in seconds.

    Returns:
        The peaks' times in seconds. NaN where a mark is a stretch in which no peak can be told.
    """
    if not len(marks):
        return np.zeros(0)
    if len(marks) > _MOST_AT_ONCE:
        return np.concatenate(
            [peak_times(signal, half, reach) for half in np.array_split(marks, 2)]
        )
    rate = signal.sfreq
    centre = nearest_samples(signal, marks.mean(axis=1))
    half_length = (marks[:, 1] - marks[:, 0])[:, None] / 2
    shape = round(_SHAPE_SECONDS * rate)
    side = round((half_length.max() + reach + _NOISE_SECONDS) * rate)
    lags = np.arange(-side, side + 1) / rate
    outside_mark = np.maximum(np.abs(lags) - half_length, 0)
    allowed, rows = outside_mark <= reach, np.arange(len(marks))
    background = np.pad(~allowed, ((0, 0), (shape, shape)), constant_values=True)
    windows = _whitened(cut_windows(signal, centre, 1, side + shape).wide, background, rate)

    power = np.sum(windows**2, axis=1)[:, shape:-shape]
    strongest = np.where(allowed, power, -1).argmax(axis=1)
    usual = np.median(np.where(allowed, 0, power).max(axis=1))
    clear = power[rows, strongest] > _STANDS_OUT * usual
    brief = half_length[:, 0] <= _BRIEF_SECONDS / 2
    alone = centre / rate + np.where(clear, lags[strongest], np.where(brief, 0, np.nan))
    if len(marks) < _FEWEST_TO_AVERAGE or clear.all():
        return alone

    # The search starts half from the power, and half from the marks as they were made.
    distance = np.where(allowed, outside_mark, np.inf)
    excess = power / (power[~allowed].std() + 1e-30)
    belief = softmax(excess - 0.5 * (3 * distance / reach) ** 2, axis=1)
    belief[brief & ~clear] = (belief[brief & ~clear] + (lags == 0)) / 2
    shifted = sliding_window_view(windows, 2 * shape + 1, axis=2)
    if (better := _lined_up(shifted, belief, distance, reach, rate)) is None:
        return alone
    belief = better
    likeliest = lags[belief.argmax(axis=1)]
    sure = np.sum(belief, axis=1, where=np.abs(lags - likeliest[:, None]) < 0.03) > 0.8
    # The marks may all be early or late, as when each is at its discharge's start.
    average = _main_fields(np.einsum("ml,mclt->ct", belief, shifted))
    late = (np.sum(average**2, axis=0).argmax() - shape) / rate
    return np.where(clear, alone, centre / rate + np.where(brief | sure, likeliest + late, np.nan))


def _lined_up(
    shifted: Float[np.ndarray, "marks channels lags time"],
    belief: Float[np.ndarray, "marks lags"],
    distance: Float[np.ndarray, "marks lags"],
    reach: float,
    rate: float,
) -> Float[np.ndarray, "marks lags"] | None:
    """Expectation-maximisation of the discharges' shape, and of how far off their marks are.

    Args:
        shifted: The whitened signal around each lag of each mark.
        belief: A first guess at the probability that a mark's peak is at each lag.
        distance: Each lag's seconds outside its mark. Infinite beyond `reach`.
        reach: The furthest that a peak may be.
        rate: The sampling rate.

    Returns:
        A better `belief`, or None if the marks share no shape.
    """
    count, spread, allowed = len(belief), reach / 3, np.isfinite(distance)
    for turn in range(_ROUNDS):
        aligned = np.einsum("ml,mclt->mct", belief, shifted)
        # Each mark is compared with the others alone, or its own noise would hold it in place.
        others = _main_fields(aligned.sum(axis=0) - aligned)
        match = np.einsum("mct,mclt->ml", others, shifted)
        match /= np.sqrt(np.mean(match[~allowed] ** 2)) + 1e-30
        heights = np.sum(belief * match, axis=1)
        # Noise can be lined up too, so this test comes before any mark has been moved to fit.
        if turn == 0:
            alike = heights.mean() > _SHARED * heights.std() / np.sqrt(count)
        belief = softmax(heights.mean() * match - 0.5 * (distance / spread) ** 2, axis=1)
        spread = max(np.sqrt(np.sum(belief[allowed] * distance[allowed] ** 2) / count), 0.5 / rate)
    return belief if alike or heights.mean() > _BEYOND_NOISE else None


def _main_fields(averages: Float[np.ndarray, "*marks channels time"]) -> np.ndarray:
    """The part of each average that two fields explain. The rest is mostly noise."""
    fields, sizes, courses = np.linalg.svd(averages, full_matrices=False)
    return fields[..., :2] * sizes[..., None, :2] @ courses[..., :2, :]


def nearest_samples(
    signal: Signal, times: Float[np.ndarray, " times"]
) -> Int[np.ndarray, " times"]:
    """The nearest sample to each time that lies in a span. Rounding may carry one just outside."""
    starts, stops = np.transpose(signal.spans)
    samples = np.rint(times * signal.sfreq).astype(int)
    span = np.clip(np.searchsorted(starts, samples, side="right") - 1, 0, None)
    return np.clip(samples, starts[span], stops[span] - 1)


def _whitened(windows: np.ndarray, background: np.ndarray, rate: float) -> np.ndarray:
    """Without slow waves, and with the strong fields of the `background` samples turned down."""
    sharp = windows - uniform_filter1d(windows, 2 * round(0.08 * rate) + 1, axis=2)
    samples = sharp.transpose(0, 2, 1)[background]
    power, fields = np.linalg.eigh(samples.T @ samples)
    return (fields / np.sqrt(np.abs(power) + 0.2 * power.mean() + 1e-30)).T @ sharp
