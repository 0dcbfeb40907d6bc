"""One detector over one recording: its events, its verdict and its intracranial estimate.

The finder detects the events and estimates the foramen ovale contacts. A model that was trained on
a paired cohort has a method too, which then makes the estimate, for that cohort's own contacts. A
model that has only a method does both with it, window by window.
"""

import dataclasses
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Float

from s2ijax.config.data import CONTACTS
from s2ijax.config.finder import ELECTRODES, ORIGINS, SFREQ
from s2ijax.datasets.cohort import Signal
from s2ijax.detector import first_pass, foci, verdict
from s2ijax.detector.finder import Finder, clusters, finder_data
from s2ijax.detector.findings import Candidates, Findings, SetAside
from s2ijax.detector.model import Detector
from s2ijax.detector.noise import stored_scale
from s2ijax.detector.spool import Spool
from s2ijax.errors import InputError
from s2ijax.files import readable
from s2ijax.io.open_file import Readable
from s2ijax.io.raw_source import first_sample
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.mirror import SIDES
from s2ijax.preprocessing.montage import open_scalp
from s2ijax.preprocessing.tiling import excerpt, minutes

if TYPE_CHECKING:
    from s2ijax.detector.windows import Peaks, Scanner

logger = logging.getLogger(__name__)

Sink = Callable[[int, Float[np.ndarray, "contacts time"]], object]
"""Takes the first sample and the values of each stretch of pseudo-intracranial EEG, in order."""

_USUAL_ESTIMATE = 1000.0
"""About the largest discharge, in µV, that the finder expects at a contact."""
_TEMPORAL = ("F7", "T3", "T5", "F8", "T4", "T6")
_POSSIBLE = 0.02
"""A method's estimate is made in full detail around candidates with this probability."""
_FADE = 0.1
"""The seconds over which an estimate fades out and in."""


@dataclasses.dataclass(frozen=True, eq=False)
class Scan:
    """A recording that is open for a detector. `run` scans it."""

    detector: Detector
    stream: Stream
    """The scalp at the rate of the estimate."""
    signal: Signal
    """The part of `stream` that can be scanned, and so has an estimate."""
    searched: Stream
    """The scalp that events are looked for in."""
    scanner: "Scanner | None"
    """The detector's method, if it has one, adapted to the recording."""

    @classmethod
    def open(cls, detector: Detector, recording: Readable) -> Self:
        """Open a file or an MNE Raw, as `detector.settings.data` describes it."""
        data, method = detector.settings.data, detector.method
        stream = searched = _noted(open_scalp(recording, data))
        if detector.finder and finder_data(data) != data:
            searched = _noted(open_scalp(recording, finder_data(data), quiet=True), warn=False)
        if detector.finder:
            signal = _long_enough(searched, first_pass.SHORTEST)
        if not method:
            return cls(detector, stream, signal, searched, None)
        from s2ijax.detector.windows import Scanner, shortest  # the shipped model needs none of it

        signal = _long_enough(stream, shortest(method.settings))
        return cls(detector, stream, signal, searched, Scanner.adapted(method, signal))

    @property
    def length(self) -> int:
        """The samples of the estimate, gaps included."""
        return max(first_sample(self.stream.duration, self.stream.sfreq), self.signal.spans[-1][1])

    @property
    def largest(self) -> float:
        """About the largest value that the estimate will take, in µV."""
        return self.scanner.largest if self.scanner else _USUAL_ESTIMATE * stored_scale(self.signal)

    def run(self, sink: Sink | None = None, searching: Sink | None = None) -> Findings:
        """Scan the recording. `sink` is handed each stretch of the estimate, in time order.

        Where the finder searches first and a method estimates afterwards, `searching` follows that
        first pass: it is handed the finder's own estimate, at the rate of `searched`.
        """
        if not self.scanner:
            assert self.detector.finder
            return self._found(self.detector.finder, sink)
        found = self._found(self.detector.finder, searching) if self.detector.finder else None
        if found and not sink:
            return found
        contacts = len(self.detector.settings.data.contacts)
        spread = Spool(contacts, self.signal.sfreq, self.signal.spans)
        gain = _estimate_gain(found, self.detector, self.signal.sfreq)

        def divide(start: int, values: np.ndarray) -> None:
            if len(values) > contacts:
                spread.write(start, values[contacts:])
            if sink:
                sink(start, values[:contacts] * gain(start, values.shape[1]))

        if found:
            possible = found.candidates.probability >= _POSSIBLE
            self.scanner.estimate(self.signal, found.candidates.onset[possible], divide)
        else:
            found = self._from_windows(self.scanner.scan(self.signal, divide if sink else None))
        return dataclasses.replace(found, spread=spread if spread.written else None)

    def _found(self, finder: Finder, sink: Sink | None) -> Findings:
        signal = _long_enough(self.searched, first_pass.SHORTEST)
        spool = Spool(len(ELECTRODES), SFREQ, signal.spans)

        def keep(seen: first_pass.Seen) -> None:
            spool.write(seen.start, seen.scalp)
            if sink:
                sink(seen.start, seen.estimate)

        sightings, set_aside = finder.sight(signal, keep)
        score = finder.revised(sightings, signal.spans)
        depth, side = np.array(ORIGINS)[sightings.origin.argmax(axis=1)].T
        described = (sightings.sample, score, side, sightings.heights, depth)
        return self._findings(spool, described, clusters(sightings, score), finder.judge, set_aside)

    def _from_windows(self, peaks: "Peaks") -> Findings:
        calibration, signal = self.detector.calibration, self.signal
        n_times = self.detector.settings.data.n_times
        reach = n_times // 2
        heights = np.zeros((len(peaks.sample), len(self.stream.ch_names)))
        for row, at in enumerate(peaks.sample.tolist()):
            around = signal.read(at - reach, at - reach + n_times)
            heights[row] = foci.peak_maps(around, np.array([reach]), signal.sfreq)[0]

        def judge(scores: np.ndarray, _: np.ndarray, judged_minutes: float) -> float:
            count = int(np.sum(calibration.probability(scores) >= calibration.threshold))
            return verdict.count_log_odds(count, judged_minutes, calibration.false_per_minute)

        side = np.array([SIDES[side] for side in peaks.side.tolist()], str)
        described = (peaks.sample, peaks.score, side, heights, np.full(len(side), "n/a"))
        cluster = foci.group(np.eye(3)[peaks.side], calibration.probability(peaks.score))
        return self._findings(signal, described, cluster, judge, [])

    def _findings(
        self,
        signal: Signal,
        described: tuple[np.ndarray, ...],
        cluster: np.ndarray,
        judge: verdict.Judge,
        set_aside: list[SetAside],
    ) -> Findings:
        sample, score, side, heights, depth = described
        calibration, names = self.detector.calibration, self.searched.ch_names
        onset, probability = (sample / signal.sfreq).round(6), calibration.probability(score)
        candidates = Candidates(
            onset, score, probability, side, *foci.largest(heights, names), depth, cluster
        )
        scanned = minutes(signal)
        clean = scanned - sum(each.duration for each in set_aside if not each.channel) / 60

        def shifted(*cluster: Any) -> float:
            return judge(*cluster) - calibration.verdict_shift

        candidates, finding = verdict.judged(
            candidates, shifted, calibration.threshold, signal, names, (clean, scanned)
        )
        return Findings(candidates, finding, (*set_aside,), scanned, self.searched, signal)


