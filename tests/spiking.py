"""Recordings with spikes at known times and sides, and a method that needs no training."""

import dataclasses

import clinic
import numpy as np
from scipy.special import expit

from s2ijax.config.data import SCALP_CHANNELS
from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.detector.model import Calibration, Detector
from s2ijax.detector.scan import Scan
from s2ijax.methods.base import Method, Prediction

SPIKES = {4.0: "left", 9.015: "right", 14.51: "left", 21.305: "right", 26.0: "right"}
LEFT, RIGHT = SCALP_CHANNELS.index("T3"), SCALP_CHANNELS.index("T4")


def wave(times):
    scaled = (times / 0.025) ** 2
    return (1 - scaled) * np.exp(-scaled / 2)


def scalp(sfreq=200, seconds=30, spikes=SPIKES):
    """µV. The same signal at any rate. Later spikes are larger."""
    values = 0.1 * clinic.signals(sfreq, seconds)[0]
    times = np.arange(values.shape[1]) / sfreq
    for rank, (onset, side) in enumerate(spikes.items()):
        size = 100 + 40 * rank / len(spikes)
        values[LEFT if side == "left" else RIGHT] += size * wave(times - onset)
    return values


class Matched(Method):
    """Looks for `wave` at T3 and T4. Its estimate is T4 on the right contacts, T3 on the left."""

    @classmethod
    def fit(cls, jobs, trainer):
        weights = {"wave": wave((np.arange(65) - 32) / 200).astype(np.float32)}
        return [cls(job.settings, weights, tuple(s.name for s in job.subjects)) for job in jobs]

    def adapt(self, scalp):
        template = self.weights["wave"].astype(float)

        def predict(windows):
            size = windows.trials[:, [LEFT, RIGHT]] @ template / (template @ template)
            ieeg = windows.trials[:, [RIGHT] * 6 + [LEFT] * 6]
            return Prediction(expit(size.max(axis=1) / 20 - 3), ieeg)

        return predict


def detector(changes=None, kind="simulated"):
    """At this hop, which is not the default, the `SPIKES` are found at their exact samples."""
    settings = update(Settings(), {"execution.progress": False, "detect.hop": 4, **(changes or {})})
    method = Matched(settings, {"wave": wave((np.arange(65) - 32) / 200).astype(np.float32)})
    return Detector("matched", method, Calibration(1.0, 0.0, 0.5, 1.0, "recordings"), kind)


def alter_findings(monkeypatch, **fields):
    """Make every scan report these, which the method above never would."""
    run = Scan.run_all

    def altered(*args, **asked):
        return [dataclasses.replace(findings, **fields) for findings in run(*args, **asked)]

    monkeypatch.setattr(Scan, "run_all", altered)


class Held:
    """A `Signal` of an array."""

    def __init__(self, values, spans=None, sfreq=200.0):
        self.values, self.sfreq = values.astype(np.float32), sfreq
        self.spans = spans or ((0, values.shape[1]),)

    def read(self, start, stop):
        assert any(low <= start <= stop <= high for low, high in self.spans)
        return self.values[:, start:stop]
