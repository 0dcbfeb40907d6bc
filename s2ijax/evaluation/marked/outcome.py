"""Matching what a detector reported of one recording with what is known of it."""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from s2ijax.datasets.marked.recordings import MarkedRecording
from s2ijax.datasets.marked.reported import Reported
from s2ijax.datasets.marked.truth import LONGEST_DISCHARGE
from s2ijax.detector.findings import Findings
from s2ijax.intervals import inside, seconds, without
from s2ijax.matching import highest_at, match

ALL_TIME = np.array([[0.0, 1e9]])


def reported_by(findings: Findings) -> Reported:
    """A scan's candidates, each at its probability, its verdict, and the time that it judged."""
    onset, verdict = findings.candidates.onset, findings.verdict
    side = None if verdict.side == "n/a" else verdict.side
    scanned = np.divide(findings.signal.spans, findings.signal.sfreq)
    lost = [(s.onset, s.onset + s.duration) for s in findings.set_aside if not s.channel]
    unjudged = without(ALL_TIME, without(scanned, lost))
    points, level = np.stack([onset, onset], axis=1), findings.candidates.probability
    return Reported(points, level, verdict.probability, side, verdict.status, unjudged)


@dataclasses.dataclass(frozen=True, eq=False)
class MarkedOutcome:
    """One detector's matched events in one recording. It serves every threshold."""

    recording: MarkedRecording
    found: Float[np.ndarray, " discharges"]
    """The highest level of an event at each marked discharge. Minus infinity: there is none."""
    rejected: Float[np.ndarray, " rejected"]
    """The same, at each mark of something that is no discharge."""
    false: Float[np.ndarray, " false"]
    """The levels of the events that are known to be no discharge."""
    false_onset: Float[np.ndarray, " false"]
    timed: Bool[np.ndarray, " false"]
    """Which of those lie in the `hours`. The others are at single rejected marks."""
    hours: float
    """The time that the detector judged, and in which a detection could be known to be false."""
    judged_hours: float
    """All the time that it judged, whether or not anything is known of it."""
    unknown: Float[np.ndarray, " unknown"]
    """The levels of the events that are neither true nor false."""
    verdict: float
    side: str | None
    status: str

    @classmethod
    def of(cls, recording: MarkedRecording, reported: Reported, tolerance: float) -> Self:
        """Match events with marks.

        Further events at a discharge that is found already are neither true nor false, since a
        mark may cover a polyspike or a run of discharges.
        """
        truth = recording.truth
        recorded = inside(reported.events.mean(axis=1), truth.usable)
        events, level = reported.events[recorded], reported.level[recorded]
        discharge, rejection, doubt = (
            match(events, marks, tolerance)
            for marks in (truth.discharges, truth.rejected, truth.doubtful)
        )
        onset, unexplained = events.mean(axis=1), (discharge < 0) & (doubt < 0)
        runs = truth.discharges[np.diff(truth.discharges)[:, 0] > LONGEST_DISCHARGE]
        free = without(truth.free, np.concatenate([reported.unjudged, runs]))
        timed = inside(onset, free)
        false = unexplained & (timed | (rejection >= 0))

        return cls(
            recording,
            found=highest_at(discharge, level, len(truth.discharges)),
            rejected=highest_at(np.where(false, rejection, -1), level, len(truth.rejected)),
            false=level[false],
            false_onset=onset[false],
            timed=timed[false],
            hours=seconds(free) / 3600,
            judged_hours=seconds(without(truth.usable, reported.unjudged)) / 3600,
            unknown=level[(discharge < 0) & ~false],
            verdict=reported.verdict,
            side=reported.side,
            status=reported.status,
        )

    def counts(self, threshold: float) -> dict[str, float]:
        """What a threshold gives. An event at the threshold is a detection."""
        false, control = self.false >= threshold, self.recording.holds is False
        return {
            "discharges": len(self.found),
            "found": int(np.sum(self.found >= threshold)),
            "false": int(false.sum()),
            "false_in_hours": int(np.sum(false & self.timed)),
            "hours": self.hours,
            "unjudged_hours": max(
                seconds(self.recording.truth.usable) / 3600 - self.judged_hours, 0
            ),
            "false_in_controls": int(false.sum()) * control,
            "control_hours": self.hours * control,
            "rejected": len(self.rejected),
            "rejected_detected": int(np.sum(self.rejected >= threshold)),
            "unknown": int(np.sum(self.unknown >= threshold)),
        }
