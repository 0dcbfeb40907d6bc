"""The experiments of GLACE's paper, with controls for the order of the trials."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Cohort
from s2ijax.errors import InputError
from s2ijax.evaluation import results
from s2ijax.evaluation.protocols import Fold
from s2ijax.evaluation.training_history import store_networks
from s2ijax.evaluation.trial_scoring import evaluate
from s2ijax.experiments import study
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import read_json, write_arrays, write_json
from s2ijax.papers.glace import transfer_experiment
from s2ijax.papers.glace.mapper import fit_shared_mappers
from s2ijax.papers.glace.method import Glace, Reordered, fit_cnns, fit_lstms
from s2ijax.papers.glace.metrics import describe_order, regression, regression_summary
from s2ijax.papers.glace.report import closing_text, glace_page, load_regressions
from s2ijax.papers.glace.sequences import ORDERS, in_order, warn_of_order
from s2ijax.report.page import write_page

logger = logging.getLogger(__name__)


def run(settings: Settings, workdir: Workdir) -> None:
    """Run the paper's experiments, or adapt a saved model, and write the result files."""
    if settings.glace.transfer.model:
        cohort = transfer_experiment.adapt_saved(workdir)
    else:
        cohort = _study(settings, workdir)
    folder, confidence = workdir.path, settings.statistics.confidence
    results.publish(folder, results.load_evaluations(folder), cohort.kind, confidence)
    mapping = {
        f"{protocol}_mapping": {
            start: regression_summary(fit, cohort.kind, confidence) for start, fit in both.items()
        }
        for protocol, both in load_regressions(folder).items()
    }
    write_json(folder / "results.json", read_json(folder / "results.json") | mapping)
    print(closing_text(folder))


def _study(settings: Settings, workdir: Workdir) -> Cohort:
    study.check(settings)
    if "glace" not in settings.methods:
        raise InputError("config.methods lacks glace, which this experiment is about. Add it.")
    narrow = transfer_experiment.narrow_channels(settings)
    cohort, folds = study.split_cohort(workdir)
    order = {**describe_order(cohort, settings.seed), "warning": warn_of_order(cohort.subjects)}
    write_arrays(workdir.path / "order.npz", order)
    baselines = tuple(method for method in settings.methods if method != "glace")
    others = dataclasses.replace(settings, methods=baselines)
    for protocol, protocol_folds in folds.items():
        study.run_protocol(protocol, protocol_folds, dataclasses.replace(workdir, settings=others))
        if results.is_stored(workdir.path, protocol, "glace"):
            logger.info("%s, glace: already in the workdir", protocol)
        else:
            logger.info(
                "%s, glace and its controls: fitting %d folds", protocol, len(protocol_folds)
            )
            _run_glace(protocol, protocol_folds, workdir)
    transfer_experiment.save_and_try(cohort, narrow, workdir)
    return cohort


def _run_glace(protocol: str, folds: Sequence[Fold], workdir: Workdir) -> None:
    """GLACE, and GLACE with each of its ideas taken away: pre-training, the LSTM, time order."""
    settings, folder = workdir.settings, workdir.path
    trainer = dataclasses.replace(workdir.trainer, fitted={})
    jobs = [fold.job(settings) for fold in folds]
    cnns, vectors = fit_cnns(jobs, trainer)
    results.store(folder, protocol, "glace_cnn", evaluate(cnns, folds))
    mappers = {
        "pretrained": [cnn.weights["mapper"] for cnn in cnns],
        "random_start": [mapper.weights for mapper in fit_shared_mappers(jobs, trainer, False)],
    }
    for start, weights in mappers.items():
        fit = regression(weights, folds, settings.glace.mapper.squash)
        write_arrays(folder / "regressions" / protocol / f"{start}.npz", fit)

    for order in ORDERS[1:]:
        controls = fit_lstms(Reordered, cnns, vectors, jobs, trainer, order)
        reordered = [_reordered(fold, order, settings.seed) for fold in folds]
        results.store(folder, f"{protocol}_{order}", "glace", evaluate(controls, reordered))
    models = fit_lstms(Glace, cnns, vectors, jobs, trainer)
    store_networks(folder, protocol, trainer)
    results.store(folder, protocol, "glace", evaluate(models, folds))


def _reordered(fold: Fold, order: str, seed: int) -> Fold:
    """Sorting test trials by class leaks their labels, which is what that control measures."""
    test = tuple(subject.take(in_order(subject, order, seed).rows, order) for subject in fold.test)
    return dataclasses.replace(fold, test=test)


def draw(folder: Path) -> None:
    """Make the report from a run's result files."""
    write_page(glace_page(folder), folder)
