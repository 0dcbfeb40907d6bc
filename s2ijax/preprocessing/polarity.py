"""Whether a recording is stored upside down, as its blinks show.

The cornea is positive, so a blink makes both sides of the forehead positive for about 0.3 s.
"""

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from s2ijax.io.raw_source import stored_range
from s2ijax.preprocessing.channel_names import electrode
from s2ijax.preprocessing.dead_signal import recorded_seconds
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.quality import spread_stretches

_STRETCHES, _STRETCH_SECONDS = 100, 6.0
_BIN_SECONDS = 0.04
_HALF_WIDTH = 6
"""The bins from a blink's peak to where it has fallen by half, at most."""
_LEAD_IN = 15
_LEAST_MICROVOLTS = 60.0
_LEAST_BLINKS = 5
_PLACES = (("fp1",), ("fp2",), ("f3", "f4", "fz"), ("c3", "c4", "cz", "p3", "p4", "pz"))


def looks_inverted(stream: Stream) -> bool:
    """Whether nearly all of the blinks in up to ten minutes of a scalp stream are negative."""
    positive, negative = count_blinks(stream)
    return negative >= max(_LEAST_BLINKS, 4 * positive)


def count_blinks(stream: Stream) -> tuple[int, int]:
    """The positive and the negative blinks. There are none without frontal electrodes."""
    recorded = [
        electrode(n) if o else "" for n, o in zip(stream.ch_names, stream.origins, strict=True)
    ]
    members = np.array([np.isin(recorded, places) for places in _PLACES])
    rates = stream.source.rows_by_rate(stream.picks)
    if not members.any(axis=1).all() or len(rates) > 1:
        return 0, 0
    means = members / members.sum(axis=1, keepdims=True)
    weights = (means[:3] - means[3]) @ stream.mix
    (rate,) = rates
    width = max(1, round(_BIN_SECONDS * rate))
    count = int(min(_STRETCHES, max(1, recorded_seconds(stream.source) // _STRETCH_SECONDS)))
    positive = negative = 0
    for piece in spread_stretches(stream.source, count, _STRETCH_SECONDS):
        start, stop = stored_range(piece, rate)
        bins = (stop - start) // width
        if bins > 2 * _LEAD_IN:
            values = stream.source.fetch(stream.picks, start, start + bins * width)
            frontal = weights @ values.reshape(len(values), bins, width).mean(axis=2)
            frontal -= np.median(frontal, axis=1, keepdims=True)
            positive, negative = positive + _peaks(frontal), negative + _peaks(-frontal)
    return positive, negative


def _peaks(frontal: Float[np.ndarray, "3 bins"]) -> int:
    """Count brief peaks that are alike at Fp1 and Fp2, and fall off steeply behind them."""
    left, right, behind = frontal[:, _LEAD_IN:-_HALF_WIDTH]
    windows = sliding_window_view(frontal[:2].mean(axis=0), _LEAD_IN + 1 + _HALF_WIDTH)
    around, peak = windows[:, _LEAD_IN - _HALF_WIDTH :], windows[:, _LEAD_IN]
    is_blink = (around.argmax(axis=1) == _HALF_WIDTH) & (peak > _LEAST_MICROVOLTS)
    is_blink &= np.maximum(around[:, 0], around[:, -1]) < peak / 2
    # A frontal spike is over within a bin or two.
    is_blink &= around[:, _HALF_WIDTH - 1] + around[:, _HALF_WIDTH + 1] > peak
    # An amplifier's high-pass follows each blink with a swing the other way, which may be larger.
    is_blink &= windows[:, :_LEAD_IN].min(axis=1) > -0.4 * peak
    is_blink &= (np.minimum(left, right) > 0.7 * peak) & (np.abs(behind) < 0.5 * peak)
    return int(is_blink.sum())
