"""Estimates of scalp electrodes from the others, by MNE's spherical splines."""

import functools

import mne
import numpy as np
from jaxtyping import Float

from s2ijax.data.channels import MONTAGE, electrode, montage_names

_NEAREST = {"t1": "ft9", "t2": "ft10"}


@functools.lru_cache(maxsize=256)
def spline_weights(
    known: tuple[str, ...], missing: tuple[str, ...]
) -> Float[np.ndarray, "missing known"]:
    """Each row sums to 1, so that a change of reference passes through unchanged."""
    sites = [electrode(name) for name in known + missing]
    positions = _positions()
    names = [str(index) for index in range(len(sites))]
    placed = {n: positions[_NEAREST.get(site, site)] for n, site in zip(names, sites, strict=True)}
    info = mne.create_info(names, 1.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"), verbose="error")
    info["bads"] = names[len(known) :]
    impulses = mne.EvokedArray(np.eye(len(names), len(known)), info, verbose="error")
    impulses.interpolate_bads(origin=(0.0, 0.0, 0.04), verbose="error")
    weights = impulses.data[len(known) :]
    return weights / weights.sum(axis=1, keepdims=True)


@functools.cache
def _positions() -> dict[str, np.ndarray]:
    montage = mne.channels.make_standard_montage(MONTAGE)
    montage.apply_trans(mne.channels.compute_native_head_t(montage, verbose="error"))
    positions = montage.get_positions()["ch_pos"]
    return {site: positions[name] for site, name in montage_names().items()}


def acts_as_reference(
    flat: str, known: tuple[str, ...], values: Float[np.ndarray, "known time"]
) -> bool:
    """Whether a flat channel is the electrode that the others were measured against, or is dead.

    Were it the reference, zero would be its true value, and it would then look like any other
    electrode: neither far quieter than they are, nor far from what its neighbours predict.
    """
    names, values = (*known, flat), np.vstack([values, np.zeros(values.shape[1])])
    sizes = (values - values.mean(axis=0)).std(axis=1)
    errors = []
    for index, name in enumerate(names):
        weights = spline_weights(names[:index] + names[index + 1 :], (name,))[0]
        error = values[index] - weights @ np.delete(values, index, axis=0)
        errors.append(error.std() / np.sqrt(1 + weights @ weights))
    return sizes[-1] > 0.4 * np.median(sizes) and errors[-1] < 2 * np.median(errors)
