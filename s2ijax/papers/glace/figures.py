"""Figures 5, 7 and 8 of GLACE's paper."""

from collections.abc import Mapping

import matplotlib.figure
import numpy as np
from matplotlib.colors import LogNorm

from s2ijax.evaluation.training_history import Networks
from s2ijax.papers.glace.metrics import EDGES, Arrays
from s2ijax.report import style
from s2ijax.report.page import Figure

TABLE_1 = {
    "scalp_cnn": ("CNN on scalp EEG (X1)", 0.6104),
    "ieeg_cnn": ("CNN on true intracranial EEG (T1)", 0.9317),
    "glace_cnn": ("CNN on estimated intracranial EEG (T2)", 0.7444),
    "glace": ("GLACE (T2)", 1.0),
}
"""Each method's name and accuracy in the paper."""
STARTS = {"pretrained": "With pre-training", "random_start": "Without pre-training"}
_SIGNALS = {"scalp": "Scalp", "ieeg": "Intracranial"}


def correlation_figure(order: Arrays) -> Figure:
    """Figure 5, from what `describe_order` returned."""
    signals, labels = [key for key in _SIGNALS if key in order], order["labels"]
    orders = {"time order": np.arange(len(labels)), "by class": np.argsort(labels, kind="stable")}

    def draw(figure: matplotlib.figure.Figure) -> None:
        grid = figure.subplots(1, 2 * len(signals), sharex=True, sharey=True)
        panels = [(signal, name, rows) for signal in signals for name, rows in orders.items()]
        for axes, (signal, name, rows) in zip(grid, panels, strict=True):
            matrix = order[signal][np.ix_(rows, rows)].astype(np.float32)
            image = axes.imshow(matrix, cmap=style.DIVERGING, vmin=-1, vmax=1)
            axes.set(title=f"{_SIGNALS[signal]}, {name}", xlabel="Trial")
        grid[0].set_ylabel("Trial")
        figure.colorbar(image, ax=grid, label="r", shrink=0.7)

    return Figure(
        "glace_trial_correlation",
        "Figure 5. Correlation between trials",
        draw,
        f"Pearson's r over channels and samples, for the first {len(labels)} trials of "
        f"{order['subject']}, who has the most. Discharges resemble one another whenever they "
        "occur, so sorting by class can make a block where time order has none.",
        height=2.0,
    )


def regression_figure(protocol: str, title: str, fits: Mapping[str, Arrays]) -> Figure:
    """Figure 7, with a panel for each way of starting the mapper."""

    def draw(figure: matplotlib.figure.Figure) -> None:
        grid = style.panels(figure, len(fits), len(fits), sharex=True, sharey=True)
        norm = LogNorm(1, max(2, *(fit["counts"].max() for fit in fits.values())))
        ends = EDGES[[0, -1]]
        for axes, (start, fit) in zip(grid, fits.items(), strict=True):
            mesh = axes.pcolormesh(EDGES, EDGES, fit["counts"].T, norm=norm, rasterized=True)
            axes.plot(ends, ends, color=style.GREY, ls=":", label="Perfect estimate")
            axes.plot(ends, np.polyval(fit["line"], ends), color=style.VERMILION, label="Fit")
            figures = f"R = {np.nanmean(fit['mapping_r']):.2f}, slope {fit['line'][0]:.2f}"
            axes.set(title=f"{STARTS[start]}: {figures}", xlabel="True", aspect="equal")
        grid[0].set_ylabel("Estimated")
        grid[0].legend(loc="upper left")
        figure.colorbar(mesh, ax=grid, label="Samples")

    return Figure(
        f"glace_regression_{protocol}",
        f"Figure 7. Estimated against true intracranial EEG, {title}",
        draw,
        "Every test sample, in units of its subject's intracranial RMS. R is the mean over "
        "subjects, and the line is fitted to all samples together.",
    )


def classifier_curves(protocol: str, title: str, networks: Networks) -> Figure:
    """Figure 8: the learning curves of the classifiers of Table I."""
    stages = {m: "glace_lstm" if m == "glace" else m for m in TABLE_1}
    stages = {method: stage for method, stage in stages.items() if stage in networks}
    looks = style.line_styles(stages)

    def draw(figure: matplotlib.figure.Figure) -> None:
        grid = style.panels(figure, 2, 2)
        for method, stage in stages.items():
            members = [member["curves"] for member in networks[stage].values()]
            # Folds may stop at different steps, so the mean runs as far as the shortest goes.
            steps = min((curves["step"] for curves in members), key=max)
            for axes, key in zip(grid, ("train_loss", "accuracy"), strict=True):
                each = [
                    np.interp(steps, curve["step"], curve[key], left=np.nan) for curve in members
                ]
                mean = np.mean(each, axis=0)
                axes.plot(steps, mean, marker=".", label=TABLE_1[method][0], **looks[method])
        grid[0].set(xlabel="Training step", ylabel="Training cross-entropy", xlim=0)
        grid[1].set(xlabel="Training step", ylabel="Validation accuracy", xlim=0)
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)

    return Figure(
        f"glace_classifier_curves_{protocol}",
        f"Figure 8. Learning curves of the classifiers, {title}",
        draw,
        "Means over folds, until the first of them stopped. GLACE's curve is its LSTM's, which "
        "starts from the trained CNN's vectors. Validation trials are from training subjects.",
    )
