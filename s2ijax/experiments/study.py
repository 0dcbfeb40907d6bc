"""Methods x protocols on one cohort: the main job, and the paper's whole study."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Cohort
from s2ijax.errors import InputError
from s2ijax.evaluation import results
from s2ijax.evaluation.cohort_summary import describe
from s2ijax.evaluation.protocols import Fold, get_protocol
from s2ijax.evaluation.scan_scoring import check_scan, with_events
from s2ijax.evaluation.training_history import store_networks
from s2ijax.evaluation.trial_scoring import evaluate
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import write_arrays
from s2ijax.methods import get_method
from s2ijax.report.page import write_page
from s2ijax.report.study.page import closing_text, study_page

logger = logging.getLogger(__name__)


def run(settings: Settings, workdir: Workdir) -> None:
    check(settings)
    cohort, folds = split_cohort(workdir)
    write_arrays(workdir.path / "cohort.npz", describe(cohort))
    for protocol, protocol_folds in folds.items():
        run_protocol(protocol, protocol_folds, workdir)
    evaluations = results.load_evaluations(workdir.path)
    results.publish(workdir.path, evaluations, cohort.kind, settings.statistics.confidence)
    print(closing_text(workdir.path))


def check(settings: Settings) -> None:
    """Refuse what is known to be wrong before any data is read."""
    for key, example in (("methods", "tf,asae_cnn"), ("protocols", "loso")):
        if not getattr(settings, key):
            raise InputError(f"config.{key} is empty. Name some, as in --config.{key}={example}.")
    for method in settings.methods:
        get_method(method).check(settings)
    for protocol in settings.protocols:
        get_protocol(protocol)
    check_scan(settings, settings.detect.methods, "detect.methods")


def split_cohort(workdir: Workdir) -> tuple[Cohort, dict[str, list[Fold]]]:
    """The run's cohort and each protocol's folds. One that cannot be split binds no workdir."""
    folds: dict[str, list[Fold]] = {}

    def split(cohort: Cohort) -> None:
        for protocol in workdir.settings.protocols:
            folds[protocol] = get_protocol(protocol).folds(cohort.subjects)

    return workdir.cohort(check=split), folds


def run_protocol(protocol: str, folds: Sequence[Fold], workdir: Workdir) -> None:
    """Fit, test and store each of the run's methods that the workdir does not hold yet."""
    # Protocols share no network, so each has a trainer whose weights are freed when it ends.
    trainer = dataclasses.replace(workdir.trainer, fitted={})
    jobs = [fold.job(workdir.settings) for fold in folds]
    for method in workdir.settings.methods:
        if results.is_stored(workdir.path, protocol, method):
            logger.info("%s, %s: already in the workdir", protocol, method)
            continue
        logger.info("%s, %s: fitting %d folds", protocol, method, len(folds))
        models = get_method(method).fit(jobs, trainer)
        evaluation = evaluate(models, folds)
        if method in workdir.settings.detect.methods:
            evaluation = with_events(evaluation, models, folds)
        store_networks(workdir.path, protocol, trainer)
        results.store(workdir.path, protocol, method, evaluation)


def draw(folder: Path) -> None:
    write_page(study_page(folder), folder)
