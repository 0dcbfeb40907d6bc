"""A person's mean discharge as a simulated focus, so that a few marks teach like many."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from s2ijax.config.finder import SFREQ
from s2ijax.datasets.cohort import LabelledRecording, Signal
from s2ijax.intervals import inside
from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.tiling import spread
from s2ijax.simulation.planting import backgrounds, discharges, fields, waves
from s2ijax.simulation.planting.discharges import Generator

_FEWEST, _MOST = 5, 300
_CANDIDATES = 300
_TIME = waves.times(discharges.BEFORE, discharges.AFTER)


class MeanDischarge(NamedTuple):
    """One waveform with a peak of 1, and its fields in µV."""

    course: Float[np.ndarray, " time"]
    field: Float[np.ndarray, " electrodes"]
    inside: Float[np.ndarray, " contacts"]
    """Zero at a contact that was not recorded."""
    level: float
    """That of the background."""


def mean_discharge(recording: LabelledRecording) -> MeanDischarge | None:
    """None if too few discharges are marked."""
    scalp, contacts = recording.scalp, recording.contacts
    samples = np.rint(recording.discharges * SFREQ).astype(int)
    for signal in (scalp, contacts) if contacts else (scalp,):
        samples = samples[inside(samples, signal.spans)]
    if len(samples) < _FEWEST:
        return None
    samples = samples[spread(len(samples), _MOST)]
    outside = _around(scalp, samples)
    # The waveform is clearer inside the head. Each field is then the best fit to that waveform.
    clearest = (_around(contacts, samples) if contacts else outside).mean(axis=0)
    main_field = np.linalg.svd(clearest * waves.bump(_TIME, 0.06), full_matrices=False)[0][:, 0]
    course = main_field @ clearest * waves.bump(_TIME, 0.25, 0.45, 4)
    if not (peak := max(course[np.abs(_TIME) < 0.04], key=abs)):
        return None
    course = course / peak
    fit, level = course / (course @ course), backgrounds.level(np.hstack(list(outside[:50])))
    within = clearest @ fit if contacts else np.zeros(0)
    return MeanDischarge(course, outside.mean(axis=0) @ fit, within, level)


def marked_foci(rng: np.random.Generator, mean: MeanDischarge | None) -> list[Generator]:
    """Foci that fire a mean discharge, on its own side and on the other.

    The simulated focus with the nearest field lends its depth and its side.
    """
    if not mean:
        return []
    drawn = [discharges.draw_generator(rng) for _ in range(_CANDIDATES)]
    simulated = np.array([focus.field / np.linalg.norm(focus.field) for focus in drawn])
    height = np.abs(mean.field).max() + 1e-9
    return [
        dataclasses.replace(
            drawn[np.argmax(simulated @ field)],
            field=field,
            spreads=(),
            size=height / mean.level,
            variation=1.0,
            recorded=mean.course,
        )
        for field in (mean.field / height, mean.field[fields.MIRROR] / height)
    ]


def _around(signal: Signal, samples: np.ndarray) -> Float[np.ndarray, "events channels time"]:
    before, after = round(discharges.BEFORE * SFREQ), round(discharges.AFTER * SFREQ)
    return cut_windows(signal, samples, 1, after).wide[..., after - before :]
