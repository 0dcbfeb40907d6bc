"""A sweep's page and closing table, from its result files alone."""

import dataclasses
import functools
import math
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes

from s2ijax.evaluation.nested_cv import PROTOCOL
from s2ijax.evaluation.rates import Interval, mean_interval
from s2ijax.files import read_json
from s2ijax.report import style
from s2ijax.report.page import Figure, Page, PageSection
from s2ijax.report.table import Table, in_words

_METRICS = {"auc": ("AUC", ".3f"), "accuracy": ("accuracy", ".1%"), "mapping_r": ("r", ".3f")}
_TERMINAL_ROWS, _COLUMNS, _MOST_TICKS = 20, 3, 6


@dataclasses.dataclass(frozen=True)
class _Sweep:
    method: str
    metric: str
    entry: dict[str, Any]
    """The method's part of `results.json`."""

    @property
    def label(self) -> str:
        return _METRICS[self.metric][0]

    @property
    def spec(self) -> str:
        return _METRICS[self.metric][1]

    @property
    def points(self) -> list[dict[str, Any]]:
        return self.entry["points"]

    @property
    def sound(self) -> list[dict[str, Any]]:
        return [point for point in self.points if not point["diverged"]]

    def tested(self, key: str) -> Interval:
        return Interval(self.entry[key], *self.entry["intervals"][key])


