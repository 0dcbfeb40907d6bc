"""Testing fitted models on held-out subjects. This is the one place where a model meets them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from s2ijax.datasets.cohort import Subject
from s2ijax.errors import InputError
from s2ijax.evaluation import metrics
from s2ijax.evaluation.cohort_summary import illustrations
from s2ijax.evaluation.protocols import Fold
from s2ijax.evaluation.results import Evaluation
from s2ijax.evaluation.statistics import no_correlation_test
from s2ijax.methods import arrays as inputs
from s2ijax.methods.asae.method import AsaeEnsemble
from s2ijax.methods.base import Method, Prediction
from s2ijax.parallel import in_order
from s2ijax.preprocessing.mirror import contact_sides


def predict(model: Method, subject: Subject) -> Prediction:
    """The model's answer, given the one signal that it reads and no label."""
    prediction = model.predict({"scalp": subject.scalp, "ieeg": subject.ieeg}[model.reads])
    probability = np.asarray(prediction.probability, np.float64)
    if probability.shape != (len(subject),) or not np.all((probability >= 0) & (probability <= 1)):
        raise InputError(
            f"{type(model).__name__} did not give one probability from 0 to 1 for each of the "
            f"{len(subject)} trials of {subject.name}. Check its predictor and its learning curves."
        )
    return dataclasses.replace(prediction, probability=probability)


def score(model: Method, subject: Subject, prediction: Prediction) -> dict[str, Any]:
    """A subject's entry in `results.json`.

    Args:
        model: The model that made the prediction.
        subject: The test subject, whose labels and intracranial signal are read only here.
        prediction: The model's answer for that subject's trials.

    Returns:
        The subject's figures, by name.
    """
    entry: dict[str, Any] = {
        "trials": len(subject),
        **metrics.classification_metrics(subject.labels, prediction.probability),
        "mapper": prediction.mapper,
        "mapping_r": None,
    }
    if prediction.ieeg is not None and subject.contact_mask.any():
        test = no_correlation_test(
            subject.ieeg.trials,
            prediction.ieeg,
            subject.contact_mask,
            model.settings.statistics.permutations,
            inputs.generator(model.settings.seed, "no correlation", subject.key),
        )
        entry |= {f"mapping_{name}": value for name, value in test._asdict().items()}
        entry |= metrics.estimate_metrics(
            subject.ieeg.trials,
            prediction.ieeg,
            prediction.spread,
            subject.labels,
            subject.contact_mask,
            contact_sides(model.settings.data.contacts),
        )
    if isinstance(model, AsaeEnsemble):
        entry["mappers"] = through_every_mapper(model, subject)
    return entry


def through_every_mapper(model: AsaeEnsemble, subject: Subject) -> dict[str, dict[str, float]]:
    """The subject's correlation with each training subject, and accuracy through their mapper."""
    correlations, outcomes = model.correlations(subject.scalp), {}
    for index, name in enumerate(model.subjects):
        probability = model.through(index, subject.scalp)(subject.scalp).probability
        accuracy = metrics.confusion(subject.labels, probability).ratios()["accuracy"]
        outcomes[name] = {"correlation": float(correlations[index]), "accuracy": accuracy}
    return outcomes


def evaluate(models: Sequence[Method], folds: Sequence[Fold]) -> Evaluation:
    """Test each fold's model on that fold's test subjects.

    Args:
        models: A fitted model for each fold.
        folds: The folds, in the same order.

    Returns:
        Each test subject's figures, and the arrays that the report draws.
    """
    tests = [(m, s) for m, fold in zip(models, folds, strict=True) for s in fold.test]
    # Models predict one at a time, as a user's own may not be safe in threads.
    answers = ((model, subject, predict(model, subject)) for model, subject in tests)
    entries, parts = zip(*in_order(lambda a: (score(*a), _arrays(*a[1:])), answers), strict=True)
    subjects = {subject.name: entry for (_, subject), entry in zip(tests, entries, strict=True)}
    shared = [key for key in parts[0] if all(key in part for part in parts)]
    arrays = {key: np.concatenate([part[key] for part in parts]) for key in shared}
    return Evaluation(subjects, arrays, models[0].reads)


def _arrays(subject: Subject, prediction: Prediction) -> Mapping[str, np.ndarray]:
    arrays = {
        "subject": np.full(len(subject), subject.name),
        "recording": subject.scalp.recording.astype(str),
        "onset": subject.scalp.onset,
        "label": subject.labels.astype(np.int8),
        "probability": prediction.probability,
    }
    if prediction.ieeg is not None:
        signals = {
            "scalp": subject.scalp.trials,
            "ieeg": subject.ieeg.trials,
            "estimate": prediction.ieeg,
        }
        if prediction.spread is not None:
            signals["spread"] = prediction.spread
        arrays |= {k: illustrations(v, subject.labels)[None] for k, v in signals.items()}
        arrays["contact_mask"] = subject.contact_mask[None]
    return arrays
