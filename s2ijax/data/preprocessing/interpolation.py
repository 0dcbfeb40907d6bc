"""Estimates of scalp electrodes from the others, by MNE's spherical splines."""

import functools

import numpy as np
from jaxtyping import Float

from s2ijax.data.preprocessing.channel_names import electrode, montage_names

MONTAGE = "colin27_1005"
_NEAREST = {"t1": "ft9", "t2": "ft10"}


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
    impulses.interpolate_bads(origin=(0.0, 0.0, 0.04), verbose="error")
    weights = impulses.data[len(known) :]
    return weights / weights.sum(axis=1, keepdims=True)


def _position(name: str) -> Float[np.ndarray, " xyz"]:
    site = electrode(name)
    return _positions()[_NEAREST.get(site, site)]


@functools.cache
def _positions() -> dict[str, np.ndarray]:
    import mne

    montage = mne.channels.make_standard_montage(MONTAGE)
    montage.apply_trans(mne.channels.compute_native_head_t(montage, verbose="error"))
    positions = montage.get_positions()["ch_pos"]
    return {site: positions[name] for site, name in montage_names().items()}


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