def _load(folder: Path) -> _Sweep:
    ((method, entry),) = read_json(folder / "results.json")[PROTOCOL].items()
    return _Sweep(method, read_json(folder / "config.json")["config"]["sweep"]["metric"], entry)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return str(tuple(value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _answer(sweep: _Sweep) -> list[str]:
    entry, count = sweep.entry, len(sweep.points)
    values = ", ".join(f"{key} = {_shown(value)}" for key, value in entry["winner"].items())
    agreeing = sum(f["winner"] == sweep.points[0]["point"] for f in entry["folds"].values())
    answer = [
        f"Tuned over {count} point{'s' if count > 1 else ''}, {sweep.method} reaches {sweep.label} "
        f"{in_words(sweep.tested(sweep.metric), sweep.spec)} on {len(entry['subjects'])} test "
        f"subjects ({entry['kind']} data).",
        "Each test subject was scored by a model that was trained and chosen without them.",
        f"The best point on validation is {values}. It won {agreeing} of {len(entry['folds'])} "
        "folds, and winner.py runs it.",
    ]
    if diverged := count - len(sweep.sound):
        answer.append(f"Points that diverged, and have no rank: {diverged}.")
    return answer


def _ranking(sweep: _Sweep) -> Table:
    keys, folds = list(sweep.entry["winner"]), sweep.entry["folds"]
    rows = [
        (
            None if point["diverged"] else rank,
            point["point"],
            *(
                _shown(value) if isinstance(value, list) else value
                for value in point["values"].values()
            ),
            point["validation"],
            sum(fold["winner"] == point["point"] for fold in folds.values()),
            ", ".join(fold for fold, score in point["folds"].items() if score is None),
        )
        for rank, point in enumerate(sweep.points, 1)
    ]
    return Table(
        "ranking",
        "Points, ranked on validation subjects",
        {"Rank": "d", "Point": "d", **dict.fromkeys(keys, "")}
        | {f"Validation {sweep.label}": sweep.spec, "Folds won": "d", "Diverged in": ""},
        rows,
        "Means over the folds. These scores chose the winner, so the best of them is optimistic.",
    )


def _folds(sweep: _Sweep) -> Table:
    by_number = {point["point"]: point for point in sweep.points}
    rows = [
        (
            name,
            *(len(fold[part]) for part in ("train", "validation", "test")),
            fold["winner"],
            by_number[fold["winner"]]["folds"][name],
            mean_interval([sweep.entry["subjects"][s][sweep.metric] for s in fold["test"]]).value,
        )
        for name, fold in sweep.entry["folds"].items()
    ]
    counts = dict.fromkeys(("Training subjects", "Validation subjects", "Test subjects"), "d")
    scores = dict.fromkeys((f"Validation {sweep.label}", f"Test {sweep.label}"), sweep.spec)
    columns = {"Fold": "", **counts, "Winning point": "d", **scores}
    return Table("folds", "Each fold's winner", columns, rows)


def _subjects(sweep: _Sweep) -> Table:
    rows: list[tuple[Any, ...]] = [
        (subject, name, *(sweep.entry["subjects"][subject][key] for key in _METRICS))
        for name, fold in sweep.entry["folds"].items()
        for subject in fold["test"]
    ]
    rows.append(("Mean", "", *map(sweep.tested, _METRICS)))
    columns = {"Subject": "", "Fold": "", "AUC": ".3f", "Accuracy": ".1%", "Mapping r": ".3f"}
    caption = "Each subject is scored by their own fold's winner. Intervals are over subjects."
    return Table("subjects", "Test subjects", columns, rows, caption, total=True)


def _draw_ranks(sweep: _Sweep, figure: matplotlib.figure.Figure) -> None:
    axes, points = figure.subplots(), sweep.sound
    each = np.array([list(point["folds"].values()) for point in points])
    places = np.arange(len(points))
    dots = axes.plot(places, each, ".", color=style.GREY, alpha=0.6)
    dots[0].set_label("One fold")
    axes.plot(places, each.mean(axis=1), "o", color=style.BLUE, label="Mean of the folds")
    style.name_ticks(axes.xaxis, [str(point["point"]) for point in points])
    axes.set(xlabel="Point, best first", ylabel=f"Validation {sweep.label}")
    axes.grid(axis="y")
    figure.legend(loc="outside upper center", ncols=2)


def _places(axes: Axes, values: list[Any]) -> list[float]:
    """Where each value lies on the x axis, which is set up to suit them."""
    distinct = sorted({_shown(value): value for value in values}.values())
    if len(distinct) > _MOST_TICKS and type(values[0]) in (int, float):
        if distinct[0] > 0 and distinct[-1] > 20 * distinct[0]:
            axes.set_xscale("log")
        return values
    style.name_ticks(axes.xaxis, list(map(_shown, distinct)))
    axes.set_xlim(-0.5, len(distinct) - 0.5)
    return [distinct.index(value) for value in values]


def _draw_keys(sweep: _Sweep, figure: matplotlib.figure.Figure) -> None:
    keys, sound = list(sweep.entry["winner"]), len(sweep.sound)
    scores = [point["validation"] for point in sweep.sound]
    panels = style.panels(figure, len(keys), _COLUMNS, sharey=True)
    for axes, key in zip(panels, keys, strict=True):
        x = _places(axes, [point["values"][key] for point in sweep.points])
        axes.plot(x[:sound], scores, "o", color=style.BLUE, alpha=0.7, label="Point")
        axes.plot(x[0], scores[0], "*", color=style.ORANGE, markersize=11, label="Winner")
        if lost := x[sound:]:
            floor = axes.get_xaxis_transform()
            look = {"color": style.VERMILION, "clip_on": False, "label": "Diverged"}
            axes.plot(lost, np.zeros(len(lost)), "x", transform=floor, **look)  # type: ignore[arg-type]
        axes.set_xlabel(key)
        axes.margins(y=0.12)
        axes.grid(axis="y")
    figure.supylabel(f"Validation {sweep.label}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)


def sweep_page(folder: Path) -> Page:
    """The report, from a sweep's result files."""
    sweep = _load(folder)
    ranks = Figure(
        "ranking",
        "Validation scores of the points",
        functools.partial(_draw_ranks, sweep),
        "Folds validate on different subjects, so their levels differ.",
        height=2.6,
    )
    keys = Figure(
        "keys",
        "Validation score against each key",
        functools.partial(_draw_keys, sweep),
        "Every panel shows every point, so the spread at one value comes from the other keys.",
        height=0.5 + 2.1 * math.ceil(len(sweep.entry["winner"]) / _COLUMNS),
    )
    sections = [
        PageSection("Points", [keys, ranks, _ranking(sweep)]),
        PageSection("Held-out score", [_folds(sweep), _subjects(sweep)]),
    ]
    return Page(f"A sweep of {sweep.method}", _answer(sweep), sections)


def closing_text(folder: Path) -> str:
    """The ranking and the verdict that a sweep prints when it ends."""
    sweep = _load(folder)
    table = _ranking(sweep)
    top = dataclasses.replace(table, rows=table.rows[:_TERMINAL_ROWS])
    return "\n".join(["", top.text(), "", *_answer(sweep)])
