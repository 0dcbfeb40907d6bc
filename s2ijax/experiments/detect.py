"""Finding discharges in a new person's scalp recording: `s2ijax detect` and `s2ijax.detect`."""

import functools
import logging
import math
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

import numpy as np
from tqdm import tqdm

from s2ijax.config.data import RECORDING_KEYS
from s2ijax.config.schema import changed
from s2ijax.datasets.cohort import Signal
from s2ijax.detector.findings import Findings
from s2ijax.detector.model import Detector, load_model
from s2ijax.detector.scan import Scan, Sink
from s2ijax.errors import InputError
from s2ijax.experiments.archive.batch import scan_all
from s2ijax.experiments.archive.folder import SIDECAR, TABLE, OutputFolder
from s2ijax.experiments.archive.naming import Named
from s2ijax.experiments.each_recording import check_keys
from s2ijax.files import readable, write_json, write_tsv
from s2ijax.intervals import gaps
from s2ijax.io.archive import ESTIMATE
from s2ijax.io.edf_writer import GAP, EdfWriter, Header, Mark, estimate_labels
from s2ijax.io.open_file import Readable
from s2ijax.report.findings.events_tsv import COLUMNS, LABEL, Detections
from s2ijax.report.findings.summary import headline, summary
from s2ijax.review import places, sleep
from s2ijax.review.index import PAGE, SUMMARY
from s2ijax.review.page import review_page

if TYPE_CHECKING:
    import mne

logger = logging.getLogger(__name__)

Model: TypeAlias = Detector | str | os.PathLike[str] | None
"""A loaded model, a model's folder, or None for the shipped model."""

SET_ASIDE = "BAD_set_aside"
_KEYS = (*RECORDING_KEYS, "detect.chunk", "detect.review_traces", "execution.progress")
"""What describes the recordings or the outputs. The model fixes everything else."""
_FILE_KEYS = (
    *_KEYS,
    *("detect.review_megabytes", "detect.bids", "execution.processes", "execution.process_id"),
    "detect.stage_sleep",
)
_EXTRAS = ("probability", "side", "trained_on", "electrode", "amplitude", "depth", "focus")
_HEADROOM = 16
"""The EDF file's range, relative to the largest estimate in the survey."""


def scan(model: Model, recording: Readable, *, config: Mapping[str, Any] | None = None) -> Findings:
    """Judge whether a scalp recording holds discharges, and where.

    Args:
        model: What `load_model` returned, a model's folder, or None for the shipped model.
        recording: An MNE Raw, which is not changed, or a file.
        config: Settings that describe the recording, such as `{"data.unit": "uV"}`.

    Returns:
        The `verdict` with its foci, all the `candidates`, and the stretches that were `set_aside`.
    """
    return _run(Scan.open(configured_model(model, None, config or {}), recording), lambda *_: None)


def detect(
    model: Model,
    recording: Readable,
    *,
    threshold: float | None = None,
    config: Mapping[str, Any] | None = None,
) -> "tuple[mne.Annotations, mne.io.RawArray]":
    """Find the discharges in a scalp recording, and estimate its intracranial EEG.

    Args:
        model: What `load_model` returned, a model's folder, or None for the shipped model.
        recording: An MNE Raw, which is not changed, or a file.
        threshold: The least probability, in place of the model's own. 0 gives every candidate.
        config: Settings that describe the recording, such as `{"data.unit": "uV"}`.

    Returns:
        The events, for `raw.set_annotations`. Each has in `extras` its `probability`, `side`,
        `trained_on`, `electrode`, `amplitude`, `depth` and `focus`. Then the estimate, in memory
        and at the model's rate. Its annotations are the events, the gaps and what was set aside.
    """
    import mne

    detector = configured_model(model, threshold, config or {})
    opened = Scan.open(detector, recording)
    contacts, sfreq = detector.settings.data.contacts, opened.stream.sfreq
    volts = np.zeros((len(contacts), opened.length))

    def keep(start: int, values: np.ndarray) -> None:
        volts[:, start : start + values.shape[1]] = values * 1e-6

    findings = _run(opened, keep)
    rows = Detections.of(findings, detector, threshold).rows()
    onset = np.array([row["onset"] for row in rows])
    extras = [{key: row[key] for key in _EXTRAS} for row in rows]

    first_time, date = 0.0, opened.stream.meas_date
    if isinstance(recording, mne.io.BaseRaw):
        first_time, date = recording.first_time, recording.info["meas_date"]
    info = mne.create_info(estimate_labels(contacts), sfreq, "seeg").set_meas_date(date)
    info["description"] = f"Estimated from scalp EEG, not measured: {detector.origin()}"
    estimate = mne.io.RawArray(volts, info, round(first_time * sfreq), verbose="error")
    events = mne.Annotations(onset, 0.0, [LABEL] * len(rows), extras=extras)
    lost = gaps(opened.signal.spans, opened.length)
    marks = [(start / sfreq, (stop - start) / sfreq, GAP) for start, stop in lost]
    marks += _set_aside_marks(findings)
    unjudged = mne.Annotations(*zip(*marks, strict=True)) if marks else mne.Annotations([], [], [])
    estimate.set_annotations(events + unjudged, emit_warning=False)
    if date and isinstance(recording, mne.io.BaseRaw):
        # On the Raw's own clock, so that they can be added to its annotations.
        events = mne.Annotations(onset + first_time, 0.0, events.description, date, extras=extras)
    return events, estimate


