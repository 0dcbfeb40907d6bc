"""From one person's weighed events to each recording's findings."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

from s2ijax.config.finder import ELECTRODES, ORIGINS, SFREQ
from s2ijax.detector import peaks
from s2ijax.detector.calibration import Calibration
from s2ijax.detector.findings import Candidates, Dismissed, Estimate, Findings, Focus, Verdict
from s2ijax.detector.foci.estimate import Expected, Train
from s2ijax.detector.foci.timeline import Timeline
from s2ijax.detector.foci.weighing import Repeats, Weighed
from s2ijax.detector.search import Recording
from s2ijax.detector.verdict import sides, status
from s2ijax.preprocessing.tiling import minutes

Describe = Callable[[np.ndarray, np.ndarray], Focus]
"""From the samples of some events, and their weights."""

_NO_GROUP = -6.0
"""The verdict's log-odds in a recording with no candidate worth a template."""
_POSSIBLE = 0.03
"""A less likely candidate adds nothing to an average or to the estimate."""


def conclusions(
    timeline: Timeline,
    recordings: Sequence[Recording],
    repeats: Repeats,
    events: Weighed,
    calibration: Calibration,
    describe: Describe,
    contacts: tuple[str, ...],
) -> list[Findings]:
    """Describe the groups that are convincing or hold an event, and divide all by recording."""
    chance = calibration.probability(events.score)
    belief, seeded = expit(events.odds - calibration.verdict_shift), bool(len(repeats.seeds))
    number, foci = np.zeros(len(chance), int), list[Focus]()
    for index in np.argsort(-events.odds, kind="stable").tolist():
        own, asked = events.group == index, seeded and index == 0
        if (
            asked
            or np.any(chance[own] >= calibration.threshold)
            or (own.any() and belief[index] > 0.5)
        ):
            used = own & (chance >= min(_POSSIBLE, chance[own].max(initial=0)))
            sample, weight = np.rint(events.sample[used]).astype(int), chance[used] + 1e-6
            focus = (
                describe(sample, weight)
                if used.any()
                else describe(repeats.seeds, np.ones(len(repeats.seeds)))
            )
            number[own] = len(foci) + 1
            probability = round(float(belief[index]), 6)
            foci.append(
                dataclasses.replace(
                    focus, number=len(foci) + 1, probability=probability, seeded=asked
                )
            )

    # An event lies where its focus does. Any other is as the network read it.
    origin = np.vstack([timeline.waves.origin, np.zeros(len(ORIGINS))])[events.wave]
    depth, side = np.array([*ORIGINS, ("n/a", "n/a")])[
        np.where(events.wave < 0, -1, origin.argmax(axis=1))
    ].T
    heights = np.vstack([timeline.waves.heights, np.zeros(len(ELECTRODES))])[events.wave]
    for focus in foci:
        side[number == focus.number], depth[number == focus.number] = focus.side, focus.depth
    whole = timeline.scalps[0].whole
    for row in np.flatnonzero(events.wave < 0).tolist():
        first = max(int(events.sample[row]) - 16, 0)
        at = np.array([int(events.sample[row]) - first])
        heights[row] = peaks.peak_maps(whole.read(first, first + 33), at, SFREQ)[0]
    electrode, amplitude = peaks.largest(heights, ELECTRODES)
    best = float(belief.max(initial=expit(_NO_GROUP - calibration.verdict_shift)))

    def findings(index: int, recording: Recording) -> Findings:
        start, stop = timeline.offsets[index : index + 2]
        rows = slice(*np.searchsorted(events.sample, (start, stop)))
        onset, here, focus_of = (
            ((events.sample[rows] - start) / SFREQ).round(6),
            chance[rows],
            number[rows],
        )
        columns = (events.score, chance, side, electrode, amplitude, depth, number)
        candidates = Candidates(onset, *(column[rows] for column in columns))
        scanned, set_aside = minutes(recording.signal), timeline.set_aside[index]
        clean = scanned - sum(each.duration for each in set_aside if not each.channel) / 60
        own, trains = [], []
        for focus in foci:
            its = focus_of == focus.number
            count = int(np.sum(here[its] >= calibration.threshold))
            shown = (
                min(focus.probability, float(here[its].max(initial=0)))
                if recordings[1:]
                else focus.probability
            )
            rate = 60 * count / clean if count else 0.0
            own.append(dataclasses.replace(focus, probability=shown, count=count, per_hour=rate))
            its &= here >= _POSSIBLE
            # A lone wave in a group that is probably no focus says little of any contact.
            gain = here * events.size[rows] * min(2 * focus.probability, 1)
            trains.append(Train(focus, onset[its], gain[its]))
        first = max(own, key=lambda focus: focus.probability, default=None)
        probability = first.probability if first and recordings[1:] else round(best, 6)
        likeliest = str(side[rows][here.argmax()]) if len(here) else "n/a"
        verdict = Verdict(
            probability,
            sides(own, first.side if first else likeliest),
            status(clean, scanned),
            tuple(own),
        )
        dismissed = tuple(
            Dismissed(each.cause, each.reason, each.electrode, (at - start) / SFREQ)
            for each in repeats.dismissed
            if len(at := each.sample[(start <= each.sample) & (each.sample < stop)])
        )
        expected = Expected(recording.mapped.sfreq, recording.mapped.spans, len(contacts), trains)
        estimate = Estimate(contacts, expected, expected.largest)
        scalp = timeline.scalps[index]
        return Findings(
            candidates,
            verdict,
            set_aside,
            scanned,
            recording.stream,
            scalp,
            None,
            dismissed,
            estimate,
        )

    return [findings(*each) for each in enumerate(recordings)]
