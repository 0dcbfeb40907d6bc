"""What GLACE's paper measures besides accuracy: its mappers' fit, and how trials correlate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from s2ijax.data.cohort import Cohort
from s2ijax.evaluation.metrics import mapping_r
from s2ijax.evaluation.protocols import Fold
from s2ijax.evaluation.statistics import mean_interval
from s2ijax.methods import arrays
from s2ijax.methods.asae.mappers import estimate
from s2ijax.papers.glace.sequences import ORDERS, in_time, succession

EDGES = np.linspace(-6, 6, 121)
"""The bins of the regression plots, in units of a subject's intracranial RMS."""
MAP_TRIALS = 400

Arrays = dict[str, np.ndarray]


def regression(mappers: Sequence[dict[str, Any]], folds: Sequence[Fold], squash: float) -> Arrays:
    """Each test subject's r and MSE, and all their samples as a histogram with its line.

    Both signals are in units of the subject's RMS, so an estimate of zero has an MSE of 1.
    """
    names, r, mse = [], [], []
    counts, sums = np.zeros((len(EDGES) - 1,) * 2), np.zeros((3, 3))
    for mapper, fold in zip(mappers, folds, strict=True):
        unitless = {**mapper, "microvolts": np.float32(squash) * (mapper["microvolts"] > 0)}
        for subject in (own for own in fold.test if own.contact_mask.any()):
            scalp, real = subject.scalp, subject.contact_mask
            true = subject.ieeg.trials / arrays.ieeg_amplitude(subject)
            estimated = estimate(unitless, arrays.scaled(scalp, arrays.amplitude(scalp)))
            x, y = true[:, real].ravel(), estimated[:, real].ravel()
            names.append(subject.name)
            r.append(mapping_r(true, estimated, real))
            mse.append(np.mean((x - y) ** 2))
            counts += np.histogram2d(x, y, (EDGES, EDGES))[0]
            terms = np.stack([x, np.ones(len(x)), y])
            sums += terms @ terms.T
    line = np.linalg.lstsq(sums[:2, :2], sums[:2, 2])[0]
    figures = {"subjects": names, "mapping_r": r, "mse": mse, "counts": counts, "line": line}
    return {key: np.asarray(value) for key, value in figures.items()}


def regression_summary(own: Mapping[str, np.ndarray], kind: str, confidence: float) -> dict:
    """The entry of one `regression` in `results.json`."""
    means = {key: mean_interval(own[key], confidence) for key in ("mapping_r", "mse")}
    return {
        "kind": kind,
        **{key: mean.value for key, mean in means.items()},
        "intervals": {key: (mean.low, mean.high) for key, mean in means.items()},
        "subjects": {
            name: {key: own[key][i] for key in means} for i, name in enumerate(own["subjects"])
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
            with np.errstate(invalid="ignore", divide="ignore"):  # a flat trial has no r
                described[signal] = np.corrcoef(flat).astype(np.float16)
    return {key: np.asarray(value) for key, value in described.items()}
