"""Grouping candidates that look alike."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from s2ijax.detector.candidates import Waves
from s2ijax.simulation.head_model import unit

MOST_FOCI = 6
SAME_FOCUS = 0.7
"""The least cosine between a candidate's appearance and that of its cluster."""
_SAME_FIELD, _TROUGH = 0.5, -0.85
"""The cosines of two fields of one focus. The second is of its peak and its trough."""


def clusters(waves: Waves, score: np.ndarray) -> Int[np.ndarray, " candidates"]:
    """`group` by `looks`."""
    return group(looks(waves), expit(score))


def looks(waves: Waves) -> Float[np.ndarray, "candidates features"]:
    """The origin, field and shape that the network read in each candidate, as a unit vector."""
    field, shape = np.split(waves.appearance, [waves.field.shape[1]], axis=1)
    field = field / (np.linalg.norm(field, axis=1, keepdims=True) + 0.05)
    vectors = np.hstack([field, 0.5 * shape, 0.7 * np.sqrt(waves.origin)])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def foreign(waves: Waves, members: Bool[np.ndarray, " n"]) -> Bool[np.ndarray, " n+1"]:
    """The plain candidates whose field is not that of `members`, and a last one for no candidate.

    Any large spike matches any template a little, so these must not count as its evidence.
    """
    fields = unit(waves.field + 1e-9)
    centre = unit((members * expit(waves.score)) @ fields + 1e-9)
    alike = (fields @ centre > _SAME_FIELD) | (fields @ centre < _TROUGH)
    return np.append((waves.score > 0) & ~alike, False)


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
