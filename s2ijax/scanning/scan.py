"""One detector over one recording: its events, its verdict and its intracranial estimate."""

import dataclasses
import logging
from typing import Self

import numpy as np

from s2ijax.data.cohort import Signal
from s2ijax.data.io.open_file import Readable
from s2ijax.data.io.raw_source import first_sample
from s2ijax.data.preprocessing.filtered_stream import Stream
from s2ijax.data.preprocessing.montage import open_scalp
from s2ijax.data.preprocessing.tiling import minutes
from s2ijax.errors import InputError
from s2ijax.scanning import foci, verdict
from s2ijax.scanning.detector import Detector
from s2ijax.scanning.findings import Candidates, Findings
from s2ijax.scanning.windows import SIDES, Scanner, Sink, scannable

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class Scan:
    """A recording that is open for a detector. `run` scans it."""

    detector: Detector
    stream: Stream
    """The scalp at the rate of the estimate."""
    signal: Signal
    """The part of `stream` that can be scanned, and so has an estimate."""
    scanner: Scanner

    @classmethod
    def open(cls, detector: Detector, recording: Readable) -> Self:
        """Open a file or an MNE Raw, as `detector.settings.data` describes it."""
        settings = detector.settings
        stream = open_scalp(recording, settings.data)
        signal = scannable(stream, settings)
        if not signal.spans:
            raise InputError(
                f"{stream.source.name} has no unbroken stretch longer than the model's window of "
                f"{settings.data.n_times / stream.sfreq:.3g} s. Give a longer recording."
            )
        if minutes(signal) < verdict.LEAST_MINUTES:
            source = stream.source.noting(
                f"{60 * minutes(signal):.3g} s is little to adapt to, so probabilities are rough."
            )
            logger.warning("%s", source.notes[-1])
            stream = dataclasses.replace(stream, source=source)
        return cls(detector, stream, signal, Scanner.adapted(detector.method, signal))

    @property
    def length(self) -> int:
        """The samples of the estimate, gaps included."""
        return max(first_sample(self.stream.duration, self.stream.sfreq), self.signal.spans[-1][1])

    @property
    def largest(self) -> float:
        """About the largest value that the estimate will take, in µV."""
        return self.scanner.largest

    def run(self, sink: Sink | None = None) -> Findings:
        """Scan the recording. `sink` is handed each stretch of the estimate, in time order."""
        calibration, signal = self.detector.calibration, self.signal
        peaks = self.scanner.scan(signal, sink)
        reach = self.detector.settings.data.n_times // 2
        maps = [
            foci.peak_map(signal.read(s - reach, s + reach), reach, signal.sfreq)
            for s in peaks.sample.tolist()
        ]
        electrode, amplitude = foci.largest(
            np.reshape(maps, (-1, len(self.stream.ch_names))), self.stream.ch_names
        )
        candidates = Candidates(
            (peaks.sample / signal.sfreq).round(6),
            peaks.score,
            calibration.probability(peaks.score),
            np.array([SIDES[side] for side in peaks.side.tolist()]),
            electrode,
            amplitude,
            np.full(len(peaks.score), "n/a"),
            np.zeros(len(peaks.score), int),
        )

        def judge(scores: np.ndarray, judged_minutes: float) -> float:
            count = int(np.sum(calibration.probability(scores) >= calibration.threshold))
            return verdict.count_log_odds(count, judged_minutes, calibration.false_per_minute)

        cluster = foci.group(np.eye(3)[peaks.side], candidates.probability)
        total = minutes(signal)
        candidates, finding = verdict.judged(
            candidates,
            cluster,
            judge,
            calibration.threshold,
            signal,
            self.stream.ch_names,
            (total, total),
        )
        return Findings(candidates, finding, (), total, self.stream, signal)
