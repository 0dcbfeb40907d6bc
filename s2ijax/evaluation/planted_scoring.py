"""Calibrating a pretrained finder, and scoring it, on people that it never trained on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from s2ijax.config.finder import ORIGINS, SFREQ
from s2ijax.detector.finder import Finder
from s2ijax.detector.learning.rehearsal import TOLERANCE, Rehearsal, rehearsals
from s2ijax.detector.learning.verdict_fit import verdict_log_odds
from s2ijax.detector.model import Calibration
from s2ijax.errors import InputError
from s2ijax.evaluation.calibration import fitted_calibration
from s2ijax.evaluation.event_metrics import ScanOutcome
from s2ijax.methods.arrays import generator
from s2ijax.simulation.planting.backgrounds import Scalp

_RATES = (1, 2, 5, 10, 20, 60)
"""The false detections an hour at which the report gives the sensitivity."""


def calibrated(finder: Finder, held_out: Sequence[Scalp]) -> tuple[Calibration, dict[str, Any]]:
    """Set the probabilities and the threshold.

    A few people's recordings hold too few false detections to set a threshold by. So it must keep
    to the rate both in those recordings as they are, and in many varied copies of them with
    simulated artefacts and sleep.

    Args:
        finder: What `pretrained` returned.
        held_out: The backgrounds that it did not learn from.

    Returns:
        The calibration, and the entry of `results.json`.
    """
    recipe, rng = finder.settings.pretrain, generator(finder.settings.seed, "calibration")
    imagined = list(rehearsals(finder, rng, held_out, recipe.calibration_episodes))
    outcomes = {each: _outcome(finder, each) for each in imagined}
    if not any(len(outcome.score) for outcome in outcomes.values()):
        raise InputError("The finder has learnt to detect nothing. Raise pretrain.network.steps.")
    healthy = ScanOutcome.joined(outcomes[each] for each in imagined if not each.discharges)
    recorded = ScanOutcome.joined(_outcome(finder, Rehearsal.of(finder, b, [])) for b in held_out)
    rate = recipe.false_per_hour / 60
    bar = max(healthy.bar(rate), recorded.bar(rate))
    calibration = fitted_calibration(
        ScanOutcome.joined(outcomes.values()), bar, rate, "backgrounds"
    )

    best = {depth: np.zeros(0) for depth, _ in ORIGINS}
    for each in imagined:
        for depth in best:
            peaks = np.array([d.sample for d in each.discharges if ORIGINS[d.origin][0] == depth])
            near = np.abs(peaks[:, None] - each.sightings.sample) <= TOLERANCE * SFREQ
            scores = np.where(near, outcomes[each].score, -np.inf).max(axis=1, initial=-np.inf)
            best[depth] = np.append(best[depth], scores)

    def found(lowest: float) -> dict[str, float]:
        return {
            depth: float(np.mean(s > lowest)) if len(s) else np.nan for depth, s in best.items()
        }

    ill = np.array([bool(each.discharges) for each in imagined])
    odds = np.array([verdict_log_odds(finder, each) for each in imagined])
    return calibration, {
        "minutes": {"recorded": recorded.minutes, "varied": healthy.minutes},
        "false_per_hour": {
            "recorded": 60 * recorded.above(bar)[1],
            "varied": 60 * healthy.above(bar)[1],
        },
        "sensitivity": found(bar),
        "precision": _precision(
            ScanOutcome.joined(o for e, o in outcomes.items() if e.discharges), bar
        ),
        "curve": [{"false_per_hour": r, **found(healthy.bar(r / 60))} for r in _RATES],
        "recording_auc": roc_auc_score(ill, odds) if ill.any() else np.nan,
        "healthy_called_positive": np.mean(odds[~ill] > 0),
    }


def _outcome(finder: Finder, seen: Rehearsal) -> ScanOutcome:
    score = finder.revised(seen.sightings, seen.spans)
    return ScanOutcome(score, seen.hit, len(seen.discharges), seen.minutes)


def _precision(outcome: ScanOutcome, bar: float) -> float:
    hits = outcome.hit[outcome.score > bar]
    return float(hits.mean()) if len(hits) else np.nan
