"""How well each method detects: the paper's Tables 3 and 4 and Figure 9, with their uncertainty."""

import dataclasses
import functools

import matplotlib.figure
import numpy as np
from sklearn.metrics import precision_recall_curve, roc_curve

from s2ijax.config.study import Statistics
from s2ijax.evaluation import metrics
from s2ijax.evaluation.rates import Interval, binomial_interval
from s2ijax.evaluation.results import Evaluation
from s2ijax.evaluation.statistics import Comparison, compare_methods
from s2ijax.methods import METHODS, get_method
from s2ijax.report import style
from s2ijax.report.page import Figure
from s2ijax.report.table import Table


@dataclasses.dataclass(frozen=True, eq=False)
class Scores:
    """All methods under one protocol."""

    protocol: str
    title: str
    methods: dict[str, Evaluation]
    statistics: Statistics

    @property
    def subjects(self) -> list[str]:
        return list(next(iter(self.methods.values())).subjects)

    @property
    def level(self) -> str:
        return f"{100 * self.statistics.confidence:g}%"

    def mean(self, method: str, key: str = "accuracy") -> Interval:
        return self.methods[method].mean(key, self.statistics.confidence)

    def significant(self, p: float | None) -> bool:
        return p is not None and p < 1 - self.statistics.confidence

    @functools.cached_property
    def ranked(self) -> list[str]:
        return sorted(self.methods, key=lambda method: -self.mean(method).value)

    @functools.cached_property
    def comparisons(self) -> list[Comparison]:
        accuracies = {method: result.column("accuracy") for method, result in self.methods.items()}
        return compare_methods(accuracies, self.statistics.confidence, self.statistics.permutations)

    @functools.cached_property
    def binomial(self) -> dict[str, list[Interval]]:
        """Each method's accuracy in each subject, with the interval of that subject's trials."""
        return {
            method: [
                binomial_interval(s["tp"] + s["tn"], s["trials"], self.statistics.confidence)
                for s in result.subjects.values()
            ]
            for method, result in self.methods.items()
        }


def _description(method: str) -> str | None:
    """None for a user's method that is no longer registered."""
    return get_method(method).description or None if method in METHODS else None


def summary_table(scores: Scores) -> Table:
    figures = {"accuracy": "Accuracy", "auc": "AUC", "auprc": "AUPRC", "mapping_r": "Mapping r"}
    return Table(
        f"summary_{scores.protocol}",
        f"Means over subjects, {scores.title}",
        {
            "Method": "",
            "What it is": "",
            **dict.fromkeys(figures.values(), ".3f"),
            "Accuracy": ".1%",
        },
        [(m, _description(m), *(scores.mean(m, key) for key in figures)) for m in scores.ranked],
        f"Under each mean is its {scores.level} t interval over subjects. Mapping r is Pearson's r "
        "between estimated and true intracranial EEG.",
    )


def accuracy_table(scores: Scores) -> Table:
    trials = next(iter(scores.methods.values())).column("trials")
    rows = list(zip(scores.subjects, trials, *scores.binomial.values(), strict=True))
    return Table(
        f"table3_accuracy_{scores.protocol}",
        f"Table 3. Accuracy of each subject, {scores.title}",
        {"Subject": "", "Test trials": ",", **dict.fromkeys(scores.methods, ".1%")},
        [*rows, ("Mean", None, *map(scores.mean, scores.methods))],
        f"With the {scores.level} binomial (Wilson) interval of the subject's trials. The mean "
        "has the interval over subjects.",
        total=True,
        folded=scores.protocol != "loso",
    )


def comparison_table(scores: Scores) -> Table:
    def beyond(better: str, worse: str) -> int:
        pairs = zip(scores.binomial[better], scores.binomial[worse], strict=True)
        return sum(ahead.value > behind.high for ahead, behind in pairs)

    return Table(
        f"comparisons_{scores.protocol}",
        f"Every pair of methods, {scores.title}",
        {
            **{"A": "", "B": "", "Accuracy of A − B": "+.1%", "p": "p", "Adjusted p": "p"},
            **{"A clearly ahead": ",", "B clearly ahead": ","},
        },
        [(*c, beyond(c.better, c.worse), beyond(c.worse, c.better)) for c in scores.comparisons],
        "A two-sided permutation test of the subjects' paired differences, adjusted by Holm's "
        "method for the number of pairs. The intervals are not adjusted. The last two columns "
        "count subjects by the paper's test: an accuracy above the other's binomial interval.",
        folded=len(scores.comparisons) > 10,
    )


def confusion_table(scores: Scores) -> Table:
    ratios = ("precision", "sensitivity", "f_measure", "specificity")
    rows = []
    for method, result in scores.methods.items():
        trials = result.arrays["label"], result.arrays["probability"]
        pooled = metrics.classification_metrics(*trials)
        figures = (pooled[key] for key in (*metrics.Confusion._fields, *ratios, "brier"))
        rows.append((method, *figures, metrics.reliability(*trials).error))
    headings = ("Precision", "Sensitivity", "F-measure", "Specificity", "Brier score", "ECE")
    return Table(
        f"table4_confusion_{scores.protocol}",
        f"Table 4. Errors over all test trials, {scores.title}",
        {"Method": "", **dict.fromkeys(("TP", "FP", "FN", "TN"), ",")}
        | dict.fromkeys(headings, ".3f"),
        rows,
        "Each trial counts once, and is called a discharge above a probability of "
        f"{metrics.THRESHOLD}. ECE is the expected calibration error in ten bins. It and the Brier "
        "score are better when lower.",
    )


