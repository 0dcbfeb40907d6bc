"""Scoring a detector on marked scalp recordings: `s2ijax evaluate` and `s2ijax.evaluate`."""

import contextlib
import dataclasses
import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from s2ijax.config.data import PATTERNS, RECORDING_KEYS
from s2ijax.config.schema import flatten, update, walk
from s2ijax.config.settings import Settings
from s2ijax.datasets.marked.recordings import MarkedCohort, read_marked
from s2ijax.datasets.marked.reported import Reported, read_reported
from s2ijax.detector.model import Detector
from s2ijax.errors import InputError
from s2ijax.evaluation.marked.cautions import cautions, is_model_labelled, seen_by
from s2ijax.evaluation.marked.outcome import MarkedOutcome, reported_by
from s2ijax.evaluation.marked.scans import Mistakes, reading_notes, scan_marked
from s2ijax.evaluation.marked.scores import EVERY_EVENT, scores
from s2ijax.experiments.detect import configured_model
from s2ijax.experiments.each_recording import check_keys
from s2ijax.experiments.workdir import Workdir, claim
from s2ijax.files import plain, write_arrays, write_json
from s2ijax.preprocessing.montage import warn
from s2ijax.report.marked.evaluation import evaluation_page
from s2ijax.report.page import write_page

_TABLES = ("onset_column", "label_column", "file_column", "time", "sfreq")
COHORT_KEYS = (
    *RECORDING_KEYS,
    *("data.kind", "data.align"),
    *(f"data.events.{key}" for key in (*PATTERNS, *_TABLES)),
)
"""The settings that describe a marked cohort. The model fixes the rest of `config.data`."""
_KEYS = (
    *COHORT_KEYS,
    *(f"evaluate.{key}" for key, _, _ in walk(Settings().evaluate)),
    *("statistics.confidence", "execution.progress", "execution.processes"),
    *("execution.process_id", "execution.coordinator", "execution.coordinator_bind_address"),
)
PathLike = str | os.PathLike[str]


def evaluate(
    model: Detector | PathLike | None,
    cohort: PathLike,
    *,
    out: PathLike | None = None,
    events: PathLike | None = None,
    threshold: float | None = None,
    config: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Score a detector on scalp recordings whose discharges are marked, declared or both.

    Args:
        model: What `load_model` returned, a model's folder, or None for the shipped model.
        cohort: A BIDS folder, or a table with the columns subject, scalp and events.
        out: A folder for `results.json` and `report.html`. None: nothing is written.
        events: Another detector's events table, or a folder of them, to score beside the model.
        threshold: The least probability of a detection, in place of the model's own.
        config: Settings that describe the cohort or the scoring, such as
            `{"evaluate.tolerance": 0.2}`.

    Returns:
        The content of `results.json`: the figures of `events` and of `recordings`, and the same
        for another detector under `other`.
    """
    changes = flatten(config or {})
    check_keys(changes, _KEYS, "evaluate")
    if not isinstance(cohort, str | os.PathLike):
        raise InputError(
            f"The cohort cannot be a {type(cohort).__name__}. Call evaluate(model, cohort) with "
            "the path of a BIDS folder or of a table."
        )
    detector = configured_model(model, threshold, {}).configured(changes)
    settings = update(detector.settings, {"experiment": "evaluate", "data.path": cohort})
    level = detector.calibration.threshold if threshold is None else float(threshold)

    marked = read_marked(settings.data, settings.evaluate.same_mark)
    other = None
    if events is not None:
        path = Path(events).expanduser()
        other = read_reported(path, marked, settings.evaluate.same_mark)
    if out is None:
        return _score(detector, marked, other, level, settings)[0]

    fingerprint = _fingerprint(detector, marked, other, level)
    with _claimed(Path(out).expanduser(), settings) as workdir:
        workdir.bind(fingerprint, marked.kind, marked.notes)
        results, mistakes = _score(detector, marked, other, level, settings)
        workdir.bind(fingerprint, marked.kind, tuple(results["notes"]))
        write_arrays(workdir.path / "mistakes.npz", mistakes.arrays())
        write_json(workdir.path / "results.json", results)
        draw(workdir.path)
    return results


def evaluate_files(
    model: Path | None,
    cohort: Path,
    out: Path,
    events: Path | None,
    threshold: float | None,
    changes: Mapping[str, Any],
) -> int:
    """Write `results.json` and `report.html` into `out`, and return the exit status."""
    evaluate(model, cohort, out=out, events=events, threshold=threshold, config=changes)
    print(*evaluation_page(out.expanduser()).answer, f"Open {out / 'report.html'}.", sep="\n")
    return 0


def draw(folder: Path) -> None:
    write_page(evaluation_page(folder), folder)


def _score(
    detector: Detector,
    cohort: MarkedCohort,
    other: Sequence[Reported] | None,
    threshold: float,
    settings: Settings,
) -> tuple[dict[str, Any], Mistakes]:
    tolerance, confidence = settings.evaluate.tolerance, settings.statistics.confidence
    outcomes, own, notes = [], [], list(cohort.notes)
    mistakes = Mistakes(settings.evaluate.traces, threshold)
    quiet = None if settings.execution.progress else True
    for recording in tqdm(cohort.recordings, "scanning", unit="file", leave=False, disable=quiet):
        findings = scan_marked(detector, recording)
        reported = reported_by(findings)
        outcomes.append(MarkedOutcome.of(recording, reported, tolerance))
        own += [recording.name] * is_model_labelled(recording, detector, reported)
        mistakes.add(outcomes[-1], findings)
        notes += reading_notes(recording, findings)

    results = {
        **scores(outcomes, threshold, confidence),
        "kind": cohort.kind,
        "model": {
            "origin": detector.origin(),
            "trained_on": detector.kind,
            "fingerprint": detector.fingerprint,
        },
        "tuned_on": seen_by(detector, cohort),
        "model_labelled": own,
        "notes": notes,
    }
    results["cautions"] = cautions(cohort, detector, own, results)
    warn(results["cautions"])
    if other is not None:
        pairs = zip(cohort.recordings, other, strict=True)
        matched = [
            MarkedOutcome.of(recording, reported, tolerance) for recording, reported in pairs
        ]
        results["other"] = scores(matched, EVERY_EVENT, confidence)
        # Its verdicts need not be probabilities, so they rank recordings and call none positive.
        for part in (results["other"]["recordings"], results["other"]["recordings"]["intervals"]):
            del part["sensitivity"], part["specificity"]
    return plain(results), mistakes


def _fingerprint(
    detector: Detector, cohort: MarkedCohort, other: Sequence[Reported] | None, threshold: float
) -> str:
    reported = plain([dataclasses.astuple(one)[:4] for one in other or ()])
    parts = (cohort.fingerprint(), detector.fingerprint, threshold, reported)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@contextlib.contextmanager
def _claimed(out: Path, settings: Settings) -> Iterator[Workdir]:
    """Hold `out` as a run holds its workdir, so that no other results are overwritten."""
    try:
        with claim(out, settings, ["experiment", "seed", *_KEYS]) as workdir:
            yield workdir
    except InputError as error:
        if "--workdir" not in str(error):
            raise
        message = str(error).replace("--workdir", "--out")
        other = "the scores of another model, threshold or cohort"
        raise InputError(message.replace("a run on other data", other)) from None
