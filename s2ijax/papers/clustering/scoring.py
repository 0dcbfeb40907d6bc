"""Embeddings scored on people whom neither the network nor the probe was trained on."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from s2ijax.evaluation.group_kfold import RowFold
from s2ijax.evaluation.rates import mean_interval
from s2ijax.evaluation.results import Evaluation
from s2ijax.files import write_tsv
from s2ijax.papers.clustering import separation
from s2ijax.papers.clustering.dataset import People
from s2ijax.papers.clustering.epochs import Epochs
from s2ijax.papers.clustering.training import Embedded, Embedder
from s2ijax.papers.clustering.tsne import DISTANCES, tsne
from s2ijax.training.task import Variables

BASELINE = "band_power"
_RECONSTRUCTIONS = 2
"""How many reconstructed epochs the report shows for each group."""


class Tested(NamedTuple):
    """One fold's test people."""

    fold: RowFold
    figures: dict[str, Float[np.ndarray, " people"]]
    rows: Int[np.ndarray, " epochs"]
    codes: Float[np.ndarray, "epochs code"]
    score: Float[np.ndarray, " epochs"]


def rows_needed(epochs: Epochs, fold: RowFold) -> Int[np.ndarray, " rows"]:
    """The epochs to embed: everyone's that do not overlap, and all of the test people's."""
    return np.flatnonzero(epochs.apart | np.isin(epochs.person, fold.test))


def score_fold(
    embedded: Embedded,
    rows: Int[np.ndarray, " rows"],
    epochs: Epochs,
    labels: Int[np.ndarray, " people"],
    fold: RowFold,
    penalty: float,
    seed: int,
) -> Tested:
    """Score a fold's test people.

    Args:
        embedded: The features of `rows`.
        rows: The epochs that were embedded.
        epochs: All epochs.
        labels: Each person's group.
        fold: Says who is tested. The probes are fitted on everyone else.
        penalty: The probes' L2 penalty.
        seed: Seeds k-means.

    Returns:
        Each test person's figures, and their epochs' codes and anomaly scores.
    """
    person, apart = epochs.person[rows], epochs.apart[rows]
    tested = np.isin(person, fold.test)
    normal = apart & ~tested & (labels[person] == 0)
    score = embedded.error
    if score is None:
        score = separation.distance_from(embedded.codes, normal)

    def probed(features: np.ndarray) -> np.ndarray:
        described = separation.describe_people(features[apart], person[apart])
        return separation.probe(described, labels, fold.test, penalty)

    scored = tested & apart
    clusters = separation.cluster(embedded.codes[scored], len(fold.test), seed)
    follows = separation.agreement(clusters, person[scored], labels[fold.test])
    mean_score = separation.by_person(np.mean, score[scored], person[scored])
    figures = {
        "probability": probed(embedded.codes),
        "local_probability": probed(embedded.local),
        "score": mean_score,
        # Each fold's network scores on another scale. Dividing by the training controls'
        # mean lets the folds be pooled.
        "anomaly": mean_score / score[normal].mean(),
        "follows_person": follows[0],
        "follows_group": follows[1],
    }
    return Tested(fold, figures, rows[tested], embedded.codes[tested], score[tested])


def evaluation(
    people: People,
    figures: Iterable[tuple[RowFold, Mapping[str, np.ndarray]]],
    arrays: Mapping[str, np.ndarray] | None = None,
) -> Evaluation:
    """Every fold's figures by person, in the form that `evaluation.results` stores."""
    subjects: dict[str, dict[str, Any]] = {name: {} for name in people.names}
    for fold, by_key in figures:
        for place, person in enumerate(fold.test):
            label = people.labels[person]
            subjects[people.names[person]] = {
                "group": people.groups[label],
                "label": label,
                "fold": fold.name,
                **{key: values[place] for key, values in by_key.items()},
            }
    columns = {
        "subject": np.array(people.names),
        "recording": np.full(len(subjects), "n/a"),
        "onset": np.full(len(subjects), np.nan),
        "label": people.labels,
        "probability": np.array([entry["probability"] for entry in subjects.values()]),
    }
    return Evaluation(subjects, {**columns, **(arrays or {})})


