"""Moving a pattern over channels to the other hemisphere."""

import functools
import logging
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from s2ijax.preprocessing.channel_names import electrode, is_electrode

logger = logging.getLogger(__name__)

SIDES = {-1: "left", 0: "n/a", 1: "right"}
"""The name of each side that `contact_sides` gives."""
RIDGE = 0.02
"""Steadies the regression of a channel that has no partner, relative to the patterns' power."""


def scalp_partners(ch_names: Sequence[str]) -> Int[np.ndarray, " channels"]:
    """Each electrode's opposite: F3 for F4, itself on the midline, -1 if there is none."""
    sites = [electrode(name) for name in ch_names]

    def opposite(site: str) -> str:
        return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), site)

    return _positions([opposite(site) for site in sites], sites)


def contact_partners(contacts: Sequence[str]) -> Int[np.ndarray, " contacts"]:
    """Each slot's opposite, whose name differs in one L or R: -1 if there is none."""
    names = [name.upper() for name in contacts]

    def opposite(name: str) -> str:
        swaps = (
            name[: m.start()] + {"L": "R", "R": "L"}[m[0]] + name[m.end() :]
            for m in re.finditer("[LR]", name)
        )
        return next((swap for swap in swaps if swap in names), "")

    return _positions([opposite(name) for name in names], names)


def contact_sides(contacts: Sequence[str]) -> Int[np.ndarray, " contacts"]:
    """Each slot's hemisphere.

    Args:
        contacts: The slots' names. The side is the L or R by which a name differs from its
            opposite's, or else the one that starts it.

    Returns:
        -1 for left, 1 for right and 0 where the name does not say.
    """
    names, sides = [name.upper() for name in contacts], []
    for name, partner in zip(names, contact_partners(contacts), strict=True):
        letter = name[:1]
        if partner >= 0:
            letter = next(a for a, b in zip(name, names[partner], strict=True) if a != b)
        sides.append({"L": -1, "R": 1}.get(letter, 0))
    return np.array(sides)


def _positions(wanted: list[str], names: list[str]) -> np.ndarray:
    return np.array([names.index(name) if name in names else -1 for name in wanted])


@functools.cache
def can_mirror(ch_names: tuple[str, ...]) -> bool:
    """Whether most channels off the midline have a known opposite. If not, it says so once."""
    partners = scalp_partners(ch_names)
    placed = np.array([is_electrode(name) for name in ch_names])
    sided = ~placed | (partners != np.arange(len(ch_names)))
    if 2 * np.sum(sided & placed & (partners >= 0)) > sided.sum():
        return True
    logger.warning(
        "Too few of config.data.channels are 10-05 electrodes with their opposite, so no trial is "
        "mirrored from left to right."
    )
    return False


def mirrored_contacts(ch_names: Sequence[str], contacts: Sequence[str]) -> Int[np.ndarray, " n"]:
    """The slots that go with `mirror_matrix`: where the scalp cannot change side, none does."""
    return contact_partners(contacts) if can_mirror(tuple(ch_names)) else np.arange(len(contacts))


def trial_mirror(
    ch_names: Sequence[str], trials: Float[np.ndarray, "trials channels time"]
) -> Float[np.ndarray, "channels channels"]:
    """`mirror_matrix` for one person, from a sample of their trials."""
    return mirror_matrix(ch_names, trials[..., ::8].swapaxes(1, 2).reshape(-1, len(ch_names)))


def mirror_matrix(
    ch_names: Sequence[str], patterns: Float[np.ndarray, "examples channels"]
) -> Float[np.ndarray, "channels channels"]:
    """The matrix that mirrors an average-referenced pattern.

    A channel with no partner, such as a lone A2, is predicted from the mirrored others, by the
    relation that it has to them in `patterns`.
    """
    partners, eye = scalp_partners(ch_names), np.eye(len(ch_names))
    paired = partners >= 0
    if not can_mirror(tuple(ch_names)):
        return eye
    # Referenced to the paired channels alone, or a lone one would just be minus their sum.
    rereference = eye - paired / paired.sum()
    matrix = rereference[partners]
    referenced = patterns @ rereference.T
    known, lone = referenced[:, paired], referenced[:, ~paired]
    ridge = (RIDGE * np.sum(known**2) or 1.0) * np.eye(paired.sum())
    matrix[~paired] = np.linalg.solve(known.T @ known + ridge, known.T @ lone).T @ matrix[paired]
    return matrix - matrix.mean(axis=0)
