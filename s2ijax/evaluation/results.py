"""A study's result files.

Each protocol and method has its own pair under `results/`. `results.json` and `predictions.tsv` are
put together from all the pairs there, which is how a later run adds a method to an earlier one.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from s2ijax.evaluation.event_metrics import event_summary
from s2ijax.evaluation.rates import Interval, mean_interval
from s2ijax.files import read_arrays, read_json, write_arrays, write_json, write_tsv
from s2ijax.methods import METHODS

TRIAL_COLUMNS = ("subject", "recording", "onset", "label", "probability")
FRACTIONS = (
    *("accuracy", "auc", "auprc", "brier"),
    *("precision", "sensitivity", "f_measure", "specificity"),
)
MEANS = {
    **dict.fromkeys(FRACTIONS, (0.0, 1.0)),
    **dict.fromkeys(("mapping_r", "discharge_r"), (-1.0, 1.0)),
    "amplitude_ratio": (0.0, math.inf),
    **dict.fromkeys(("side_accuracy", "coverage", "discharge_coverage"), (0.0, 1.0)),
}
"""The subjects' figures that are averaged, and the limits of each."""


@dataclasses.dataclass(frozen=True, eq=False)
class Evaluation:
    """One method under one protocol."""

    subjects: dict[str, dict[str, Any]]
    """Each test subject's figures."""
    arrays: dict[str, np.ndarray]
    """`TRIAL_COLUMNS`, a value a trial. Also any illustrations, and any scans' peaks."""
    reads: str = "scalp"
    """The test subjects' signal that the method was given."""

    def column(self, key: str) -> list[Any]:
        """One figure for each subject."""
        return [entry.get(key) for entry in self.subjects.values()]

    def mean(self, key: str, confidence: float) -> Interval:
        """One of `MEANS`, over subjects."""
        return mean_interval(self.column(key), confidence, MEANS[key])

    def summary(self, kind: str, confidence: float) -> dict[str, Any]:
        """The entry in `results.json`: means over subjects, their intervals, and the subjects."""
        means = {key: self.mean(key, confidence) for key in MEANS}
        return {
            "kind": kind,
            "reads": self.reads,
            **{key: mean.value for key, mean in means.items()},
            "intervals": {key: (mean.low, mean.high) for key, mean in means.items()},
            **event_summary(self.subjects, self.arrays, confidence),
            "subjects": self.subjects,
        }


Evaluations = dict[str, dict[str, Evaluation]]
"""By protocol, then by method."""


def _path(folder: Path, protocol: str, method: str) -> Path:
    return folder / "results" / protocol / f"{method}.json"


def is_stored(folder: Path, protocol: str, method: str) -> bool:
    return _path(folder, protocol, method).exists()


def store(folder: Path, protocol: str, method: str, evaluation: Evaluation) -> None:
    path = _path(folder, protocol, method)
    write_arrays(path.with_suffix(".npz"), evaluation.arrays)
    # The JSON file comes last, as it marks the pair as whole.
    write_json(path, {"reads": evaluation.reads, "subjects": evaluation.subjects})


def load_evaluations(folder: Path) -> Evaluations:
    """All that is stored, with leave-subject-out first and the methods in their table's order."""
    found: Evaluations = {}
    for protocol in _ordered((p.name for p in folder.glob("results/*/")), ["loso", "within"]):
        paths = {p.stem: p for p in (folder / "results" / protocol).glob("[!.]*.json")}
        for method in _ordered(paths, list(METHODS)):
            stored, arrays = (
                read_json(paths[method]),
                read_arrays(paths[method].with_suffix(".npz")),
            )
            evaluation = Evaluation(stored["subjects"], arrays, stored["reads"])
            found.setdefault(protocol, {})[method] = evaluation
    return found


def _ordered(names: Iterable[str], first: list[str]) -> list[str]:
    return sorted(
        names, key=lambda name: (first.index(name) if name in first else len(first), name)
    )


def publish(folder: Path, evaluations: Evaluations, kind: str, confidence: float) -> None:
    """Write `predictions.tsv` and `results.json`."""
    trials = {
        protocol: {method: evaluation.arrays for method, evaluation in methods.items()}
        for protocol, methods in evaluations.items()
    }
    write_predictions(folder, trials)
    write_json(
        folder / "results.json",
        {
            protocol: {method: e.summary(kind, confidence) for method, e in methods.items()}
            for protocol, methods in evaluations.items()
        },
    )


def write_predictions(
    folder: Path, trials: Mapping[str, Mapping[str, Mapping[str, np.ndarray]]]
) -> None:
    """Write `predictions.tsv` from the `TRIAL_COLUMNS` of each protocol and method."""
    rows = (
        (protocol, method, *row)
        for protocol, methods in trials.items()
        for method, arrays in methods.items()
        for row in zip(*(arrays[column].tolist() for column in TRIAL_COLUMNS), strict=True)
    )
    write_tsv(folder / "predictions.tsv", ("protocol", "method", *TRIAL_COLUMNS), rows)