def detect_files(
    model: Model,
    recordings: Sequence[Path],
    out: Path,
    threshold: float | None,
    changes: Mapping[str, str],
) -> int:
    """Scan recordings into a folder, as `s2ijax detect` does.

    Args:
        model: A model, its folder, or None for the shipped model.
        recordings: Files, and folders or BIDS datasets to search.
        out: The folder for each recording's outputs, and for the index of them all.
        threshold: The least probability of an event, or None for the model's own.
        changes: Settings that describe the recordings or the outputs, by dotted key.

    Returns:
        The exit status.
    """
    detector = configured_model(model, threshold, changes, _FILE_KEYS)
    settings = detector.settings
    recipe = {
        "model": detector.fingerprint,
        "threshold": detector.calibration.threshold if threshold is None else threshold,
        "settings": {k: value for k, value in changed(settings).items() if k in RECORDING_KEYS},
    }
    folder = OutputFolder(out, recipe)
    if settings.detect.stage_sleep:
        sleep.check_yasa()
    if isinstance(model, str | os.PathLike):
        places.remember(detector.fingerprint, Path(model))
    write = functools.partial(_detect_file, detector, threshold, folder)
    return scan_all(recordings, folder, settings, detector.origin(), write)


def configured_model(
    model: Model,
    threshold: float | None,
    changes: Mapping[str, Any],
    keys: Collection[str] = _KEYS,
) -> Detector:
    """Check a scan's arguments, and load its model.

    Args:
        model: A model, its folder, or None for the shipped model.
        threshold: It must be a probability or None.
        changes: Settings to change, by nested or dotted key.
        keys: The settings that may be changed.

    Returns:
        The model with those changes.
    """
    if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 <= threshold <= 1):
        raise InputError(f"The threshold is {threshold!r}. Give a probability from 0 to 1.")
    check_keys(changes, keys, "detect")
    if not isinstance(model, Detector | str | os.PathLike | None):
        raise InputError(
            f"The model cannot be a {type(model).__name__}. Call detect(model, recording) with a "
            "model's folder, with what s2ijax.load_model returned, or None for the shipped one."
        )
    if not isinstance(model, Detector):
        model = load_model(model)
    if model.kind != "real":
        logger.warning("The model was trained on %s data, not on patients.", model.kind)
    return model.configured(changes)


def _set_aside_marks(findings: Findings) -> list[Mark]:
    """First the stretches in which nothing was judged, which alone are BAD to MNE."""
    return [
        (s.onset, s.duration, f"set_aside_{s.channel}" if s.channel else SET_ASIDE)
        for s in sorted(findings.set_aside, key=lambda stretch: bool(stretch.channel))
    ]


def _run(opened: Scan, sink: Sink) -> Findings:
    quiet = None if opened.detector.settings.execution.progress else True
    seconds = opened.length / opened.stream.sfreq
    passes = 2 if opened.scanner and opened.detector.finder else 1
    shape = "scanning {percentage:3.0f}%|{bar}| {remaining} left"
    with tqdm(total=passes * seconds, bar_format=shape, leave=False, disable=quiet) as bar:

        def searching(start: int, _: np.ndarray) -> None:
            bar.update(start / opened.searched.sfreq - bar.n)

        def advance(start: int, values: np.ndarray) -> None:
            sink(start, values)
            bar.update((passes - 1) * seconds + start / opened.stream.sfreq - bar.n)

        return opened.run(advance, searching)


def _detect_file(
    detector: Detector, threshold: float | None, folder: OutputFolder, recording: Named
) -> None:
    opened, stamp = Scan.open(detector, recording.path), folder.stamp(recording)
    with folder.adding(recording) as files, files[ESTIMATE].open("w+b") as edf:
        findings, estimate = _scan_to_edf(opened, edf)
        found = Detections.of(findings, detector, threshold)
        rows = found.rows()
        write_tsv(files[TABLE], tuple(COLUMNS), (tuple(row.values()) for row in rows))
        write_json(files[SIDECAR], found.sidecar(stamp))
        about = sleep.with_sleep(summary(findings, detector), found, recording.path)
        write_json(files[SUMMARY], about)
        review_page(files[PAGE], recording.name, stamp["recording"], found, about, estimate)
    places.remember(stamp["recording"], recording.path)
    print(
        f"{readable(recording.path)}: {headline(findings.verdict)} {len(rows)} event(s) in "
        f"{findings.minutes:.1f} minutes, at a threshold of {found.threshold:.3g} "
        f"({detector.origin()}). Open {readable(folder.files(recording.name)[PAGE])}.",
        flush=True,
    )


def _scan_to_edf(opened: Scan, file: BinaryIO) -> tuple[Findings, Signal]:
    header = Header(
        estimate_labels(opened.detector.settings.data.contacts),
        opened.stream.sfreq,
        opened.length,
        min(2 ** math.ceil(math.log2(max(_HEADROOM * opened.largest, 1))), 2**23),
        opened.detector.origin(),
        opened.stream.meas_date,
        gaps(opened.signal.spans, opened.length),
        opened.stream.band,
    )
    writer = EdfWriter(file, header)
    findings = _run(opened, writer.write)
    writer.finish(_set_aside_marks(findings))
    if writer.clipped:
        logger.warning(
            "%s: %d estimated values were clipped at %d µV in the EDF file.",
            *(opened.stream.source.name, writer.clipped, header.limit),
        )
    if writer.unmarked:
        logger.warning(
            "%s: the EDF file had no room to mark %d set-aside stretches. The summary has all.",
            *(opened.stream.source.name, writer.unmarked),
        )
    return findings, writer
