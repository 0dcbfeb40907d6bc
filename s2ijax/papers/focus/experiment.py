"""Focus localisation: four models and a baseline under k-fold cross-validation."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from s2ijax.config.focus import BASELINE, MODELS
from s2ijax.config.settings import Settings
from s2ijax.datasets.load import cohort_kind
from s2ijax.errors import InputError, suggest
from s2ijax.evaluation.group_kfold import RowFold, kfold
from s2ijax.evaluation.metrics import classification_metrics
from s2ijax.evaluation.rates import defined
from s2ijax.evaluation.results import FRACTIONS, write_predictions
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import read_json, write_arrays, write_json, write_tsv
from s2ijax.io import tables
from s2ijax.methods.model_folder import save_model
from s2ijax.papers.focus import training as methods
from s2ijax.papers.focus.bern_bonn import read_published
from s2ijax.papers.focus.dataset import FocalSet, simulate_focal
from s2ijax.papers.focus.features import Extracted, bands, dropped_bands, extract, frame_length
from s2ijax.papers.focus.image import fit_scales
from s2ijax.papers.focus.labelled_contacts import read_labelled
from s2ijax.papers.focus.report import focus_page, scores_table
from s2ijax.preprocessing.montage import warn
from s2ijax.report.page import write_page
from s2ijax.training.loop import Fitted

TASK = "focus localisation"
_EXAMPLES = 3
"""How many images of each class the report shows."""


def run(settings: Settings, workdir: Workdir) -> None:
    """Cross-validate each model, save the best, and write the result files into the workdir."""
    _check(settings)
    focus, folder = settings.focus, workdir.path
    segments = _load(settings)
    frame_length(focus.features, segments.sfreq, segments.signals.shape[1])
    dropped = dropped_bands(focus.features, segments.sfreq)
    warn(dropped)
    # Models that an earlier pass finished stay in the results. They load from their checkpoints.
    results_file = folder / "results.json"
    earlier = read_json(results_file)["kfold"] if results_file.exists() else {}
    models = [model for model in MODELS if model in (*settings.methods, *earlier)]
    by_share = {
        share: kfold(segments.labels, segments.groups, focus.folds, share, settings.seed)
        for share in {getattr(focus, model).validation for model in models}
    }
    workdir.bind(segments.fingerprint(), segments.kind, (*segments.notes, *dropped))

    cache = Path(focus.cache).expanduser() if focus.cache else folder / "features"
    features = extract(
        segments.signals, segments.sfreq, focus.features, cache, settings.execution.progress
    )
    fitted, probabilities = {}, {}
    for model in models:
        model_settings = getattr(focus, model)
        folds = by_share[model_settings.validation]
        splits = {fold.name: (fold.train, fold.valid, fold.test) for fold in folds}
        fitted[model] = methods.fit_folds(
            model, model_settings, features, segments.labels, splits, workdir.trainer, settings.seed
        )
        probabilities[model] = probability = np.empty(len(segments.labels))
        for fold, network in zip(folds, fitted[model], strict=True):
            tested = Extracted(*(array[fold.test] for array in features))
            probability[fold.test] = methods.focal_probability(
                model, model_settings, [network.variables], tested
            )
    # Every model's folds have the same test rows, so the last model's folds serve from here on.
    probabilities[BASELINE] = probability = np.empty(len(segments.labels))
    for fold in folds:
        split = fold.train, fold.valid, fold.test
        probability[fold.test] = methods.band_power_probability(features, segments.labels, split)

    results = {name: _summary(segments, folds, p) for name, p in probabilities.items()}
    for model in models:
        results[model] |= _validation(fitted[model])
    best = min(models, key=lambda model: results[model]["validation_loss"])
    _save(folder / "model", best, fitted[best], settings, segments)
    _write_trials(folder, segments, folds, probabilities)
    write_arrays(
        folder / "focus.npz",
        {
            "saved": best,
            **_curves(fitted),
            **_illustrations(settings, segments, features, folds[0]),
        },
    )
    write_json(results_file, {"kfold": results})
    print(scores_table(results).text())
    print(f"{best} has the lowest validation loss, and is saved in {folder / 'model'}.")


def draw(folder: Path) -> None:
    """Make the report from a run's result files."""
    write_page(focus_page(folder), folder)


def _check(settings: Settings) -> None:
    for method in settings.methods:
        if method not in (*MODELS, BASELINE):
            raise InputError(f"config.methods cannot hold '{method}'. {suggest(method, MODELS)}")
    if not set(settings.methods) & set(MODELS):
        raise InputError(f"config.methods names no model. {suggest('', MODELS)}")
    if settings.protocols != ("kfold",):
        raise InputError("This experiment has one protocol. Set config.protocols to kfold.")


