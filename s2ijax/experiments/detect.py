"""Finding discharges in a new person's scalp recording: `s2ijax detect` and `s2ijax.detect`."""

import functools
import logging
import math
import numbers
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

import numpy as np
from tqdm import tqdm

from s2ijax.config.data import RECORDING_KEYS
from s2ijax.config.schema import changed
from s2ijax.datasets.cohort import Signal
from s2ijax.detector.findings import Findings, Position
from s2ijax.detector.model import Detector, load_model
from s2ijax.detector.scan import Scan, opened
from s2ijax.errors import InputError
from s2ijax.experiments.archive.batch import Work, scan_all
from s2ijax.experiments.archive.folder import SIDECAR, TABLE, OutputFolder
from s2ijax.experiments.archive.naming import Named
from s2ijax.experiments.each_recording import check_keys
from s2ijax.experiments.requests import Contacts, Like, placed_contacts, seed_digest, seed_times
from s2ijax.files import readable, write_json, write_tsv
from s2ijax.intervals import gaps
from s2ijax.io.archive import ESTIMATE
from s2ijax.io.edf_writer import GAP, EdfWriter, Header, Mark, estimate_labels
from s2ijax.io.open_file import Readable
from s2ijax.io.raw_source import first_sample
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
_STRETCH = 2**15


def scan(
    model: Model,
    recording: Readable,
    *,
    like: Like = (),
    contacts: Contacts = None,
    config: Mapping[str, Any] | None = None,
) -> Findings:
    """Judge whether a scalp recording holds discharges, and where.

    Args:
        model: What `load_model` returned, a model's folder, or None for the shipped model.
        recording: An MNE Raw, which is not changed, or a file.
        like: Discharges to find more of: seconds from the start, MNE annotations or a table.
        contacts: Those to estimate: a BIDS electrodes.tsv, or MNI millimetres by name.
        config: Settings that describe the recording, such as `{"data.unit": "uV"}`.

    Returns:
        The `verdict` with its foci, all the `candidates`, and the stretches that were `set_aside`.
    """
    return scan_together(model, [recording], like=like, contacts=contacts, config=config)[0]


def scan_together(
    model: Model,
    recordings: Sequence[Readable],
    *,
    like: Like = (),
    contacts: Contacts = None,
    config: Mapping[str, Any] | None = None,
) -> list[Findings]:
    """Scan several recordings of one person, and learn each focus from all of them.

    Args:
        model: What `load_model` returned, a model's folder, or None for the shipped model.
        recordings: MNE Raws or files.
        like: As for `scan`. The times are those of the first recording.
        contacts: As for `scan`.
        config: Settings that describe the recordings.

    Returns:
        Each recording's findings. A focus has the same number in all of them.
    """
    if not isinstance(recordings, list | tuple) or not recordings:
        raise InputError("Give scan_together a list of one person's recordings.")
    detector = configured_model(model, None, config or {})
    return _run(Scan.open(detector, *recordings), like, placed_contacts(contacts))


