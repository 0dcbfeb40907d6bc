"""Marked cohorts of the recordings in `spiking`."""

import clinic
import numpy as np
import spiking

from s2ijax.config.data import Data
from s2ijax.data.marked.recordings import read_marked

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
