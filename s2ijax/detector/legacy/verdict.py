"""The foci and the verdict of a model without templates, from its clusters of candidates."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int, Shaped
from scipy.special import expit

from s2ijax.datasets.cohort import Signal
from s2ijax.detector import peaks
from s2ijax.detector.calibration import Calibration
from s2ijax.detector.findings import Candidates, Findings, Focus, SetAside, Verdict
from s2ijax.detector.verdict import LEANS, sides, status
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.tiling import minutes

_FAINT = 5
"""The candidates that are averaged for a focus that has no event."""

Judge = Callable[[np.ndarray, np.ndarray, float], float]
"""From a cluster's scores and onsets, and the minutes judged, to the log-odds of a focus."""


def findings(
    stream: Stream,
    signal: Signal,
    described: tuple[np.ndarray, ...],
    cluster: Int[np.ndarray, " candidates"],
    judge: Judge,
    calibration: Calibration,
    set_aside: tuple[SetAside, ...] = (),
) -> Findings:
    """Weigh each cluster, and describe those that hold an event or are convincing.

    Args:
        stream: The recording.
        signal: What was scanned of it, to average the detections from.
        described: Each candidate's sample, score, side, `peaks.peak_maps` and depth.
        cluster: What `clusters.group` gave each.
        judge: Weighs one cluster against recordings without discharges.
        calibration: The model's.
        set_aside: What was too noisy to judge.
    """
    (sample, score, side, heights, depth), names = described, stream.ch_names
    onset, chance = (sample / signal.sfreq).round(6), calibration.probability(score)
    candidates = Candidates(
        onset, score, chance, side, *peaks.largest(heights, names), depth, cluster
    )
    scanned = minutes(signal)
    clean = scanned - sum(each.duration for each in set_aside if not each.channel) / 60

    def probability(rows: np.ndarray) -> float:
        return float(expit(judge(score[rows], onset[rows], clean) - calibration.verdict_shift))

    clusters = [cluster == number for number in range(1, cluster.max(initial=0) + 1)]
    ranked = sorted(((probability(rows), rows) for rows in clusters), key=lambda pair: -pair[0])
    numbers, found = np.zeros(len(candidates), int), list[Focus]()
    for belief, members in ranked:
        events = members & (chance >= calibration.threshold)
        if events.any() or belief > 0.5:
            numbers[members] = number = len(found) + 1
            # Faint discharges can be convincing together, though none passes the threshold alone.
            likeliest = np.flatnonzero(members)[np.argsort(-score[members])[:_FAINT]]
            onsets = onset[events if events.any() else np.sort(likeliest)]
            mean, noise = peaks.average(signal, np.rint(onsets * signal.sfreq).astype(int))
            maps = peaks.peak_maps(mean, np.array([mean.shape[1] // 2]), signal.sfreq)
            (electrode,), (amplitude,) = peaks.largest(maps, names)
            its_side, its_depth = (_vote(labels, chance * members) for labels in (side, depth))
            its_side = _leaning(maps[0], names) if its_side == "both" else its_side
            count, place = (
                int(events.sum()),
                (its_side, str(electrode), float(amplitude), its_depth),
            )
            average = (mean, noise, tuple(names), signal.sfreq)
            found.append(
                Focus(number, round(belief, 6), count, 60 * count / clean, *place, *average)
            )

    best, where = probability(np.zeros(len(score), bool)), "n/a"
    if ranked:
        best, where = ranked[0][0], _vote(side, chance * ranked[0][1])
    if found and found[0].probability == round(best, 6):
        where = found[0].side
    verdict = Verdict(round(best, 6), sides(found, where), status(clean, scanned), tuple(found))
    candidates = dataclasses.replace(candidates, focus=numbers)
    return Findings(candidates, verdict, set_aside, scanned, stream, signal)


def _leaning(heights: Float[np.ndarray, " channels"], ch_names: Sequence[str]) -> str:
    """The side of a focus near the midline, which its average shows better than any one event."""
    left, right = (
        sum(height**2 for height, name in zip(heights, ch_names, strict=True) if name[-1] in digits)
        for digits in ("13579", "02468")
    )
    return "left" if left > LEANS * right else "right" if right > LEANS * left else "both"


def _vote(labels: Shaped[np.ndarray, " n"], weight: Float[np.ndarray, " n"]) -> str:
    names, index = np.unique(labels, return_inverse=True)
    return str(names[np.argmax(np.bincount(index, weight))])