def detect(
    model: Model,
    recording: Readable,
    *,
    threshold: float | None = None,
    like: Like = (),
    contacts: Contacts = None,
    config: Mapping[str, Any] | None = None,
) -> "tuple[mne.Annotations, mne.io.RawArray]":
    """Find the discharges in a scalp recording, and estimate its intracranial EEG.

    Args:
        model: What `load_model` returned, a model's folder, or None for the shipped model.
        recording: An MNE Raw, which is not changed, or a file.
        threshold: The least probability, in place of the model's own. 0 gives every candidate.
        like: As for `scan`.
        contacts: As for `scan`.
        config: Settings that describe the recording, such as `{"data.unit": "uV"}`.

    Returns:
        The events, for `raw.set_annotations`. Each has in `extras` its `probability`, `side`,
        `trained_on`, `electrode`, `amplitude`, `depth` and `focus`. Then the estimate, in memory
        and at the model's rate. Its annotations are the events, the gaps and what was set aside.
    """
    import mne

    detector = configured_model(model, threshold, config or {})
    (findings,) = _run(Scan.open(detector, recording), like, placed_contacts(contacts))
    assert findings.estimate
    names, signal, length = findings.estimate.contacts, findings.estimate.signal, _length(findings)
    sfreq, volts = signal.sfreq, np.zeros((len(names), length))
    for start, values in _stretches(signal):
        volts[:, start : start + values.shape[1]] = values * 1e-6
    rows = Detections.of(findings, detector, threshold).rows()
    onset = np.array([row["onset"] for row in rows])
    extras = [{key: row[key] for key in _EXTRAS} for row in rows]

    first_time, date = 0.0, findings.stream.meas_date
    if isinstance(recording, mne.io.BaseRaw):
        first_time, date = recording.first_time, recording.info["meas_date"]
    info = mne.create_info(estimate_labels(names), sfreq, "seeg").set_meas_date(date)
    info["description"] = f"Estimated from scalp EEG, not measured: {detector.origin()}"
    estimate = mne.io.RawArray(volts, info, round(first_time * sfreq), verbose="error")
    events = mne.Annotations(onset, 0.0, [LABEL] * len(rows), extras=extras)
    lost = gaps(signal.spans, length)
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
    like: Like = (),
    contacts: Contacts = None,
    together: bool | None = None,
) -> int:
    """Scan recordings into a folder, as `s2ijax detect` does.

    Args:
        model: A model, its folder, or None for the shipped model.
        recordings: Files, and folders or BIDS datasets to search.
        out: The folder for each recording's outputs, and for the index of them all.
        threshold: The least probability of an event, or None for the model's own.
        changes: Settings that describe the recordings or the outputs, by dotted key.
        like: As for `scan`. The times are those of the first recording.
        contacts: As for `scan`.
        together: Whether all are one person's. None: those of one BIDS subject and session are.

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
    placed = placed_contacts(contacts)
    asked = {"like": seed_digest(like), "contacts": placed, "together": together}
    folder = OutputFolder(out, recipe | {key: value for key, value in asked.items() if value})
    if settings.detect.stage_sleep:
        sleep.check_yasa()
    if isinstance(model, str | os.PathLike):
        places.remember(detector.fingerprint, Path(model))
    work = Work(
        lambda recording: opened(detector, recording.path),
        lambda person: _run(Scan(detector, tuple(person)), like, placed),
        functools.partial(_write_outputs, detector, threshold, folder),
        together,
        one_person=bool(asked["like"]),
    )
    return scan_all(recordings, folder, settings, detector.origin(), work)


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


def _run(scanning: Scan, like: Like, contacts: Mapping[str, Position] | None) -> list[Findings]:
    settings = scanning.detector.settings
    times = seed_times(like, scanning.recordings[0], settings.data.events)
    quiet = None if settings.execution.progress else True
    shape = "scanning {percentage:3.0f}%|{bar}| {remaining} left"
    with tqdm(total=1.001, bar_format=shape, leave=False, disable=quiet) as bar:
        return scanning.run_all(like=times, contacts=contacts, advance=bar.update)


def _length(findings: Findings) -> int:
    """The samples of the estimate, gaps included."""
    assert findings.estimate
    signal = findings.estimate.signal
    return max(first_sample(findings.stream.duration, signal.sfreq), signal.spans[-1][1])


def _stretches(signal: Signal) -> Iterator[tuple[int, np.ndarray]]:
    for start, stop in signal.spans:
        for first in range(start, stop, _STRETCH):
            yield first, signal.read(first, min(first + _STRETCH, stop))


def _write_outputs(
    detector: Detector,
    threshold: float | None,
    folder: OutputFolder,
    recording: Named,
    findings: Findings,
) -> None:
    stamp = folder.stamp(recording)
    with folder.adding(recording) as files, files[ESTIMATE].open("w+b") as edf:
        estimate = _write_estimate(findings, detector, edf)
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


def _write_estimate(findings: Findings, detector: Detector, file: BinaryIO) -> Signal:
    assert findings.estimate
    estimate, length, data = findings.estimate, _length(findings), detector.settings.data
    header = Header(
        estimate_labels(estimate.contacts),
        estimate.signal.sfreq,
        length,
        min(2 ** math.ceil(math.log2(max(estimate.largest, 1))), 2**23),
        detector.origin(),
        findings.stream.meas_date,
        gaps(estimate.signal.spans, length),
        (data.l_freq, data.h_freq),
    )
    writer, name = EdfWriter(file, header), findings.stream.source.name
    for start, values in _stretches(estimate.signal):
        writer.write(start, values)
    writer.finish(_set_aside_marks(findings))
    if writer.clipped:
        logger.warning(
            "%s: %d estimated values were clipped at %d µV in the EDF file.",
            *(name, writer.clipped, header.limit),
        )
    if writer.unmarked:
        logger.warning(
            "%s: the EDF file had no room to mark %d set-aside stretches. The summary has all.",
            *(name, writer.unmarked),
        )
    return writer
