"""Fitting linear models fold by fold, with the penalty chosen on training subjects alone."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Bool
from sklearn.linear_model import LogisticRegression
from tqdm.auto import tqdm

from s2ijax.methods.base import Job
from s2ijax.parallel import in_order
from s2ijax.training.loop import Trainer

PARTS = 3
ENOUGH_TRIALS = 1000
"""Once this many trials have validated, the remaining parts are not worth their time."""

Mask = Bool[np.ndarray, " trials"]
Weights = dict[str, np.ndarray]


def fit_each(
    jobs: Sequence[Job], name: str, trainer: Trainer, fit: Callable[[Job], Weights]
) -> list[Weights]:
    fitted, quiet = in_order(fit, jobs), not trainer.execution.progress
    return list(tqdm(fitted, name, len(jobs), unit="fold", mininterval=1.0, disable=quiet))


def inner_splits(job: Job, copies: int = 1) -> list[Mask]:
    """Validation masks over the job's trials, which each leave both classes to train on.

    They hold out whole subjects. With too few for that, they hold out a stretch of each class.

    Args:
        job: The job whose training trials are split.
        copies: 2 if all the trials are followed by their mirror images, to hold out with them.

    Returns:
        One to `PARTS` masks, each True for the trials that validate.
    """
    labels = np.concatenate([subject.labels for subject in job.subjects])
    owner = np.repeat(np.arange(len(job.subjects)), [len(subject) for subject in job.subjects])
    part = np.random.default_rng(job.settings.seed).permutation(len(job.subjects))[owner] % PARTS
    if len(job.subjects) < PARTS or any(np.ptp(labels[part != p]) == 0 for p in range(PARTS)):
        for label in (0, 1):
            count = np.count_nonzero(labels == label)
            part[labels == label] = np.arange(count) * PARTS // count
    masks = [part == p for p in np.unique(part)]
    needed = np.searchsorted(np.cumsum([mask.sum() for mask in masks]), ENOUGH_TRIALS) + 1
    return [np.tile(mask, copies) for mask in masks[:needed]]


def choose_penalty(penalties: Sequence[float], losses: Sequence[Callable[[float], float]]) -> float:
    """Go from the strongest penalty down, and stop when the summed validation loss rises.

    Args:
        penalties: The candidates, in any order.
        losses: For each validation set, the function from a penalty to its loss.

    Returns:
        The penalty with the lowest loss before the first rise.
    """
    best, lowest = penalties[0], np.inf
    for penalty in sorted(penalties, reverse=True):
        if (total := sum(loss(penalty) for loss in losses)) > lowest:
            break
        best, lowest = penalty, total
    return best


def l2(strength: float) -> dict[str, float]:
    """The argument that weighs half the squared weights against the summed cross-entropy.

    Its name changed in scikit-learn 1.10.
    """
    if "alpha" in LogisticRegression().get_params():
        return {"alpha": strength}
    return {"C": 1 / strength}
