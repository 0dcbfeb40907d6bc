"""How well trials are classified and intracranial EEG is estimated. An undefined figure is NaN."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from sklearn.metrics import average_precision_score, roc_auc_score

THRESHOLD = 0.5
"""A trial is called a discharge above this probability."""

Labels = Int[np.ndarray, " trials"]
Probabilities = Float[np.ndarray, " trials"]
Trials = Float[np.ndarray, "trials contacts time"]


class Confusion(NamedTuple):
    """Counts of trials, in the order of the paper's Table 4. A discharge is a positive."""

    tp: int
    fp: int
    fn: int
    tn: int

    def ratios(self) -> dict[str, float]:
        tp, fp, fn, tn = self
        return {
            "accuracy": _ratio(tp + tn, sum(self)),
            "precision": _ratio(tp, tp + fp),
            "sensitivity": _ratio(tp, tp + fn),
            "f_measure": _ratio(2 * tp, 2 * tp + fp + fn),
            "specificity": _ratio(tn, tn + fp),
        }


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else math.nan


def confusion(labels: Labels, probability: Probabilities) -> Confusion:
    tn, fp, fn, tp = np.bincount(2 * labels.astype(int) + (probability > THRESHOLD), minlength=4)
    return Confusion(int(tp), int(fp), int(fn), int(tn))


def auc(labels: Labels, score: Float[np.ndarray, " trials"]) -> float:
    """The area under the ROC curve."""
    return float(roc_auc_score(labels, score)) if np.ptp(labels.astype(int)) else math.nan


def classification_metrics(labels: Labels, probability: Probabilities) -> dict[str, float]:
    counts = confusion(labels, probability)
    area = auc(labels, probability)
    return {
        **counts.ratios(),
        "auc": area,
        "auprc": area if math.isnan(area) else float(average_precision_score(labels, probability)),
        "brier": float(np.mean((probability - labels) ** 2)),
        **counts._asdict(),
    }


class Reliability(NamedTuple):
    """Trials binned by their probability. Empty bins are left out."""

    predicted: Float[np.ndarray, " bins"]
    observed: Float[np.ndarray, " bins"]
    trials: Int[np.ndarray, " bins"]

    @property
    def error(self) -> float:
        """The expected calibration error."""
        return float(np.average(np.abs(self.predicted - self.observed), weights=self.trials))


def reliability(labels: Labels, probability: Probabilities, bins: int = 10) -> Reliability:
    # scikit-learn's calibration_curve does not give the counts, which the error is weighted by.
    which = np.minimum((probability * bins).astype(int), bins - 1)
    trials = np.bincount(which)
    used = trials > 0
    predicted, observed = (
        np.bincount(which, values)[used] / trials[used] for values in (probability, labels)
    )
    return Reliability(predicted, observed, trials[used])


def unit_rows(
    trials: Trials, contacts: Bool[np.ndarray, " contacts"]
) -> Float[np.ndarray, "trials values"]:
    """The real contacts, a row a trial, with a mean of 0 and a sum of squares of 1 over all."""
    rows = trials[:, contacts].reshape(len(trials), -1).astype(np.float64)
    rows -= rows.mean()
    return rows / (np.linalg.norm(rows) or math.nan)


def mapping_r(true: Trials, estimate: Trials, contacts: Bool[np.ndarray, " contacts"]) -> float:
    """Pearson's r over all trials, samples and those `contacts` that the subject has."""
    return float(np.vdot(unit_rows(true, contacts), unit_rows(estimate, contacts)))
