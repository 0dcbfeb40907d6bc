"""Stepwise discriminant analysis. scikit-learn selects by cross-validation, not by F tests."""

import numpy as np
from jaxtyping import Float, Int
from scipy import stats

TOLERANCE = 1e-4
"""A feature cannot enter if the chosen ones leave less than this share of its variance."""


def stepwise(
    features: Float[np.ndarray, "trials features"],
    labels: Int[np.ndarray, " trials"],
    enter: float,
    remove: float,
    most: int,
) -> Int[np.ndarray, " chosen"]:
    """The features that partial F tests choose, in a regression of the labels on them.

    For two classes this is the selection by Wilks' lambda.
    """
    columns = np.column_stack([features, labels]).astype(np.float64)
    columns -= columns.mean(axis=0)
    swept = columns.T @ columns
    floor = TOLERANCE * swept.diagonal()
    chosen = np.zeros(features.shape[1], bool)
    for _ in range(10 * most):
        pivots, residual = swept.diagonal()[:-1], swept[-1, -1]
        if residual <= floor[-1]:
            break
        # By how much the residual sum of squares would change, were each feature to enter or leave.
        usable = chosen | (pivots > floor[:-1])
        change = np.where(usable, swept[:-1, -1] ** 2 / np.where(usable, abs(pivots), 1), 0)
        freedom = len(labels) - 1 - int(chosen.sum())
        worst = np.argmin(np.where(chosen, change, np.inf))
        best = np.argmax(np.where(chosen, 0, change))
        if chosen.any() and _p_value(change[worst], residual, freedom) > remove:
            moved = worst
        elif (
            chosen.sum() < most
            and not chosen[best]
            and _p_value(change[best], residual - change[best], freedom - 1) < enter
        ):
            moved = best
        else:
            break
        _sweep(swept, moved, leaving=chosen[moved])
        chosen[moved] ^= True
    return np.flatnonzero(chosen)


def _p_value(change: float, residual: float, freedom: int) -> float:
    if freedom < 1:
        return 1.0
    return stats.f.sf(change * freedom / residual, 1, freedom) if residual > 0 else 0.0


def _sweep(matrix: np.ndarray, k: np.integer, leaving: bool) -> None:
    """The symmetric sweep operator, in place: regress every column on column k, or undo that."""
    pivot, row = matrix[k, k], matrix[k].copy()
    matrix -= np.outer(row, row / pivot)
    matrix[k] = matrix[:, k] = row / (-pivot if leaving else pivot)
    matrix[k, k] = -1 / pivot
