"""A tiny cohort whose discharges are a known waveform, for tests of methods and experiments."""

import numpy as np

from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Cohort, Subject, Windows

CHANNELS, CONTACTS, N_TIMES = ("T3", "T4", "Cz"), ("R1", "R2", "L1"), 65
SPIKE = np.exp(-(((np.arange(N_TIMES) - 32) / 4) ** 2))


def subject(name, seed, trials=60, strength=3.0, contact_mask=(True, True, True), labels=None):
    """One source, which holds a spike in half the trials, seen by every channel and contact."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(trials) % 2 if labels is None else np.asarray(labels)
    source = strength * labels[:, None, None] * SPIKE + 0.3 * rng.normal(size=(trials, 1, N_TIMES))
    scalp = source * [[1.0], [-0.6], [-0.4]] + rng.normal(size=(trials, 3, N_TIMES))
    ieeg = source * [[10.0], [5.0], [2.0]] + rng.normal(size=(trials, 3, N_TIMES))
    mask = np.array(contact_mask)
    recording = np.where(np.arange(trials) < 2 * trials // 3, "run-1", "run-2")
    scalp, ieeg = (
        Windows(signal.astype(np.float32), 0, recording, 1.0 + np.arange(trials))
        for signal in (scalp, ieeg * mask[:, None])
    )
    return Subject(name, scalp, ieeg, mask, labels)


def subjects(count, **options):
    return [subject(f"sub-{i}", i, **options) for i in range(count)]


def cohort(members):
    return Cohort(tuple(members), CHANNELS, CONTACTS, 200.0, "simulated")


def settings(changes=None):
    shape = {"channels": CHANNELS, "contacts": CONTACTS, "context": 0}
    return update(Settings(), {"data": shape, "execution.progress": False, **(changes or {})})