def _load(settings: Settings) -> FocalSet:
    data, focus = settings.data, settings.focus
    kind, path = cohort_kind(data), Path(data.path).expanduser()
    if not data.path:
        return simulate_focal(focus.patients, focus.segments, focus.seconds)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check config.data.path.")
    if path.is_file() and path.suffix.lower() in tables.SUFFIXES:
        return read_labelled(path, data, focus)
    return dataclasses.replace(read_published(path), kind=kind)


def _summary(segments: FocalSet, folds: list[RowFold], probability: np.ndarray) -> dict[str, Any]:
    """Means over the folds in which a figure is defined, and their standard deviations."""
    each = {
        fold.name: classification_metrics(segments.labels[fold.test], probability[fold.test])
        for fold in folds
    }
    values = {key: defined([figures[key] for figures in each.values()]) for key in FRACTIONS}
    return {
        "kind": segments.kind,
        **{key: scores.mean() if len(scores) else None for key, scores in values.items()},
        "std": {
            key: scores.std(ddof=1) if len(scores) > 1 else None for key, scores in values.items()
        },
        "folds": each,
    }


def _validation(networks: Sequence[Fitted]) -> dict[str, float]:
    """Means over folds of the validation figures at the rounds that were kept."""
    kept = [(n.curves, n.curves["step"] == n.best_step) for n in networks]
    return {
        f"validation_{key}": float(np.mean([curves[key][at] for curves, at in kept]))
        for key in ("loss", "accuracy")
    }


def _save(
    path: Path, model: str, networks: Sequence[Fitted], settings: Settings, segments: FocalSet
) -> None:
    """Save every fold's network, so that together they have seen all the data."""
    focus = dataclasses.asdict(settings.focus)
    description = {
        "method": model,
        "focus": {key: focus[key] for key in ("features", model)},
        "sfreq": segments.sfreq,
        "n_times": segments.signals.shape[1],
        "trained_on": {"source": segments.source, "kind": segments.kind},
    }
    weights = {f"fold-{k:02d}": network.variables for k, network in enumerate(networks, 1)}
    save_model(path, TASK, description, weights)


def _write_trials(
    folder: Path, segments: FocalSet, folds: list[RowFold], probabilities: dict[str, np.ndarray]
) -> None:
    group, recording, contact, onset = map(np.array, zip(*segments.places, strict=True))
    columns = {
        "subject": group,
        "recording": np.where(contact == "", recording, recording + ":" + contact),
        "onset": onset,
        "label": segments.labels,
    }
    trials = {
        name: {**columns, "probability": probability} for name, probability in probabilities.items()
    }
    write_predictions(folder, {"kfold": trials})
    tested_in = {row: fold.name for fold in folds for row in fold.test.tolist()}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_tsv(
        folder / "folds.tsv",
        [*columns, "fold"],
        ((*row, tested_in[number]) for number, row in enumerate(rows)),
    )


def _curves(fitted: dict[str, list[Fitted]]) -> dict[str, np.ndarray]:
    """Each model's learning curves: a row for each fold, with NaN after the fold has stopped."""
    arrays = {}
    for model, networks in fitted.items():
        # An older checkpoint may have kept its starting weights. Its step 0 would shift its row.
        rounds = max(np.count_nonzero(network.curves["step"]) for network in networks)
        for key in ("epoch", "train_loss", "accuracy", "test_accuracy"):
            arrays[f"{model}.{key}"] = table = np.full((len(networks), rounds), np.nan)
            for row, network in zip(table, networks, strict=True):
                values = network.curves[key][network.curves["step"] > 0]
                row[: len(values)] = values
    return arrays


def _illustrations(
    settings: Settings, segments: FocalSet, features: Extracted, fold: RowFold
) -> dict[str, Any]:
    """The data's description, and random segments of each class on one fold's scales."""
    shuffled = np.random.default_rng(settings.seed).permutation(len(segments.labels))
    rows = np.concatenate([shuffled[segments.labels[shuffled] == k][:_EXAMPLES] for k in (1, 0)])
    scales = fit_scales(features, fold.train)
    images = methods.model_input(
        "image_cnn", scales, features.entropies[rows], features.spectrogram[rows]
    )
    return {
        "source": segments.source,
        "grouping": segments.grouping,
        "counts": np.bincount(segments.labels),
        "sfreq": segments.sfreq,
        "seconds": segments.signals.shape[1] / segments.sfreq,
        "bands": bands(settings.focus.features, segments.sfreq),
        "images": np.asarray(images, np.float16),
        "image_labels": segments.labels[rows],
    }