def _long_enough(stream: Stream, shortest: int) -> Signal:
    signal = excerpt(stream, np.inf, shortest)
    if not signal.spans:
        raise InputError(
            f"{stream.source.name} has no unbroken stretch longer than the model's window of "
            f"{shortest / stream.sfreq:.3g} s. Give a longer recording."
        )
    return signal


def _noted(stream: Stream, warn: bool = True) -> Stream:
    if minutes(stream) >= verdict.LEAST_MINUTES:
        return stream
    note = f"{60 * minutes(stream):.3g} s is little to adapt to, so the probabilities are rough."
    source = stream.source.noting(note)
    if warn:
        logger.warning("%s", readable(source.notes[-1]))
    return dataclasses.replace(stream, source=source)


def _estimate_gain(
    found: Findings | None, detector: Detector, sfreq: float
) -> Callable[[int, int], np.ndarray]:
    """A gain for each sample, which silences a method's estimate where it would mislead.

    A method has seen only discharges that reach its contacts, so it takes any other for one of
    those. Foramen ovale contacts do not see a focus outside the temporal lobes.
    """
    silent = np.zeros((0, 2))
    if found:
        events = found.candidates
        far = (events.probability >= detector.calibration.threshold) & (events.depth == "cortical")
        far &= ~np.isin(events.electrode, _TEMPORAL) & (detector.settings.data.contacts == CONTACTS)
        lost = [(s.onset, s.onset + s.duration) for s in found.set_aside if not s.channel]
        silent = np.vstack([events.onset[far, None] + (-0.15, 0.35), np.reshape(lost, (-1, 2))])

    def gain(start: int, length: int) -> np.ndarray:
        time = (start + np.arange(length)) / sfreq
        near = silent[(silent[:, 1] > time[0] - _FADE) & (silent[:, 0] < time[-1] + _FADE)]
        outside = np.maximum(near[:, :1] - time, time - near[:, 1:]).min(axis=0, initial=_FADE)
        return np.clip(outside / _FADE, 0, 1).astype(np.float32)

    return gain
