"""The paper's linear competitor: a regression mapping, then stepwise discriminant analysis."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit, logit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import ridge_regression

from s2ijax.config.baselines import LinearSettings
from s2ijax.datasets.cohort import Subject, Windows
from s2ijax.methods import arrays
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.baselines.mirroring import mirror_image, mirrors
from s2ijax.methods.baselines.penalty import Mask, Weights, choose_penalty, fit_each, inner_splits
from s2ijax.methods.baselines.stepwise import stepwise
from s2ijax.training.loop import Trainer

Scalp = Float[np.ndarray, "trials inputs"]
Ieeg = Float[np.ndarray, "trials contacts time"]
Present = Bool[np.ndarray, "trials contacts"]


class Linear(Method):
    """One mapping for all training subjects, from a whole scalp trial to an intracranial one."""

    description = "Linear mapping, stepwise discriminant"
    sections = ("linear",)

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        fitted = zip(jobs, fit_each(jobs, "linear", trainer, _fit), strict=True)
        return [cls(job.settings, weights, arrays.names(job.subjects)) for job, weights in fitted]

    def adapt(self, scalp: Windows) -> Predictor:
        prepare, weights = flattener(scalp), self.weights

        def predict(windows: Windows) -> Prediction:
            ieeg = np.tensordot(prepare(windows), weights["mapping"], 1)
            odds = ieeg.reshape(len(ieeg), -1) @ weights["kernel"] + weights["bias"]
            return Prediction(expit(odds), (ieeg + weights["mean"]) * weights["microvolts"])

        return predict


def flattener(scalp: Windows) -> Callable[[Windows], Scalp]:
    """A person's way from windows to a network's or a regression's input.

    Args:
        scalp: The person's windows, whose amplitude and mean are taken without labels.

    Returns:
        A function that scales windows, subtracts that mean, and flattens each to one row.
    """
    scale = arrays.amplitude(scalp)
    centre = arrays.scaled(scalp, scale).mean(axis=0)
    return lambda windows: (arrays.scaled(windows, scale) - centre).reshape(len(windows), -1)


def _targets(
    subjects: Sequence[Subject],
) -> tuple[Ieeg, Present, Float[np.ndarray, "contacts time"]]:
    """Scaled intracranial trials less their subject's mean, which exist, and the mean of all."""
    trials = [arrays.scaled(s.ieeg, arrays.ieeg_amplitude(s)) for s in subjects]
    present = np.concatenate([np.tile(s.contact_mask, (len(s), 1)) for s in subjects])
    mean = sum(part.sum(axis=0) for part in trials) / np.maximum(present.sum(axis=0), 1)[:, None]
    return np.concatenate([part - part.mean(axis=0) for part in trials]), present, mean


def _fit(job: Job) -> Weights:
    subjects = job.subjects
    if mirrors(job, job.settings.linear.mirror):
        subjects += tuple(mirror_image(subject, job.settings.data) for subject in job.subjects)
    scalp = np.concatenate([flattener(s.scalp)(s.scalp) for s in subjects])
    labels = np.concatenate([s.labels for s in subjects])
    ieeg, present, mean = _targets(subjects)
    masks = inner_splits(job, copies=len(subjects) // len(job.subjects))
    losses = [_validation_loss(scalp, ieeg, present, valid) for valid in masks]
    penalty = choose_penalty(job.settings.linear.penalties, losses)
    mapping = _ridge(scalp, ieeg, present, penalty)
    estimates = scalp @ mapping.reshape(len(mapping), -1)
    return {
        "mapping": mapping,
        "mean": mean.astype(np.float32),
        "microvolts": np.median([arrays.ieeg_amplitude(s) for s in job.subjects]).astype(
            np.float32
        ),
        "penalty": np.array(penalty),
        **_discriminant(job.settings.linear, estimates, labels),
    }


def _ridge(
    scalp: Scalp, ieeg: Ieeg, present: Present, penalty: float
) -> Float[np.ndarray, "inputs contacts time"]:
    """Each contact is fitted on the trials that have it. One that none has maps to zero."""
    mapping = np.zeros((scalp.shape[1], *ieeg.shape[1:]), np.float32)
    for rows in {column.tobytes(): column for column in present.T if column.any()}.values():
        contacts = (rows == present.T).all(axis=1)
        targets = ieeg[np.ix_(rows, contacts)].reshape(rows.sum(), -1)
        solved = ridge_regression(scalp[rows], targets, penalty * len(targets), solver="cholesky")
        mapping[:, contacts] = solved.T.reshape(len(mapping), -1, ieeg.shape[-1])
    return mapping


def _validation_loss(
    scalp: Scalp, ieeg: Ieeg, present: Present, valid: Mask
) -> Callable[[float], float]:
    def loss(penalty: float) -> float:
        mapping = _ridge(scalp[~valid], ieeg[~valid], present[~valid], penalty)
        errors = np.tensordot(scalp[valid], mapping, 1) - ieeg[valid]
        return np.square(errors[present[valid]]).sum(dtype=float)

    return loss


def _discriminant(
    settings: LinearSettings,
    features: Float[np.ndarray, "trials features"],
    labels: Int[np.ndarray, " trials"],
) -> Weights:
    """Log-odds as a `kernel` and a `bias`. If no feature enters, they are the prior's."""
    chosen = stepwise(features, labels, settings.enter, settings.remove, settings.features)
    kernel, bias = np.zeros(features.shape[1]), np.array([logit(labels.mean())])
    if len(chosen):
        model = LinearDiscriminantAnalysis().fit(features[:, chosen].astype(np.float64), labels)
        kernel[chosen], bias = model.coef_[0], model.intercept_
    return {"kernel": kernel, "bias": bias}
