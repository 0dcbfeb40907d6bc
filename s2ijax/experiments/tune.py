"""Tuning a model on a user's marked scalp recordings, and keeping it only if that helped."""

import dataclasses
import functools
import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from s2ijax.config.schema import changed
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import LabelledRecording
from s2ijax.datasets.marked.recordings import MarkedCohort, MarkedRecording, read_marked
from s2ijax.datasets.marked.reported import Reported
from s2ijax.detector.learning.calibration_shift import Partition, tuned_and_calibrated
from s2ijax.detector.learning.labelled import from_marked
from s2ijax.detector.learning.scanning import without_warnings
from s2ijax.detector.model import Detector, load_model, save_detector
from s2ijax.errors import InputError
from s2ijax.evaluation.marked import folds
from s2ijax.evaluation.marked.cautions import cautions, is_model_labelled
from s2ijax.evaluation.marked.comparison import HeldOut, compare, no_freer_than, site_threshold
from s2ijax.evaluation.marked.outcome import MarkedOutcome, reported_by
from s2ijax.evaluation.marked.probes import Probed
from s2ijax.evaluation.marked.scans import scan_marked
from s2ijax.evaluation.marked.scores import scores
from s2ijax.experiments.each_recording import check_keys
from s2ijax.experiments.evaluate import COHORT_KEYS
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import read_arrays, write_arrays, write_json
from s2ijax.methods.arrays import generator
from s2ijax.report.marked.tuning import tuning_page
from s2ijax.report.page import write_page

logger = logging.getLogger(__name__)

_FILE_KEYS = (*COHORT_KEYS, "data.path", "data.contact_table", "data.ieeg_unit")
_UNUSED = ("tune.methods", "evaluate.traces", "statistics.permutations")
_MOST_PROBED = 12
"""The recordings of each fold in which discharges are planted."""


def run(settings: Settings, workdir: Workdir) -> None:
    given = load_model(settings.tune.model or None)
    stored = given if given.finder else _with_shipped_finder(given)
    start = stored.configured(_file_changes(settings))
    cohort = read_marked(start.settings.data, settings.evaluate.same_mark)
    _check_teaches(cohort)
    fingerprint = hashlib.sha256(f"{cohort.fingerprint()} {start.fingerprint}".encode())
    workdir.bind(fingerprint.hexdigest(), cohort.kind, cohort.notes)

    folder = workdir.path / "model"
    if not (folder.exists() and (workdir.path / "results.json").exists()):
        model, results = _tune(start, cohort, workdir)
        results["finder_added"] = given.finder is None
        save_detector(folder, model)
        write_json(workdir.path / "results.json", results)
    print("", *tuning_page(workdir.path).answer, sep="\n")
    print(f"Scan with: s2ijax detect {folder} RECORDING... --out=DIR")


def draw(folder: Path) -> None:
    write_page(tuning_page(folder), folder)


def _with_shipped_finder(detector: Detector) -> Detector:
    """Only a finder can be tuned. A model without one keeps its method, for the estimate."""
    shipped = load_model()
    assert shipped.finder
    settings = dataclasses.replace(detector.settings, finder=shipped.settings.finder)
    finder = dataclasses.replace(shipped.finder, settings=settings)
    kind = _mixed(detector.kind, shipped.kind)
    return dataclasses.replace(detector, finder=finder, calibration=shipped.calibration, kind=kind)


def _mixed(first: str, second: str) -> str:
    """The kind of data that a model was trained on, if it learned from both."""
    return first if first == second else "semi-synthetic"


def _file_changes(settings: Settings) -> dict[str, Any]:
    """The changes that describe the cohort's files. The starting model fixes the other data."""
    if not settings.data.path:
        raise InputError(
            "tune needs marked recordings. Set --config.data.path to a BIDS folder, or to a table "
            "with the columns subject, scalp and events."
        )
    changes = changed(settings)
    fixed = [key for key in changes if key.startswith(("data.", "detect.")) or key in _UNUSED]
    check_keys(dict.fromkeys(fixed), (*_FILE_KEYS, "detect.folds"), "tune")
    return {key: value for key, value in changes.items() if key in _FILE_KEYS}


def _check_teaches(cohort: MarkedCohort) -> None:
    truths = [recording.truth for recording in cohort.recordings]
    if not any(len(truth.free) or len(truth.rejected) for truth in truths):
        raise InputError(
            "Nothing in the cohort is known to be free of discharges, so no threshold can be set "
            "and no tuning checked. Add controls (no, in a column headed discharges), completely "
            "marked recordings or rejected events."
        )


