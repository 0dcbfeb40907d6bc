"""The containers that every reader fills and every method consumes.

Signals are float32 microvolts, filtered and resampled, with axes (trials, channels, time). Scalp
signals are on an average reference.
"""

import dataclasses
import hashlib
from typing import Protocol

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from s2ijax.intervals import Spans


class Signal(Protocol):
    """A preprocessed continuous signal that is read on demand.

    Sample i lies `i / sfreq` seconds after the file's start, gaps included.
    """

    @property
    def sfreq(self) -> float: ...

    @property
    def spans(self) -> Spans:
        """The unbroken stretches, as ascending [start, stop) samples."""

    def read(self, start: int, stop: int) -> Float[np.ndarray, "channels time"]:
        """Samples from inside one span. Their values do not depend on how reads are divided."""


@dataclasses.dataclass(frozen=True, eq=False)
class LabelledRecording:
    """A continuous scalp recording, or a part of one, and what is known of it, in seconds."""

    name: str
    scalp: Signal
    discharges: Float[np.ndarray, " events"]
    """Their peaks."""
    rejected: Float[np.ndarray, " rejected"] = dataclasses.field(
        default_factory=lambda: np.zeros(0)
    )
    """Detections that are known to be false."""
    known: Spans | None = None
    """The samples in which whatever is not marked is no discharge. None: all of them."""
    contacts: Signal | None = None
    """The foramen ovale slots on the same time line, for tuning to learn from."""


@dataclasses.dataclass(frozen=True, eq=False)
class Windows:
    """Cuts from one subject's signal, in time order within each recording. No labels."""

    wide: Float[np.ndarray, "trials channels context+time+context"]
    """Each trial with its context, which is zero beyond a gap or where the source has none."""
    context: int
    recording: Shaped[np.ndarray, " trials"]
    onset: Float[np.ndarray, " trials"]
    """The centre of each trial, in seconds from its recording's start."""
    aligned: bool = True
    """Whether the windows are centred on events, so that their mean is meaningful."""
    sfreq: float | None = None
    """The rate, which with `onset` shows whether two windows overlap. None: unknown."""

    def __len__(self) -> int:
        return len(self.wide)

    @property
    def trials(self) -> Float[np.ndarray, "trials channels time"]:
        return self.wide[..., self.context : self.wide.shape[-1] - self.context]

    def take(self, rows: np.ndarray | slice) -> "Windows":
        return dataclasses.replace(
            self, wide=self.wide[rows], recording=self.recording[rows], onset=self.onset[rows]
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Subject:
    """One person's trials."""

    name: str
    scalp: Windows
    ieeg: Windows
    """The same trials on the intracranial slots. A slot with no contact holds zeros."""
    contact_mask: Bool[np.ndarray, " contacts"]
    """Which slots hold a contact."""
    labels: Int[np.ndarray, " trials"]
    """1 for a discharge, 0 for none."""
    background: Windows | None = None
    """Further scalp windows, clear of every marked discharge."""
    recordings: tuple[LabelledRecording, ...] = ()
    """What the trials were cut from. Empty for ready-cut trials and for a part of a subject."""
    part: str = ""
    """Names a subset of the trials. `name` and `part` together identify the data."""

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def key(self) -> str:
        return f"{self.name}.{self.part}" if self.part else self.name

    def take(self, rows: np.ndarray, part: str) -> "Subject":
        """Some of the trials, without the continuous data that would reveal the others."""
        return Subject(
            self.name,
            self.scalp.take(rows),
            self.ieeg.take(rows),
            self.contact_mask,
            self.labels[rows],
            part=f"{self.part}.{part}" if self.part else part,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Cohort:
    """Subjects on the same channels, slots and sampling rate."""

    subjects: tuple[Subject, ...]
    ch_names: tuple[str, ...]
    contacts: tuple[str, ...]
    sfreq: float
    kind: str
    """simulated, semi-synthetic or real."""
    notes: tuple[str, ...] = ()
    """The warnings raised while reading: what was dropped, interpolated or assumed."""
    band: tuple[float, float] | None = None
    """The edges of the band-pass in Hz, which a saved model must repeat on new recordings."""

    def fingerprint(self) -> str:
        """A digest of everything that training sees."""
        digest = hashlib.sha256(repr((self.ch_names, self.contacts, float(self.sfreq))).encode())
        for subject in self.subjects:
            digest.update(subject.key.encode())
            arrays = [subject.scalp.wide, subject.ieeg.wide, subject.scalp.onset]
            arrays += [subject.contact_mask, subject.labels.astype(np.int8)]
            if subject.background is not None:
                arrays.append(subject.background.wide)
            for array in arrays:
                digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()
