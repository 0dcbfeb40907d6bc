"""Estimates of scalp electrodes from the others, by MNE's spherical splines."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from s2ijax.io.raw_source import Point
from s2ijax.preprocessing.channel_names import electrode

_Sites = tuple[str, ...] | tuple[Point, ...]

MONTAGE = "colin27_1005"
_NEAREST = {"t1": "ft9", "t2": "ft10"}
_ORIGIN = (0.0, 0.0, 0.04)
_ROUGHNESS = 0.5
"""The variance of a difference between two electrodes grows as this power of their distance.

Of the powers from 0.25 to 2, it restored a double banana best in healthy people's EEG.
"""


@functools.lru_cache(maxsize=256)
def spline_weights(
    known: tuple[str, ...], missing: tuple[str, ...]
) -> Float[np.ndarray, "missing known"]:
    """Each row sums to 1, so that a change of reference passes through unchanged."""
    import mne  # slow to import, and a complete recording does not need it

    placed = {str(index): _position(name) for index, name in enumerate(known + missing)}
    names = list(placed)
    info = mne.create_info(names, 1.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"), verbose="error")
    info["bads"] = names[len(known) :]
    impulses = mne.EvokedArray(np.eye(len(names), len(known)), info, verbose="error")
    impulses.interpolate_bads(origin=_ORIGIN, verbose="error")
    weights = impulses.data[len(known) :]
    return weights / weights.sum(axis=1, keepdims=True)


def smoothest(
    names: _Sites, patterns: Float[np.ndarray, "electrodes unknowns"]
) -> Float[np.ndarray, "unknowns electrodes"]:
    """Estimate how much of each pattern has been added to a field.

    A pattern may be the offset of a bipolar chain, or what a bad channel adds. The field is taken
    to be a Gaussian process, so the estimate is the one that leaves the likeliest field. It does
    not depend on the reference.

    Args:
        names: The electrodes, or their `directions`.
        patterns: Each unknown's effect on them.

    Returns:
        The matrix from a field to the amounts.
    """
    weighted = patterns.T @ _precision(names)
    return np.linalg.pinv(weighted @ patterns, rcond=1e-10, hermitian=True) @ weighted


@functools.lru_cache(maxsize=16)
def _precision(names: _Sites) -> Float[np.ndarray, "electrodes electrodes"]:
    """The inverse covariance of the field, with nothing assumed of a signal common to all."""
    points = np.array([directions([_position(n)])[0] if isinstance(n, str) else n for n in names])
    chords = np.linalg.norm(points[:, None] - points, axis=2)
    centring = np.eye(len(names)) - 1 / len(names)
    covariance = -(chords**_ROUGHNESS)
    return np.linalg.pinv(centring @ covariance @ centring, rcond=1e-10, hermitian=True)


def directions(positions: Sequence[np.ndarray]) -> Float[np.ndarray, "positions xyz"]:
    """Unit vectors from the centre of the head."""
    points = np.array(positions) - _ORIGIN
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _position(name: str) -> Float[np.ndarray, " xyz"]:
    site = electrode(name)
    return head_positions()[_NEAREST.get(site, site)]


@functools.cache
def head_positions(name: str = MONTAGE) -> dict[str, np.ndarray]:
    """The sensors of one of MNE's montages, in its order and by their lower-case names."""
    import mne

    montage = mne.channels.make_standard_montage(name)
    montage.apply_trans(mne.channels.compute_native_head_t(montage, verbose="error"))
    return {site.casefold(): place for site, place in montage.get_positions()["ch_pos"].items()}


def acts_as_reference(
    flat: str, known: tuple[str, ...], values: Float[np.ndarray, "known time"]
) -> bool:
    """Whether a flat channel is the electrode that the others were measured against, or is dead.

    The difference between two electrodes grows with the distance between them. Were the flat one
    the reference, each channel would be such a difference, and would grow alike with its distance.
    """
    from scipy.spatial.distance import pdist

    places = np.array([_position(name) for name in known])
    sizes = np.log(values.std(axis=1))
    differences = np.log(pdist(values - values.mean(axis=1, keepdims=True)) + 1e-9)
    growth = np.polyfit(np.log(pdist(places) + 1e-3), differences, 1)[0]
    if growth < 0.2:
        # With no such trend, all that betrays a reference is a signal common to every channel.
        common = values.mean(axis=0)
        return bool(common.std() > 0.5 * np.median((values - common).std(axis=1)))
    distances = np.linalg.norm(places - _position(flat), axis=1)
    return bool(np.polyfit(np.log(distances + 1e-3), sizes, 1)[0] > 0.45 * growth)
