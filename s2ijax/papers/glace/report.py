"""The page and closing tables of GLACE's experiments, from their result files alone."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np

from s2ijax.config.settings import resolve
from s2ijax.config.study import Statistics
from s2ijax.errors import InputError
from s2ijax.evaluation.protocols import PROTOCOLS
from s2ijax.evaluation.rates import Interval, mean_interval
from s2ijax.evaluation.results import Evaluation, Evaluations, load_evaluations
from s2ijax.evaluation.training_history import load_networks
from s2ijax.files import read_arrays, read_json
from s2ijax.papers.glace.figures import (
    STARTS,
    TABLE_1,
    classifier_curves,
    correlation_figure,
    regression_figure,
)
from s2ijax.papers.glace.metrics import Arrays
from s2ijax.papers.glace.sequences import ORDERS
from s2ijax.report.learning_curves import learning_curves
from s2ijax.report.page import Block, Page, PageSection
from s2ijax.report.scores import Scores, accuracy_table, comparison_table
from s2ijax.report.table import Table, in_words

_ORDER_NAMES = dict(zip(ORDERS, ("Time order", "Shuffled", "Sorted by class"), strict=True))
_WAYS = {
    "full_montage": "For reference: the old model on all of its electrodes",
    "unadapted": "The old model, with its missing electrodes interpolated",
    "first_layers": "From there, the first layer trained and the rest frozen",
    "last_layers": "From there, the LSTM and the layers after it trained",
    "scratch": "A new model, from the new subjects alone",
}
_SAVED = {
    "first_layers": "The folder model/ has first layers trained on all of the new subjects.",
    "unadapted": "Training did not help on held-out trials, so model/ has the unadapted model.",
}
_CONTROL = (
    "This control measures how much of GLACE's accuracy comes from the order of the trials. The "
    "mapper, the CNN and the trials stay the same. Only the LSTM is trained and tested again, with "
    "each recording's trials shuffled, or sorted by class. Shuffling removes all that the order "
    "could tell, so a gain of time order over it is what the LSTM draws from earlier trials. "
    "Sorting uses the test labels, so its gain is a leak, and no detector's score. It shows what "
    "such an order does to this data, and nothing of how the paper's data was ordered."
)


def load_regressions(folder: Path) -> dict[str, dict[str, Arrays]]:
    """By protocol, then by how the mapper started. Empty without intracranial contacts."""
    found: dict[str, dict[str, Arrays]] = {}
    for path in sorted(folder.glob("regressions/*/[!.]*.npz")):
        if len((fit := read_arrays(path))["subjects"]):
            found.setdefault(path.parent.name, {})[path.stem] = fit
    return found


@dataclasses.dataclass(frozen=True, eq=False)
class _Run:
    folder: Path

    @functools.cached_property
    def statistics(self) -> Statistics:
        return resolve(read_json(self.folder / "config.json")["config"]).statistics

    @functools.cached_property
    def evaluations(self) -> Evaluations:
        if not (found := load_evaluations(self.folder)):
            raise InputError(f"{self.folder / 'results'} is missing or empty. Repeat the command.")
        return found

    @functools.cached_property
    def protocols(self) -> list[Scores]:
        return [
            Scores(name, PROTOCOLS[name].title, methods, self.statistics)
            for name, methods in self.evaluations.items()
            if name in PROTOCOLS and "glace" in methods
        ]

    @functools.cached_property
    def transfer(self) -> Scores | None:
        stored = self.evaluations.get("transfer", {})
        ways = {way: stored[way] for way in _WAYS if way in stored}
        return Scores("transfer", "after transfer", ways, self.statistics) if ways else None

    def ordered(self, scores: Scores, order: str) -> Evaluation:
        suffix = "" if order == "time" else f"_{order}"
        return self.evaluations[scores.protocol + suffix]["glace"]

    def mean(self, values: Any) -> Interval:
        return mean_interval(values, self.statistics.confidence)

    def gain(self, result: Evaluation, other: Evaluation) -> Interval:
        return self.mean(np.subtract(result.column("accuracy"), other.column("accuracy")))


def _table_1(run: _Run) -> Table:
    methods = dict.fromkeys(m for s in run.protocols for m in (*TABLE_1, *s.methods))
    rows = []
    for method in methods:
        name, published = TABLE_1.get(method, (None, None))
        means = [s.mean(method) if method in s.methods else None for s in run.protocols]
        rows += [(method, name, *means, published)] if any(means) else []
    return Table(
        "glace_table1",
        "Table I. Accuracy on test trials",
        {"Method": "", "What it is": ""}
        | {f"Tested {scores.title}": ".1%" for scores in run.protocols}
        | {"Paper, on its own data": ".1%"},
        rows,
        f"Means over subjects, with {run.protocols[0].level} intervals. glace_cnn is GLACE without "
        "its LSTM. The paper's data is private, and its figures cannot be compared with these.",
    )


def _order_table(run: _Run) -> Table:
    successions = dict(
        zip(ORDERS, read_arrays(run.folder / "order.npz")["succession"], strict=True)
    )
    rows = []
    for scores in run.protocols:
        for order, name in _ORDER_NAMES.items():
            result = run.ordered(scores, order)
            means = (result.mean(key, run.statistics.confidence) for key in ("accuracy", "auc"))
            gain = run.gain(result, scores.methods["glace_cnn"])
            rows.append((scores.title, name, float(successions[order]), *means, gain))
    return Table(
        "glace_order",
        "GLACE in three orders of the same trials",
        {"Tested": "", "Order": "", "r of successive labels": ".2f", "Accuracy": ".1%"}
        | {"AUC": ".3f", "Gain over no LSTM": "+.1%"},
        rows,
        "r is measured on the cohort's whole recordings. The gain compares each subject with "
        "themselves. The LSTM's state is cleared before each recording's test trials, so it has "
        "less to remember where those are few.",
    )


def _mapping_table(run: _Run, regressions: dict[str, dict[str, Arrays]]) -> Table:
    return Table(
        "glace_mapping",
        "The mapper with and without pre-training",
        {"Tested": "", "Mapper": "", "R": ".3f", "MSE": ".3f"},
        [
            (PROTOCOLS[p].title, STARTS[start], run.mean(fit["mapping_r"]), run.mean(fit["mse"]))
            for p, fits in regressions.items()
            for start, fit in fits.items()
        ],
        "Means over subjects. Both have the same layers, trials and schedule. The "
        "MSE is relative to a subject's intracranial power: an estimate of zero scores 1.",
    )


def _transfer_table(run: _Run, scores: Scores) -> Table:
    record = read_json(run.folder / "transfer.json")
    keys = ("accuracy", "auc", "mapping_r")
    held = "on the second half of each recording" if len(scores.subjects) == 1 else "in turn"
    return Table(
        "glace_transfer",
        f"Transfer from {len(record['old'])} electrodes to {len(record['new'])}",
        {"Way": "", "What it is": "", "Accuracy": ".1%", "AUC": ".3f", "Mapping r": ".3f"},
        [(way, _WAYS[way], *(scores.mean(way, key) for key in keys)) for way in scores.methods],
        f"The old model had learnt from {record['taught']} subject(s). The {len(scores.subjects)} "
        f"new one(s), on {', '.join(record['new'])}, were tested {held}, with no test trial in "
        "any training.",
    )


def _tables(run: _Run) -> dict[str, Table]:
    tables = {}
    if run.protocols:
        tables = {"accuracy": _table_1(run), "order": _order_table(run)}
    if regressions := load_regressions(run.folder):
        tables["mapping"] = _mapping_table(run, regressions)
    if run.transfer:
        tables["transfer"] = _transfer_table(run, run.transfer)
    return tables


def _answer(run: _Run) -> list[str]:
    answer = []
    if run.protocols:
        scores = run.protocols[0]
        gain = run.gain(scores.methods["glace"], scores.methods["glace_cnn"])
        shuffled, by_class = (
            run.mean(run.ordered(scores, o).column("accuracy")) for o in ORDERS[1:]
        )
        answer += [
            f"With trials in time order, tested {scores.title}, GLACE reaches a mean accuracy of "
            f"{in_words(scores.mean('glace'), '.1%')} on {len(scores.subjects)} subject(s).",
            str(read_arrays(run.folder / "order.npz")["warning"]),
            f"The LSTM changes the accuracy by {in_words(gain, '+.1%')}. With the same trials "
            f"shuffled it scores {shuffled.value:.1%}, and with them sorted by class, which leaks "
            f"their labels, {by_class.value:.1%}. Brackets hold {scores.level} intervals over "
            "subjects.",
        ]
    if ways := run.transfer:
        record = read_json(run.folder / "transfer.json")
        first, last, scratch, none = (
            ways.mean(way).value for way in ("first_layers", "last_layers", "scratch", "unadapted")
        )
        answer.append(
            f"Moved from {len(record['old'])} electrodes to {len(record['new'])}, a model with new "
            f"first layers scores {first:.1%}, against {last:.1%} with new last layers, "
            f"{scratch:.1%} from scratch and {none:.1%} with no training."
        )
        if "source" in record:
            answer += [
                record["warning"],
                f"{_SAVED[record.get('saved', 'first_layers')]} The old model was trained on "
                f"{record['source']['kind']} data. If it had met any of these subjects, every "
                "score but that from scratch is too high.",
            ]
    return [text for text in answer if text]


def glace_page(folder: Path) -> Page:
    """The report, from a run's result files."""
    run, networks = _Run(folder), load_networks(folder)
    tables = _tables(run)
    sections: dict[str, list[Block]] = {}
    if run.protocols:
        sections["Accuracy"] = [
            tables["accuracy"],
            *(dataclasses.replace(comparison_table(s), folded=True) for s in run.protocols),
            *(_by_subject(scores) for scores in run.protocols),
        ]
        figure = correlation_figure(read_arrays(folder / "order.npz"))
        sections["The order of the trials"] = [_CONTROL, tables["order"], figure]
    if "mapping" in tables:
        sections["Estimated intracranial EEG"] = [
            tables["mapping"],
            *(
                regression_figure(protocol, PROTOCOLS[protocol].title, fits)
                for protocol, fits in load_regressions(folder).items()
            ),
        ]
    if run.transfer:
        sections["Transfer to other electrodes"] = [
            tables["transfer"],
            dataclasses.replace(comparison_table(run.transfer), folded=True),
            _by_subject(run.transfer),
        ]
    curves: list[Block] = [
        classifier_curves(s.protocol, s.title, networks[s.protocol]) for s in run.protocols
    ]
    for scores in filter(None, (*run.protocols[:1], run.transfer)):
        name, title = f"learning_curves_{scores.protocol}", f"Every stage, {scores.title}"
        stages = {k.removeprefix("glace_"): v for k, v in networks[scores.protocol].items()}
        curves.append(learning_curves(stages, name, title))
    sections["Learning curves"] = curves
    return Page(
        "GLACE: an LSTM across trials, and transfer to other electrodes",
        _answer(run),
        [PageSection(title, blocks) for title, blocks in sections.items()],
    )


def _by_subject(scores: Scores) -> Table:
    name, title = f"accuracy_{scores.protocol}", f"Accuracy of each subject, {scores.title}"
    return dataclasses.replace(accuracy_table(scores), name=name, title=title, folded=True)


def closing_text(folder: Path) -> str:
    """The tables that a run prints when it ends."""
    kind = read_json(folder / "config.json")["data"]["kind"]
    tables = _tables(_Run(folder)).values()
    titled = (
        dataclasses.replace(table, title=f"{table.title}, on {kind} data") for table in tables
    )
    return "".join(f"\n{table.text()}\n" for table in titled).rstrip()
