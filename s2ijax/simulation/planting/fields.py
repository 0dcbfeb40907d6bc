"""The patterns that sources leave on the scalp, in many different heads."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float

from s2ijax.config.finder import ELECTRODES
from s2ijax.simulation import head_model
from s2ijax.simulation.head_model import Points, unit

Field = Float[np.ndarray, " electrodes"]

POSITIONS = head_model.electrode_positions(ELECTRODES)
MIRROR = np.argmax((POSITIONS * (-1, 1, 1)) @ POSITIONS.T, axis=1)
"""Each electrode's opposite."""
_HEADS, _SOURCES = 80, 50
_DIPOLES = 5
"""The dipoles that stand for one patch of cortex."""


@dataclasses.dataclass(frozen=True, eq=False)
class Sources:
    """Sources in the right hemisphere. Each field is on an average reference and peaks at ±1."""

    place: Points
    scalp: Float[np.ndarray, "sources electrodes"]
    contacts: Float[np.ndarray, "sources contacts"]
    """What the foramen ovale contacts see, on the scale of `scalp`."""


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
def sources(kind: str) -> Sources:
    """A bank of `deep` (mesial temporal), `temporal` (lateral) or `cortical` (anywhere) sources."""
    rng = np.random.default_rng([2, *kind.encode()])
    parts = []
    for _ in range(_HEADS):
        centre, places, directions = _deep(rng) if kind == "deep" else _patches(rng, kind)
        places, directions = places.reshape(-1, 3), directions.reshape(-1, 3)
        skull = np.exp(rng.uniform(np.log(1 / 80), np.log(1 / 12)))
        contacts = head_model.contact_positions() + rng.normal(0, 0.02, (12, 3))
        gains = (
            head_model.scalp_gain(placed_cap(rng), places, directions, skull),
            head_model.contact_gain(contacts, places, directions),
        )
        scalp, inside = (gain.T.reshape(_SOURCES, _DIPOLES, -1).sum(axis=1) for gain in gains)
        # The skull is thicker under some electrodes than others.
        scalp *= rng.lognormal(0, rng.uniform(0.02, 0.12), scalp.shape)
        scalp -= scalp.mean(axis=1, keepdims=True)
        peak = np.abs(scalp).max(axis=1, keepdims=True)
        parts.append((centre, scalp / peak, inside / peak))
    return Sources(*(np.concatenate(part).astype(np.float32) for part in zip(*parts, strict=True)))


def _deep(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Strips along the hippocampus and the cortex under it."""
    centre = rng.uniform((0.18, -0.2, -0.42), (0.42, 0.32, -0.08), (_SOURCES, 3))
    along = np.linspace(-1, 1, _DIPOLES)[:, None] * (0.1, 0.9, -0.35)
    places = centre[:, None] + rng.uniform(0.02, 0.18, (_SOURCES, 1, 1)) * along
    # The active surface faces down, forwards and outwards, but the structure is tightly folded.
    doubt = rng.choice([0.35, 3.0], (_SOURCES, 1))
    facing = unit((-0.5, -0.3, 0.8) + doubt * rng.normal(size=(_SOURCES, 3)))
    return centre, places, unit(facing[:, None] + rng.normal(0, 0.25, places.shape))


def _patches(rng: np.random.Generator, kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Patches of cortex, negative at their surface, on a gyrus or in the wall of a sulcus."""
    if kind == "temporal":
        outward = unit(rng.normal((0.9, 0.2, -0.25), (0.05, 0.3, 0.15), (_SOURCES, 3)))
    else:
        outward = unit(rng.normal(size=(_SOURCES, 3)))
        outward[:, 0] = np.abs(outward[:, 0])
        outward[:, 2] *= np.where(outward[:, 2] < -0.35, -1, 1)
    extent = rng.uniform(0.04, 0.28, (_SOURCES, 1, 1))
    normals = unit(outward[:, None] + extent * rng.normal(size=(_SOURCES, _DIPOLES, 3)))
    radius = rng.uniform(0.55, 0.8, (_SOURCES, 1, 1))
    tilt = rng.choice([0.2, 0.5, 1.2], (_SOURCES, 1, 1)) * rng.normal(size=(_SOURCES, 1, 3))
    return outward * radius[:, 0], normals * radius, unit(tilt - normals)


def any_cortical(rng: np.random.Generator, kind: str = "cortical") -> Field:
    """The field of one source from a bank, on either side."""
    bank = sources(kind).scalp
    field = bank[rng.integers(len(bank))]
    return field[MIRROR] if rng.random() < 0.5 else field


def replacing_matrix(lost: Bool[np.ndarray, " electrodes"]) -> np.ndarray:
    """The matrix that interpolates the `lost` electrodes, as the reader does for missing ones."""
    from s2ijax.preprocessing.interpolation import spline_weights  # MNE is slow to import

    known, missing = (tuple(np.array(ELECTRODES)[rows].tolist()) for rows in (~lost, lost))
    matrix = np.diag(~lost).astype(np.float32)
    matrix[np.ix_(lost, ~lost)] = spline_weights(known, missing)
    return matrix
