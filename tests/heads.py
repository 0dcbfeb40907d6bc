"""Simulated scalp recordings with discharges at known times, for the shipped model."""

import functools

import mne
import numpy as np

import s2ijax
from s2ijax.config.finder import ELECTRODES
from s2ijax.simulation import head_model
from s2ijax.simulation.planting import backgrounds, discharges, fields

RATE = 128
SHAPE = discharges.Shape(0.02, 0.026, 1.7, 0.1, 0.4, 0.05, 0.3, 0.2, 1)
model = functools.cache(s2ijax.load_model)


def background(seed=0, minutes=4):
    return backgrounds.simulated(np.random.default_rng([77, seed]), round(minutes * 60 * RATE))


def over(point, reach=0.85):
    return -fields.normalised(fields.around(np.random.default_rng(0), point, reach))


def deep_field(positions=fields.POSITIONS):
    """That of a dipole in the right hippocampus, in a spherical head that the model never uses."""
    place, facing = np.array([[0.28, 0.08, -0.2]]), head_model.unit(np.array([[-0.5, -0.3, 0.8]]))
    return fields.normalised(head_model.scalp_gain(positions, place, facing, 1 / 30)[:, 0])


def planted(scalp, field, microvolts, times):
    rng, scalp = np.random.default_rng(1), scalp.copy()
    focus = discharges.Generator(0, field, field, SHAPE, microvolts)
    for time in times:
        discharges.plant(scalp, focus, time * RATE, 1.0, rng)
    return scalp


def raw(scalp, names=ELECTRODES):
    kinds = ["ecg" if name == "ECG" else "eeg" for name in names]
    return mne.io.RawArray(1e-6 * scalp, mne.create_info(list(names), RATE, kinds), verbose="error")


def events(findings):
    return findings.candidates.onset[
        findings.candidates.probability >= model().calibration.threshold
    ]


def scanned(scalp, names=ELECTRODES, **asked):
    findings = s2ijax.scan(model(), raw(scalp, names), **asked)
    return findings, events(findings)


def share_found(times, onsets):
    return np.mean([np.any(np.abs(onsets - time) < 0.05) for time in times])


def others(times, onsets):
    return sum(np.abs(times - onset).min() > 0.3 for onset in onsets)


def irregular(count, seconds, seed=0):
    """Times at least a second apart, in no rhythm."""
    rng = np.random.default_rng(seed)
    return 1.5 + np.arange(count) + np.sort(rng.uniform(0, seconds - count - 3, count))
