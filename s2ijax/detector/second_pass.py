"""Adapting to a recording: each candidate is weighed again against those around it."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from s2ijax.config.finder import SFREQ
from s2ijax.datasets.cohort import Spans
from s2ijax.detector.first_pass import Sightings
from s2ijax.detector.legacy.repetition_network import Peers, RepetitionNetwork

VOTERS = 128
"""The likeliest candidates of a neighbourhood, which are all that can support another."""
NEIGHBOURHOOD_MINUTES = 5.5
"""A recording is adapted to in equal parts up to this long, so its length changes no score."""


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


def likeliest(sightings: Sightings, rows: Int[np.ndarray, " n"]) -> Int[np.ndarray, " voters"]:
    return rows[np.argsort(-sightings.score[rows], kind="stable")[:VOTERS]]


def peers(sightings: Sightings, rows: Int[np.ndarray, " n"]) -> Peers:
    """Up to `VOTERS` candidates, padded to that many."""
    chosen = sightings.take(rows)
    features = np.hstack([chosen.origin, 2 * chosen.appearance])
    columns = (chosen.sample / SFREQ, chosen.score, features, chosen.snippet, np.ones(len(rows)))
    padded = [np.zeros((VOTERS, *column.shape[1:]), np.float32) for column in columns]
    for into, column in zip(padded, columns, strict=True):
        into[: len(rows)] = column
    return Peers(*padded)


def revised(variables: Any, sightings: Sightings, spans: Spans) -> Float[np.ndarray, " candidates"]:
    """Each candidate's log-odds, given the others."""
    score = np.empty(len(sightings.score))
    for rows, minutes in neighbourhoods(sightings.sample, spans):
        voters = peers(sightings, likeliest(sightings, rows))
        for first in range(0, len(rows), VOTERS):
            asked = rows[first : first + VOTERS]
            answer = _revise(variables, peers(sightings, asked), voters, np.float32(minutes))
            score[asked] = np.asarray(answer)[: len(asked)]
    return score


@jax.jit
def _revise(variables: Any, asked: Peers, voters: Peers, minutes: Array) -> Any:
    return RepetitionNetwork().apply(variables, asked, voters, minutes)
