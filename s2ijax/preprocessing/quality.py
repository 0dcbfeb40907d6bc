"""A look at the stored samples: how large they are, and which channels or stretches are dead."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from s2ijax.errors import InputError
from s2ijax.intervals import crowded, united
from s2ijax.io.raw_source import Piece, Source, stored_range
from s2ijax.io.units import MICROVOLTS, unit_name
from s2ijax.preprocessing import dead_signal
from s2ijax.preprocessing.dead_signal import recorded_seconds

_PROBES = 16
_PROBE_SECONDS = 2.0
_FLAT = 0.01
"""A channel this much smaller than the median one shows only its last bit's flicker."""
_TOGETHER = 0.75
"""Where more than this share of the channels is still, the amplifier recorded nothing."""
_LEAST_ALONE = 0.5
"""The seconds for which one channel must be still. A large discharge may clip for less."""


@dataclasses.dataclass(frozen=True, eq=False)
class Quality:
    """What `assess` found in each of the picked channels."""

    source: Source
    """Without the stretches that hold NaN or no signal. One channel's are in its `bad_spans`."""
    level: Float[np.ndarray, " picks"]
    """The typical standard deviation of the fetched values."""
    flat: Float[np.ndarray, " picks"]
    """The share of the recording in which the channel is flat."""
    marked: Float[np.ndarray, " picks"]
    """The share in which it alone is marked bad."""
    empty: Bool[np.ndarray, " picks"]
    """NaN for so much longer than the others that it is better to lose it than those stretches."""


def assess(source: Source, picks: Sequence[int], keeping_time: bool = False) -> Quality:
    """Read the picked channels once, and judge each of them.

    Args:
        source: The recording.
        picks: The channels that are about to be used together.
        keeping_time: Make no gap. A stretch of NaN is then bad on its channel alone.

    Returns:
        What was found, with the recording as far as it can be used.
    """
    holes, still = dead_signal.survey(
        source, picks, spread_stretches(source, _PROBES, _PROBE_SECONDS)
    )
    whole = recorded_seconds(source)
    lost = np.array([sum(stop - start for start, stop in each) for each in holes])
    empty = lost - np.median(lost) > 0.25 * whole
    used = [row for row, pick in enumerate(picks) if not (empty[row] or source.channels[pick].bad)]
    live = [row for row in used if recorded_seconds(source, still[row]) > dead_signal.SHORTEST]
    silences = crowded((still[row] for row in live), _TOGETHER * len(live))
    if not keeping_time:
        missing = [hole for row in used for hole in holes[row]]
        source = leave_out(source, missing, "that hold NaN or infinity")
        source = leave_out(source, silences, "in which the signal is constant or at the rail")

    whole = recorded_seconds(source)
    marked, dead, channels = np.zeros(len(picks)), np.zeros(len(picks)), list(source.channels)
    for row, pick in enumerate(picks):
        alone = [(start, stop) for start, stop in still[row] if stop - start >= _LEAST_ALONE]
        alone += holes[row] if keeping_time else []
        if alone or channels[pick].bad_spans:
            marked[row] = 1 - recorded_seconds(source, channels[pick].bad_spans) / whole
            dead[row] = 1 - recorded_seconds(source, alone) / whole
            spans = united([*channels[pick].bad_spans, *alone])
            channels[pick] = dataclasses.replace(channels[pick], bad_spans=spans)

    levels = probe(source, picks)
    sizes = levels * [
        channels[i].gain * MICROVOLTS.get(unit_name(channels[i].unit), 1) for i in picks
    ]
    flat = (sizes <= _FLAT * np.median(sizes, axis=1, keepdims=True)).mean(axis=0)
    source = dataclasses.replace(source, channels=tuple(channels))
    return Quality(source, np.median(levels, axis=0), np.maximum(flat, dead), marked, empty)


def leave_out(source: Source, stretches: Sequence[tuple[float, float]], reason: str) -> Source:
    """Turn stretches into gaps, with a note of how long they last. Refuses if nothing is left."""
    seconds = recorded_seconds(source) - recorded_seconds(source, stretches)
    source = source.without(stretches)
    if not source.pieces:
        cause = (
            f"no time is left beside the stretches {reason}" if seconds else "all are marked BAD"
        )
        raise InputError(
            f"{source.name} has no usable samples: {cause}. "
            "Correct any marks, or leave the recording out."
        )
    return source.noting(f"left out {seconds:.6g} s {reason}.") if seconds > 0 else source


def spread_stretches(source: Source, count: int, seconds: float) -> list[Piece]:
    """Stretches of up to `seconds`, each inside one piece, spread evenly over the recording."""
    if not source.pieces:
        return []
    ends = np.cumsum([piece.stop - piece.start for piece in source.pieces])
    stretches = []
    for time in (np.arange(count) + 0.5) / count * ends[-1]:
        index = np.searchsorted(ends, time)
        piece = source.pieces[index]
        middle = piece.stop - (ends[index] - time)
        start, stop = max(piece.start, middle - seconds / 2), min(piece.stop, middle + seconds / 2)
        stretches.append(piece._replace(start=start, stop=stop))
    return stretches


def probe(source: Source, picks: Sequence[int]) -> Float[np.ndarray, "probes picks"]:
    """Standard deviations in short stretches spread evenly over the recording."""
    levels = np.zeros((_PROBES, len(picks)))
    for level, piece in zip(levels, spread_stretches(source, _PROBES, _PROBE_SECONDS), strict=True):
        for rate, rows in source.rows_by_rate(picks).items():
            start, stop = stored_range(piece, rate)
            if stop > start:
                values = source.fetch([picks[row] for row in rows], start, stop)
                values = np.where(np.isfinite(values), values, 0.0)
                level[rows] = (values - values[:, :1]).std(axis=1)
    # A stretch in which every channel is constant says nothing of any one of them.
    return levels[levels.any(axis=1)] if levels.any() else levels
