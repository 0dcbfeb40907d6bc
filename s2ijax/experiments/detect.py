"""Finding discharges in a new person's scalp recording: `s2ijax detect` and `s2ijax.detect`."""

import contextlib
import dataclasses
import functools
import logging
import math
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
from tqdm import tqdm

from s2ijax.config.schema import update
from s2ijax.data.cohort import Signal
from s2ijax.data.io.edf import read_edf
from s2ijax.data.io.edf_writer import GAP, EdfWriter, Header, estimate_labels
from s2ijax.data.io.open_file import Readable
from s2ijax.data.io.raw_source import first_sample
from s2ijax.data.preprocessing.filtered_stream import Stream
from s2ijax.data.preprocessing.montage import open_scalp
from s2ijax.data.preprocessing.tiling import gaps, minutes
from s2ijax.errors import InputError
from s2ijax.experiments.each_recording import check_keys, each_recording
from s2ijax.files import replacing, write_json, write_text, write_tsv
from s2ijax.report.scan.events_tsv import COLUMNS, LABEL, Detections
from s2ijax.report.scan.review import review_page
from s2ijax.scanning.detector import Detector, load_model
from s2ijax.scanning.windows import Peaks, Scanner, Sink, scannable

logger = logging.getLogger(__name__)

_KEYS = (
    *("data.rename", "data.reference", "data.unit", "data.max_interpolated"),
    *("detect.chunk", "detect.review_traces", "execution.progress"),
)
"""What describes the recordings or the outputs. The model fixes everything else."""
_OUTPUTS = ("events.tsv", "events.json", "pseudo-ieeg.edf", "review.html")
_HEADROOM = 16
"""The EDF file's range, relative to the largest estimate in the survey."""
_SHORT_MINUTES = 1.0


@dataclasses.dataclass(frozen=True, eq=False)
class _Opened:
    """A recording, and the model as adapted to it."""

    detector: Detector
    stream: Stream
    signal: Signal
    """The part of `stream` that can be scanned."""
    scanner: Scanner

    @property
    def length(self) -> int:
        return max(first_sample(self.stream.duration, self.stream.sfreq), self.signal.spans[-1][1])

    def scan(self, sink: Sink) -> Peaks:
        quiet = None if self.scanner.settings.execution.progress else True
        total, scale = self.length, 1 / self.stream.sfreq
        shape = "scanning {percentage:3.0f}%|{bar}| {n:.0f} of {total:.0f} s, {remaining} left"
        with tqdm(
            total=total, unit_scale=scale, bar_format=shape, leave=False, disable=quiet
        ) as bar:

            def advance(start: int, values: np.ndarray) -> None:
                sink(start, values)
                bar.update(start - bar.n)

            return self.scanner.scan(self.signal, advance)


def detect(
    model: Detector | str | os.PathLike[str],
    recording: Readable,
    *,
    threshold: float | None = None,
    config: Mapping[str, Any] | None = None,
) -> tuple[mne.Annotations, mne.io.RawArray]:
    """Find the discharges in a scalp recording, and estimate its intracranial EEG.

    Args:
        model: What `load_model` returned, or a model's folder.
        recording: An MNE Raw, which is not changed, or a file.
        threshold: The least probability, in place of the model's own. 0 gives every candidate.
        config: Settings that describe the recording, such as `{"data.unit": "uV"}`.

    Returns:
        The events, for `raw.set_annotations`, each with its `probability`, `side` and `trained_on`
        in `extras`. Then the estimate, in memory, at the model's rate and with the same events.
    """
    detector = _configured(model, threshold, config or {})
    opened = _open(detector, recording)
    contacts, sfreq = detector.method.settings.data.contacts, opened.stream.sfreq
    volts = np.zeros((len(contacts), opened.length))

    def keep(start: int, values: np.ndarray) -> None:
        volts[:, start : start + values.shape[1]] = values * 1e-6

    found = Detections.of(opened.scan(keep), detector, threshold)
    rows = [dict(zip(COLUMNS, row, strict=True)) for row in found.rows()]
    onset = np.array([row["onset"] for row in rows])
    extras = [{key: row[key] for key in ("probability", "side", "trained_on")} for row in rows]

    first_time, date = 0.0, opened.stream.meas_date
    if isinstance(recording, mne.io.BaseRaw):
        first_time, date = recording.first_time, recording.info["meas_date"]
    info = mne.create_info(estimate_labels(contacts), sfreq, "seeg").set_meas_date(date)
    info["description"] = f"Estimated from scalp EEG, not measured: {detector.origin()}"
    estimate = mne.io.RawArray(volts, info, round(first_time * sfreq), verbose="error")
    events = mne.Annotations(onset, 0.0, [LABEL] * len(rows), extras=extras)
    lost = np.reshape(gaps(opened.signal.spans, opened.length), (-1, 2)) / sfreq
    unknown = mne.Annotations(lost[:, 0], lost[:, 1] - lost[:, 0], [GAP] * len(lost))
    estimate.set_annotations(events + unknown, emit_warning=False)
    if date and isinstance(recording, mne.io.BaseRaw):
        # On the Raw's own clock, so that they can be added to its annotations.
        events = mne.Annotations(onset + first_time, 0.0, events.description, date, extras=extras)
    return events, estimate


