"""A saved model's probabilities and threshold, from subjects that its folds held out."""

import dataclasses
import logging

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from s2ijax.config.detect import Detect
from s2ijax.detector.model import Calibration
from s2ijax.detector.windows import log_odds
from s2ijax.evaluation.event_metrics import ScanOutcome, subject_outcomes
from s2ijax.evaluation.results import Evaluation

logger = logging.getLogger(__name__)

LOOKS_PER_MINUTE = 1000
"""A scan is taken to offer as many chances of a false detection as this many non-IED trials."""
_LEAST_SLOPE = 0.05
"""Keeps the peaks in their order, even those of a model that has learnt nothing."""
_ENOUGH = 10


def calibrate(
    evaluation: Evaluation, settings: Detect, finders: Calibration | None = None
) -> Calibration:
    """Fit to the held-out scans or, if they found no discharge, to the held-out trials.

    `finders` is the calibration that the model's finder has so far. Its verdict's shift is kept.
    So is the rest if the scans cannot replace it, as a method's trials say nothing of a finder.
    """
    scans = subject_outcomes(evaluation.subjects, evaluation.arrays).values()
    if any(scan.hit.any() for scan in scans):
        outcome, basis = ScanOutcome.joined(scans), "recordings"
    elif finders:
        logger.warning("The folds found no held-out discharge, so the finder keeps its threshold.")
        return finders
    else:
        hit = evaluation.arrays["label"] == 1
        score, minutes = log_odds(evaluation.arrays["probability"]), np.sum(~hit) / LOOKS_PER_MINUTE
        outcome, basis = ScanOutcome(score, hit, hit.sum(), minutes), "trials"
    rate = settings.false_per_minute
    calibration = fitted_calibration(outcome, outcome.bar(rate), rate, basis)
    if basis == "trials":
        logger.warning("%s", calibration.origin())
    elif rate * outcome.minutes < _ENOUGH:
        logger.warning(
            "The threshold rests on %d false detection(s) in %.3g minutes, so it is uncertain. "
            "Give longer recordings, or raise config.detect.scored_minutes.",
            *(int(rate * outcome.minutes), outcome.minutes),
        )
    return dataclasses.replace(calibration, verdict_shift=finders.verdict_shift if finders else 0.0)


def fitted_calibration(outcome: ScanOutcome, bar: float, rate: float, basis: str) -> Calibration:
    """Probabilities that fit `outcome`, with a threshold that admits the scores above `bar`."""
    calibration = Calibration(*platt(outcome), 0.0, rate, basis)
    # The threshold admits its equals, so it lies one rounding step above the peak that it bars.
    barred = float(calibration.probability(np.array([bar]))[0])
    return dataclasses.replace(calibration, threshold=min(round(barred + 1e-6, 6), 1.0))


def platt(outcome: ScanOutcome) -> tuple[float, float]:
    """The slope and intercept of Platt's scaling. Its softened targets keep them finite."""
    true, false = outcome.hit.sum(), (~outcome.hit).sum()
    target = np.where(outcome.hit, (true + 1) / (true + 2), 1 / (false + 2))

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        odds = line[0] * outcome.score + line[1]
        error = expit(odds) - target
        gradient = np.array([np.mean(error * outcome.score), error.mean()])
        return np.mean(np.logaddexp(0, odds) - target * odds), gradient

    # With rare discharges the mean loss is tiny everywhere, and SciPy's default tolerances would
    # take the first few steps for convergence.
    bounds, tolerances = [(_LEAST_SLOPE, None), (None, None)], {"ftol": 1e-15, "gtol": 1e-12}
    line = minimize(loss, [1.0, 0.0], jac=True, bounds=bounds, options=tolerances).x
    return float(line[0]), float(line[1])
