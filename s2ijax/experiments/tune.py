"""Tuning a model on a user's marked scalp recordings, and keeping it only if that helped."""

import contextlib
import dataclasses
import functools
import hashlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from s2ijax.config.schema import changed
from s2ijax.config.settings import Settings
from s2ijax.datasets.marked.digest import is_among
from s2ijax.datasets.marked.recordings import MarkedCohort, MarkedRecording, read_marked
from s2ijax.datasets.marked.reported import Reported
from s2ijax.detector.learning.drift import without_drift
from s2ijax.detector.learning.lessons import lesson_of
from s2ijax.detector.learning.tuning import Lesson, tuned
from s2ijax.detector.model import Detector, load_model, save_detector
from s2ijax.errors import InputError
from s2ijax.evaluation.marked import folds
from s2ijax.evaluation.marked.comparison import HeldOut, compare, no_freer_than, site_threshold
from s2ijax.evaluation.marked.outcome import MarkedOutcome, reported_by
from s2ijax.evaluation.marked.probes import Probed
from s2ijax.evaluation.marked.scans import scan_marked
from s2ijax.evaluation.marked.scores import scores
from s2ijax.experiments.each_recording import check_keys
from s2ijax.experiments.evaluate import COHORT_KEYS, review_caution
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
    before = _held_out([start] * len(splits), splits, "start", workdir)
    site = site_threshold(before.outcomes, per_hour, usual)

    def scored(held_out: HeldOut, threshold: float) -> dict[str, Any]:
        found = held_out.probes >= threshold
        planted = {"count": len(found), "sensitivity": found.mean() if len(found) else None}
        return {**scores(held_out.outcomes, threshold, confidence), "planted": planted}

    final, *others = _trained(start, cohort.recordings, splits, workdir)
    after = _held_out(others, splits, "tuned", workdir)
    tuned_site = site_threshold(after.outcomes, per_hour, usual)
    if not tuned_site.measured:
        least = no_freer_than(after.outcomes, before.outcomes, usual, per_hour)
        tuned_site = tuned_site._replace(value=max(tuned_site.value, least))
    comparison = compare(before, after, (site.value, tuned_site.value))
    results = {
        "kind": cohort.kind,
        "held_out": folds.unit_of(cohort.recordings),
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
    results["cautions"] = [*_seen_caution(start, cohort), *review_caution(cohort)]
    return dataclasses.replace(model, calibration=calibration, tuned_on=digests), results


def _seen_caution(start: Detector, cohort: MarkedCohort) -> list[str]:
    seen = sum(is_among(one.digest, start.tuned_on) for one in cohort.recordings)
    caution = (
        f"The starting model was itself tuned on {seen} of these recordings, so they are not truly "
        "held out, and every figure here is too good. Start from the shipped model instead."
    )
    return [caution] if seen else []


def _trained(
    start: Detector,
    recordings: Sequence[MarkedRecording],
    splits: Sequence[folds.Split],
    workdir: Workdir,
) -> list[Detector]:
    """The model that learned from everything, and then each fold's."""
    assert start.finder
    settings = workdir.settings

    @functools.cache
    def lesson(recording: MarkedRecording) -> Lesson | None:
        return lesson_of(recording, start.settings.data, settings.tune.reach)

    def lessons(group: Sequence[MarkedRecording]) -> list[Lesson]:
        return [each for each in map(lesson, group) if each]

    groups = {"final": recordings} | {f"fold-{n}": s.learned for n, s in enumerate(splits, 1)}
    finders = dict.fromkeys(groups, start.finder)
    if sets := {name: taught for name, group in groups.items() if (taught := lessons(group))}:
        logger.info("Tuning the model, and %d folds to check it", len(splits))
        finders |= tuned(start.finder, sets, settings.tune, workdir.trainer, settings.seed)
    held_out = [[], *(lessons(split.held_out) for split in splits)]
    steady = without_drift(start.finder, [*finders.values()], held_out)
    return [dataclasses.replace(start, finder=finder) for finder in steady]


def _held_out(
    detectors: Sequence[Detector], splits: Sequence[folds.Split], name: str, workdir: Workdir
) -> HeldOut:
    """Scan what each fold holds out with that fold's detector."""
    settings, outcomes, probes = workdir.settings, [], []
    jobs = [
        (f"{fold + 1}-{place + 1}", detectors[fold], recording, place < _MOST_PROBED)
        for fold, split in enumerate(splits)
        for place, recording in enumerate(split.held_out)
    ]
    quiet = None if settings.execution.progress else True
    for key, detector, recording, probed in tqdm(jobs, "scanning", leave=False, disable=quiet):
        path = workdir.path / "scans" / f"{name}-{key}.npz"
        if not path.exists():
            with _without_warnings(name != "start"):
                reported = reported_by(scan_marked(detector, recording))
            planted = np.zeros(0)
            if probed:
                rng = generator(settings.seed, "probes", key)
                with _without_warnings():
                    copy = Probed.of(recording, detector.settings.data, rng)
                    planted = copy.found_by(detector, settings.evaluate.tolerance)
            arrays = dataclasses.asdict(reported) | {"side": reported.side or ""}
            write_arrays(path, {**arrays, "planted": planted})
        scan = read_arrays(path)
        side = str(scan["side"]) or None
        reported = Reported(scan["events"], scan["level"], float(scan["verdict"]), side)
        outcomes.append(MarkedOutcome.of(recording, reported, settings.evaluate.tolerance))
        probes.append(scan["planted"])
    return HeldOut(outcomes, np.concatenate(probes))


@contextlib.contextmanager
def _without_warnings(silent: bool = True) -> Iterator[None]:
    """For reading a recording whose warnings have been given already."""
    package = logging.getLogger("s2ijax")
    level = package.level
    package.setLevel(logging.ERROR if silent else level)
    try:
        yield
    finally:
        package.setLevel(level)
