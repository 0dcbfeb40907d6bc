"""How well trials are classified and intracranial EEG is estimated. An undefined figure is NaN."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from sklearn.metrics import average_precision_score, roc_auc_score

THRESHOLD = 0.5
"""A trial is called a discharge above this probability."""
ESTIMATE_METRICS = (
    *("discharge_r", "amplitude_ratio", "side_accuracy"),
    *("coverage", "discharge_coverage"),
)
"""What `estimate_metrics` gives."""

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
        """Accuracy, precision, sensitivity, F-measure and specificity, by name."""
        tp, fp, fn, tn = self
        return {
            "accuracy": _ratio(tp + tn, sum(self)),
            "precision": _ratio(tp, tp + fp),
            "sensitivity": _ratio(tp, tp + fn),
            "f_measure": _ratio(2 * tp, 2 * tp + fp + fn),
            "specificity": _ratio(tn, tn + fp),
        }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def confusion(labels: Labels, probability: Probabilities) -> Confusion:
    tn, fp, fn, tp = np.bincount(2 * labels.astype(int) + (probability > THRESHOLD), minlength=4)
    return Confusion(int(tp), int(fp), int(fn), int(tn))


def auc(labels: Labels, score: Float[np.ndarray, " trials"]) -> float:
    """The area under the ROC curve."""
    return float(roc_auc_score(labels, score)) if np.ptp(labels.astype(int)) else math.nan


def classification_metrics(labels: Labels, probability: Probabilities) -> dict[str, float]:
    """The `Confusion` counts and ratios, the two areas and the Brier score, by name."""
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


def estimate_metrics(
    true: Trials,
    estimate: Trials,
    spread: Trials | None,
    labels: Labels,
    contacts: Bool[np.ndarray, " contacts"],
    sides: Int[np.ndarray, " contacts"],
) -> dict[str, float]:
    """How well one subject's discharges are estimated, and how often the intervals hold.

    Args:
        true: The intracranial trials.
        estimate: Their estimates.
        spread: Half the width of the interval around each estimate. None: there is none.
        labels: 1 for a discharge, 0 for none.
        contacts: Which slots the subject has a contact in. The others are left out.
        sides: -1 for each slot on the left, 1 on the right and 0 if it is not known.

    Returns:
        `discharge_r`, which is `mapping_r` over the discharges alone. `amplitude_ratio`, the RMS of
        the mean estimated discharge over that of the true one. `side_accuracy`, the share of
        discharges whose strongest contact is estimated on the correct side. `coverage` and
        `discharge_coverage`, the shares of all samples and of the discharges' that lie in their
        interval.
    """
    figures = dict.fromkeys(ESTIMATE_METRICS, math.nan)
    discharges, sides = labels == 1, sides[contacts]
    if discharges.any():
        figures["discharge_r"] = mapping_r(true[discharges], estimate[discharges], contacts)
        real, estimated = (trials[discharges][:, contacts] for trials in (true, estimate))
        sizes = [float(np.linalg.norm(trials.mean(axis=0))) for trials in (estimated, real)]
        figures["amplitude_ratio"] = _ratio(*sizes)
        if {-1, 1} <= set(sides):
            agree = _strongest_side(estimated, sides) == _strongest_side(real, sides)
            figures["side_accuracy"] = float(agree.mean())
    if spread is not None:
        covered = (np.abs(true - estimate) <= spread)[:, contacts].mean(axis=(1, 2))
        figures["coverage"] = float(covered.mean())
        figures["discharge_coverage"] = _ratio(float(covered[discharges].sum()), discharges.sum())
    return figures


def _strongest_side(trials: Trials, sides: np.ndarray) -> Int[np.ndarray, " trials"]:
    power = np.einsum("nct,nct->nc", trials, trials)
    return np.sign(power[:, sides == 1].max(axis=1) - power[:, sides == -1].max(axis=1))