def _percent(fraction: float, position: float) -> str:
    return f"{100 * fraction:g}"


def means_figure(protocols: list[Scores]) -> Figure:
    methods = list(dict.fromkeys(method for scores in protocols for method in scores.ranked))
    looks = style.line_styles(methods)

    def draw(figure: matplotlib.figure.Figure) -> None:
        grid = style.panels(figure, len(protocols), len(protocols), sharex=True, sharey=True)
        for axes, scores in zip(grid, protocols, strict=True):
            for method, result in scores.methods.items():
                row, colour = methods.index(method), looks[method]["color"]
                heights = row + np.linspace(-0.25, 0.25, len(result.subjects) + 2)[1:-1]
                axes.plot(
                    result.column("accuracy"), heights, "o", c=colour, ms=3.5, mew=0, alpha=0.55
                )
                mean = scores.mean(method)
                axes.plot([mean.low, mean.high], [row, row], color=style.BLACK)
                axes.plot(mean.value, row, "D", color=colour, mec=style.BLACK, ms=5.5)
            axes.axvline(0.5, color=style.GREY, lw=0.6)
            axes.set(title=scores.title.capitalize(), xlabel="Accuracy (%)")
            axes.xaxis.set_major_formatter(_percent)
            axes.set_yticks(range(len(methods)), methods)
            axes.set_ylim(len(methods) - 0.5, -0.5)
            axes.grid(axis="x")

    caption = f"A dot is a subject. A diamond is the mean, with its {protocols[0].level} interval."
    return Figure("accuracy", "Accuracy of each method", draw, caption, 0.9 + 0.28 * len(methods))


def subjects_figure(scores: Scores) -> Figure:
    accuracy = {m: np.array(result.column("accuracy")) for m, result in scores.methods.items()}
    order = np.argsort(-np.mean(list(accuracy.values()), axis=0), kind="stable")

    def draw(figure: matplotlib.figure.Figure) -> None:
        axes = figure.subplots()
        for method, look in style.line_styles(scores.methods).items():
            axes.plot(accuracy[method][order], marker="o", ms=2.5, lw=0.9, label=method, **look)
        axes.axhline(0.5, color=style.GREY, lw=0.6)
        style.name_ticks(axes.xaxis, [scores.subjects[i] for i in order])
        axes.yaxis.set_major_formatter(_percent)
        axes.set(xlabel="Test subject", ylabel="Accuracy (%)")
        axes.grid(axis="y")
        figure.legend(loc="outside right upper")

    return Figure(
        f"subject_accuracy_{scores.protocol}",
        f"Accuracy of each subject, {scores.title}",
        draw,
        "Subjects are sorted by their mean over methods. Lines only guide the eye.",
    )


def roc_figure(scores: Scores) -> Figure:
    def draw(figure: matplotlib.figure.Figure) -> None:
        roc, precision, calibration = grid = figure.subplots(1, 3)
        looks = style.line_styles(scores.methods)
        for method in scores.ranked:
            labels, p = (scores.methods[method].arrays[key] for key in ("label", "probability"))
            if np.ptp(labels):
                label = f"{method} (AUC {metrics.auc(labels, p):.2f})"
                roc.plot(*roc_curve(labels, p)[:2], label=label, **looks[method])
                shares, recall, _ = precision_recall_curve(labels, p, drop_intermediate=True)
                steady = recall >= 0.02  # below it, a handful of trials decide the precision
                precision.plot(recall[steady], shares[steady], **looks[method])
            bins = metrics.reliability(labels, p)
            enough = bins.trials >= 10
            calibration.plot(
                bins.predicted[enough], bins.observed[enough], marker=".", **looks[method]
            )
        for axes, chance in zip(grid, ([0, 1], [labels.mean()] * 2, [0, 1]), strict=True):
            axes.plot([0, 1], chance, color="#BBBBBB", lw=0.6, zorder=0)
            axes.set(xlim=(0, 1), ylim=(0, 1.01), aspect="equal")
        roc.set(title="ROC", xlabel="1 − specificity", ylabel="Sensitivity")
        precision.set(title="Precision and recall", xlabel="Sensitivity", ylabel="Precision")
        calibration.set(
            title="Calibration", xlabel="Predicted probability", ylabel="Share of discharges"
        )
        if roc.get_legend_handles_labels()[0]:
            figure.legend(loc="outside lower center", ncols=3)

    return Figure(
        f"roc_{scores.protocol}",
        f"ROC, precision and calibration, {scores.title}",
        draw,
        "All test trials are pooled, as in the paper's Figure 9, so these areas differ from the "
        "means over subjects. Thin lines are chance, and perfect calibration. Calibration bins of "
        "under 10 trials are not drawn.",
        height=2.6 + 0.17 * -(-len(scores.methods) // 3),
    )
