"""Tuning a model, and taking back the rise of its scores in people who did not train it.

Where discharges are frequent and faint, the network learns to expect them everywhere, and the
verdict would then find a focus in anyone. So folds are tuned beside the model, and each is compared
with the starting model on held-out time without discharges. That gives one shift for the network's
scores and one for the verdict. Neither ever lowers the bar.
"""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special, stats

from s2ijax.config.finder import SFREQ
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import LabelledRecording, Signal
from s2ijax.detector.candidates import FLOOR
from s2ijax.detector.learning.scanning import scan_signal
from s2ijax.detector.learning.tuning import lowered, tuned
from s2ijax.detector.model import Detector
from s2ijax.intervals import overlap, without
from s2ijax.preprocessing.tiling import Excerpt, InMemory, excerpt, spread
from s2ijax.training.loop import Trainer

logger = logging.getLogger(__name__)

HEALTHY_POSITIVE = 0.02
"""The share of recordings without discharges that the verdict is meant to call positive."""
_MOST_RECORDINGS, _MOST_MINUTES, _LEAST_SECONDS = 12, 10.0, 20.0
"""How many of a fold's recordings are scanned, and how much of each."""
_AROUND = (-0.3, 0.7)
"""The seconds around a peak that are cut out with it, slow wave included."""
_FADE = 16
"""The samples over which the two sides of such a cut are blended."""
_UNLIKELY, _CERTAIN = 0.02, 1 - 5e-7
"""A verdict may move freely below the first. The second is the last that its rounding shows."""


class Partition(NamedTuple):
    learned: Sequence[LabelledRecording]
    held_out: Sequence[LabelledRecording] = ()


class _FalseAlarms(NamedTuple):
    """What a model gave on time without discharges."""

    scores: Float[np.ndarray, " minutes"]
    """The highest, one for each minute."""
    verdict: float
    """In log-odds."""


def tuned_and_calibrated(
    start: Detector, partitions: Mapping[str, Partition], settings: Settings, trainer: Trainer
) -> list[Detector]:
    """Tune a model once for each partition, and shift each by what the others held out.

    A fold is later scored on what it held out, so that has no part in its own shifts.

    Args:
        start: A model with a finder.
        partitions: By name, the final model's, which holds nothing out, and each fold's.
        settings: The run's, of which `tune` and `seed` are read.
        trainer: Runs and stores the training.

    Returns:
        The models, in order. One that had nothing to learn from is `start`.
    """
    assert start.finder
    sets = {name: each.learned for name, each in partitions.items() if each.learned}
    finders = tuned(start.finder, sets, settings.tune, trainer, settings.seed) if sets else {}
    models = {name: dataclasses.replace(start, finder=finder) for name, finder in finders.items()}

    # Each held-out signal, with its fold and with what the starting model gives on it.
    checks = []
    for name in models:
        held_out = partitions[name].held_out
        for recording in (held_out[index] for index in spread(len(held_out), _MOST_RECORDINGS)):
            signal = without_discharges(recording)
            old = _false_alarms(start, signal) if signal else None
            # A patient in whom the starting model still finds discharges has unmarked ones.
            if signal and old and (old.verdict <= 0 or not len(recording.discharges)):
                checks.append((name, signal, old))
    if models and not checks:
        logger.warning(
            "The tuned model's verdict was not calibrated. That needs a held-out control, or time "
            "between marks in which the starting model finds no discharges. Check the verdict on "
            "controls with `s2ijax evaluate`."
        )

    def of_other_folds() -> dict[str, list[tuple[_FalseAlarms, _FalseAlarms]]]:
        scans = [(fold, old, _false_alarms(models[fold], signal)) for fold, signal, old in checks]
        return {
            name: [(old, new) for fold, old, new in scans if new and fold != name]
            for name in models
        }

    for name, pairs in of_other_folds().items():
        # The median keeps a few recordings with unmarked discharges from deciding it.
        rise = np.median([np.mean(new.scores - old.scores) for old, new in pairs] or [0.0])
        models[name] = dataclasses.replace(start, finder=lowered(finders[name], float(rise)))
    for name, pairs in of_other_folds().items():
        before, after = np.reshape([(old.verdict, new.verdict) for old, new in pairs], (-1, 2)).T
        shift = start.calibration.verdict_shift + verdict_shift(before, after)
        calibration = dataclasses.replace(start.calibration, verdict_shift=shift)
        models[name] = dataclasses.replace(models[name], calibration=calibration)
    return [models.get(name, start) for name in partitions]


def verdict_shift(
    before: Float[np.ndarray, " recordings"], after: Float[np.ndarray, " recordings"]
) -> float:
    """How far to lower a tuned model's verdict, from its log-odds where there are no discharges.

    A few recordings cannot show a rate of 2%. The starting model was calibrated on many people,
    though, so the mean rise above it is taken back, with its standard error. The shift also leaves
    no more recordings positive than `HEALTHY_POSITIVE` allows, or than chance explains among the
    starting model's.
    """
    if not (count := len(after)):
        return 0.0
    floor = special.logit(_UNLIKELY)
    rises = np.maximum(after, floor) - np.maximum(before, floor)
    rise = rises.mean() + (stats.sem(rises) if count > 1 else 0.0)
    by_chance = min(np.sum(before > 0), stats.binom.ppf(0.95, count, HEALTHY_POSITIVE))
    highest_barred = np.sort(after)[-int(max(HEALTHY_POSITIVE * count, by_chance)) - 1]
    return round(float(max(0.0, rise, highest_barred + 0.01)), 3)


def without_discharges(recording: LabelledRecording) -> Signal | None:
    """The time that is known to be free, as one stretch. None if there is too little."""
    scalp = recording.scalp
    known = scalp.spans if recording.known is None else overlap(scalp.spans, recording.known)
    part = excerpt(Excerpt(scalp, known), _MOST_MINUTES, 4 * _FADE)
    cuts = np.rint(SFREQ * (recording.discharges[:, None] + _AROUND)).astype(int)
    spans = [(start, stop) for start, stop in without(part.spans, cuts) if stop - start > 4 * _FADE]
    length = sum(stop - start - _FADE for start, stop in spans) + _FADE
    if length < _LEAST_SECONDS * SFREQ:
        return None
    # These fades keep the power of two unrelated stretches, and leave no step to be detected.
    fade, pieces, at = np.sin(np.linspace(0, np.pi / 2, _FADE)), [part.read(*s) for s in spans], 0
    joined = np.zeros((len(pieces[0]), length), np.float32)
    for piece in pieces:
        count = piece.shape[1]
        joined[:, at : at + count] += piece * np.r_[fade, np.ones(count - 2 * _FADE), fade[::-1]]
        at += count - _FADE
    return InMemory(SFREQ, ((0, length),), [joined])


def _false_alarms(detector: Detector, signal: Signal) -> _FalseAlarms | None:
    """None if the signal is too noisy to judge, which does not depend on the weights."""
    findings = scan_signal(detector, signal)
    if findings.verdict.status == "too noisy":
        return None
    count = max(round(findings.judged_minutes), 1)
    scores = np.sort(np.append(findings.candidates.score, np.full(count, FLOOR)))[-count:]
    probability = np.clip(findings.verdict.probability, 1 - _CERTAIN, _CERTAIN)
    return _FalseAlarms(scores, float(special.logit(probability)))
