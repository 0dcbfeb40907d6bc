"""Single-contact intracranial segments, labelled focal or not."""

import dataclasses
import hashlib

import numpy as np
from jaxtyping import Bool, Float, Int

from s2ijax.config.data import CONTACTS
from s2ijax.simulation.sources import N_SCALP, SFREQ, draw_patient, record

_SIMULATED_CONTACTS = 2
"""On each side: those where the discharges are largest, and their mirror images."""
_DISCHARGE_RATES = (0.1, 0.6)
"""Per second."""


@dataclasses.dataclass(frozen=True, eq=False)
class FocalSet:
    """Segments of equal length, each from one contact, with their labels."""

    signals: Float[np.ndarray, "segments time"]
    """In µV."""
    sfreq: float
    labels: Int[np.ndarray, " segments"]
    """1 is focal."""
    places: list[tuple[str, str, str, float]]
    """Each segment's group, recording, contact and onset in seconds."""
    grouping: str
    """What a group is: "patient" where they are known. Its segments share a fold."""
    source: str
    """What to call the data, with its credit."""
    kind: str = "real"
    notes: tuple[str, ...] = ()

    @property
    def groups(self) -> Int[np.ndarray, " segments"]:
        return np.unique([place[0].casefold() for place in self.places], return_inverse=True)[1]

    def fingerprint(self) -> str:
        """A digest of everything that training sees."""
        digest = hashlib.sha256(repr((self.sfreq, self.signals.shape)).encode())
        for array in (self.signals, self.labels.astype(np.int8), self.groups.astype(np.int64)):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def is_flat(signals: Float[np.ndarray, "*batch time"]) -> Bool[np.ndarray, " *batch"]:
    """Whether nine samples in ten repeat the one before, which leaves no entropy to measure."""
    return np.mean(np.diff(signals) == 0, axis=-1) > 0.9


def simulate_focal(patients: int, count: int, seconds: float) -> FocalSet:
    """Simulate patients who discharge on one side, and cut segments from both sides.

    Args:
        patients: How many to simulate.
        count: Segments from each contact.
        seconds: The length of a segment.

    Returns:
        Focal segments from the contacts nearest the discharges, and others from those opposite.
    """
    n_times, margin, per_side = round(seconds * SFREQ), round(SFREQ), len(CONTACTS) // 2
    signals, labels, places = [], [], []
    for index in range(patients):
        rng = np.random.default_rng([0, index])
        side = index % 2
        patient = dataclasses.replace(draw_patient(rng), right_share=1.0 - side)
        discharges = rng.poisson(rng.uniform(*_DISCHARGE_RATES) * seconds * count)
        peaks = margin + rng.integers(0, count * n_times, discharges)
        contacts = record(patient, peaks, count * n_times + 2 * margin, rng)[N_SCALP:]
        field = np.abs(patient.fields[side, :, N_SCALP:, 0]).mean(axis=0).reshape(2, per_side)
        for depth in np.sort(np.argsort(-field[side])[:_SIMULATED_CONTACTS]):
            for hemisphere in (0, 1):
                row = hemisphere * per_side + depth
                signals.append(contacts[row, margin:-margin].reshape(count, n_times))
                labels += [int(hemisphere == side)] * count
                name = f"sub-{index + 1:02d}"
                places += [(name, "simulated", CONTACTS[row], k * seconds) for k in range(count)]
    return FocalSet(
        np.concatenate(signals, dtype=np.float32),
        SFREQ,
        np.array(labels),
        places,
        grouping="patient",
        source="Simulated patients",
        kind="simulated",
    )
