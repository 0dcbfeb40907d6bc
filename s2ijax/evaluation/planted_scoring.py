"""Calibrating a pretrained finder, and scoring it, on people that it never trained on."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from s2ijax.detector.calibration import Calibration
from s2ijax.detector.candidates import FLOOR
from s2ijax.detector.finder import Finder
from s2ijax.detector.foci.weighing import Weighed, weighed
from s2ijax.detector.learning.calibration_shift import HEALTHY_POSITIVE
from s2ijax.detector.learning.evidence_fit import Case, cases
from s2ijax.detector.learning.simulated_recordings import Simulated, simulated_recordings
from s2ijax.evaluation.calibration import fitted_calibration
from s2ijax.evaluation.event_metrics import ScanOutcome
from s2ijax.matching import highest_at
from s2ijax.methods.arrays import generator
from s2ijax.simulation.planting.backgrounds import Scalp

_RATES = (1, 2, 5, 10, 20, 60)
"""The false detections an hour at which the report gives the sensitivity."""
_VARIED_POSITIVE = 0.05
"""A few dozen real recordings cannot show 2%. So of the simulated ones without discharges, which
have far more artefacts, at most this share may be positive."""
_FROM_FOCI, _NEARLY = 0.25, -0.5
"""The share of the allowed false events that foci alone may bring to these log-odds."""
_CONFIDENCE = 0.9
"""The threshold keeps to its rate in this share of the resamplings of the held-out recordings."""


def calibrated(
    finder: Finder, held_out: Sequence[Scalp]
) -> tuple[Finder, Calibration, dict[str, Any]]:
    """Set the probabilities, the threshold and the verdict's bar.

    Args:
        finder: What `pretrained` returned.
        held_out: The backgrounds that its network did not learn from.

    Returns:
        The finder with its evidence shifted, the calibration, and the entry of `results.json`.
    """
    rng, count = generator(finder.settings.seed, "calibration"), finder.settings.pretrain
    simulated = cases(finder, simulated_recordings(rng, held_out, count.calibration_episodes))
    recorded = cases(finder, (Simulated.of([background]) for background in held_out))
    return calibration_of(finder, simulated, recorded)


def calibration_of(
    finder: Finder, simulated: Sequence[Case], recorded: Sequence[Case]
) -> tuple[Finder, Calibration, dict[str, Any]]:
    """The bars are set on the `recorded` EEG, and the probabilities on the `simulated`."""
    settings, known = finder.settings, [*simulated, *recorded]
    ill, count = np.array([bool(case.truth.discharges) for case in known]), len(simulated)
    rng, rate = generator(settings.seed, "threshold"), settings.pretrain.false_per_hour / 60
    draws = rng.integers(len(recorded), size=(200, len(recorded)))

    def scanned(weights: dict[str, Any], cases: Sequence[Case] = known) -> list[Weighed]:
        return [weighed(case.repeats, weights, settings.detect.separation) for case in cases]

    def safe_bar(real: Sequence[ScanOutcome]) -> float:
        bars = [ScanOutcome.joined(real[index] for index in draw).bar(rate) for draw in draws]
        return max(float(np.quantile(bars, _CONFIDENCE, method="higher")), FLOOR)

    # Real EEG holds more kinds of wave than any simulation, so it decides where even odds lie:
    # for the verdict just above its spike-free people, and for a lone wave at the allowed rate.
    fitted = finder.weights["evidence"]
    odds = np.array([each.odds.max(initial=-20) for each in scanned(fitted)])
    real_bar = np.quantile(odds[count:], 1 - HEALTHY_POSITIVE, method="higher")
    varied_bar = np.quantile(odds[~ill], 1 - _VARIED_POSITIVE, method="lower")
    verdict_bar = max(float(max(real_bar, varied_bar)) + 0.01, 0)
    odds -= verdict_bar
    alone = [(each.waves.score[each.live], each.minutes) for each, _ in recorded]
    lone = safe_bar([ScanOutcome(s, np.zeros(len(s), bool), 0, minutes) for s, minutes in alone])

    # One false focus makes dozens of false events, so its events need more than its verdict does.
    doubtful = [case for case, high in zip(known, ~ill & (odds > -1), strict=True) if high]
    allowed = (
        _FROM_FOCI * rate * sum(case.repeats.minutes for case in known if not case.truth.discharges)
    )
    for caution in np.arange(0, 3, 0.25):
        focus = np.append(fitted["focus"][:-1], fitted["focus"][-1] - verdict_bar - caution)
        in_foci = scanned(fitted | {"focus": focus, "lone": -np.inf}, doubtful)
        if sum(np.sum(each.score > _NEARLY) for each in in_foci) <= allowed:
            break
    finder = finder.having(evidence=fitted | {"focus": focus, "lone": np.array(-lone)})

    events = scanned(finder.weights["evidence"])
    outcomes = [_outcome(*pair) for pair in zip(known, events, strict=True)]
    varied, real = outcomes[:count], outcomes[count:]
    healthy, bar = ScanOutcome.joined(o for o in varied if not o.discharges), safe_bar(real)
    calibration = fitted_calibration(ScanOutcome.joined(varied), bar, rate, "backgrounds")
    calibration = dataclasses.replace(calibration, verdict_shift=-float(caution))

    best = np.concatenate(
        [
            highest_at(truth.planted_at(each.sample), each.score, len(truth.discharges))
            for (_, truth), each in zip(known, events, strict=True)
        ]
    )
    deep = np.concatenate([case.truth.deep for case in known])

    def found(lowest: float) -> dict[str, float]:
        kinds = {"deep": best[deep], "cortical": best[~deep]}
        return {kind: float(np.mean(s > lowest)) if len(s) else np.nan for kind, s in kinds.items()}

    whole, patients = (
        ScanOutcome.joined(real),
        ScanOutcome.joined(o for o in varied if o.discharges),
    )
    hits = patients.hit[patients.score > bar]
    return (
        finder,
        calibration,
        {
            "minutes": {"recorded": whole.minutes, "varied": healthy.minutes},
            "false_per_hour": {
                "recorded": 60 * whole.above(bar)[1],
                "varied": 60 * healthy.above(bar)[1],
            },
            "sensitivity": found(bar),
            "precision": float(hits.mean()) if len(hits) else np.nan,
            "curve": [{"false_per_hour": r, **found(healthy.bar(r / 60))} for r in _RATES],
            "recording_auc": roc_auc_score(ill, odds) if ill.any() else np.nan,
            "healthy_called_positive": np.mean(odds[~ill] > 0),
            "ill_called_positive": np.mean(odds[ill] > 0) if ill.any() else np.nan,
        },
    )


def _outcome(case: Case, events: Weighed) -> ScanOutcome:
    hit = case.truth.planted_at(events.sample) >= 0
    return ScanOutcome(events.score, hit, len(case.truth.discharges), case.repeats.minutes)
