"""One method on a whole cohort, saved with a threshold from subjects held out in turn."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from s2ijax.config.schema import changed
from s2ijax.config.settings import Settings, resolve
from s2ijax.datasets.cohort import LabelledRecording, Signal, Subject
from s2ijax.datasets.marked.digest import digest
from s2ijax.detector.learning import labelled
from s2ijax.detector.learning.calibration_shift import Partition, tuned_and_calibrated
from s2ijax.detector.model import Calibration, Detector, load_model, save_detector
from s2ijax.errors import InputError
from s2ijax.evaluation import results
from s2ijax.evaluation.calibration import calibrate
from s2ijax.evaluation.event_metrics import ScanOutcome
from s2ijax.evaluation.protocols import Fold, held_out_groups
from s2ijax.evaluation.scan_scoring import check_scan, scan_labelled, scan_subject, with_events
from s2ijax.evaluation.training_history import load_networks, store_networks
from s2ijax.evaluation.trial_scoring import evaluate
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import read_json, write_json
from s2ijax.methods import get_method
from s2ijax.methods.base import Job, Method
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.report.event_scores import event_answer, event_blocks
from s2ijax.report.learning_curves import learning_curves
from s2ijax.report.page import Page, PageSection, write_page
from s2ijax.report.scores import Scores, subjects_figure, summary_table

logger = logging.getLogger(__name__)

PROTOCOL = "held_out"


def run(settings: Settings, workdir: Workdir) -> None:
    name, folder = _method(settings), workdir.path / "model"
    if folder.exists() and (other := read_json(folder / "model.json").get("method")) != name:
        raise InputError(
            f"{folder} holds a model of {other}. Nothing was changed. Choose another --workdir."
        )
    cohort = workdir.cohort(
        check=lambda read: held_out_groups(read.subjects, settings.detect.folds)
    )
    if not (folder.exists() and results.is_stored(workdir.path, PROTOCOL, name)):
        _train(name, cohort.subjects, cohort.kind, workdir)
    evaluation = results.load_evaluations(workdir.path)[PROTOCOL][name]
    results.write_predictions(workdir.path, {PROTOCOL: {name: evaluation.arrays}})
    summary = evaluation.summary(cohort.kind, settings.statistics.confidence)
    summary["calibration"] = dataclasses.asdict(load_model(folder).calibration)
    write_json(workdir.path / "results.json", {PROTOCOL: {name: summary}})
    print("", *_page(workdir.path).answer, sep="\n")
    print(f"Scan with: s2ijax detect {folder} RECORDING... --out=DIR")


def _method(settings: Settings) -> str:
    if len(settings.methods) != 1:
        raise InputError("config.methods must name one method to train, such as pooled.")
    check_scan(settings, settings.methods, "methods")
    if settings.detect.methods != Settings().detect.methods:
        raise InputError("config.detect.methods has no effect on 'train'. Set config.methods.")
    for key in sorted({"tune.false_per_hour", "tune.reach"} & changed(settings).keys()):
        raise InputError(
            f"config.{key} has no effect on 'train', whose threshold and marks are set by "
            "config.detect.false_per_minute and config.data.events.recentre. Remove it."
        )
    method = get_method(name := settings.methods[0])
    if not method.estimates:
        raise _no_estimate(name)
    method.check(settings)
    return name


def _no_estimate(name: str) -> InputError:
    return InputError(
        f"config.methods: {name} estimates no intracranial EEG, which `s2ijax detect` writes. "
        "Choose a method that does, such as pooled or asae_cnn."
    )


def _train(name: str, subjects: tuple[Subject, ...], kind: str, workdir: Workdir) -> None:
    settings = workdir.settings
    folds = held_out_groups(subjects, settings.detect.folds)
    logger.info("%s: fitting the model, and %d folds to calibrate it", name, len(folds))
    jobs = [Job("final", subjects, settings), *(fold.job(settings) for fold in folds)]
    final, *models = get_method(name).fit(jobs, workdir.trainer)
    if any(model.diverged for model in (final, *models)):
        raise InputError(
            f"{name} diverged, so no model was saved. Lower its learning_rate, in a new --workdir."
        )
    if final.predict(subjects[0].scalp).ieeg is None:
        raise _no_estimate(name)
    tuned, scan = _tuned(name, jobs, folds, workdir)
    evaluation = with_events(evaluate(models, folds), models, folds, scan)
    calibration = calibrate(evaluation, settings.detect, tuned.calibration if tuned else None)
    seen = tuple(digest(_as_scalp_alone(each.scalp)) for s in subjects for each in s.recordings)
    detector = Detector(name, final, calibration, kind, seen, tuned.finder if tuned else None)
    store_networks(workdir.path, PROTOCOL, workdir.trainer)
    save_detector(workdir.path / "model", detector)
    results.store(workdir.path, PROTOCOL, name, evaluation)


def _as_scalp_alone(scalp: Signal) -> Signal:
    """With the time that the intracranial file lacks, as `evaluate` will read it."""
    return dataclasses.replace(scalp, within=None) if isinstance(scalp, Stream) else scalp


def _tuned(
    name: str, jobs: Sequence[Job], folds: Sequence[Fold], workdir: Workdir
) -> tuple[Detector | None, Callable[[Method, Subject], ScanOutcome | None]]:
    """The model whose finder the final one takes, and how a subject is scanned while held out."""
    settings, subjects = workdir.settings, jobs[0].subjects
    if name not in settings.tune.methods:
        return None, scan_subject
    if reason := labelled.unsuited(subjects, settings.data):
        logger.warning(
            "The model gets no finder, as %s. %s will detect by itself, and may take blinks and "
            "other artefacts for discharges.",
            *(reason, name),
        )
        return None, scan_subject
    start = load_model(settings.tune.model or None)
    if not (finder := start.finder):
        raise InputError(f"{settings.tune.model} has no finder. Leave config.tune.model empty.")
    own = dataclasses.replace(settings, finder=finder.settings.finder)
    start = dataclasses.replace(start, finder=dataclasses.replace(finder, settings=own))
    channels, most = settings.data.channels, settings.detect.scored_minutes
    recordings = {s.key: labelled.from_subject(s, channels, most) for s in subjects}

    def of(group: Sequence[Subject]) -> list[LabelledRecording]:
        return [each for subject in group for each in recordings[subject.key]]

    tested = zip(jobs, [(), *(fold.test for fold in folds)], strict=True)
    partitions = {job.name: Partition(of(job.subjects), of(test)) for job, test in tested}
    final, *others = tuned_and_calibrated(start, partitions, settings, workdir.trainer)
    unseen = {s.key: model for model, fold in zip(others, folds, strict=True) for s in fold.test}

    def scan(_: Method, subject: Subject) -> ScanOutcome | None:
        return scan_labelled(unseen[subject.key], of([subject]), settings.detect.tolerance)

    return final, scan


def _page(folder: Path) -> Page:
    settings = resolve(read_json(folder / "config.json")["config"])
    ((name, summary),) = read_json(folder / "results.json")[PROTOCOL].items()
    if not results.is_stored(folder, PROTOCOL, name):
        raise InputError(f"{folder / 'results'} is missing or empty. Repeat the run's command.")
    methods = {name: results.load_evaluations(folder)[PROTOCOL][name]}
    scores = Scores(PROTOCOL, "held-out training subjects", methods, settings.statistics)
    count, networks = len(scores.subjects), load_networks(folder).get(PROTOCOL)
    answer = [
        f"The model is {name}, trained on {summary['kind']} data from {count} subjects.",
        Calibration(**summary["calibration"]).origin(),
        event_answer(scores, settings.detect),
        f"The scores are those of {min(count, settings.detect.folds)} further models, each trained "
        "without the subjects that it was tested on.",
    ]
    sections = [
        PageSection("Continuous recordings", event_blocks(scores, settings.detect)),
        PageSection("Trials", [summary_table(scores), subjects_figure(scores)]),
        PageSection("Networks", [learning_curves(networks, "learning_curves")] if networks else []),
    ]
    return Page("A detector for new recordings", [text for text in answer if text], sections)


def draw(folder: Path) -> None:
    write_page(_page(folder), folder)
