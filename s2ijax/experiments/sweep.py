"""A grid or random search over one method's settings, scored by nested cross-validation."""

import dataclasses
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from s2ijax import experiments
from s2ijax.config.loading import Config, to_settings
from s2ijax.config.schema import changed, update
from s2ijax.config.settings import METHOD_SECTIONS, Settings
from s2ijax.datasets.cohort import Cohort
from s2ijax.errors import InputError
from s2ijax.evaluation import nested_cv, results
from s2ijax.evaluation.nested_cv import PROTOCOL, FoldScores, NestedFold
from s2ijax.evaluation.trial_scoring import evaluate
from s2ijax.experiments.sweep_space import Point, as_text, list_points
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import read_json, write_json, write_text
from s2ijax.methods import get_method
from s2ijax.methods.base import Job, Method
from s2ijax.report.page import write_page
from s2ijax.report.sweep import closing_text, sweep_page

logger = logging.getLogger(__name__)

_TUNABLE = tuple(part for part in METHOD_SECTIONS if part in experiments.EXPERIMENTS["sweep"])
_SAME_NETWORKS = ("pooled.adaptation", "pooled.ensemble")
"""These change how networks are used, so points that differ in no other key share theirs."""
_MOST_MAPPERS, _MOST_MODELS = 128, 256
"""What one batch of points may hold in memory. 128 mappers of the paper's size take 1.8 GB."""

_WINNER = '''"""The winner of a sweep on {kind} data: point {point}.

    s2ijax --config=winner.py

These values were chosen on the sweep's cohort, so their score on it is optimistic.{note}
"""

import s2ijax


def get_config():
    config = s2ijax.default_config()
{kept}
    # Chosen by the sweep:
{chosen}
    return config
'''


def sweep(
    space: Mapping[str, Any],
    workdir: str | Path,
    *,
    method: str | None = None,
    samples: int | None = None,
    config: Config | None = None,
    cohort: Cohort | None = None,
) -> dict[str, Any]:
    """Run a sweep, or resume it.

    Args:
        space: A list of values for each dotted key, such as `{"cnn.maps": [4, 8]}`. A random search
            also takes `"uniform(0, 1)"` and `"log_uniform(1e-4, 1e-2)"`.
        workdir: The folder for results and checkpoints.
        method: The method to tune, in place of the config's.
        samples: Points of a random search, in place of the config's. 0: the whole grid.
        config: The settings that stay fixed: a config, or the name or file of one.
        cohort: Trials made in Python, to use in place of `config.data.path`.

    Returns:
        The held-out scores, the `winner`'s values, the ranked `points` and the `folds`.
    """
    if not isinstance(space, Mapping):
        raise InputError('The space must be a dictionary, such as {"cnn.maps": [4, 8]}.')
    base = to_settings(config)
    given = {"methods": method, "sweep.samples": samples, "sweep.space": as_text(space)}
    changes = {"experiment": "sweep"} | {k: v for k, v in given.items() if v is not None}
    (entry,) = experiments.run(update(base, changes), workdir, cohort)[PROTOCOL].values()
    return entry


def run(settings: Settings, workdir: Workdir) -> None:
    """Score every point, test each fold's winner, and write the result files into the workdir."""
    points = dict(enumerate(list_points(settings), 1))
    name = _method(settings, points[1], workdir.path)
    for point in points.values():
        get_method(name).check(update(settings, point))  # Valid values may not fit together.
    cohort = workdir.cohort(
        check=lambda read: nested_cv.nested_folds(read.subjects, settings.sweep)
    )
    folds = nested_cv.nested_folds(cohort.subjects, settings.sweep)
    search = _Search(get_method(name), workdir, folds, points)
    search.score_points()
    winners = search.winners()
    if not results.is_stored(workdir.path, PROTOCOL, name):
        results.store(workdir.path, PROTOCOL, name, evaluate(search.models(winners), folds))
    _publish(name, search, winners, cohort.kind)
    print(closing_text(workdir.path))


def draw(folder: Path) -> None:
    """Make the report from a run's result files."""
    write_page(sweep_page(folder), folder)


def _method(settings: Settings, point: Point, folder: Path) -> str:
    """The one method, once it is known to read every key that is swept."""
    if len(settings.methods) != 1:
        raise InputError("config.methods must name one method to sweep, such as asae_cnn.")
    method = get_method(name := settings.methods[0])
    sections = method.sections or _TUNABLE
    if not set(sections) <= set(_TUNABLE):
        raise InputError(
            f"config.methods: a sweep tunes the methods built on {', '.join(_TUNABLE)}, and not "
            f"{name}. Choose one such as asae_cnn or pooled."
        )
    for key in point:
        if key.partition(".")[0] not in ("seed", *sections):
            raise InputError(
                f"config.sweep.space cannot vary {key} for {name}. Choose seed or keys of "
                f"{', '.join(sections)}, or change config.methods."
            )
    if settings.sweep.metric == "mapping_r" and (
        not method.estimates or all(key.startswith("cnn.") for key in point)
    ):
        raise InputError(
            "config.sweep.metric is mapping_r, which no key of the space changes. Choose auc."
        )
    if (stored := folder / "config.json").exists():
        (other,) = read_json(stored)["config"]["methods"]
        if other != name:
            raise InputError(
                f"The workdir holds a sweep of {other}. Nothing was changed. "
                "Choose another --workdir."
            )
    return name


