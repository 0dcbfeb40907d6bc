"""Unsupervised embeddings of scalp EEG, and whether they tell patients from controls."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from s2ijax.config.clustering import POOLING, Embedding
from s2ijax.config.settings import Settings
from s2ijax.errors import InputError, suggest
from s2ijax.evaluation import results
from s2ijax.evaluation.group_kfold import RowFold, kfold
from s2ijax.evaluation.training_history import store_networks
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import write_arrays, write_json
from s2ijax.methods.arrays import generator
from s2ijax.papers.clustering import scoring
from s2ijax.papers.clustering.dataset import ALL, People, load_people
from s2ijax.papers.clustering.epochs import cut_epochs, person_band_powers
from s2ijax.papers.clustering.report import clustering_page, scores_table
from s2ijax.papers.clustering.scoring import BASELINE
from s2ijax.papers.clustering.separation import probe
from s2ijax.papers.clustering.training import Embedder, Split
from s2ijax.report.page import write_page

logger = logging.getLogger(__name__)

PROTOCOL = "kfold"


class Design(NamedTuple):
    """A method, as the keys of `config.clustering` that hold its network and its channels."""

    network: str
    channels: str = "channels"
    controls_only: bool = True


METHODS = {
    "conv_autoencoder": Design("conv_autoencoder"),
    "conv_autoencoder_pair": Design("conv_autoencoder", channels="pair"),
    "conv_autoencoder_both": Design("conv_autoencoder", controls_only=False),
    "infomax": Design("infomax"),
}


def run(settings: Settings, workdir: Workdir) -> None:
    """Train and score each method, and write the result files into the workdir."""
    _check(settings)
    clustering = settings.clustering
    designs = {method: METHODS[method] for method in settings.methods}
    wanted = [name for design in designs.values() for name in getattr(clustering, design.channels)]
    people = load_people(settings.data, clustering, [*clustering.channels, *wanted])
    # Only each fold's test people are used: `_split` chooses the validation people again.
    folds = kfold(people.labels, np.arange(len(people.names)), clustering.folds, 0.2, settings.seed)
    embedders = {name: _embedder(design, people, settings) for name, design in designs.items()}
    powers = person_band_powers(people)
    workdir.bind(people.fingerprint(), people.kind, people.notes)

    baselines = {BASELINE: powers}
    if len(picks := people.picks(clustering.channels)) < len(people.ch_names):
        baselines[f"{BASELINE}_same_channels"] = powers[:, picks]
    for name, values in baselines.items():
        features = values.reshape(len(values), -1)
        figures = (
            (
                fold,
                {
                    "probability": probe(
                        features, people.labels, fold.test, clustering.probe_penalty
                    )
                },
            )
            for fold in folds
        )
        results.store(workdir.path, PROTOCOL, name, scoring.evaluation(people, figures))
    for method, embedder in embedders.items():
        if results.is_stored(workdir.path, PROTOCOL, method):
            logger.info("%s: already in the workdir", method)
        else:
            # On a busy machine, scikit-learn's threads make these small fits ten times slower.
            with threadpool_limits(1):
                _run_method(method, embedder, people, folds, workdir)
    _publish(workdir.path, people.kind)
    print(scores_table(workdir.path).text())


def draw(folder: Path) -> None:
    """Make the report from a run's result files."""
    write_page(clustering_page(folder), folder)


def _check(settings: Settings) -> None:
    if settings.protocols != (PROTOCOL,):
        raise InputError(f"config.protocols must be {PROTOCOL} for the experiment 'clustering'.")
    for method in settings.methods or ("",):
        if method not in METHODS:
            raise InputError(
                f"config.methods: clustering has no method '{method}'. {suggest(method, METHODS)}"
            )


