"""One recording's events, as a BIDS table and its sidecar."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

from s2ijax.detector.findings import Findings
from s2ijax.detector.model import Detector
from s2ijax.files import readable
from s2ijax.preprocessing.filtered_stream import Stream

LABEL = "IED"
COLUMNS = {
    "onset": "The discharge's peak, in seconds from the recording's start, gaps included.",
    "duration": "Always 0: an event is a point in time.",
    "trial_type": "An interictal epileptiform discharge, model-labelled.",
    "probability": "That it is a discharge, if discharges are as common as in the training data.",
    "side": "Where the model places the discharge: left, right, both or n/a.",
    "trained_on": "The model's training data: simulated, semi-synthetic or real.",
    "electrode": "The scalp electrode at which the peak is largest, on an average reference.",
    "amplitude": "The peak's height at that electrode, in µV. A surface-negative peak is negative.",
    "depth": "Whether its source looks deep or cortical, or n/a if the model cannot tell.",
    "focus": "The number of its focus in the summary file, or n/a if it belongs to none.",
}
_UNITS = {"onset": "s", "duration": "s", "amplitude": "uV"}


@dataclasses.dataclass(frozen=True, eq=False)
class Detections:
    """What a detector found, and the threshold that makes some of the candidates events."""

    detector: Detector
    findings: Findings
    threshold: float

    @classmethod
    def of(cls, findings: Findings, detector: Detector, threshold: float | None) -> Self:
        """With no `threshold`, the detector's own is taken."""
        chosen = detector.calibration.threshold if threshold is None else float(threshold)
        return cls(detector, findings, chosen)

    @property
    def contacts(self) -> tuple[str, ...]:
        """Those that are estimated."""
        estimate = self.findings.estimate
        return estimate.contacts if estimate else self.detector.settings.data.contacts

    def rows(self) -> list[dict[str, Any]]:
        """The `COLUMNS` of each event, in time order. An event with no focus has None there."""
        candidates = self.findings.candidates
        kept = candidates.probability >= self.threshold
        count = int(kept.sum())
        columns = {
            "onset": candidates.onset[kept].tolist(),
            "duration": [0] * count,
            "trial_type": [LABEL] * count,
            "probability": candidates.probability[kept].tolist(),
            "side": candidates.side[kept].tolist(),
            "trained_on": [self.detector.kind] * count,
            "electrode": candidates.electrode[kept].tolist(),
            "amplitude": candidates.amplitude[kept].astype(float).round(1).tolist(),
            "depth": candidates.depth[kept].tolist(),
            "focus": [number or None for number in candidates.focus[kept].tolist()],
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def sidecar(self, made_from: Mapping[str, Any]) -> dict[str, Any]:
        """The content of the JSON file beside the table. `made_from` lets a later run skip it."""
        columns = {name: {"Description": meaning} for name, meaning in COLUMNS.items()}
        for name, unit in _UNITS.items():
            columns[name] |= {"Format": "number", "Units": unit}
        return {
            **columns,
            "s2ijax": {
                "method": self.detector.name,
                "trained_on": self.detector.kind,
                "threshold": self.threshold,
                "calibration": dataclasses.asdict(self.detector.calibration),
                "minutes": self.findings.minutes,
                "notes": reading_notes(self.findings.stream),
                "set_aside": set_aside_rows(self.findings),
                "made_from": made_from,
            },
        }


def set_aside_rows(findings: Findings) -> list[dict[str, Any]]:
    """Each stretch that was too noisy to judge. Its channel is None if all of them were."""
    return [
        {
            "onset": round(stretch.onset, 3),
            "duration": round(stretch.duration, 3),
            "channel": stretch.channel or None,
        }
        for stretch in findings.set_aside
    ]


def reading_notes(stream: Stream) -> list[str]:
    """What the reader assumed, without the file's path, whose folders may name the patient."""
    return [readable(note.removeprefix(f"{stream.source.name}: ")) for note in stream.notes]
