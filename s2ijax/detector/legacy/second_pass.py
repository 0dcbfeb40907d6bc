"""Adapting to a recording: each candidate is weighed again against those around it."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from s2ijax.config.finder import SFREQ
from s2ijax.datasets.cohort import Spans
from s2ijax.detector.candidates import Waves
from s2ijax.detector.legacy.repetition_network import Peers, RepetitionNetwork
from s2ijax.detector.whitening import Whitened

VOTERS = 128
"""The likeliest candidates of a neighbourhood, which are all that can support another."""
NEIGHBOURHOOD_MINUTES = 5.5
"""A recording is adapted to in equal parts up to this long, so its length changes no score."""
_SNIPPET = np.arange(-10, 18)
"""The samples around a peak that candidates are compared on."""


def neighbourhoods(
    sample: np.ndarray, spans: Spans
) -> Iterator[tuple[Int[np.ndarray, " n"], float]]:
    """The rows of each neighbourhood's candidates, and its minutes of signal."""
    starts, stops = np.array(spans).T
    before = np.append(0, np.cumsum(stops - starts))
    span = np.searchsorted(starts, sample, side="right") - 1
    minutes = before[-1] / SFREQ / 60
    count = math.ceil(minutes / NEIGHBOURHOOD_MINUTES)
    part = (before[span] + sample - starts[span]) * count // before[-1]
    for rows in np.split(np.arange(len(sample)), np.flatnonzero(np.diff(part)) + 1):
        yield rows, minutes / count


def _peers(waves: Waves, snippet: np.ndarray, rows: Int[np.ndarray, " n"]) -> Peers:
    """Up to `VOTERS` candidates, padded to that many."""
    chosen = waves.take(rows)
    features = np.hstack([chosen.origin, 2 * chosen.appearance])
    columns = (chosen.sample / SFREQ, chosen.score, features, snippet[rows], np.ones(len(rows)))
    padded = [np.zeros((VOTERS, *column.shape[1:]), np.float32) for column in columns]
    for into, column in zip(padded, columns, strict=True):
        into[: len(rows)] = column
    return Peers(*padded)


def revised(variables: Any, waves: Waves, snippet: np.ndarray, spans: Spans) -> np.ndarray:
    """Each candidate's log-odds, given the others and the `snippets` of all."""
    score = np.empty(len(waves.score))
    for rows, minutes in neighbourhoods(waves.sample, spans):
        voters = _peers(
            waves, snippet, rows[np.argsort(-waves.score[rows], kind="stable")[:VOTERS]]
        )
        for first in range(0, len(rows), VOTERS):
            asked = rows[first : first + VOTERS]
            answer = _revise(variables, _peers(waves, snippet, asked), voters, np.float32(minutes))
            score[asked] = np.asarray(answer)[: len(asked)]
    return score


@jax.jit
def _revise(variables: Any, asked: Peers, voters: Peers, minutes: Array) -> Any:
    return RepetitionNetwork().apply(variables, asked, voters, minutes)


def snippets(views: Whitened, at: np.ndarray) -> Float[np.ndarray, "peaks features"]:
    """The signal around some peaks, in coordinates in which the background is white."""
    power, axes = np.linalg.eigh(views.covariance)
    white = (axes / np.sqrt(np.maximum(power, 0) + 0.02 * power.mean() + 1e-9)) @ axes.T
    around = views.filtered[np.clip(at[:, None] + _SNIPPET, 0, len(views.filtered) - 1)]
    basis = _snippet_basis()
    return (basis @ around @ white).reshape(len(at), len(basis) * len(white))


@functools.cache
def _snippet_basis() -> Float[np.ndarray, "components time"]:
    """A few smooth waveforms that span the usual discharges, so that little noise is compared."""
    widths = np.geomspace(1.5, 8, 8)[:, None, None]
    bumps = np.exp(-(((_SNIPPET - np.arange(-1, 7)[:, None]) / widths) ** 2))
    bumps = (bumps * np.exp(-np.abs(np.arange(-1, 7))[:, None] / 4)).reshape(-1, len(_SNIPPET))
    bumps -= bumps.mean(axis=1, keepdims=True)
    return np.linalg.svd(bumps, full_matrices=False)[2][:4].astype(np.float32)
