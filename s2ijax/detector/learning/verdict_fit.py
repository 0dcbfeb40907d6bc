"""Fitting the verdict to imagined recordings with and without discharges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize

from s2ijax.config.finder import SFREQ
from s2ijax.detector.finder import Finder, clusters, evidence, focus_log_odds
from s2ijax.detector.first_pass import Sightings
from s2ijax.detector.learning.rehearsal import Rehearsal
from s2ijax.methods.arrays import generator

HEALTHY_POSITIVE = 0.02
"""The most of the imagined recordings without discharges that the verdict may call positive.

It is low because people and laboratories that the finder has not seen give more.
"""
_JOINED, _DRAWS = (8, 48), 100
"""That also holds when this many are joined end to end, into about 20 minutes and 2 hours."""


class _Scored(NamedTuple):
    seen: Rehearsal
    score: Float[np.ndarray, " candidates"]


def verdict_log_odds(finder: Finder, seen: Rehearsal) -> float:
    """What a scan's verdict would be."""
    scored = _Scored(seen, finder.revised(seen.sightings, seen.spans))
    return float(np.max(focus_log_odds(_cluster_evidence([scored]), finder.weights["verdict"])))


def verdict_weights(finder: Finder, seen: Sequence[Rehearsal]) -> Float[np.ndarray, " weights"]:
    """Fit `focus_log_odds` to each recording's strongest cluster. No rate may count against."""
    scored = [_Scored(each, finder.revised(each.sightings, each.spans)) for each in seen]
    every = [_cluster_evidence([each]) for each in scored]
    strongest = np.array([rows[np.argmax(rows.sum(axis=1))] for rows in every])
    ill = np.array([bool(each.discharges) for each in seen])

    def loss(weights: np.ndarray) -> float:
        odds = focus_log_odds(strongest, weights)
        return float(np.sum(np.logaddexp(0, odds) - ill * odds) + weights @ weights / 10)

    count = strongest.shape[1]
    bounds = [(0, None)] * (count - 2) + [(None, None)] * 4
    weights = minimize(loss, [*[0.3] * count, 0.0, -2.0], bounds=bounds).x

    healthy, rng = np.flatnonzero(~ill), generator(finder.settings.seed, "verdict")
    by_length = [[every[index] for index in healthy]]
    for joined in _JOINED:
        if 2 * joined <= len(healthy):
            draws = (rng.choice(healthy, joined, replace=False) for _ in range(_DRAWS))
            by_length.append([_cluster_evidence([scored[i] for i in draw]) for draw in draws])
    odds = ([np.max(rows @ weights[:count]) for rows in recordings] for recordings in by_length)
    weights[count - 1] -= max(0, *(np.quantile(each, 1 - HEALTHY_POSITIVE) for each in odds))
    return weights.astype(np.float32)


def _cluster_evidence(parts: Sequence[_Scored]) -> Float[np.ndarray, "clusters features"]:
    """The `evidence` of each cluster of recordings joined end to end, and of an empty one."""
    starts = np.cumsum([0, *(part.seen.length for part in parts)])
    sightings = Sightings(
        *map(np.concatenate, zip(*(p.seen.sightings for p in parts), strict=True))
    )
    onset = (sightings.sample + np.repeat(starts[:-1], [len(p.score) for p in parts])) / SFREQ
    score, minutes = np.concatenate([part.score for part in parts]), starts[-1] / SFREQ / 60
    cluster = clusters(sightings, score)
    members = (cluster == number for number in range(1, cluster.max(initial=0) + 2))
    return np.array([evidence(score[rows], onset[rows], minutes) for rows in members])
