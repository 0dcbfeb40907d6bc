"""Choosing among settings on validation subjects, inside folds whose test subjects take no part."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from s2ijax.config.sweep import Sweep
from s2ijax.datasets.cohort import Subject
from s2ijax.errors import InputError
from s2ijax.evaluation import metrics
from s2ijax.evaluation.protocols import Fold, can_train
from s2ijax.evaluation.trial_scoring import predict
from s2ijax.methods.base import Method

PROTOCOL = "nested"

FoldScores = Mapping[str, float | None]
"""One point's validation score in each fold. None: it diverged there."""


@dataclasses.dataclass(frozen=True, eq=False)
class NestedFold(Fold):
    valid: tuple[Subject, ...]
    """They choose the fold's winner, and are neither trained on nor tested in this fold."""


def nested_folds(subjects: Sequence[Subject], settings: Sweep) -> list[NestedFold]:
    """Divide subjects into groups, and make a fold that tests each group.

    With three groups, the first holds the 1st, 4th and 7th subjects, and so on. A fold takes its
    validation subjects from the groups that follow its own, and trains on the rest.

    Args:
        subjects: The cohort's subjects.
        settings: The number of folds, the share to validate on and the metric.

    Returns:
        The folds.
    """
    count = min(settings.folds, len(subjects))
    groups = [tuple(subjects[first::count]) for first in range(count)]
    folds = []
    for index, test in enumerate(groups):
        name = f"fold-{index + 1}"
        others = [s for group in groups[index + 1 :] + groups[:index] for s in group]
        if len(others) < 2:
            raise InputError(
                f"A sweep needs subjects to train, to choose and to test on, and {len(subjects)} "
                f"in {count} fold(s) are too few. Give at least 3, and config.sweep.folds=3."
            )
        size = min(max(round(settings.validation * len(others)), 1), len(others) - 1)
        valid, train = tuple(others[:size]), tuple(others[size:])
        if not can_train(train) or not any(_can_score(s, settings.metric) for s in valid):
            raise InputError(
                f"In {name} of the sweep, the training subjects lack two trials of each class, or "
                f"no validation subject has what {settings.metric} needs. Check the events with "
                "`s2ijax inspect`, or change config.sweep.validation."
            )
        folds.append(NestedFold(name, train, test, valid))
    return folds


def _can_score(subject: Subject, metric: str) -> bool:
    if metric == "mapping_r":
        return bool(subject.contact_mask.any())
    return metric == "accuracy" or len(np.unique(subject.labels)) == 2


def validation_score(model: Method, fold: NestedFold, metric: str) -> float | None:
    """Score a model on a fold's validation subjects.

    Args:
        model: Trained on the fold's training subjects.
        fold: The fold.
        metric: `auc`, `accuracy` or `mapping_r`.

    Returns:
        The mean over those subjects for whom the metric is defined, or None if the model diverged.
    """
    if model.diverged:
        return None
    return float(np.mean([_score(model, s, metric) for s in fold.valid if _can_score(s, metric)]))


def _score(model: Method, subject: Subject, metric: str) -> float:
    prediction = predict(model, subject)
    if metric != "mapping_r":
        return metrics.classification_metrics(subject.labels, prediction.probability)[metric]
    if prediction.ieeg is None:
        raise InputError(
            "config.sweep.metric is mapping_r, but the method estimates no intracranial EEG. "
            "Choose auc, in a new --workdir."
        )
    # A constant estimate has no r, and tells nothing.
    r = metrics.mapping_r(subject.ieeg.trials, prediction.ieeg, subject.contact_mask)
    return 0.0 if math.isnan(r) else r


def leader(scores: Mapping[int, FoldScores], fold: str) -> int | None:
    """The point that does best in `fold`, by that fold's scores alone. A tie goes to the first."""
    sound = {point: score for point in sorted(scores) if (score := scores[point][fold]) is not None}
    return max(sound, key=sound.__getitem__, default=None)


def overall(scores: FoldScores) -> float | None:
    """A point's mean over the folds. None if it diverged in any."""
    sound = [score for score in scores.values() if score is not None]
    return float(np.mean(sound)) if len(sound) == len(scores) else None


def ranked(scores: Mapping[int, FoldScores]) -> list[int]:
    """Rank the points of a sweep by their mean score over the folds.

    Args:
        scores: Each point's validation score in each fold.

    Returns:
        The points' numbers, best first. Those that diverged in any fold come last.

    Example:
        >>> ranked({1: {"fold-1": None}, 2: {"fold-1": 0.6}, 3: {"fold-1": 0.7}})
        [3, 2, 1]
    """
    means = {point: overall(scores[point]) for point in sorted(scores)}
    sound = {point: mean for point, mean in means.items() if mean is not None}
    diverged = [point for point in means if point not in sound]
    return sorted(sound, key=lambda point: -sound[point]) + diverged
