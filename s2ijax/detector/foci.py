"""Grouping a recording's detections into foci, and measuring them on the scalp."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from s2ijax.datasets.cohort import Signal
from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.tiling import spread

MOST_FOCI = 6
SAME_FOCUS = 0.7
"""The least cosine between a detection's appearance and that of its focus."""
AVERAGE_SECONDS = 1.0
_MOST_AVERAGED = 300
_PEAK_SECONDS, _FLANK_SECONDS = 0.016, 0.1


def group(
    appearance: Float[np.ndarray, "candidates features"], weight: Float[np.ndarray, " candidates"]
) -> Int[np.ndarray, " candidates"]:
    """Find up to `MOST_FOCI` clusters, the heaviest first.

    Args:
        appearance: Unit vectors that describe each candidate's field and waveform.
        weight: How likely each is to be a discharge. Unlikely ones barely move a cluster.

    Returns:
        Each candidate's cluster, counted from 1, or 0 if it is near none.
    """
    cluster = np.zeros(len(weight), int)
    for number in range(1, MOST_FOCI + 1):
        free = np.flatnonzero(cluster == 0)
        if not len(free):
            break
        seeds = free[np.argsort(-weight[free], kind="stable")[:500]]
        near = appearance[seeds] @ appearance[seeds].T > SAME_FOCUS
        centre = appearance[seeds[np.argmax(near @ weight[seeds])]]
        for _ in range(3):
            members = free[appearance[free] @ centre > SAME_FOCUS]
            centre = (weight[members] + 1e-12) @ appearance[members]
            centre /= np.linalg.norm(centre) + 1e-30
        cluster[members] = number
    return cluster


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
