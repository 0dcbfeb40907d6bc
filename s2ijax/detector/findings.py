"""What a scan found in one recording. Times are seconds from the file's start, gaps included."""

import dataclasses
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float, Int, Shaped

from s2ijax.datasets.cohort import Signal
from s2ijax.preprocessing.filtered_stream import Stream

if TYPE_CHECKING:
    import mne
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Candidates:
    """Every peak of the detector's score, in time order. A threshold makes some of them events."""

    onset: Float[np.ndarray, " candidates"]
    score: Float[np.ndarray, " candidates"]
    """The detector's log-odds, before calibration. It ranks those whose probabilities tie."""
    probability: Float[np.ndarray, " candidates"]
    side: Shaped[np.ndarray, " candidates"]
    """left, right, both (a generalised or midline discharge) or n/a."""
    electrode: Shaped[np.ndarray, " candidates"]
    """Where the peak stands furthest from its surroundings, on an average reference."""
    amplitude: Float[np.ndarray, " candidates"]
    """How far it stands there, in µV. A surface-negative peak is negative."""
    depth: Shaped[np.ndarray, " candidates"]
    """deep, cortical, or n/a where the model cannot tell."""
    focus: Int[np.ndarray, " candidates"]
    """The `number` of its focus, or 0 if it has none."""

    def __len__(self) -> int:
        return len(self.onset)

    def __repr__(self) -> str:
        return f"<Candidates | {len(self)}>"


Position = tuple[float, float, float]
"""MNI millimetres: x to the right, y to the front, z upwards."""


@dataclasses.dataclass(frozen=True)
class SourceFit:
    """Where a focus's average comes from, in a template head that is not the patient's own."""

    position: Position
    region: str
    error: float
    """The radius, in mm, around `position` that holds the source with a probability of 90%."""
    rising: Position
    """The fit halfway up the rising phase alone, before the discharge has spread."""
    peak: Position
    """The fit at the peak alone."""
    moment: Position
    """The equivalent dipole at the peak, in nA m along the same axes."""
    goodness: float
    """The share of the field's power that this dipole explains."""


@dataclasses.dataclass(frozen=True, eq=False)
class Intracranial:
    """A focus's average as intracranial contacts would see it, in µV, on the same time line."""

    contacts: tuple[str, ...]
    mean: Float[np.ndarray, "contacts time"]
    low: Float[np.ndarray, "contacts time"]
    high: Float[np.ndarray, "contacts time"]
    """With `low`, a 90% interval over the sources that fit the scalp."""
    deep_source: bool = False
    """Whether this is the average of a deep source that was fitted to the whole signal. Behind a
    cortical focus, that source may drive the events, and seems also to fire without them."""


@dataclasses.dataclass(frozen=True, eq=False)
class Dismissed:
    """Waves that look like discharges, and are no events because something else explains them."""

    cause: Literal["heart", "machine", "electrode"]
    reason: str
    """The evidence, as a sentence."""
    electrode: str
    onset: Float[np.ndarray, " waves"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Focus:
    """Detections that share a field and a waveform. They do not depend on `--threshold`."""

    number: int
    """From 1, the most convincing first."""
    probability: float
    """That it is real, given what recordings of this length without discharges show."""
    count: int
    """Its events at the model's threshold. It is 0 if its candidates only convince together."""
    per_hour: float
    side: str
    electrode: str
    amplitude: float
    depth: str
    average: Float[np.ndarray, "channels time"]
    """The mean of its detections in µV, on the scanned channels, with the peak in the middle."""
    noise: float
    """The standard error of `average` in µV: what a mean of as many stretches of noise shows."""
    ch_names: tuple[str, ...] = ()
    """The rows of `average`."""
    sfreq: float = 0.0
    source: SourceFit | None = None
    intracranial: Intracranial | None = None
    seeded: bool = False
    """Whether its template began from times that the user gave."""
    positions: Float[np.ndarray, "channels 3"] | None = None
    """Those of `ch_names` on the template head, in MNI millimetres."""

    def __repr__(self) -> str:
        place = self.source.region if self.source else self.depth
        return (
            f"<Focus {self.number} | {self.side} {place}, {self.count} event(s), "
            f"{self.amplitude:.0f} µV at {self.electrode}, probability {self.probability:.2f}>"
        )

    def to_evoked(self) -> "mne.EvokedArray":
        """The scalp average, and beside it the estimated contacts as `seeg` channels."""
        from s2ijax.detector.display import evoked

        return evoked(self)

    def to_dipole(self) -> "mne.Dipole":
        """The source at the peak, in the head coordinates of MNE's fsaverage."""
        from s2ijax.detector.display import dipole

        return dipole(self)


@dataclasses.dataclass(frozen=True)
class SetAside:
    """A stretch too noisy to judge."""

    onset: float
    duration: float
    channel: str = ""
    """The one channel that was replaced by its neighbours. Empty: nothing was detected here."""


@dataclasses.dataclass(frozen=True, eq=False)
class Verdict:
    """Whether the recording holds discharges. It is a research finding, and not a diagnosis."""

    probability: float
    side: str
    """Where the discharges are, if there are any: left, right, both or n/a."""
    status: Literal["judged", "too short", "too noisy"]
    """Unless it is `judged`, a low probability is no evidence that there are none."""
    foci: tuple[Focus, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """The intracranial EEG that the scalp suggests."""

    contacts: tuple[str, ...]
    signal: Signal
    """In µV. It is computed as it is read."""
    largest: float
    """No value is further from zero."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """One recording's scan."""

    candidates: Candidates
    verdict: Verdict
    set_aside: tuple[SetAside, ...]
    minutes: float
    """The time that was scanned. It leaves out gaps, and includes what was set aside."""
    stream: Stream
    """The scalp as it was opened: its channels, rate, band, start time, notes and source."""
    signal: Signal
    """The scanned spans of `stream`. Reading this does not decode the recording again."""
    spread: Signal | None = None
    """The half-width in µV of the estimate's 90% interval, if the model gives one."""
    dismissed: tuple[Dismissed, ...] = ()
    estimate: Estimate | None = None

    @property
    def judged_minutes(self) -> float:
        """The time in which a discharge could have been detected."""
        lost = sum(stretch.duration for stretch in self.set_aside if not stretch.channel)
        return max(self.minutes - lost / 60, 0.0)

    def __repr__(self) -> str:
        verdict = self.verdict
        lines = [
            f"<Findings | {self.minutes:.1f} min, {verdict.status}, "
            f"discharges with probability {verdict.probability:.2f}, "
            f"{len(self.candidates)} candidates, {len(self.dismissed)} dismissed group(s)>"
        ]
        return "\n  ".join([*lines, *map(repr, verdict.foci)])

    def summary(self) -> list[dict[str, Any]]:
        """A row for each focus. `pandas.DataFrame` takes the list as it is."""
        plain = ("number", "probability", "count", "per_hour", "side", "depth", "electrode")
        return [
            {name: getattr(focus, name) for name in (*plain, "amplitude")}
            | {key: getattr(focus.source, key, None) for key in ("region", "position", "error")}
            for focus in self.verdict.foci
        ]

    def plot(self) -> "Figure":
        """The candidates over time, and each focus's scalp average, contacts and source."""
        from s2ijax.detector.display import figure

        return figure(self)
