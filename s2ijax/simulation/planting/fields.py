"""The patterns that sources leave on the scalp, in many different heads."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from s2ijax.config.finder import ELECTRODES
from s2ijax.simulation import head, head_model
from s2ijax.simulation.head_model import Points, unit

Field = Float[np.ndarray, " electrodes"]

POSITIONS = head_model.electrode_positions(ELECTRODES)
MIRROR = np.argmax((POSITIONS * (-1, 1, 1)) @ POSITIONS.T, axis=1)
"""Each electrode's opposite."""
_CAPS = 400
_CORTEX_RADIUS = 80.0
"""That of a sphere with the area of one hemisphere, in mm."""


def normalised(field: np.ndarray) -> np.ndarray:
    """Fields on an average reference, with a largest value of ±1."""
    centred = field - field.mean(axis=-1, keepdims=True)
    return centred / np.abs(centred).max(axis=-1, keepdims=True)


def placed_cap(rng: np.random.Generator, error: float = 1.0) -> Points:
    """The electrodes on a head that is no sphere, put on by hand. `error` scales the departures."""
    warp = np.eye(3) + rng.normal(0, 0.06 * error, (3, 3))
    shifted = POSITIONS @ warp + rng.normal(0, 0.07 * error, 3)
    return unit(shifted + rng.normal(0, 0.035 * error, POSITIONS.shape))


def around(rng: np.random.Generator, point: tuple[float, float, float], reach: float) -> Field:
    """A smooth field that falls away from near `point`, for sources outside the brain."""
    distance = np.linalg.norm(POSITIONS - point + rng.normal(0, 0.07, 3), axis=1)
    width = reach * rng.lognormal(0, 0.2)
    return (1 + (distance / width) ** 2) ** -1.5 * rng.lognormal(0, 0.07, len(POSITIONS))


@functools.cache
def _cap(number: int) -> Float[np.ndarray, "2 electrodes patterns"]:
    """The head's patterns under one hand-placed cap, for the right hemisphere and for the left."""
    rng, template = np.random.default_rng([2, number]), head.template_head()
    warp = np.eye(3) + rng.normal(0, 0.05, (3, 3))
    # Many technicians place the lowest ring lower than the template has it.
    placed = (template.electrodes - head.CENTRE) @ warp + rng.normal((0, 0, -4), (3, 7, 6))
    placed += head.CENTRE + rng.normal(0, 3.5, placed.shape)
    # The skull is thicker under some electrodes than others.
    gain = rng.lognormal(0, rng.uniform(0.02, 0.14), (len(placed), 1))
    return gain * np.stack([template.patterns(placed * side) for side in (1, head.MIRRORED)])


@functools.cache
def _parcels() -> Float[np.ndarray, "skulls patterns parcels"]:
    """The field of each parcel when its surface is negative."""
    template = head.template_head()
    on_cortex = template.coefficients[:, :, : len(template.normals)]
    return -np.sum(on_cortex * template.normals, axis=-1)


class Anatomy(NamedTuple):
    """One simulated person's skull and cap."""

    cap: Float[np.ndarray, "2 electrodes patterns"]
    skull: Float[np.ndarray, " skulls"]
    """The weights of the template's two skulls."""

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Anatomy":
        thin = rng.random() ** 2
        return cls(_cap(int(rng.integers(_CAPS))), np.array([thin, 1 - thin]))

    def patch(self, rng: np.random.Generator, parcel: int, area: float, left: bool) -> Field:
        """The field of about `area` cm² of cortex around a parcel, folded in its own way."""
        sphere = head.template_head().sphere
        along = 2 * _CORTEX_RADIUS**2 * (1 - sphere @ sphere[parcel])
        inside = np.flatnonzero(along < 3 * (squared_radius := 100 * area / np.pi))
        weight = np.exp(-along[inside] / squared_radius) * rng.lognormal(0, 0.5, len(inside))
        return normalised(self.cap[int(left)] @ (self.skull @ (_parcels()[..., inside] @ weight)))

    def mesial(self, rng: np.random.Generator, left: bool) -> Field:
        """The field of a strip along the hippocampus, or the cortex under it."""
        template = head.template_head()
        first = len(template.normals)
        grid = template.sources[first:]
        offset = (grid - grid[rng.integers(len(grid))]) / (6, rng.uniform(5, 18), 6)
        weight = np.exp(-np.sum(offset**2, axis=1))
        facing = unit(head.MESIAL_FACING + rng.choice([0.35, 3.0]) * rng.normal(size=3))
        patterns = self.skull @ (template.coefficients[:, :, first:] @ facing @ weight)
        return normalised(self.cap[int(left)] @ patterns)


def parcel_near(rng: np.random.Generator, point: Sequence[float] | np.ndarray, reach: float) -> int:
    """A parcel within about `reach` mm of a point of the right hemisphere."""
    template = head.template_head()
    offset = template.sources[: len(template.normals)] - point + rng.normal(0, reach, 3)
    return int(np.argmin(np.sum(offset**2, axis=1)))


def any_cortical(rng: np.random.Generator) -> Field:
    """The field of a patch anywhere on either side."""
    parcel = int(rng.integers(len(head.template_head().normals)))
    return Anatomy.drawn(rng).patch(rng, parcel, 5 * 12 ** rng.random(), rng.random() < 0.5)


def replacing_matrix(lost: Bool[np.ndarray, " electrodes"]) -> np.ndarray:
    """The matrix that interpolates the `lost` electrodes, as the reader does for missing ones."""
    from s2ijax.preprocessing.interpolation import spline_weights  # MNE is slow to import

    known, missing = (tuple(np.array(ELECTRODES)[rows].tolist()) for rows in (~lost, lost))
    matrix = np.diag(~lost).astype(np.float32)
    matrix[np.ix_(lost, ~lost)] = spline_weights(known, missing)
    return matrix
