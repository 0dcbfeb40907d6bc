"""The paper's claim that the most correlated subject's mapper is the best one to use."""

import matplotlib.figure
import numpy as np
from scipy import stats

from s2ijax.evaluation.rates import mean_interval
from s2ijax.evaluation.statistics import sign_flip_test
from s2ijax.report import style
from s2ijax.report.page import Block, Figure
from s2ijax.report.scores import Scores
from s2ijax.report.study.cohort import Described
from s2ijax.report.table import Table, in_words, number


class MapperChoice:
    """Each test subject through each mapper. Arrays are (subjects, mappers), the closest first."""

    def __init__(self, scores: Scores, method: str) -> None:
        self.scores, self.ensemble = scores, scores.methods[method]
        ordered = [
            sorted(mappers.items(), key=lambda item: -item[1]["correlation"])
            for mappers in self.ensemble.column("mappers")
        ]
        self.names = [[name for name, _ in row] for row in ordered]
        self.correlation, self.accuracy = (
            np.array([[outcome[key] for _, outcome in row] for row in ordered])
            for key in ("correlation", "accuracy")
        )
        self.gain = self.accuracy - self.accuracy.mean(axis=1, keepdims=True)

    @classmethod
    def find(cls, scores: Scores) -> "MapperChoice | None":
        """The analysis, if a method recorded it and there was a choice to make."""
        for method, evaluation in scores.methods.items():
            if all(len(mappers or ()) > 1 for mappers in evaluation.column("mappers")):
                return cls(scores, method)
        return None

    def verdict(self) -> str:
        settings = self.scores.statistics
        gain = mean_interval(100 * self.gain[:, 0], settings.confidence)
        p = float(sign_flip_test(self.gain[None, :, 0], settings.permutations)[0])
        best = np.count_nonzero(self.accuracy[:, 0] == self.accuracy.max(axis=1))
        finding = "is not shown to differ from"
        if self.scores.significant(p):
            finding = "does better than" if gain.value > 0 else "does worse than"
        return (
            f"The most correlated subject's mapper {finding} one picked at random: in points "
            f"of accuracy, {in_words(gain, '+.1f')}, p {'= ' * (p >= 0.001)}{number(p, 'p')}. "
            f"In {best} of {len(self.gain)} subjects, no other mapper beats it."
        )

    def blocks(self) -> list[Block]:
        return [self.verdict(), self._figure(), self._table(), self._pairs()]

    def _table(self) -> Table:
        ranks = [
            float(stats.spearmanr(r, hits).statistic) if np.ptp(r) and np.ptp(hits) else None
            for r, hits in zip(self.correlation, self.accuracy, strict=True)
        ]
        columns = {
            "Correlation": self.correlation[:, 0].tolist(),
            "Accuracy": self.accuracy[:, 0].tolist(),
            "Mean of mappers": self.accuracy.mean(axis=1).tolist(),
            "Best, in hindsight": self.accuracy.max(axis=1).tolist(),
            "Ensemble": self.ensemble.column("accuracy"),
            "Spearman's ρ": ranks,
        }
        closest = [row[0] for row in self.names]
        confidence = self.scores.statistics.confidence
        means = (mean_interval(column, confidence, (-1, 1)) for column in columns.values())
        rows = zip(self.scores.subjects, closest, *columns.values(), strict=True)
        return Table(
            "mapper_choice",
            "The closest mapper against the others",
            {"Subject": "", "Closest": "", **dict.fromkeys(columns, ".1%")}
            | {"Correlation": ".2f", "Spearman's ρ": ".2f"},
            [*rows, ("Mean", None, *means)],
            "ρ is between a mapper's correlation and its accuracy. The best mapper is picked with "
            "the test labels, so no method could reach that column.",
            total=True,
        )

    def _pairs(self) -> Table:
        rows = zip(self.scores.subjects, self.names, self.correlation, self.accuracy, strict=True)
        return Table(
            "mapper_accuracy",
            "Every subject through every mapper",
            {"Subject": "", "Mapper": "", "Correlation": ".2f", "Accuracy": ".1%"},
            [(name, *cells) for name, *columns in rows for cells in zip(*columns, strict=True)],
            folded=True,
        )

    def _figure(self) -> Figure:
        def draw(figure: matplotlib.figure.Figure) -> None:
            pairs, ranked = figure.subplots(1, 2, sharey=True)
            r, points = self.correlation, 100 * self.gain
            pairs.plot(r[:, 1:].ravel(), points[:, 1:].ravel(), ".", c=style.GREY, label="Others")
            pairs.plot(r[:, 0], points[:, 0], "D", ms=3.5, color=style.VERMILION, label="Closest")
            pairs.set_xlabel("Correlation with the mapper's subject (r)")
            pairs.set_ylabel("Accuracy − the subject's mean (points)")
            figure.legend(loc="outside upper center", ncols=2)
            confidence = self.scores.statistics.confidence
            mean, low, high = np.transpose([mean_interval(rank, confidence) for rank in points.T])
            places = np.arange(1, len(mean) + 1)
            ranked.errorbar(places, mean, (mean - low, high - mean), fmt="o", color=style.BLUE)
            ranked.set_xlabel("Rank of the mapper by correlation (1 is the closest)")
            ranked.locator_params(axis="x", integer=True)
            for axes in (pairs, ranked):
                axes.axhline(0, color=style.GREY, lw=0.6, zorder=0)

        caption = (
            "Left: a point is one test subject through one mapper. Right: the mean over subjects, "
            f"with its {self.scores.level} interval. The paper's claim is a rise with correlation."
        )
        return Figure("mapper_choice", "Accuracy through each mapper", draw, caption)


def correlation_figure(cohort: Described) -> Figure:
    names = cohort["subjects"].tolist()
    matrix = np.where(np.eye(len(names), dtype=bool), np.nan, cohort["correlations"])

    def draw(figure: matplotlib.figure.Figure) -> None:
        axes = figure.subplots()
        axes.set_facecolor(style.GREY)
        image = axes.imshow(matrix, cmap=style.DIVERGING, vmin=-1, vmax=1, interpolation="none")
        axes.plot(np.nanargmax(matrix, axis=1), range(len(names)), "o", c="white", mec=style.BLACK)
        style.name_ticks(axes.xaxis, names, most=24)
        style.name_ticks(axes.yaxis, names, most=24)
        axes.set(xlabel="Training subject", ylabel="Test subject")
        figure.colorbar(image, label="Correlation of mean scalp trials (r)", shrink=0.8)

    return Figure(
        "subject_correlations",
        "How alike the subjects are on the scalp",
        draw,
        "Pearson's r of two subjects' mean trials, taken without labels. A dot marks the subject "
        "whose mapper the paper's method chooses.",
        height=4.0,
        width=5.0,
    )