@dataclasses.dataclass(eq=False)
class _Search:
    """Every point in every fold. It never shows a model a test subject."""

    method: type[Method]
    workdir: Workdir
    folds: Sequence[NestedFold]
    points: Mapping[int, Point]
    scores: dict[int, FoldScores] = dataclasses.field(default_factory=dict)
    leading: dict[tuple[int, str], Method] = dataclasses.field(default_factory=dict)
    """By point and fold. Other models are let go once they are scored."""

    def score_points(self) -> None:
        paths = {point: self.workdir.path / "points" / f"{point}.json" for point in self.points}
        self.scores = {p: read_json(path)["scores"] for p, path in paths.items() if path.exists()}
        metric = self.workdir.settings.sweep.metric
        for batch in self._batches():
            if not (waiting := [point for point in batch if point not in self.scores]):
                continue
            logger.info(
                "Fitting %d of %d points in %d folds", len(waiting), len(paths), len(self.folds)
            )
            self.leading |= self._fit([(point, fold) for point in waiting for fold in self.folds])
            for point in waiting:
                self.scores[point] = {
                    fold.name: nested_cv.validation_score(
                        self.leading[point, fold.name], fold, metric
                    )
                    for fold in self.folds
                }
                write_json(paths[point], {"scores": self.scores[point]})
            leaders = {(nested_cv.leader(self.scores, fold.name), fold.name) for fold in self.folds}
            self.leading = {key: model for key, model in self.leading.items() if key in leaders}

    def winners(self) -> dict[str, int]:
        """Each fold's point."""
        if all(nested_cv.overall(scores) is None for scores in self.scores.values()):
            raise InputError(
                "Every point of the sweep diverged in some fold. Put lower learning rates in "
                "config.sweep.space, and run in a new --workdir."
            )
        found = {fold.name: nested_cv.leader(self.scores, fold.name) for fold in self.folds}
        return {fold: point for fold, point in found.items() if point is not None}

    def models(self, winners: Mapping[str, int]) -> list[Method]:
        """Each fold's winning model. Those of an earlier pass come back from their checkpoints."""
        lost = [(winners[f.name], f) for f in self.folds]
        lost = [(point, fold) for point, fold in lost if (point, fold.name) not in self.leading]
        models = self.leading | (self._fit(lost) if lost else {})
        return [models[winners[fold.name], fold.name] for fold in self.folds]

    def _job(self, point: int, fold: NestedFold) -> Job:
        job = fold.job(self.workdir.settings, self.points[point])
        changes = {key: value for key, value in job.changes.items() if key not in _SAME_NETWORKS}
        return dataclasses.replace(job, changes=changes)

    def _fit(self, pairs: Sequence[tuple[int, NestedFold]]) -> dict[tuple[int, str], Method]:
        trainer = dataclasses.replace(self.workdir.trainer, fitted={}, allow_divergence=True)
        models = self.method.fit([self._job(*pair) for pair in pairs], trainer)
        return {(p, fold.name): model for (p, fold), model in zip(pairs, models, strict=True)}

    def _batches(self) -> Iterator[list[int]]:
        """As many points at once as memory allows, with those that share mappers side by side."""
        mappers = {
            p: self._job(p, self.folds[0]).variant("mapper", "symmetric") for p in self.points
        }
        subjects = len({subject.key for fold in self.folds for subject in fold.train})
        batch: list[int] = []
        for point in sorted(mappers, key=mappers.__getitem__):
            held = {mappers[other] for other in batch}
            crowded = mappers[point] not in held and (len(held) + 1) * subjects > _MOST_MAPPERS
            if batch and (crowded or (len(batch) + 1) * len(self.folds) > _MOST_MODELS):
                yield batch
                batch = []
            batch.append(point)
        yield batch


def _publish(name: str, search: _Search, winners: Mapping[str, int], kind: str) -> None:
    folder, settings = search.workdir.path, search.workdir.settings
    evaluation = results.load_evaluations(folder)[PROTOCOL][name]
    order = nested_cv.ranked(search.scores)
    entry = evaluation.summary(kind, settings.statistics.confidence)
    entry["winner"] = search.points[order[0]]
    entry["points"] = [
        {
            "point": point,
            "values": search.points[point],
            "validation": (mean := nested_cv.overall(search.scores[point])),
            "diverged": mean is None,
            "folds": search.scores[point],
        }
        for point in order
    ]
    entry["folds"] = {
        fold.name: {
            "winner": winners[fold.name],
            "train": [subject.name for subject in fold.train],
            "validation": [subject.name for subject in fold.valid],
            "test": [subject.name for subject in fold.test],
        }
        for fold in search.folds
    }
    write_text(
        folder / "winner.py", _winner_config(search.workdir, order[0], entry["winner"], kind)
    )
    results.write_predictions(folder, {PROTOCOL: {name: evaluation.arrays}})
    write_json(folder / "results.json", {PROTOCOL: {name: entry}})


def _winner_config(workdir: Workdir, point: int, values: Point, kind: str) -> str:
    """A config file for leave-subject-out with the run's settings and the point's."""
    settings = workdir.settings
    kept = {"methods": settings.methods} | {
        key: value
        for key, value in changed(settings).items()
        if key not in values and key.partition(".")[0] not in ("experiment", "sweep", "execution")
    }
    if settings.data.path:
        kept["data.path"] = str(Path(settings.data.path).expanduser().absolute())

    def lines(changes: Mapping[str, Any]) -> str:
        return "\n".join(f"    config.{key} = {value!r}" for key, value in changes.items())

    note = "\nThe cohort came from Python: give it to s2ijax.run again." if workdir.given else ""
    return _WINNER.format(kind=kind, point=point, note=note, kept=lines(kept), chosen=lines(values))
