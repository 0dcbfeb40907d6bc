"""The template head: fsaverage's cortex in three shells, with a lead field for any electrodes.

The simulated discharges, the source of a focus and its intracranial estimate all use it. Positions
are MNI millimetres. Only the right hemisphere is stored, and the left is its mirror image, so a
mirrored field has exactly the mirrored source. `scripts/build_head.py` makes the file.
"""

import dataclasses
import functools
from pathlib import Path

import numpy as np
from jaxtyping import Float
from scipy import special

from s2ijax.config.data import CONTACTS
from s2ijax.files import read_arrays
from s2ijax.simulation import head_model
from s2ijax.simulation.head_model import Points, unit

FILE = Path(__file__).with_name("head.npz")
CENTRE = np.array([0.0, -18.0, 5.0])
MIRRORED = np.array([-1.0, 1.0, 1.0])
SKULLS = (1 / 15, 1 / 70)
"""The skull's conductivity relative to the brain's, from a child's to the lowest adult figures."""
HIPPOCAMPUS = np.linspace((24.0, 0.0, -24.0), (28.0, -34.0, -8.0), 8)
"""The axis of the right amygdala and hippocampus."""
MESIAL_FACING = np.array([-0.5, -0.3, 0.8])
"""Its usual dipole: the active surface is negative, and faces down, forwards and outwards."""

_DISC = 7.0
"""The radius, in mm, of the cortex that a dipole stands for."""

LANDMARKS = {
    "mesial temporal": [(24, -3, -22), (26, -16, -20), (26, -30, -12), (26, -8, -34)],
    "anterior temporal": [(40, 13, -32), (53, 3, -22)],
    "middle temporal": [(59, -18, -12), (58, -20, 4)],
    "basal temporal": [(48, -18, -28), (42, -42, -20)],
    "posterior temporal": [(57, -44, 6), (52, -58, -6)],
    "insular": [(37, 6, 0), (37, -12, 8)],
    "orbitofrontal": [(24, 32, -15), (8, 40, -18)],
    "frontopolar": [(20, 60, 4)],
    "inferior frontal": [(48, 28, 6), (50, 12, 18)],
    "dorsolateral frontal": [(36, 34, 30), (28, 12, 52), (18, 42, 40)],
    "mesial frontal": [(7, 36, 24), (7, 12, 48)],
    "lower central": [(56, -10, 28), (52, -24, 22)],
    "upper central": [(40, -20, 52), (24, -26, 64)],
    "paracentral": [(7, -26, 58)],
    "parietal": [(48, -46, 40), (26, -58, 56), (42, -68, 32)],
    "mesial parietal": [(8, -56, 38)],
    "occipital": [(20, -94, 2), (38, -80, 2), (10, -78, 6), (20, -84, 28), (24, -70, -10)],
}
"""Typical places of each region in the right hemisphere. The nearest one names a source."""


def region(position: np.ndarray) -> str:
    """The name of the region, in either hemisphere, that a point lies in or nearest to."""
    right = np.append(abs(position[0]), position[1:])
    return min(LANDMARKS, key=lambda name: np.linalg.norm(LANDMARKS[name] - right, axis=1).min())


def kernel(first: Points, second: Points) -> Float[np.ndarray, "first second"]:
    """The Matérn covariance between directions, by which the scalp's nodes are interpolated."""
    chord = 2.5 * np.sqrt(np.maximum(2 - 2 * first @ second.T, 0))
    return (1 + chord) * np.exp(-chord)


@dataclasses.dataclass(frozen=True, eq=False)
class Head:
    """The right hemisphere's sources, and their fields in a basis of scalp patterns."""

    sources: Points
    """The parcels of the cortex, about 1.3 cm² each, then a grid in the mesial temporal lobe."""
    normals: Float[np.ndarray, "parcels 3"]
    """Each parcel's outward normals, summed in mm². Folds make it shorter than the area."""
    sphere: Float[np.ndarray, "parcels 3"]
    """Each parcel's place on the inflated cortex, where distance is along the surface."""
    nodes: Points
    basis: Float[np.ndarray, "nodes patterns"]
    coefficients: Float[np.ndarray, "skulls patterns sources 3"]
    electrodes: Points
    """Those of `config.finder.ELECTRODES`."""

    @property
    def cortex(self) -> Points:
        """The parcels of both hemispheres."""
        right = self.sources[: len(self.normals)]
        return np.vstack([right, right * MIRRORED])

    def patterns(self, electrodes: Points) -> Float[np.ndarray, "electrodes patterns"]:
        """The basis at electrodes on or near the scalp."""
        return kernel(unit(electrodes - CENTRE), self.nodes) @ self.basis

    def lead_field(self, electrodes: Points) -> Float[np.ndarray, "sources electrodes 3"]:
        """µV per nA m on an average reference, through a middling skull.

        The right hemisphere's sources come first, and then their mirror images.
        """
        middling = self.coefficients.mean(axis=0)
        right = np.tensordot(self.patterns(electrodes), middling, 1)
        left = np.tensordot(self.patterns(electrodes * MIRRORED), middling, 1) * MIRRORED
        gain = np.hstack([right, left])
        return (gain - gain.mean(axis=0)).swapaxes(0, 1)


@functools.cache
def template_head() -> Head:
    arrays = read_arrays(FILE)
    return Head(**{f.name: arrays[f.name].astype(float) for f in dataclasses.fields(Head)})


def foramen_ovale() -> dict[str, np.ndarray]:
    """The default contacts, from the ambient cistern (1) forwards to the foramen (6)."""
    right = np.linspace((22.0, -32.0, -18.0), (25.0, 6.0, -35.0), len(CONTACTS) // 2)
    return {name: right[int(name[1:]) - 1] * MIRRORED ** (name[0] == "L") for name in CONTACTS}


def contact_field(contacts: Points, sources: Points) -> Float[np.ndarray, "sources contacts 3"]:
    """µV per nA m at intracranial contacts, which lie so near that the head's edge is left out.

    A source is a small disc of cortex. Far away its field is a dipole's, and beside it, finite.
    """
    offset = contacts - sources[:, None]
    distance = np.linalg.norm(offset, axis=-1, keepdims=True)
    solid_angle = 2 * np.pi * (1 - distance / np.hypot(distance, _DISC))
    density = 1e3 / (np.pi * _DISC**2)
    return (
        density * solid_angle / (4 * np.pi * head_model.CONDUCTIVITY) * offset / (distance + 1e-9)
    )


def blurred_field(
    contacts: Points, sources: Points, width: float
) -> Float[np.ndarray, "sources contacts 3"]:
    """As `contact_field`, for dipoles that are spread over a Gaussian of `width` mm on each axis.

    By Gauss's law, only the share that lies nearer to the centre than a contact does counts.
    """
    offset = contacts - sources[:, None]
    squared = np.sum(offset**2, axis=-1, keepdims=True) + 1e-12
    nearer = special.gammainc(1.5, squared / (2 * width**2))
    return 1e3 * nearer * offset / (4 * np.pi * head_model.CONDUCTIVITY * squared**1.5)