def _embedder(design: Design, people: People, settings: Settings) -> Embedder:
    clustering = settings.clustering
    network: Embedding = getattr(clustering, design.network)
    n_times = round(network.seconds * people.sfreq)
    if n_times % POOLING or not n_times:
        raise InputError(
            f"config.clustering.{design.network}.seconds gives epochs of {n_times} samples at "
            f"{people.sfreq:g} Hz. The encoder needs a multiple of {POOLING}: change it, or "
            "config.data.sfreq."
        )
    epochs = cut_epochs(people, getattr(clustering, design.channels), n_times, clustering.scaling)
    return Embedder(network, epochs, clustering.joint, settings.seed)


def _split(fold: RowFold, labels: np.ndarray, controls_only: bool, embedder: Embedder) -> Split:
    others = np.union1d(fold.train, fold.valid)
    others = others[labels[others] == 0] if controls_only else others
    others = generator(embedder.seed, "validation", fold.name).permutation(others)
    count = np.clip(round(embedder.settings.validation * len(others)), 1, len(others) - 1)
    return others[count:], others[:count]


def _run_method(
    method: str, embedder: Embedder, people: People, folds: Sequence[RowFold], workdir: Workdir
) -> None:
    clustering, epochs, labels = workdir.settings.clustering, embedder.epochs, people.labels
    splits = {f.name: _split(f, labels, METHODS[method].controls_only, embedder) for f in folds}
    trainer = dataclasses.replace(workdir.trainer, fitted={})
    fitted = embedder.fit(method, splits, trainer)
    store_networks(workdir.path, PROTOCOL, trainer)
    if method == "infomax" and clustering.grid.rates:
        _run_grid(embedder, people, folds[0], splits[folds[0].name], workdir)

    logger.info("%s: embedding %d epochs, trained and untrained", method, len(epochs.start))
    trained, untrained = [], []
    apart = np.flatnonzero(epochs.apart)
    at_random = embedder.embed(embedder.untrained(), apart)
    for fold, network in zip(folds, fitted, strict=True):
        rows = scoring.rows_needed(epochs, fold)
        shared = epochs, labels, fold, clustering.probe_penalty, embedder.seed
        trained.append(scoring.score_fold(embedder.embed(network.variables, rows), rows, *shared))
        untrained.append(scoring.score_fold(at_random, apart, *shared))
    scoring.write_embeddings(workdir.path / "embeddings" / f"{method}.tsv", people, epochs, trained)

    arrays = scoring.illustrations(
        embedder, fitted[0].variables, people, folds[0], clustering.map_epochs
    )
    channels = getattr(clustering, METHODS[method].channels)
    arrays["channel"] = np.array(people.ch_names[0] if ALL in channels else channels[0])
    for name, tested, extra in ((f"{method}_untrained", untrained, {}), (method, trained, arrays)):
        figures = ((each.fold, each.figures) for each in tested)
        results.store(workdir.path, PROTOCOL, name, scoring.evaluation(people, figures, extra))


def _run_grid(
    embedder: Embedder, people: People, fold: RowFold, split: Split, workdir: Workdir
) -> None:
    """Train Deep InfoMax at each learning rate and decay, and map the epochs under each."""
    clustering = workdir.settings.clustering
    networks = embedder.sweep(clustering.grid, split, workdir.trainer)
    points = [
        {
            "learning_rate": rate,
            "decay": decay,
            "diverged": network.diverged,
            "loss": None if network.diverged else network.curves["loss"].min(),
        }
        for (rate, decay), network in networks.items()
    ]
    trained = {point: net.variables for point, net in networks.items() if not net.diverged}
    logger.info("infomax: t-SNE maps of the %d grid point(s) that trained", len(trained))
    maps = scoring.grid_maps(embedder, trained, people, fold, clustering.map_epochs)
    write_arrays(workdir.path / "grid.npz", maps)
    write_json(workdir.path / "grid.json", {"kind": people.kind, "points": points})


def _publish(folder: Path, kind: str) -> None:
    stored = results.load_evaluations(folder)[PROTOCOL]
    results.write_predictions(folder, {PROTOCOL: {name: e.arrays for name, e in stored.items()}})
    summaries = {name: scoring.summary(e, stored[BASELINE], kind) for name, e in stored.items()}
    write_json(folder / "results.json", {PROTOCOL: summaries})
