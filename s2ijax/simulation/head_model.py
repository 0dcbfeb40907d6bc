"""A spherical head: what a current dipole adds to scalp electrodes and foramen ovale contacts.

Positions are in units of the scalp's radius: x to the right ear, y to the nose, z to the vertex.
"""

import numpy as np
from jaxtyping import Float
from scipy.special import legendre_p_all

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS

RADIUS = 0.09
"""Metres."""
CONDUCTIVITY = 0.33
"""Of brain and scalp, in S/m."""
BRAIN, SKULL = 0.87, 0.92
"""The outer radii of the two inner shells."""
_MICROVOLTS = 1e-3 / (4 * np.pi * CONDUCTIVITY * RADIUS**2)
_TERMS = 40
# An active patch of cortex is about a centimetre in radius, so its near field stays finite.
_PATCH = 0.012 / RADIUS

# Idealised 10-20 positions: degrees from the vertex, and from the nose towards the right ear.
_ANGLES = {
    **{"Fp1": (90, -18), "F7": (90, -54), "T3": (90, -90), "T5": (90, -126), "O1": (90, -162)},
    **{"Fp2": (90, 18), "F8": (90, 54), "T4": (90, 90), "T6": (90, 126), "O2": (90, 162)},
    **{"F3": (60, -39), "C3": (45, -90), "P3": (60, -141), "A1": (120, -95)},
    **{"F4": (60, 39), "C4": (45, 90), "P4": (60, 141), "A2": (120, 95)},
    **{"Fz": (45, 0), "Cz": (0, 0), "Pz": (45, 180)},
}

Points = Float[np.ndarray, "points 3"]


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def electrode_positions(names: tuple[str, ...] = SCALP_CHANNELS) -> Points:
    polar, azimuth = np.radians([_ANGLES[name] for name in names]).T
    ring = np.sin(polar)
    return np.stack([ring * np.sin(azimuth), ring * np.cos(azimuth), np.cos(polar)], axis=1)


def contact_positions() -> Points:
    """Two bundles along the mesial temporal lobes. Contact 1 is the deepest, and 6 the foremost."""
    deepest, foremost = np.array([0.22, -0.2, -0.22]), np.array([0.3, 0.3, -0.42])
    along = np.array([(int(name[1:]) - 1) / 5 for name in CONTACTS])[:, None]
    mirror = np.array([[1 if name[0] == "R" else -1, 1, 1] for name in CONTACTS])
    return (deepest + along * (foremost - deepest)) * mirror


def scalp_gain(
    electrodes: Points, sources: Points, directions: Points, skull: float
) -> Float[np.ndarray, "electrodes sources"]:
    """µV per nA m, by the Legendre series for three concentric shells.

    `skull` is the skull's conductivity as a fraction of the brain's.
    """
    n = np.arange(1, _TERMS + 1)[:, None, None]
    inner, outer = BRAIN ** (2 * n + 1), SKULL ** (2 * n + 1)
    shared = (n + 1) * skull + n
    divisor = (
        shared * (n * skull / (n + 1) + 1)
        + (1 - skull) * shared * (inner - outer)
        - n * (1 - skull) ** 2 * inner / outer
    )
    weight = skull * (2 * n + 1) ** 3 / (n * (n + 1) * divisor)
    cosine = np.clip(electrodes @ unit(sources).T, -1, 1)
    radial = np.sum(directions * unit(sources), axis=1)
    tangential = electrodes @ directions.T - radial * cosine
    legendre, slope = legendre_p_all(_TERMS, cosine, diff_n=1)[:, 1:]
    depth = np.linalg.norm(sources, axis=1) ** (n - 1)
    return _MICROVOLTS * np.sum(weight * depth * (n * radial * legendre + tangential * slope), 0)


def contact_gain(
    contacts: Points, sources: Points, directions: Points
) -> Float[np.ndarray, "contacts sources"]:
    """µV per nA m. Contacts lie so near their sources that the head's boundary is left out."""
    offset = contacts[:, None] - sources
    distance = np.sqrt(np.sum(offset**2, axis=-1) + _PATCH**2)
    return _MICROVOLTS * np.sum(offset * directions, axis=-1) / distance**3
