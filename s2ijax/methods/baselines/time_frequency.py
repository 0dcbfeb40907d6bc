"""The paper's `TF` competitor: a magnitude spectrogram, then logistic regression."""

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Subject, Windows
from s2ijax.errors import InputError
from s2ijax.methods import arrays
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.baselines.mirroring import mirror_image, mirrors
from s2ijax.methods.baselines.penalty import (
    Mask,
    Weights,
    choose_penalty,
    fit_each,
    inner_splits,
    l2,
)
from s2ijax.methods.features.spectrogram import spectrogram
from s2ijax.training.loop import Trainer

Features = Float[np.ndarray, "trials features"]
Labels = Int[np.ndarray, " trials"]


class Tf(Method):
    description = "Spectrogram, logistic regression"
    sections = ("tf",)
    estimates = False

    @classmethod
    def check(cls, settings: Settings) -> None:
        if (window := settings.tf.window) > (n_times := settings.data.n_times):
            raise InputError(
                f"config.tf.window is {window}. It must be at most a trial's {n_times} samples."
            )

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        known: dict[tuple[str, str, bool], Features] = {}

        def features(job: Job, subject: Subject, mirrored: bool) -> Features:
            if (key := (subject.key, job.variant("tf"), mirrored)) not in known:
                scalp = (mirror_image(subject, job.settings.data) if mirrored else subject).scalp
                known[key] = _extractor(job.settings, scalp)(scalp)
            return known[key]

        def fit(job: Job) -> Weights:
            cls.check(job.settings)
            views = (False, True) if mirrors(job, job.settings.tf.mirror) else (False,)
            parts = [features(job, subject, view) for view in views for subject in job.subjects]
            return _regression(job, np.concatenate(parts), len(views))

        fitted = zip(jobs, fit_each(jobs, "tf", trainer, fit), strict=True)
        return [cls(job.settings, weights, arrays.names(job.subjects)) for job, weights in fitted]

    def adapt(self, scalp: Windows) -> Predictor:
        extract, kernel = _extractor(self.settings, scalp), self.weights["kernel"]
        return lambda windows: Prediction(
            expit((extract(windows) @ kernel).astype(np.float64) + self.weights["bias"])
        )


def _extractor(settings: Settings, scalp: Windows) -> Callable[[Windows], Features]:
    """A person's features, standardised over that person's own trials, without labels."""
    window, data = settings.tf.window, settings.data
    hop = max(1, round(window * (1 - settings.tf.overlap)))
    bins = math.ceil(data.h_freq * window / data.sfreq) + 1  # higher ones were filtered out
    scale = arrays.amplitude(scalp)

    def magnitudes(windows: Windows) -> Features:
        trials = arrays.scaled(windows, scale)
        return spectrogram(trials, window, hop, bins).reshape(len(windows), -1)

    survey = magnitudes(scalp)
    centre, spread = survey.mean(axis=0), survey.std(axis=0) + np.float32(1e-6)
    return lambda windows: (magnitudes(windows) - centre) / spread


def _regression(job: Job, features: Features, copies: int) -> Weights:
    labels = np.concatenate([subject.labels for subject in job.subjects * copies])
    losses = [_validation_loss(features, labels, valid) for valid in inner_splits(job, copies)]
    penalty = choose_penalty(job.settings.tf.penalties, losses)
    model = _logistic().set_params(**l2(penalty * len(labels))).fit(features, labels)
    return {"kernel": model.coef_[0], "bias": model.intercept_, "penalty": np.array(penalty)}


def _logistic() -> LogisticRegression:
    return LogisticRegression(warm_start=True, tol=1e-3, max_iter=500)


def _validation_loss(features: Features, labels: Labels, valid: Mask) -> Callable[[float], float]:
    model, train, held = _logistic(), features[~valid], features[valid]

    def loss(penalty: float) -> float:
        model.set_params(**l2(penalty * len(train))).fit(train, labels[~valid])
        return np.logaddexp(0, (1 - 2.0 * labels[valid]) * model.decision_function(held)).sum()

    return loss