def _tune(
    start: Detector, cohort: MarkedCohort, workdir: Workdir
) -> tuple[Detector, dict[str, Any]]:
    """The model to save, and the content of `results.json`."""
    settings, usual = workdir.settings, start.calibration.threshold
    per_hour, confidence = settings.tune.false_per_hour, settings.statistics.confidence
    splits = folds.splits(cohort.recordings, settings.detect.folds)
    before, own = _held_out([start] * len(splits), splits, "start", workdir)
    if not any(outcome.hours or len(outcome.rejected) for outcome in before.outcomes):
        raise InputError(
            "All the time that is known to be free of discharges is too noisy to judge, so no "
            "threshold can be set. Check config.data.unit, or add cleaner controls, in a new "
            "--workdir."
        )
    site = site_threshold(before.outcomes, per_hour, usual)

    def scored(held_out: HeldOut, threshold: float) -> dict[str, Any]:
        found = np.concatenate(held_out.probes) >= threshold
        planted = {"count": len(found), "sensitivity": found.mean() if len(found) else None}
        return {**scores(held_out.outcomes, threshold, confidence), "planted": planted}

    final, *others = _trained(start, cohort.recordings, splits, workdir)
    after, _ = _held_out(others, splits, "tuned", workdir)
    tuned_site = site_threshold(after.outcomes, per_hour, usual)
    if not tuned_site.measured:
        least = no_freer_than(after.outcomes, before.outcomes, usual, per_hour)
        tuned_site = tuned_site._replace(value=max(tuned_site.value, least))
    unit = folds.unit_of(cohort.recordings)
    units = [
        one.person if unit == "people" else str(fold)
        for fold, split in enumerate(splits)
        for one in split.held_out
    ]
    comparison = compare(before, after, (site, tuned_site), units)
    results = {
        "kind": cohort.kind,
        "held_out": unit,
        "folds": len(splits),
        "helped": comparison.pop("helped"),
        "comparison": comparison,
        "start": scored(before, usual),
        "start_at_site": scored(before, site.value),
        "tuned": scored(after, tuned_site.value),
    }
    model = start
    if results["helped"]:
        model, site = dataclasses.replace(final, kind=_mixed(start.kind, cohort.kind)), tuned_site

    calibration = dataclasses.replace(model.calibration, threshold=site.value)
    if site.measured:
        calibration = dataclasses.replace(
            calibration, false_per_minute=per_hour / 60, basis="recordings"
        )
    digests = tuple(dict.fromkeys((*start.tuned_on, *(one.digest for one in cohort.recordings))))
    results["threshold"] = {**site._asdict(), "false_per_hour": per_hour}
    results["verdict_shift"] = calibration.verdict_shift - start.calibration.verdict_shift
    saved = results["tuned" if results["helped"] else "start_at_site"]
    results["cautions"] = cautions(cohort, start, own, saved)
    return dataclasses.replace(model, calibration=calibration, tuned_on=digests), results


def _trained(
    start: Detector,
    recordings: Sequence[MarkedRecording],
    splits: Sequence[folds.Split],
    workdir: Workdir,
) -> list[Detector]:
    """The model that learned from everything, and then each fold's."""
    settings = workdir.settings

    @functools.cache
    def one(recording: MarkedRecording) -> LabelledRecording | None:
        return from_marked(recording, start.settings.data, settings.tune.reach)

    def labelled(group: Sequence[MarkedRecording]) -> list[LabelledRecording]:
        return [each for each in map(one, group) if each]

    partitions = {"final": Partition(labelled(recordings))}
    for number, split in enumerate(splits, 1):
        partitions[f"fold-{number}"] = Partition(labelled(split.learned), labelled(split.held_out))
    logger.info("Tuning the model, and %d folds to check it", len(splits))
    return tuned_and_calibrated(start, partitions, settings, workdir.trainer)


def _held_out(
    detectors: Sequence[Detector], splits: Sequence[folds.Split], name: str, workdir: Workdir
) -> tuple[HeldOut, list[str]]:
    """Scan what each fold holds out with its detector. Also names what is model-labelled."""
    settings, outcomes, probes, own = workdir.settings, [], [], set[str]()
    jobs = [
        (f"{fold + 1}-{place + 1}", detectors[fold], recording, place < _MOST_PROBED)
        for fold, split in enumerate(splits)
        for place, recording in enumerate(split.held_out)
    ]
    quiet = None if settings.execution.progress else True
    for key, detector, recording, probed in tqdm(jobs, "scanning", leave=False, disable=quiet):
        path = workdir.path / "scans" / f"{name}-{key}-{detector.fingerprint}.npz"
        if not path.exists():
            with without_warnings(name != "start"):
                reported = reported_by(scan_marked(detector, recording))
            planted = np.zeros(0)
            if probed and reported.status != "too noisy":
                rng = generator(settings.seed, "probes", key)
                copy = Probed.of(recording, detector.settings.data, rng)
                planted = copy.found_by(detector, settings.evaluate.tolerance)
            arrays = dataclasses.asdict(reported) | {"side": reported.side or ""}
            write_arrays(path, {**arrays, "planted": planted})
        scan = read_arrays(path)
        verdict = (float(scan["verdict"]), str(scan["side"]) or None, str(scan["status"]))
        reported = Reported(scan["events"], scan["level"], *verdict, scan["unjudged"])
        outcomes.append(MarkedOutcome.of(recording, reported, settings.evaluate.tolerance))
        probes.append(scan["planted"])
        if is_model_labelled(recording, detector, reported):
            own.add(recording.name)
    return HeldOut(outcomes, probes), sorted(own)
