"""GLACE on other electrodes: adapting a saved model, and comparing the ways of doing so."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Cohort, Subject
from s2ijax.errors import InputError
from s2ijax.evaluation import results
from s2ijax.evaluation.protocols import Fold, can_train, held_out_groups, within_subject
from s2ijax.evaluation.training_history import store_networks
from s2ijax.evaluation.trial_scoring import evaluate
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import read_json, write_json
from s2ijax.methods.base import Job
from s2ijax.papers.glace.method import Glace, fit_glace
from s2ijax.papers.glace.model_folder import FIXED, load_glace, save_glace
from s2ijax.papers.glace.sequences import warn_of_order
from s2ijax.papers.glace.transfer import LAYERS, rewired, transfer
from s2ijax.preprocessing.channel_names import electrode

logger = logging.getLogger(__name__)

PROTOCOL = "transfer"


def adapt_saved(workdir: Workdir) -> Cohort:
    """Write `model/`: the saved model with a first layer for the run's electrodes.

    That layer is trained only if training it raised the accuracy on the held-out folds.

    Args:
        workdir: The run, whose settings name the saved model and the new cohort.

    Returns:
        The new cohort.
    """
    settings = workdir.settings
    path = Path(settings.glace.transfer.model).expanduser()
    source, stored = load_glace(path), read_json(path / "model.json")
    for key in FIXED:
        if (old := getattr(source.settings.data, key)) != (new := getattr(settings.data, key)):
            shown = ",".join(old) if isinstance(old, tuple) else old
            raise InputError(
                f"config.data.{key} is {new}, and {path} was trained with {old}. A transfer "
                f"changes only the scalp electrodes. Add --config.data.{key}={shown}."
            )
    origin = {"kind": stored["kind"], "sha256": stored["weights"]["sha256"]}
    record = workdir.path / "transfer.json"
    if record.exists() and read_json(record)["source"] != origin:
        raise InputError(
            f"{path} is no longer the model that {workdir.path} was adapted from. Nothing was "
            "changed. Choose another --workdir."
        )

    folds: list[Fold] = []
    cohort = workdir.cohort(check=lambda new: folds.extend(_folds(new.subjects, settings)))
    warning = warn_of_order(cohort.subjects)
    if not record.exists():
        _record(workdir, source, settings, source=origin, warning=warning)
    _compare(source, folds, settings, workdir)
    if not (workdir.path / "model").exists():
        job = Job("final", cohort.subjects, settings)
        if _training_helped(workdir.path):
            (model,) = transfer(source, "first_layers", [job], workdir.trainer)
        else:
            model = rewired(source, job)
        trained = any(network.best_step for network in workdir.trainer.fitted.values())
        saved = "first_layers" if trained else "unadapted"
        _record(workdir, source, settings, source=origin, warning=warning, saved=saved)
        if not trained:
            logger.warning(
                "Training the first layer did not help on held-out trials, so the saved model is "
                "the unadapted one: the old weights, with their electrodes interpolated."
            )
        kinds = dict.fromkeys((stored["kind"], cohort.kind))
        save_glace(workdir.path / "model", model, ", then ".join(kinds))
    return cohort


def _training_helped(folder: Path) -> bool:
    ways = results.load_evaluations(folder)[PROTOCOL]
    trained, untrained = (ways[way].column("accuracy") for way in ("first_layers", "unadapted"))
    return sum(trained) > sum(untrained)


def narrow_channels(settings: Settings) -> list[int]:
    """Where each of `glace.transfer.channels` is in `data.channels`."""
    wanted, sites = settings.glace.transfer.channels, [*map(electrode, settings.data.channels)]
    found = [sites.index(electrode(name)) for name in wanted if electrode(name) in sites]
    if wanted and len(set(found)) < max(2, len(wanted)):
        raise InputError(
            f"config.glace.transfer.channels is {','.join(wanted)}. It must name two or more of "
            "config.data.channels, each once. Correct it, or leave it empty to skip transfer."
        )
    return found


def save_and_try(cohort: Cohort, narrow: list[int], workdir: Workdir) -> None:
    """Save a model of all subjects. Move one of two thirds of them to the rest's `narrow` EEG."""
    settings, folder = workdir.settings, workdir.path
    jobs = [] if (folder / "model").exists() else [Job("final", cohort.subjects, settings)]
    new = cohort.subjects[1::3]
    old = tuple(subject for subject in cohort.subjects if subject not in new)
    folds: list[Fold] = []
    if narrow and not results.is_stored(folder, PROTOCOL, "scratch"):
        if new and can_train(old) and all(can_train([subject]) for subject in new):
            folds = _folds(new, settings)
            jobs.append(Job("source", old, settings))
        else:
            logger.warning("Transfer is not tried: too few subjects have trials of both classes.")
    if not jobs:
        return
    logger.info("glace: fitting the model to save, and any to transfer")
    trainer = dataclasses.replace(workdir.trainer, fitted={})
    models = dict(zip((job.name for job in jobs), fit_glace(jobs, trainer), strict=True))
    if "final" in models:
        save_glace(folder / "model", models["final"], cohort.kind)
    if folds:
        source = models["source"]
        narrowed = update(settings, {"data.channels": _names(cohort, narrow)})
        _record(workdir, source, narrowed)
        results.store(folder, PROTOCOL, "full_montage", evaluate([source] * len(folds), folds))
        picked = [_picked(subject, narrow) for subject in new]
        _compare(source, _folds(picked, narrowed), narrowed, workdir)


def _names(cohort: Cohort, channels: list[int]) -> list[str]:
    return [cohort.ch_names[index] for index in channels]


def _picked(subject: Subject, channels: list[int]) -> Subject:
    """The subject as if recorded with only `channels`: the reference is their own average."""
    wide = subject.scalp.wide[:, channels]
    scalp = dataclasses.replace(subject.scalp, wide=wide - wide.mean(axis=1, keepdims=True))
    return dataclasses.replace(subject, scalp=scalp, background=None, recordings=())


def _folds(subjects: Sequence[Subject], settings: Settings) -> list[Fold]:
    """Groups of subjects or, if there is only one, the halves of its recordings."""
    try:
        if len(subjects) == 1:
            return within_subject(subjects)
        return held_out_groups(subjects, settings.glace.transfer.folds)
    except InputError:
        raise InputError(
            "A transfer is tested on held-out trials, and those that are left lack two of each "
            "class to train on. Add subjects, or check the events with `s2ijax inspect`."
        ) from None


def _record(workdir: Workdir, model: Glace, settings: Settings, **more: object) -> None:
    montages = {"old": model.settings.data.channels, "new": settings.data.channels}
    write_json(workdir.path / "transfer.json", {**montages, "taught": len(model.subjects), **more})


def _compare(source: Glace, folds: Sequence[Fold], settings: Settings, workdir: Workdir) -> None:
    """Each way of reaching the new electrodes, trained and tested on the same folds."""
    if results.is_stored(workdir.path, PROTOCOL, "scratch"):
        return
    logger.info("transfer: fitting %d folds", len(folds))
    trainer = dataclasses.replace(workdir.trainer, fitted={})
    jobs = [Job(f"{PROTOCOL}-{fold.name}", fold.train, settings) for fold in folds]
    ways = {
        "unadapted": [rewired(source, job) for job in jobs],
        **{layers: transfer(source, layers, jobs, trainer) for layers in LAYERS},
        "scratch": fit_glace(jobs, trainer),
    }
    store_networks(workdir.path, PROTOCOL, trainer)
    for way, models in ways.items():
        results.store(workdir.path, PROTOCOL, way, evaluate(models, folds))
