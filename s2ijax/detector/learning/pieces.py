"""From segments to the arrays that the finder's network trains on."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from s2ijax.config.finder import ELECTRODES, SFREQ
from s2ijax.detector.network import SHAPE_COUNT, STRIDE
from s2ijax.detector.whitening import LARGEST, whiten
from s2ijax.simulation.planting.discharges import Discharge
from s2ijax.simulation.planting.segments import Segment

PIECE = 1536
"""Samples in one piece: 12 s."""
STEPS = PIECE // STRIDE
SEGMENT = 4 * PIECE
"""Samples in a segment. They are whitened together, like a block of a scan."""
UNKNOWN = -1
"""The label of a step that teaches nothing: one beside a peak, or one that nobody has reviewed."""
_ON_PEAK, _NEAR_PEAK = 0.75, 3.0
"""A step this many steps from a peak is a positive, or is unknown."""


class Pieces(NamedTuple):
    """Whitened signal with its targets."""

    views: Float[Any, "pieces time 2*electrodes"]
    """The plain view, then the filtered one."""
    covariance: Float[Any, "pieces electrodes electrodes"]
    label: Int[Any, "pieces steps"]
    """1 at a discharge's peak, 0 away from any, or `UNKNOWN`."""
    targets: Float[Any, "pieces steps offset+origin+appearance"]
    """At a peak: its offset, its origin counted from 1, and its appearance. Else zeros."""


def appearance(discharge: Discharge) -> Float[np.ndarray, " electrodes+shape"]:
    """A discharge's field as a unit vector, then its width, trough and slow wave."""
    shape = discharge.shape
    width = np.log((shape.rise + shape.fall) / 0.05) / 2
    field = discharge.field / np.linalg.norm(discharge.field)
    return np.append(field, (width, (shape.trough - 0.4) / 2, (shape.wave - 0.2) / 2))


def labelled_steps(label: np.ndarray, sample: float, lasts: float = 0.0) -> tuple[Any, Any]:
    """Mark a discharge that peaks at `sample`. Returns its positive steps and their offsets."""
    peak = (sample - (STRIDE - 1) / 2) / STRIDE
    first, last = np.ceil(peak - _NEAR_PEAK), peak + _NEAR_PEAK + lasts * SFREQ / STRIDE
    near = np.arange(max(int(first), 0), min(int(last) + 1, len(label)))
    label[near] = UNKNOWN
    steps = near[np.abs(near - peak) <= _ON_PEAK]
    label[steps] = 1
    return steps, peak - steps


def pieces_of(segment: Segment, alone: bool = False, label: np.ndarray | None = None) -> Pieces:
    """Cut a segment whose length is a multiple of `PIECE`.

    Args:
        segment: What to cut.
        alone: Whiten each piece by itself, as a short clip is, rather than with the others.
        label: What is known of each step before any discharge was planted. None: that it has none.
    """
    count = segment.scalp.shape[1] // PIECE
    stretches = [whiten(part) for part in np.split(segment.scalp, count if alone else 1, axis=1)]
    each = count // len(stretches)
    views = np.vstack([np.hstack([s.plain, s.filtered]) for s in stretches])
    label = np.zeros(count * STEPS, np.int8) if label is None else label.copy()
    targets = np.zeros((count * STEPS, 2 + len(ELECTRODES) + SHAPE_COUNT), np.float16)
    for discharge in segment.discharges:
        steps, offsets = labelled_steps(label, discharge.sample, discharge.lasts)
        targets[steps, 0], targets[steps, 1] = offsets, discharge.origin + 1
        targets[steps, 2:] = appearance(discharge)
    return Pieces(
        np.clip(views, -LARGEST, LARGEST).astype(np.float16).reshape(count, PIECE, -1),
        np.repeat([s.covariance for s in stretches], each, axis=0),
        label.reshape(count, STEPS),
        targets.reshape(count, STEPS, -1),
    )


def piece_count(hours: float) -> int:
    return max(round(hours * 3600 * SFREQ / PIECE), 4)


def collected(parts: Iterable[Pieces], count: int) -> Pieces:
    """The first `count` pieces of `parts` in one set of arrays, with no second copy in memory."""
    source: Iterator[Pieces] = iter(parts)
    part, filled = next(source), 0
    whole = Pieces(*(np.empty((count, *array.shape[1:]), array.dtype) for array in part))
    while True:
        taken = min(len(part.label), count - filled)
        for into, array in zip(whole, part, strict=True):
            into[filled : filled + taken] = array[:taken]
        if (filled := filled + taken) == count:
            return whole
        part = next(source)