def summary(method: Evaluation, baseline: Evaluation, kind: str) -> dict[str, Any]:
    """A method's entry in `results.json`."""
    labels, present = method.arrays["label"], next(iter(method.subjects.values()))
    aucs = {"auc": "probability", "local_auc": "local_probability", "anomaly_auc": "anomaly"}
    figures = {
        name: separation.auc_interval(labels, np.array(method.column(key), float))
        for name, key in aucs.items()
        if key in present
    }
    if method is not baseline:
        probabilities = method.arrays["probability"], baseline.arrays["probability"]
        figures["auc_gain"] = separation.auc_interval(labels, *probabilities)
    for key in ("follows_person", "follows_group"):
        if key in present:
            figures[key] = mean_interval(method.column(key))
    return {
        "kind": kind,
        **{name: figure.value for name, figure in figures.items()},
        "intervals": {name: (figure.low, figure.high) for name, figure in figures.items()},
        "subjects": method.subjects,
    }


def _mapped_rows(embedder: Embedder, fold: RowFold, count: int) -> Int[np.ndarray, " rows"]:
    """A random sample of the fold's test epochs, which is the same for every map."""
    epochs = embedder.epochs
    rows = np.flatnonzero(epochs.apart & np.isin(epochs.person, fold.test))
    return np.random.default_rng(embedder.seed).permutation(rows)[:count]


def illustrations(
    embedder: Embedder, variables: Variables, people: People, fold: RowFold, count: int
) -> dict[str, np.ndarray]:
    """Maps and reconstructions of a random sample of one fold's test epochs.

    Args:
        embedder: The network, with its epochs.
        variables: Its weights for this fold.
        people: Everyone in the run.
        fold: The fold whose test people give the epochs.
        count: The most epochs in a map.

    Returns:
        The arrays that the report draws, by name.
    """
    epochs = embedder.epochs
    rows = _mapped_rows(embedder, fold, count)
    embedded, person = embedder.embed(variables, rows), epochs.person[rows]
    arrays = {
        "epochs": epochs.cut(rows)[..., 0],
        "epoch_person": person,
        "epoch_onset": epochs.onset[rows],
    }
    features = {"global": embedded.codes}
    if embedded.error is None:
        features["local"] = embedded.local
    else:
        groups = (np.flatnonzero(people.labels[person] == label) for label in (0, 1))
        shown = np.concatenate([group[:_RECONSTRUCTIONS] for group in groups])
        arrays["reconstructed"] = shown
        arrays["reconstructions"] = embedder.reconstruct(variables, rows[shown])
    for name, values in features.items():
        arrays[f"{name}_maps"] = np.array([tsne(values, d, embedder.seed) for d in DISTANCES])
    return arrays


def grid_maps(
    embedder: Embedder,
    networks: Mapping[tuple[float, float], Variables],
    people: People,
    fold: RowFold,
    count: int,
) -> dict[str, np.ndarray]:
    """Euclidean t-SNE maps of the same test epochs under each network of the grid.

    Args:
        embedder: Deep InfoMax, with its epochs.
        networks: The weights at each learning rate and decay that trained.
        people: Everyone in the run.
        fold: The fold whose test people give the epochs.
        count: The most epochs in a map.

    Returns:
        The content of `grid.npz`: the `points`, their `global_maps` and `local_maps`, each
        epoch's `label`, and the names of the two `groups`.
    """
    rows = _mapped_rows(embedder, fold, count)
    embedded = [embedder.embed(variables, rows) for variables in networks.values()]
    return {
        "points": np.array(list(networks)),
        "global_maps": np.array([tsne(e.codes, "euclidean", embedder.seed) for e in embedded]),
        "local_maps": np.array([tsne(e.local, "euclidean", embedder.seed) for e in embedded]),
        "label": people.labels[embedder.epochs.person[rows]],
        "groups": np.array(people.groups),
    }


def write_embeddings(path: Path, people: People, epochs: Epochs, folds: Sequence[Tested]) -> None:
    """Write a row for each epoch, from the network that was not trained on its person."""

    def rows() -> Iterator[tuple[Any, ...]]:
        for tested in folds:
            values = np.c_[tested.score, tested.codes].tolist()
            for row, numbers in zip(tested.rows, values, strict=True):
                excerpt = people.excerpts[epochs.excerpt[row]]
                who = people.names[excerpt.person], people.groups[people.labels[excerpt.person]]
                where = tested.fold.name, excerpt.recording, float(epochs.onset[row])
                yield *who, *where, *(float(f"{number:.6g}") for number in numbers), people.kind

    codes = (f"z{n + 1}" for n in range(folds[0].codes.shape[1]))
    write_tsv(
        path, ("subject", "group", "fold", "recording", "onset", "score", *codes, "kind"), rows()
    )
