"""A person's mean discharge as a simulated focus, so that a few marks teach like many."""

import dataclasses

import numpy as np
from jaxtyping import Float

from s2ijax.config.data import CONTACTS
from s2ijax.config.finder import ELECTRODES, SFREQ
from s2ijax.datasets.cohort import Signal
from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.tiling import spread
from s2ijax.simulation.planting import backgrounds, discharges, fields, waves
from s2ijax.simulation.planting.discharges import Generator

_FEWEST, _MOST = 5, 300
_CANDIDATES = 300
_TIME = waves.times(discharges.BEFORE, discharges.AFTER)


def marked_foci(
    rng: np.random.Generator,
    peaks: Float[np.ndarray, " events"],
    scalp: Signal,
    contacts: Signal | None,
) -> list[Generator]:
    """Foci that fire a recording's mean discharge, on its own side and on the other.

    The simulated focus with the nearest field lends its depth, its side, and its field at the
    contacts that were not recorded.

    Args:
        rng: Draws the simulated foci.
        peaks: The times of the discharges, in seconds.
        scalp: The recording, as the finder reads it.
        contacts: The foramen ovale slots on the same time line, if any was recorded.

    Returns:
        Two foci, or none if too few discharges are marked.
    """
    samples = np.rint(peaks * SFREQ).astype(int)
    for signal in (scalp, contacts) if contacts else (scalp,):
        samples = samples[np.searchsorted(np.ravel(signal.spans), samples, side="right") % 2 == 1]
    if len(samples) < _FEWEST:
        return []
    samples = samples[spread(len(samples), _MOST)]
    outside = _around(scalp, samples)
    inside = _around(contacts, samples).mean(axis=0) if contacts else None

    # The waveform is clearer inside the head. Each field is then the best fit to that waveform.
    clearest = outside.mean(axis=0) if inside is None else inside
    main_field = np.linalg.svd(clearest * waves.bump(_TIME, 0.06), full_matrices=False)[0][:, 0]
    course = main_field @ clearest * waves.bump(_TIME, 0.25, 0.45, 4)
    if not (peak := max(course[np.abs(_TIME) < 0.04], key=abs)):
        return []
    course = course / peak
    fit = course / (course @ course)
    field = outside.mean(axis=0) @ fit
    height = np.abs(field).max() + 1e-9
    measured = np.append(field, np.zeros(len(CONTACTS)) if inside is None else inside @ fit)

    size = height / backgrounds.level(np.hstack(list(outside[:50])))
    drawn = [discharges.draw_generator(rng) for _ in range(_CANDIDATES)]
    simulated, foci = np.array([focus.field for focus in drawn]), []
    for whole in (measured / height, _mirrored(measured / height)):
        like = drawn[np.argmax(_likeness(simulated, whole))]
        whole = np.where(whole == 0, like.field, whole)
        foci.append(
            dataclasses.replace(like, field=whole, spread_share=0, size=size, recorded=course)
        )
    return foci


def _around(signal: Signal, samples: np.ndarray) -> Float[np.ndarray, "events channels time"]:
    before, after = round(discharges.BEFORE * SFREQ), round(discharges.AFTER * SFREQ)
    return cut_windows(signal, samples, 1, after).wide[..., after - before :]


def _mirrored(field: np.ndarray) -> np.ndarray:
    scalp, contacts = np.split(field, [len(ELECTRODES)])
    return np.append(scalp[fields.MIRROR], np.roll(contacts, len(contacts) // 2))


def _likeness(simulated: np.ndarray, field: np.ndarray) -> Float[np.ndarray, " foci"]:
    """The cosine between fields on the scalp, plus that at the contacts."""
    edge, total = [len(ELECTRODES)], np.zeros(len(simulated))
    for theirs, ours in zip(np.split(simulated, edge, axis=1), np.split(field, edge), strict=True):
        total += theirs @ ours / (np.linalg.norm(theirs, axis=1) * np.linalg.norm(ours) + 1e-9)
    return total
