"""Measuring discharges on the scalp: the map of a peak, and the average of several."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from s2ijax.datasets.cohort import Signal
from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.tiling import spread

AVERAGE_SECONDS = 1.0
_MOST_AVERAGED = 300
_PEAK_SECONDS, _FLANK_SECONDS = 0.016, 0.1


def peak_maps(
    values: Float[np.ndarray, "channels time"],
    at: Int[np.ndarray, " peaks"],
    sfreq: float,
    within: Float[np.ndarray, "peaks channels"] | None = None,
) -> Float[np.ndarray, "peaks channels"]:
    """Each channel's height over the line between its flanks, at the highest sample near `at`.

    Channels outside a peak's expected field, `within`, get 0, so a blink is not measured instead.
    """
    reach, flank = round(_PEAK_SECONDS * sfreq), round(_FLANK_SECONDS * sfreq)
    near, last = at[:, None] + np.arange(-reach, reach + 1), values.shape[1] - 1
    peak, before, after = (values.T[np.clip(near + lag, 0, last)] for lag in (0, -flank, flank))
    heights = peak - (before + after) / 2
    if within is not None:
        heights *= (np.abs(within) >= np.abs(within).max(axis=1, keepdims=True) / 3)[:, None]
    return heights[np.arange(len(at)), np.abs(heights).max(axis=2).argmax(axis=1)]


def largest(
    maps: Float[np.ndarray, "peaks channels"], ch_names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The electrode at which each map is largest, and its signed height there."""
    channel = np.abs(maps).argmax(axis=1)
    return np.array(ch_names)[channel], maps[np.arange(len(maps)), channel]


def average(
    signal: Signal, samples: Int[np.ndarray, " events"]
) -> tuple[Float[np.ndarray, "channels time"], float]:
    """The mean of the stretches around some peaks, and its standard error."""
    reach = round(AVERAGE_SECONDS / 2 * signal.sfreq)
    stretches = cut_windows(signal, samples[spread(len(samples), _MOST_AVERAGED)], 1, reach).wide
    if len(stretches) < 2:  # with nothing to compare it to, its first quarter stands for noise
        return stretches[0], float(stretches[0, :, : reach // 2].std())
    return stretches.mean(axis=0), float(np.sqrt(stretches.var(0, ddof=1).mean() / len(stretches)))