def detect_files(
    model: Path, recordings: list[Path], out: Path, threshold: float | None, changes: dict[str, str]
) -> int:
    """Write each recording's outputs, and return the exit status."""
    write = functools.partial(_detect_file, _configured(model, threshold, changes), threshold, out)
    return each_recording(recordings, out, _OUTPUTS, write)


def _configured(
    model: Detector | str | os.PathLike[str], threshold: float | None, changes: Mapping[str, Any]
) -> Detector:
    if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 <= threshold <= 1):
        raise InputError(f"The threshold is {threshold!r}. Give a probability from 0 to 1.")
    check_keys(changes, _KEYS, "detect")
    if not isinstance(model, Detector | str | os.PathLike):
        raise InputError(
            f"The model cannot be a {type(model).__name__}. Call detect(model, recording) with a "
            "model's folder, or with what s2ijax.load_model returned."
        )
    detector = model if isinstance(model, Detector) else load_model(model)
    if detector.kind != "real":
        logger.warning("The model was trained on %s data, not on patients.", detector.kind)
    method = dataclasses.replace(
        detector.method, settings=update(detector.method.settings, changes)
    )
    return dataclasses.replace(detector, method=method)


def _open(detector: Detector, recording: Readable) -> _Opened:
    settings = detector.method.settings
    stream = open_scalp(recording, settings.data)
    signal = scannable(stream, settings)
    if not signal.spans:
        raise InputError(
            f"{stream.source.name} has no unbroken stretch longer than the model's window of "
            f"{settings.data.n_times / stream.sfreq:.3g} s. Give a longer recording."
        )
    if minutes(signal) < _SHORT_MINUTES:
        source = stream.source.noting(
            f"{60 * minutes(signal):.3g} s is little to adapt to, so the probabilities are rough."
        )
        logger.warning("%s", source.notes[-1])
        stream = dataclasses.replace(stream, source=source)
    return _Opened(detector, stream, signal, Scanner.adapted(detector.method, signal))


def _detect_file(
    detector: Detector, threshold: float | None, out: Path, path: Path, stem: str
) -> None:
    files = [out / f"{stem}_{name}" for name in _OUTPUTS]
    opened = _open(detector, path)
    try:
        # The outputs appear together, so that a stopped scan leaves nothing in the next one's way.
        with contextlib.ExitStack() as stack:
            table, sidecar, edf, page = (stack.enter_context(replacing(file)) for file in files)
            found = Detections.of(_scan_to_edf(opened, edf), detector, threshold)
            rows = found.rows()
            write_tsv(table, tuple(COLUMNS), rows)
            write_json(sidecar, found.sidecar(opened.stream, minutes(opened.signal)))
            write_text(page, review_page(stem, found, opened.stream, opened.signal, read_edf(edf)))
    except OSError as error:
        raise InputError(
            f"Cannot write the outputs of {path} to {out}: {error.strerror}. Choose another --out."
        ) from error
    print(
        f"{path}: {len(rows)} event(s) in {minutes(opened.signal):.1f} minutes, at a threshold of "
        f"{found.threshold:.3g} ({detector.origin()}). Open {files[-1]}."
    )


def _scan_to_edf(opened: _Opened, path: Path) -> Peaks:
    header = Header(
        estimate_labels(opened.detector.method.settings.data.contacts),
        opened.stream.sfreq,
        opened.length,
        min(2 ** math.ceil(math.log2(max(_HEADROOM * opened.scanner.largest, 1))), 2**23),
        opened.detector.origin(),
        opened.stream.meas_date,
        gaps(opened.signal.spans, opened.length),
    )
    with path.open("wb") as file:
        writer = EdfWriter(file, header)
        peaks = opened.scan(writer.write)
        writer.finish()
    if writer.clipped:
        logger.warning(
            "%s: %d estimated values were clipped at %d µV in the EDF file.",
            *(opened.stream.source.name, writer.clipped, header.limit),
        )
    return peaks
