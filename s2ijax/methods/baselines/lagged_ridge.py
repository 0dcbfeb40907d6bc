"""The linear rival of the mappers: each contact as a filtered sum of the scalp channels."""

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

Scalp = Float[np.ndarray, "segments channels time"]
Ieeg = Float[np.ndarray, "segments contacts time"]
Filters = Float[np.ndarray, "channels taps contacts"]

_PENALTIES = np.logspace(-4, 3, 15)
"""In units of the mean eigenvalue, so that they suit any amplitude and amount of data."""
_VALIDATION = 0.2


def fit_ridge(scalp: Scalp, ieeg: Ieeg, lags: int) -> Filters:
    """Ridge regression on `lags` samples each way. Band-passed signals need no intercept.

    Each contact's penalty is the one that best predicts the last segments from the others.
    scikit-learn's RidgeCV would leave out single samples, which their neighbours give away.
    """
    split = len(scalp) - max(1, round(_VALIDATION * len(scalp)))
    gram, cross = _moments(scalp[:split], ieeg[:split], lags)
    late_gram, late_cross = _moments(scalp[split:], ieeg[split:], lags)
    trial = _solutions(gram, cross, _PENALTIES[:, None, None])
    # |y - Xw|² less the |y|² that all penalties share
    errors = np.sum(trial * (late_gram @ trial - 2 * late_cross), axis=1)
    weights = _solutions(gram + late_gram, cross + late_cross, _PENALTIES[errors.argmin(axis=0)])
    return weights.reshape(scalp.shape[1], 2 * lags + 1, -1).astype(np.float32)


def apply_ridge(filters: Filters, scalp: Scalp) -> Ieeg:
    weights = filters.reshape(-1, filters.shape[-1]).T
    return np.stack([weights @ _lagged(segment, filters.shape[1] // 2) for segment in scalp])


def _lagged(
    segment: Float[np.ndarray, "channels time"], lags: int
) -> Float[np.ndarray, "channels*taps time"]:
    n_times = segment.shape[1]
    padded = np.pad(segment, ((0, 0), (lags, lags)))
    return sliding_window_view(padded, n_times, axis=1).reshape(-1, n_times)


def _moments(scalp: Scalp, ieeg: Ieeg, lags: int) -> tuple[np.ndarray, np.ndarray]:
    size = scalp.shape[1] * (2 * lags + 1)
    gram, cross = np.zeros((size, size)), np.zeros((size, ieeg.shape[1]))
    for segment, target in zip(scalp, ieeg, strict=True):
        lagged = _lagged(segment, lags)
        gram += lagged @ lagged.T
        cross += lagged @ target.T
    return gram, cross


def _solutions(gram: np.ndarray, cross: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(gram)
    return vectors @ (vectors.T @ cross / (values[:, None] + penalties * (values.mean() or 1.0)))
