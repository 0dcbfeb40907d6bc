"""The report of the unsupervised embeddings."""

import functools
from pathlib import Path
from typing import Any

from s2ijax.evaluation.rates import Interval
from s2ijax.evaluation.results import Evaluation, load_evaluations
from s2ijax.evaluation.training_history import load_networks
from s2ijax.files import read_arrays, read_json
from s2ijax.papers.clustering import figures
from s2ijax.papers.clustering.scoring import BASELINE
from s2ijax.report.learning_curves import learning_curves
from s2ijax.report.page import Block, Figure, Page, PageSection
from s2ijax.report.table import Table

Entries = dict[str, dict[str, Any]]


def _interval(entry: dict[str, Any], key: str) -> Interval | None:
    return Interval(entry[key], *entry["intervals"][key]) if key in entry else None


def _table(entries: Entries, name: str, title: str, columns: dict[str, str], caption: str) -> Table:
    """`columns` gives each heading's key in `results.json`."""
    rows = [
        [m, *(_interval(entry, key) for key in columns.values())] for m, entry in entries.items()
    ]
    rows = [row for row in rows if any(row[1:])]
    return Table(name, title, {"Method": "", **dict.fromkeys(columns, ".3f")}, rows, caption)


def scores_table(folder: Path) -> Table:
    """Each method's AUCs, from a run's `results.json`."""
    results = read_json(folder / "results.json")["kfold"]
    return _table(
        results,
        "separation",
        f"AUC on people not trained on, with 95% intervals ({results[BASELINE]['kind']} data)",
        {
            "Probe of codes": "auc",
            "Less band_power": "auc_gain",
            "Probe of local features": "local_auc",
            "Anomaly score": "anomaly_auc",
        },
        "0.5 is chance. A probe is a logistic regression on each person's mean and spread of the "
        "features, or on log band powers. The anomaly score is the reconstruction error, or for "
        "infomax the distance from the controls' codes; under 0.5, the patients look more ordinary "
        "than the controls. The intervals leave out the effect of the seed.",
    )


def clustering_page(folder: Path) -> Page:
    """The report, from a run's result files."""
    results = read_json(folder / "results.json")["kfold"]
    stored = load_evaluations(folder)["kfold"]
    networks = {name: result for name, result in stored.items() if "epochs" in result.arrays}
    sfreq = read_json(folder / "config.json")["config"]["data"]["sfreq"]
    follows = _table(
        results,
        "clusters",
        "What the clusters follow",
        {"The person": "follows_person", "The group": "follows_group"},
        "k-means divides each fold's test epochs into as many clusters as there are people. The "
        "first column says how often two epochs in a cluster come from the same person. The second "
        "says how often two epochs from different people come from the same group. 0 is chance and "
        "1 is always. These are means over people, with 95% intervals.",
    )
    scores = Figure(
        "anomaly_scores",
        "Error and anomaly score by group",
        functools.partial(figures.scores_by_group, networks),
        "A point is one test person's mean. The line is the group's median.",
        height=2.3,
    )
    curves = learning_curves(load_networks(folder)["kfold"], "learning_curves")
    return Page(
        "Unsupervised EEG embeddings",
        _answer(results, list(networks)),
        [
            PageSection("Do the groups separate?", [scores_table(folder), scores, follows]),
            *(
                PageSection(name, _illustrations(name, result, sfreq))
                for name, result in networks.items()
            ),
            PageSection("Training", [curves, *_grid(folder)]),
        ],
    )


def _answer(results: Entries, networks: list[str]) -> list[str]:
    def stated(entry: dict[str, Any], key: str) -> str:
        return "{:.2f} (95% interval {:.2f} to {:.2f})".format(entry[key], *entry["intervals"][key])

    best = max(networks, key=lambda name: results[name]["auc"])
    entry, baseline = results[best], results[BASELINE]
    low, high = entry["intervals"]["auc_gain"]
    verdict = "is not clearly better or worse than"
    if low > 0 or high < 0:
        verdict = "is better than" if low > 0 else "is worse than"
    groups = [person["group"] for person in baseline["subjects"].values()]
    counts = " and ".join(f"{groups.count(group)} {group}" for group in sorted(set(groups)))
    chosen = (
        f", the best of {len(networks)} networks, which flatters it," if len(networks) > 1 else ""
    )
    return [
        f"{best} {verdict} band powers at telling the groups apart.",
        f"A linear probe on the codes of {best}{chosen} has an AUC of {stated(entry, 'auc')}. "
        f"With untrained weights it has {stated(results[f'{best}_untrained'], 'auc')}, and on the "
        f"band powers of all channels {stated(baseline, 'auc')}.",
        f"Each of the {len(groups)} people ({counts}) is scored by a network and a probe that "
        "never saw them. The folder embeddings/ has every epoch's code.",
    ]


def _illustrations(name: str, result: Evaluation, sfreq: float) -> list[Block]:
    blocks: list[Block] = []
    if "reconstructions" in result.arrays:
        blocks.append(
            Figure(
                f"{name}_reconstructions",
                "Reconstructions",
                functools.partial(figures.reconstructions, result, sfreq),
                "Random epochs of test people, after scaling (grey), and the network's output.",
                height=1.7,
            )
        )
    for level in ("global", "local"):
        if f"{level}_maps" in result.arrays:
            blocks.append(
                Figure(
                    f"{name}_tsne_{level}",
                    f"t-SNE of the {level} features, and the epochs behind three regions",
                    functools.partial(figures.maps, result, level, sfreq),
                    f"{len(result.arrays['epochs'])} random epochs of the first fold's test "
                    "people, coloured by group and then by person. The traces show "
                    f"{result.arrays['channel']} in three of them. A is a patient's epoch that "
                    "lies among patients, B a patient's that lies among controls, and C a "
                    "control's that lies among controls.",
                    height=5.6,
                )
            )
    return blocks


def _grid(folder: Path) -> list[Block]:
    if not (folder / "grid.json").exists():
        return []
    points = read_json(folder / "grid.json")["points"]
    rows = [
        [p["learning_rate"], p["decay"], p["loss"], "diverged" if p["diverged"] else "trained"]
        for p in points
    ]
    failed = sum(point["diverged"] for point in points)
    return [
        Table(
            "infomax_grid",
            f"Deep InfoMax by learning rate and decay: {failed} of {len(points)} diverged",
            {"Learning rate": "g", "Decay": "g", "Validation loss": ".3f", "Outcome": ""},
            rows,
            "Each point trains on the first fold's training people. No score above depends on it.",
            folded=True,
        ),
        *_grid_maps(folder),
    ]


def _grid_maps(folder: Path) -> list[Figure]:
    """There are none if no point trained, or if the run is from a release that kept no maps."""
    path = folder / "grid.npz"
    if not path.exists() or not len((grid := read_arrays(path))["points"]):
        return []
    rates = set(grid["points"][:, 0])
    return [
        Figure(
            f"infomax_grid_{level}",
            f"t-SNE of the {level} features at each point of the grid that trained",
            functools.partial(figures.grid_maps, grid, level),
            f"Each map shows the same {len(grid['label'])} epochs of the first fold's test people, "
            "under the Euclidean distance. One group's epochs can gather because they are one "
            "person's, so a patch of one colour does not show that the groups separate.",
            height=0.3 + 1.55 * len(rates),
        )
        for level in ("global", "local")
    ]
