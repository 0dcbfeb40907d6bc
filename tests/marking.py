"""Marked cohorts of the recordings in `spiking`."""

import clinic
import numpy as np
import spiking

from s2ijax.config.data import Data
from s2ijax.datasets.manifest import Session
from s2ijax.datasets.marked.recordings import MarkedRecording, read_marked
from s2ijax.datasets.marked.reported import Reported
from s2ijax.datasets.marked.truth import Truth
from s2ijax.evaluation.marked.outcome import MarkedOutcome

ONSETS = list(spiking.SPIKES)


def write_recording(path, spikes=spiking.SPIKES, seed=0, **options):
    """Each seed gives another background, and so another digest."""
    values = spiking.scalp(spikes=spikes)
    values += 4 * np.random.default_rng(seed).normal(size=values.shape)
    return clinic.write_edf(path, values, **options)


def write_marks(path, onsets=ONSETS, label="IED"):
    return clinic.write_table(path, ("onset", "trial_type"), *((onset, label) for onset in onsets))


def write_cohort(folder, *rows):
    """Each row maps headings to cells."""
    headings = list(dict.fromkeys(key for row in rows for key in row))
    cells = ([row.get(key, "") for key in headings] for row in rows)
    return clinic.write_table(folder / "cohort.csv", headings, *cells)


def read(cohort):
    return read_marked(Data(path=str(cohort)), same_mark=0.1)


def points(times):
    return np.repeat(np.array(times, float), 2).reshape(-1, 2)


def recording(person, marks=(), rejected=(), complete=True):
    """One hour with no file. Unless it is complete, its marks are from a review."""
    truth = Truth(np.array([[0, 3600.0]]), points(marks), points(rejected), points([]), complete)
    holds = True if len(marks) else False if complete else None
    return MarkedRecording(
        Session(person, person, None), person, truth, holds, None, not complete, ""
    )


def outcome(person, events, marks=(), rejected=(), complete=True, verdict=0.0, **scan):
    """`events` maps times to levels."""
    reported = Reported(
        points(list(events)), np.array(list(events.values())), verdict, None, **scan
    )
    return MarkedOutcome.of(recording(person, marks, rejected, complete), reported, 0.15)
