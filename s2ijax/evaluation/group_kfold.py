"""Seeded k-fold cross-validation that keeps groups whole and classes in proportion."""

import dataclasses
import logging
import warnings

import numpy as np
from jaxtyping import Int, Shaped
from sklearn.model_selection import StratifiedGroupKFold

from s2ijax.errors import InputError

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class RowFold:
    """Row numbers. No group has rows in two of the three parts."""

    name: str
    train: Int[np.ndarray, " train"]
    valid: Int[np.ndarray, " valid"]
    test: Int[np.ndarray, " test"]


def kfold(
    labels: Int[np.ndarray, " rows"],
    groups: Shaped[np.ndarray, " rows"],
    folds: int,
    validation: float,
    seed: int,
) -> list[RowFold]:
    """Make folds that test each row once.

    Args:
        labels: Each row's class.
        groups: Each row's group, such as its patient. A group is never divided.
        folds: How many to make. With fewer groups than this, each group is a fold.
        validation: The share of each fold's other rows that is held out to stop training.
        seed: Seeds the choice of groups.

    Returns:
        The folds.

    Example:
        >>> rows = np.arange(12)
        >>> [len(fold.test) for fold in kfold(rows % 2, rows // 2, 3, 0.25, seed=0)]
        [4, 4, 4]
    """
    count = len(np.unique(groups))
    if count < 3:
        raise InputError(
            f"The data has {count} independent group(s), such as patients, and cross-validation "
            "needs 3: one each to train, to stop and to test. Add data."
        )
    if count < folds:
        logger.warning("The data has %d independent groups, so it gets %d folds.", count, count)
    made = []
    for number, test in enumerate(_parts(labels, groups, folds, seed), 1):
        others = np.setdiff1d(np.arange(len(labels)), test)
        train, valid = hold_out(labels[others], groups[others], validation, seed + number)
        made.append(RowFold(f"fold-{number:02d}", others[train], others[valid], test))
    return made


def hold_out(
    labels: Int[np.ndarray, " rows"], groups: Shaped[np.ndarray, " rows"], share: float, seed: int
) -> tuple[Int[np.ndarray, " train"], Int[np.ndarray, " valid"]]:
    """Divide rows into training and validation, keeping every class in training.

    Args:
        labels: Each row's class.
        groups: Each row's group. A group is never divided.
        share: The share to validate on. The smaller part is rounded to a half, a third, a quarter
            and so on.
        seed: Seeds the choice of groups.

    Returns:
        The training rows and the validation rows.
    """
    classes = max(2, len(np.unique(labels)))
    parts = _parts(labels, groups, round(1 / min(share, 1 - share)), seed)
    for part in sorted(parts, key=lambda rows: -len(np.unique(labels[rows]))):
        rest = np.setdiff1d(np.arange(len(labels)), part)
        train, valid = (rest, part) if share <= 0.5 else (part, rest)
        if len(np.unique(labels[train])) == classes:
            return train, valid
    raise InputError(
        "A class is found in too few independent groups, such as patients, to be in every "
        "training set. Add data, so that each class is in at least 3."
    )


def _parts(labels: np.ndarray, groups: np.ndarray, count: int, seed: int) -> list[np.ndarray]:
    names, group = np.unique(groups, return_inverse=True)
    count = min(count, len(names), np.unique(labels, return_counts=True)[1].max())
    if count < 2:
        return []
    # Renumbering the groups shuffles them, in the same way in every release of scikit-learn.
    shuffled = np.random.default_rng(seed).permutation(len(names))[group]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        splits = StratifiedGroupKFold(count).split(labels, labels, shuffled)
        return [part for _, part in splits if len(part)]
