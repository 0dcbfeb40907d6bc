"""What GLACE's paper measures besides accuracy: its mappers' fit, and how trials correlate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from s2ijax.datasets.cohort import Cohort
from s2ijax.evaluation.metrics import mapping_r
from s2ijax.evaluation.protocols import Fold
from s2ijax.evaluation.rates import mean_interval
from s2ijax.methods import arrays
from s2ijax.methods.asae.mappers import estimate
from s2ijax.papers.glace.sequences import ORDERS, in_time, succession

EDGES = np.linspace(-6, 6, 121)
"""The bins of the regression plots, in units of a subject's intracranial RMS."""
MAP_TRIALS = 400

Arrays = dict[str, np.ndarray]


def regression(mappers: Sequence[dict[str, Any]], folds: Sequence[Fold], squash: float) -> Arrays:
    """Compare estimated with true intracranial EEG, for the paper's Figure 7.

    Both signals are in units of the subject's RMS, so an estimate of zero has an MSE of 1.

    Args:
        mappers: The weights of each fold's mapper.
        folds: The folds, whose test subjects are scored.
        squash: The mappers' `squash` setting.

    Returns:
        The `subjects` with each one's `mapping_r` and `mse`. Over all their samples, the `counts`
        of a histogram and the slope and intercept of a `line`.
    """
    names, r, mse = [], [], []
    counts, sums = np.zeros((len(EDGES) - 1,) * 2), np.zeros((3, 3))
    for mapper, fold in zip(mappers, folds, strict=True):
        unitless = {**mapper, "microvolts": np.float32(squash) * (mapper["microvolts"] > 0)}
        for subject in (tested for tested in fold.test if tested.contact_mask.any()):
            scalp, real = subject.scalp, subject.contact_mask
            true = subject.ieeg.trials / arrays.ieeg_amplitude(subject)
            estimated = estimate(unitless, arrays.scaled(scalp, arrays.amplitude(scalp)))
            x, y = true[:, real].ravel(), estimated[:, real].ravel()
            names.append(subject.name)
            r.append(mapping_r(true, estimated, real))
            mse.append(np.mean((x - y) ** 2))
            counts += np.histogram2d(x, y, (EDGES, EDGES))[0]
            # These sums give the least-squares line without keeping every sample in memory.
            terms = np.stack([x, np.ones(len(x)), y])
            sums += terms @ terms.T
    line = np.linalg.lstsq(sums[:2, :2], sums[:2, 2])[0]
    figures = {"subjects": names, "mapping_r": r, "mse": mse, "counts": counts, "line": line}
    return {key: np.asarray(value) for key, value in figures.items()}


def regression_summary(fit: Mapping[str, np.ndarray], kind: str, confidence: float) -> dict:
    """The entry of one `regression` in `results.json`."""
    means = {key: mean_interval(fit[key], confidence) for key in ("mapping_r", "mse")}
    return {
        "kind": kind,
        **{key: mean.value for key, mean in means.items()},
        "intervals": {key: (mean.low, mean.high) for key, mean in means.items()},
        "subjects": {
            name: {key: fit[key][i] for key in means} for i, name in enumerate(fit["subjects"])
        },
    }


def describe_order(cohort: Cohort, seed: int) -> Arrays:
    """How successive labels correlate in each order, and Figure 5 for the largest subject."""
    subject = max(cohort.subjects, key=len)
    rows = in_time(subject.scalp).rows[:MAP_TRIALS]
    described: dict[str, Any] = {
        "succession": [succession(cohort.subjects, order, seed).r for order in ORDERS],
        "subject": subject.name,
        "labels": subject.labels[rows],
    }
    for signal, channels in (("scalp", slice(None)), ("ieeg", subject.contact_mask)):
        flat = getattr(subject, signal).trials[rows][:, channels].reshape(len(rows), -1)
        if flat.size:
            with np.errstate(invalid="ignore", divide="ignore"):  # A flat trial has no r.
                described[signal] = np.corrcoef(flat).astype(np.float16)
    return {key: np.asarray(value) for key, value in described.items()}
