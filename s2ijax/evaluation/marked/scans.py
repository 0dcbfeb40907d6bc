"""Scanning marked recordings as `s2ijax detect` would, and keeping the traces of its mistakes."""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from s2ijax.datasets.cohort import Signal
from s2ijax.datasets.marked.peaks import nearest_samples
from s2ijax.datasets.marked.recordings import MarkedRecording
from s2ijax.detector.findings import Findings
from s2ijax.detector.model import Detector
from s2ijax.detector.scan import Scan
from s2ijax.evaluation.marked.outcome import MarkedOutcome
from s2ijax.preprocessing.filtered_stream import cut_windows

TRACE_SECONDS = 2.0


def scan_marked(detector: Detector, recording: MarkedRecording) -> Findings:
    """Scan a recording, in the unit that its cohort states for it."""
    if unit := recording.session.scalp.unit:
        detector = detector.configured({"data.unit": unit})
    return Scan.open(detector, recording.path).run(estimating=False)


def reading_notes(recording: MarkedRecording, findings: Findings) -> list[str]:
    """What the scan assumed or set aside, without the file's folder, which may name the patient."""
    stream = findings.stream
    notes = [note.removeprefix(f"{stream.source.name}: ") for note in stream.notes]
    if (lost := 60 * (findings.minutes - findings.judged_minutes)) >= 1:
        notes.append(f"{lost:.0f} s were too noisy to judge. Discharges there count as missed.")
    return [f"{recording.name}: {note}" for note in notes]


class Mistake(NamedTuple):
    kind: Literal["false", "missed"]
    recording: str
    onset: float
    probability: float
    """0 for a discharge that gave no candidate."""
    trace: Float[np.ndarray, "channels time"]


@dataclasses.dataclass(eq=False)
class Mistakes:
    """Gathers a cohort's likeliest false detections and worst misses, one scan at a time."""

    most: int
    threshold: float
    kept: list[Mistake] = dataclasses.field(default_factory=list)
    ch_names: tuple[str, ...] = ()

    def add(self, outcome: MarkedOutcome, findings: Findings) -> None:
        self.ch_names, name = findings.stream.ch_names, outcome.recording.name
        for index in np.argsort(-outcome.false, kind="stable")[: self.most]:
            if (level := float(outcome.false[index])) >= self.threshold:
                onset = float(outcome.false_onset[index])
                self.kept.append(
                    Mistake("false", name, onset, level, _trace(findings.stream, onset))
                )
        for index in np.argsort(outcome.found, kind="stable")[: self.most]:
            if outcome.found[index] < self.threshold:
                onset = float(outcome.recording.truth.discharges[index].mean())
                level = max(float(outcome.found[index]), 0.0)
                self.kept.append(
                    Mistake("missed", name, onset, level, _trace(findings.stream, onset))
                )
        self.kept = [*self._worst("false", sign=-1), *self._worst("missed", sign=1)]

    def _worst(self, kind: str, sign: int) -> list[Mistake]:
        """Equally bad mistakes are taken from different recordings in turn."""
        ranked, seen = [], dict[str, int]()
        for mistake in (mistake for mistake in self.kept if mistake.kind == kind):
            seen[mistake.recording] = seen.get(mistake.recording, 0) + 1
            ranked.append(((sign * mistake.probability, seen[mistake.recording]), mistake))
        return [mistake for _, mistake in sorted(ranked, key=lambda pair: pair[0])[: self.most]]

    def arrays(self) -> dict[str, np.ndarray]:
        """The content of `mistakes.npz`."""
        columns = {
            name: np.array([getattr(m, name) for m in self.kept]) for name in Mistake._fields
        }
        return {**columns, "ch_names": np.array(self.ch_names)}


def _trace(signal: Signal, onset: float) -> Float[np.ndarray, "channels time"]:
    centre = nearest_samples(signal, np.array([onset]))
    return cut_windows(signal, centre, 1, round(TRACE_SECONDS / 2 * signal.sfreq)).wide[0]
