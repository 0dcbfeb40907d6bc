"""One model over one person's recordings: they are opened, and its searcher does the rest."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any, Self

import numpy as np

from s2ijax.config.data import RECORDING_KEYS
from s2ijax.datasets.cohort import Signal
from s2ijax.detector.finder import Finder
from s2ijax.detector.findings import Findings, Focus, Position
from s2ijax.detector.model import Detector, load_model
from s2ijax.detector.search import Recording, Request
from s2ijax.detector.verdict import LEAST_MINUTES
from s2ijax.errors import InputError
from s2ijax.files import readable
from s2ijax.io.open_file import Readable
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.montage import open_scalp
from s2ijax.preprocessing.tiling import excerpt, minutes

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class Scan:
    """Recordings of one person that are open for a detector."""

    detector: Detector
    recordings: tuple[Recording, ...]

    @classmethod
    def open(cls, detector: Detector, *recordings: Readable) -> Self:
        """Open files or MNE Raws, as `detector.settings.data` describes them."""
        return cls(detector, tuple(opened(detector, each) for each in recordings))

    def run_all(self, **asked: Any) -> list[Findings]:
        """Each recording's findings. `asked` are further fields of `search.Request`."""
        request = Request(self.detector.calibration, self.detector.method, **asked)
        return self.detector.searcher.search(self.recordings, request)

    def run(self, **asked: Any) -> Findings:
        """The findings of the only recording."""
        (findings,) = self.run_all(**asked)
        return findings


def opened(detector: Detector, recording: Readable) -> Recording:
    """Open one recording. Only a little of its signal is read."""
    data, searcher = detector.settings.data, detector.searcher
    mapped = stream = _noted(open_scalp(recording, data))
    if searcher.data != data:
        stream = _noted(open_scalp(recording, searcher.data, quiet=True), warn=False)
    signal = _long_enough(stream, searcher.shortest)
    if mapped is stream:
        return Recording(recording, stream, signal, signal)
    window = data.n_times + detector.settings.detect.step - 1
    return Recording(recording, stream, signal, _long_enough(mapped, window))


def focus_at(
    detector: Detector,
    recording: Readable,
    onsets: Sequence[float],
    contacts: Mapping[str, Position] | None = None,
) -> Focus:
    """Describe the discharges at some times, in seconds, as one focus. Its probability is 1.

    Only the minutes around them are read. A model without templates borrows the shipped finder.
    """
    if type(detector.finder) is not Finder:
        reading = {key: attrgetter(key)(detector.settings) for key in RECORDING_KEYS}
        detector = load_model().configured(reading)
    assert detector.finder
    request = Request(detector.calibration, detector.method, like=onsets, contacts=contacts)
    return detector.finder.focus_at(opened(detector, recording), request)


def _long_enough(stream: Stream, shortest: int) -> Signal:
    signal = excerpt(stream, np.inf, shortest)
    if not signal.spans:
        raise InputError(
            f"{stream.source.name} has no unbroken stretch longer than the model's window of "
            f"{shortest / stream.sfreq:.3g} s. Give a longer recording."
        )
    return signal


def _noted(stream: Stream, warn: bool = True) -> Stream:
    if minutes(stream) >= LEAST_MINUTES:
        return stream
    note = f"{60 * minutes(stream):.3g} s is little to adapt to, so the probabilities are rough."
    source = stream.source.noting(note)
    if warn:
        logger.warning("%s", readable(source.notes[-1]))
    return dataclasses.replace(stream, source=source)
