"""What a focus looks like on the scalp, where it lies, and what contacts would see of it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.stats import norm

from s2ijax.config.finder import ORIGINS, SFREQ
from s2ijax.detector import peaks
from s2ijax.detector.findings import Focus, Intracranial, SourceFit
from s2ijax.detector.foci import source
from s2ijax.detector.foci.background import band_products
from s2ijax.detector.foci.templates import BEFORE, LENGTH, SLACK, Stretches, fitted
from s2ijax.detector.foci.timeline import Montage, Timeline
from s2ijax.detector.verdict import LEANS
from s2ijax.matching import match
from s2ijax.simulation import head
from s2ijax.simulation.planting.fields import MIRROR

_MOST_BLOCKS, _MOST_EVENTS = 50, 600
"""The source is fitted to the events of this many of the richest blocks."""
_REACH = round(peaks.AVERAGE_SECONDS / 2 * SFREQ)


class Contacts(NamedTuple):
    """Where the template head is asked for a focus's signal."""

    places: Mapping[str, Any]
    transfer: Float[np.ndarray, "electrodes contacts"] | None = None
    """What `corrected` takes, if the model was tuned with these contacts."""


def described(
    timeline: Timeline,
    sample: Int[np.ndarray, " events"],
    weight: Float[np.ndarray, " events"],
    contacts: Contacts,
) -> Focus:
    """A focus from its events, in time order, and their probabilities. It has no number or count.

    Args:
        timeline: Where the events lie.
        sample: Their peaks.
        weight: How much each counts.
        contacts: Where to estimate it.
    """
    montage, block = timeline.montage, timeline.block_of(sample)
    plain = sample[weight >= min(0.5, np.sort(weight)[-5:][0])]
    mean, noise = peaks.average(timeline.signal, plain)
    mean = montage.basis @ mean
    heights = peaks.peak_maps(mean, np.array([_REACH]), SFREQ)
    (electrode,), (amplitude,) = peaks.largest(heights, montage.names)

    rich = np.isin(block, np.argsort(-np.bincount(block, weight), kind="stable")[:_MOST_BLOCKS])
    rows = np.sort(np.argsort(-weight * rich, kind="stable")[: min(rich.sum(), _MOST_EVENTS)])
    lag = np.full((1, len(rows)), SLACK)
    total, precision = Stretches.around(timeline, sample[rows]).sums(weight[None, rows], lag)
    template = fitted(total, precision, montage.usual_fields)
    fields, courses = (array[0] for array in template)
    near = np.abs(np.arange(LENGTH) - BEFORE) <= 2 * SLACK
    top = int(np.argmax(np.abs(courses[0]) * near))
    course = courses[0] / (courses[0, top] or 1)
    # The field that goes with this waveform, without the pull of the template's prior.
    information = np.tensordot(course @ band_products(LENGTH) @ course, precision[0], 1)
    covariance = np.linalg.pinv(information, hermitian=True)
    field = covariance @ total[0] @ course

    wave = match(sample, timeline.waves.sample, 0.1 * SFREQ)
    origin = weight[wave >= 0] @ timeline.waves.origin[wave[wave >= 0]] + 0.05
    origin /= origin.sum()
    posterior = source.located(montage, field, covariance, origin)
    rising = top - int(np.argmax(course[top::-1] <= 0.5))
    early, late = (
        source.located(montage, courses[:, at] @ fields, covariance, origin) for at in (rising, top)
    )
    moment = posterior.moment[posterior.best]
    fit = SourceFit(
        posterior.position,
        "mesial temporal" if posterior.deep else head.region(np.array(posterior.position)),
        posterior.error,
        early.position,
        late.position,
        tuple(moment.round(1).tolist()),
        round(float(source.goodness(montage.lead_field[posterior.best], field)), 3),
    )

    side = "left" if posterior.left else "right"
    left, right = (heights[0] ** 2 @ (sign * montage.positions[:, 0] > 5) for sign in (-1, 1))
    if ORIGINS[origin.argmax()][1] == "both" and not posterior.deep:
        side = "left" if left > LEANS * right else "right" if right > LEANS * left else "both"
    return Focus(
        *(0, 1.0, 0, 0.0, side, str(electrode), float(amplitude)),
        *("deep" if posterior.deep else "cortical", mean, noise, montage.names, SFREQ, fit),
        intracranial(posterior, field, covariance, course, contacts),
        positions=montage.positions,
    )


def intracranial(
    posterior: source.SourcePosterior,
    field: Float[np.ndarray, " channels"],
    covariance: Float[np.ndarray, "channels channels"],
    course: Float[np.ndarray, " time"],
    contacts: Contacts,
) -> Intracranial:
    """The average at the contacts, from a measured field and its template's waveform."""
    inside = posterior.at(np.array(list(contacts.places.values())))
    if contacts.transfer is not None and posterior.deep:
        dipole = Montage.usual().lead_field[posterior.best] @ posterior.moment[posterior.best]
        inside += corrected(dipole, posterior.left, contacts.transfer)
    # The waveform is uncertain by about as much as its peak is.
    certainty = field @ np.linalg.pinv(covariance, hermitian=True) @ field
    doubt = norm.ppf((1 + source.COVERED) / 2) / np.sqrt(certainty + 1)
    signals, margin = inside[:, :, None] * centred(course), doubt * np.abs(inside[0, :, None])
    interval = signals.min(axis=0) - margin, signals.max(axis=0) + margin
    return Intracranial(tuple(contacts.places), signals[0], *interval)


def centred(course: Float[np.ndarray, " time"]) -> Float[np.ndarray, " longer"]:
    """A template's waveform on the time line of a focus's average."""
    return np.pad(course, (_REACH - BEFORE, _REACH + 1 + BEFORE - LENGTH))


def corrected(
    field: Float[np.ndarray, " electrodes"], left: bool, transfer: np.ndarray
) -> Float[np.ndarray, " contacts"]:
    """What a deep field adds at the foramen ovale contacts to the template head's estimate.

    `transfer` is for a right-sided field, and comes from patients who had such contacts.
    """
    if not left:
        return field @ transfer
    return np.roll(field[MIRROR] @ transfer, transfer.shape[1] // 2)


def fitted_transfer(
    measured: Sequence[tuple[np.ndarray, np.ndarray]],
) -> Float[np.ndarray, "electrodes contacts"] | None:
    """Ridge regression of what the template head gets wrong, or None if no focus is deep.

    Args:
        measured: Foci's fields on the scalp and at the foramen ovale contacts, 0 where unrecorded.
    """
    montage, rows = Montage.usual(), []
    places = np.array(list(head.foramen_ovale().values()))
    anywhere = np.full(len(ORIGINS), 1 / len(ORIGINS))
    for field, inside in measured:
        if np.abs(inside).argmax() >= len(inside) // 2:
            field, inside = field[MIRROR], np.roll(inside, len(inside) // 2)
        posterior = source.located(montage, field, 0 * montage.usual_fields, anywhere)
        if posterior.deep and not posterior.left:
            dipole = montage.lead_field[posterior.best] @ posterior.moment[posterior.best]
            error = (inside - posterior.at(places)[0]) * (inside != 0)
            rows.append(np.append(dipole, error) / np.linalg.norm(dipole))
    if not rows:
        return None
    scalp, errors = np.split(np.array(rows), [len(MIRROR)], axis=1)
    # One patient moves the estimate halfway, and many take it over.
    return np.linalg.solve(scalp.T @ scalp + np.eye(len(MIRROR)), scalp.T @ errors)
