"""One recording's events, as a BIDS table and its sidecar."""

import dataclasses
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from s2ijax.data.preprocessing.filtered_stream import Stream
from s2ijax.scanning.detector import Detector
from s2ijax.scanning.windows import SIDES, Peaks

LABEL = "IED"
COLUMNS = {
    "onset": "The discharge's peak, in seconds from the recording's start, gaps included.",
    "duration": "Always 0: an event is a point in time.",
    "trial_type": "An interictal epileptiform discharge, model-labelled.",
    "probability": "That it is a discharge, if discharges are as common as in the training data.",
    "side": "Where the estimated intracranial discharge is larger: left, right or n/a.",
    "trained_on": "The model's training data: simulated, semi-synthetic or real.",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Detections:
    """Every candidate, and the threshold that makes some of them events."""

    detector: Detector
    peaks: Peaks
    probability: Float[np.ndarray, " peaks"]
    threshold: float

    @classmethod
    def of(cls, peaks: Peaks, detector: Detector, threshold: float | None) -> Self:
        own = detector.calibration
        chosen = own.threshold if threshold is None else float(threshold)
        return cls(detector, peaks, own.probability(peaks.score), chosen)

    @property
    def onset(self) -> Float[np.ndarray, " peaks"]:
        return (self.peaks.sample / self.detector.method.settings.data.sfreq).round(6)

    def rows(self) -> list[tuple[Any, ...]]:
        """The `COLUMNS` of each event, in time order."""
        kept = self.probability >= self.threshold
        columns = (
            array[kept].tolist() for array in (self.onset, self.probability, self.peaks.side)
        )
        return [
            (onset, 0, LABEL, probability, SIDES[side], self.detector.kind)
            for onset, probability, side in zip(*columns, strict=True)
        ]

    def sidecar(self, stream: Stream, minutes: float) -> dict[str, Any]:
        return {
            **{name: {"Description": meaning} for name, meaning in COLUMNS.items()},
            "s2ijax": {
                "method": self.detector.name,
                "trained_on": self.detector.kind,
                "threshold": self.threshold,
                "calibration": dataclasses.asdict(self.detector.calibration),
                "minutes": minutes,
                "notes": reading_notes(stream),
            },
        }


def reading_notes(stream: Stream) -> list[str]:
    """What the reader assumed, without the file's path, whose folders may name the patient."""
    return [note.removeprefix(f"{stream.source.name}: ") for note in stream.notes]
