"""From a recording's candidates to its foci, and to whether it holds discharges at all."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from jaxtyping import Float, Shaped
from scipy.special import expit, logsumexp

from s2ijax.datasets.cohort import Signal
from s2ijax.detector import foci
from s2ijax.detector.findings import Candidates, Focus, Verdict

LEAST_MINUTES = 1.0
"""With less than this to judge, finding nothing means nothing."""
LEAST_CLEAN_SHARE = 0.5
_LEANS = 1.5
"""A field with this many times the power on one side is not generalised."""
_FAINT = 5
"""The candidates that are averaged for a focus that has no event."""

Judge = Callable[[np.ndarray, np.ndarray, float], float]
"""From a cluster's scores and onsets, and the minutes judged, to the log-odds of a focus."""


def count_log_odds(count: int, minutes: float, false_per_minute: float) -> float:
    """The log-odds of a focus from its number of detections alone, at even prior odds.

    People's rates of false detections differ, so they are taken to be exponentially distributed
    about the model's. A rate that is usual among them is then no evidence, however long it lasts.
    A focus raises the mean rate by a factor between 3 and 100.
    """
    expected = false_per_minute * minutes * np.append(1, np.geomspace(3, 100, 8)) + 1e-9
    # A Poisson count whose mean is exponential follows the geometric distribution.
    likelihood = count * np.log(expected) - (count + 1) * np.log1p(expected)
    return float(logsumexp(likelihood[1:]) - np.log(len(expected) - 1) - likelihood[0])


def judged(
    candidates: Candidates,
    judge: Judge,
    threshold: float,
    signal: Signal,
    ch_names: Sequence[str],
    minutes: tuple[float, float],
) -> tuple[Candidates, Verdict]:
    """Weigh each cluster, and describe those that hold an event or are convincing.

    Args:
        candidates: Every candidate. Their `focus` holds what `foci.group` gave.
        judge: Weighs one cluster against recordings without discharges.
        threshold: The model's own, above which a candidate counts towards a focus.
        signal: What was scanned, to average the detections from.
        ch_names: Its channels.
        minutes: The time that was clean enough to judge, and all the time that was scanned.

    Returns:
        The candidates with their foci's numbers, and the verdict.
    """
    (clean, scanned), cluster = minutes, candidates.focus
    clusters = [cluster == number for number in range(1, cluster.max(initial=0) + 1)]
    odds = [judge(candidates.score[rows], candidates.onset[rows], clean) for rows in clusters]
    ranked = sorted(zip(map(float, expit(odds)), clusters, strict=True), key=lambda pair: -pair[0])
    numbers, found = np.zeros(len(candidates), int), list[Focus]()
    for probability, members in ranked:
        events = members & (candidates.probability >= threshold)
        if events.any() or probability > 0.5:
            numbers[members] = number = len(found) + 1
            # Faint discharges can be convincing together, though none passes the threshold alone.
            likeliest = np.flatnonzero(members)[np.argsort(-candidates.score[members])[:_FAINT]]
            onsets = candidates.onset[events if events.any() else np.sort(likeliest)]
            mean, noise = foci.average(signal, np.rint(onsets * signal.sfreq).astype(int))
            heights = foci.peak_maps(mean, np.array([mean.shape[1] // 2]), signal.sfreq)
            (electrode,), (amplitude,) = foci.largest(heights, ch_names)
            weight, count = candidates.probability * members, int(events.sum())
            side, depth = (_vote(labels, weight) for labels in (candidates.side, candidates.depth))
            side = _leaning(heights[0], ch_names) if side == "both" else side
            rate = 60 * count / clean
            place = (side, str(electrode), float(amplitude), depth)
            average = (mean, noise, tuple(ch_names), signal.sfreq)
            found.append(Focus(number, round(probability, 6), count, rate, *place, *average))

    best, side = float(expit(judge(np.zeros(0), np.zeros(0), clean))), "n/a"
    if ranked:
        best, side = ranked[0][0], _vote(candidates.side, candidates.probability * ranked[0][1])
    if found and found[0].probability == round(best, 6):
        side = found[0].side
    # A second focus makes the finding bilateral if it is convincing, and not dwarfed by the first.
    rivals = [f for f in found if f.probability > 0.5 and 3 * f.count > found[0].count]
    if {"left", "right"} <= {focus.side for focus in rivals}:
        side = "both"
    verdict = Verdict(round(best, 6), side, _status(clean, scanned), tuple(found))
    return dataclasses.replace(candidates, focus=numbers), verdict


def _leaning(heights: Float[np.ndarray, " channels"], ch_names: Sequence[str]) -> str:
    """The side of a focus near the midline, which its average shows better than any one event."""
    left, right = (
        sum(height**2 for height, name in zip(heights, ch_names, strict=True) if name[-1] in digits)
        for digits in ("13579", "02468")
    )
    return "left" if left > _LEANS * right else "right" if right > _LEANS * left else "both"


def _vote(labels: Shaped[np.ndarray, " n"], weight: Float[np.ndarray, " n"]) -> str:
    names, index = np.unique(labels, return_inverse=True)
    return str(names[np.argmax(np.bincount(index, weight))])


def _status(clean: float, scanned: float) -> Literal["judged", "too short", "too noisy"]:
    if clean < LEAST_CLEAN_SHARE * scanned:
        return "too noisy"
    return "too short" if clean < 0.95 * LEAST_MINUTES else "judged"
