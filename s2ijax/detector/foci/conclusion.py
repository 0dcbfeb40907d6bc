"""From one person's weighed events to each recording's findings."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from s2ijax.config.finder import ELECTRODES, ORIGINS, SFREQ
from s2ijax.detector import peaks
from s2ijax.detector.calibration import Calibration
from s2ijax.detector.findings import Candidates, Dismissed, Estimate, Findings, Focus, Verdict
from s2ijax.detector.foci.deep.activity import Activity, Members
from s2ijax.detector.foci.estimate import Expected, Projected, Train
from s2ijax.detector.foci.timeline import Timeline
from s2ijax.detector.foci.weighing import Repeats, Weighed
from s2ijax.detector.search import Recording
from s2ijax.detector.spool import Part
from s2ijax.detector.verdict import sides, status
from s2ijax.preprocessing.tiling import minutes

Describe = Callable[[np.ndarray, np.ndarray], Focus]
"""From the samples of some events, and their weights."""
Follow = Callable[[Sequence[Focus], Members], list[Activity]]
"""From the foci and their candidates to the deep sources behind them."""

_NO_GROUP = -6.0
"""The verdict's log-odds in a recording with no candidate worth a template."""
_FLANK = 16
_POSSIBLE = 0.03
"""A less likely candidate adds nothing to an average or to the estimate."""


def conclusions(
    timeline: Timeline,
    recordings: Sequence[Recording],
    repeats: Repeats,
    events: Weighed,
    calibration: Calibration,
    describe: Describe,
    follow: Follow,
    contacts: tuple[str, ...],
) -> list[Findings]:
    """Describe the groups that are convincing or hold an event, and divide all by recording."""
    chance = calibration.probability(events.score)
    belief = expit(events.odds - calibration.verdict_shift)
    foci, number = _foci(events, chance, belief, repeats.seeds, calibration.threshold, describe)
    side, electrode, amplitude, depth = _places(timeline, events, foci, number)
    columns = (events.score, chance, side, electrode, amplitude, depth, number)
    members = Members(np.rint(events.sample).astype(int), chance * (chance >= _POSSIBLE), number)
    deep = follow(foci, members)
    followed = {each.focus.number for each in deep if each.focus.depth == "deep"}
    alone = [focus for focus in foci if focus.number not in followed]
    for each in deep:
        foci[each.focus.number - 1] = each.focus
    best = round(float(belief.max(initial=expit(_NO_GROUP))), 6)
    results = []
    for index, recording in enumerate(recordings):
        start, stop = timeline.offsets[index : index + 2]
        rows = slice(*np.searchsorted(events.sample, (start, stop)))
        onset = ((events.sample[rows] - start) / SFREQ).round(6)
        found = Candidates(onset, *(column[rows] for column in columns))
        scanned, set_aside = minutes(recording.signal), timeline.set_aside[index]
        clean = scanned - sum(each.duration for each in set_aside if not each.channel) / 60
        own = tuple(_within(f, found, calibration.threshold, clean, len(recordings)) for f in foci)
        first = max(own, key=lambda focus: focus.probability, default=None)
        likeliest = str(found.side[found.score.argmax()]) if len(found) else "n/a"
        probability = first.probability if first and len(recordings) > 1 else best
        where = sides(own, first.side if first else likeliest)
        dismissed = tuple(
            Dismissed(each.cause, each.reason, each.electrode, (at - start) / SFREQ)
            for each in repeats.dismissed
            if len(at := each.sample[(start <= each.sample) & (each.sample < stop)])
        )
        trains = [_train(focus, found, events.size[rows]) for focus in alone]
        sources = [_projected(each, own, start, recording) for each in deep]
        mapped = recording.mapped
        expected = Expected(mapped.sfreq, mapped.spans, len(contacts), trains, sources)
        verdict = Verdict(probability, where, status(clean, scanned), own)
        scan = (found, verdict, set_aside, scanned, recording.stream, timeline.scalps[index])
        estimate = Estimate(contacts, expected, expected.largest)
        results.append(Findings(*scan, dismissed=dismissed, estimate=estimate))
    return results


def _foci(
    events: Weighed,
    chance: Float[np.ndarray, " events"],
    belief: Float[np.ndarray, " groups"],
    seeds: Int[np.ndarray, " seeds"],
    threshold: float,
    describe: Describe,
) -> tuple[list[Focus], Int[np.ndarray, " events"]]:
    """The foci, the likeliest first, and the number of each event's."""
    number, foci = np.zeros(len(chance), int), list[Focus]()
    for index in np.argsort(-events.odds, kind="stable").tolist():
        own, seeded = events.group == index, bool(len(seeds)) and index == 0
        if used := np.flatnonzero(own & (chance >= _POSSIBLE)).tolist():
            sample, weight = np.rint(events.sample[used]).astype(int), chance[used]
        else:
            sample, weight = seeds, np.ones(len(seeds))
        if seeded or (used and (weight.max() >= threshold or belief[index] > 0.5)):
            number[own] = len(foci) + 1
            focus, probability = describe(sample, weight), round(float(belief[index]), 6)
            focus = dataclasses.replace(focus, number=len(foci) + 1, seeded=seeded)
            foci.append(dataclasses.replace(focus, probability=probability))
    return foci, number


def _places(
    timeline: Timeline, events: Weighed, foci: Sequence[Focus], number: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each event's side, electrode, amplitude and depth. It lies where its focus does, if any."""
    origin = np.append(timeline.waves.origin.argmax(axis=1), -1)[events.wave]
    depth, side = np.array([*ORIGINS, ("n/a", "n/a")])[origin].T
    for focus in foci:
        side[number == focus.number], depth[number == focus.number] = focus.side, focus.depth
    heights = np.vstack([timeline.waves.heights, np.zeros(len(ELECTRODES))])[events.wave]
    for row in np.flatnonzero(events.wave < 0).tolist():
        at = int(events.sample[row])
        around = timeline.scalps[0].whole.read(max(at - _FLANK, 0), at + _FLANK + 1)
        heights[row] = peaks.peak_maps(around, np.array([min(at, _FLANK)]), SFREQ)[0]
    return side, *peaks.largest(heights, ELECTRODES), depth


def _within(focus: Focus, found: Candidates, threshold: float, clean: float, files: int) -> Focus:
    """A focus in one recording. Among several, it is no likelier there than its best event."""
    chances = found.probability[found.focus == focus.number]
    count, most = int(np.sum(chances >= threshold)), chances.max(initial=0) if files > 1 else 1
    probability, rate = min(focus.probability, float(most)), 60 * count / clean if count else 0.0
    return dataclasses.replace(focus, probability=probability, count=count, per_hour=rate)


def _projected(
    activity: Activity, foci: Sequence[Focus], offset: int, recording: Recording
) -> Projected:
    """A deep source in one recording, as far as its focus is believed there."""
    believed = min(2 * foci[activity.focus.number - 1].probability, 1)
    signal = Part(activity.signal, offset, recording.signal.spans)
    return Projected(signal, believed * activity.pattern, activity.largest)


def _train(focus: Focus, found: Candidates, size: Float[np.ndarray, " candidates"]) -> Train:
    own = (found.focus == focus.number) & (found.probability >= _POSSIBLE)
    # A lone wave in a group that is probably no focus says little of any contact.
    gain = found.probability * min(2 * focus.probability, 1)
    # On the scalp, a deep discharge's size also tells how far it spread.
    gain *= size ** (0.5 if focus.depth == "deep" else 1)
    return Train(focus, found.onset[own], gain[own])
