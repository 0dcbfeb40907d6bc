"""The report of focus localisation."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes

from s2ijax.config.focus import BASELINE, MODELS
from s2ijax.files import read_arrays, read_json
from s2ijax.papers.focus.features import ENTROPIES
from s2ijax.papers.focus.image import LIMIT, SIZE, SPLIT
from s2ijax.report import style
from s2ijax.report.page import Figure, Page, PageSection
from s2ijax.report.table import Table

Results = Mapping[str, Mapping[str, Any]]
Arrays = Mapping[str, np.ndarray]

_PUBLISHED = dict(zip(MODELS, (0.8006, 0.7814, 0.8547, 0.8877), strict=True))
"""Table 1 of Zhao et al. (2020)."""


def focus_page(folder: Path) -> Page:
    """The report, from a run's result files."""
    results, arrays = read_json(folder / "results.json")["kfold"], read_arrays(folder / "focus.npz")
    saved, (others, focal) = arrays["saved"].item(), arrays["counts"]
    best, models = results[saved], [name for name in results if name != BASELINE]
    answer = [
        f"{saved} classifies {best['accuracy']:.1%} of held-out segments correctly, and band "
        f"powers with logistic regression {results[BASELINE]['accuracy']:.1%}.",
        f"{arrays['source']}: {focal:,} focal and {others:,} non-focal segments of "
        f"{arrays['seconds']:.1f} s at {arrays['sfreq']:g} Hz, in {len(best['folds'])} folds. "
        f"No {arrays['grouping']} is in two folds.",
        f"{saved} has the lowest validation loss, so it is the model in model/. "
        "To apply it: s2ijax rank RUN/model RECORDING --out=DIR.",
    ]
    spread = Figure(
        "accuracy",
        "Accuracy in each fold",
        functools.partial(_draw_folds, results),
        "A dot is a fold, and the line their mean.",
        height=0.7 + 0.35 * len(results),
    )
    images = Figure(
        "images",
        "Fused images (the paper's Figure 3)",
        functools.partial(_draw_images, arrays),
        "Random segments of each class. Above the line is the spectrogram over "
        f"{arrays['seconds']:.1f} s, with its frequencies in Hz. Below it, the rows are the bands "
        f"({', '.join(f'{low:g}-{high:g}' for low, high in arrays['bands'])} Hz) and the columns "
        f"the entropies ({', '.join(ENTROPIES)}). The scales are the first fold's.",
        height=4.4,
    )
    curves = [
        Figure(
            f"curves_{model}",
            f"{model} (the paper's Figure {5 + MODELS.index(model)})",
            functools.partial(_draw_curves, arrays, model),
            height=2.1,
        )
        for model in models
    ]
    about_curves = (
        "Lines are means over folds, and shading one standard deviation. Each fold keeps the round "
        "with its lowest validation loss. The test accuracy is shown, but nothing is chosen by it."
    )
    sections = [
        PageSection("Scores", [scores_table(results), spread, _fold_table(results), _published()]),
        PageSection("Images", [images]),
        PageSection("Learning curves", [about_curves, *curves]),
    ]
    return Page("Focal and non-focal contacts", answer, sections)


def scores_table(results: Results) -> Table:
    """Each method's held-out scores, as means over folds."""
    columns = {"Method": "", "Accuracy": ".1%", "SD": ".1%", "AUC": ".3f"}
    columns |= {"Sensitivity": ".1%", "Specificity": ".1%", "Validation loss": ".3f"}
    later = ("auc", "sensitivity", "specificity", "validation_loss")
    rows = [
        (name, entry["accuracy"], entry["std"]["accuracy"], *map(entry.get, later))
        for name, entry in results.items()
    ]
    caption = (
        "Means over folds. SD is that of the folds' accuracies. A focal segment is a positive."
    )
    return Table(
        "scores", f"Held-out scores, {results[BASELINE]['kind']} data", columns, rows, caption
    )


def _fold_table(results: Results) -> Table:
    rows = [
        (fold, *(entry["folds"][fold]["accuracy"] for entry in results.values()))
        for fold in results[BASELINE]["folds"]
    ]
    columns = {"Fold": "", **dict.fromkeys(results, ".1%")}
    return Table("folds", "Accuracy by fold", columns, rows, folded=True)


def _published() -> str:
    figures = ", ".join(f"{model} {accuracy:.2%}" for model, accuracy in _PUBLISHED.items())
    return (
        f"Zhao et al. (2020) report {figures}, on all 15,000 signals of the Bern-Barcelona set. "
        "Scores on other data cannot be compared with those."
    )


def _draw_folds(results: Results, figure: matplotlib.figure.Figure) -> None:
    axes = figure.subplots()
    for row, (name, entry) in enumerate(results.items()):
        folds = [figures["accuracy"] for figures in entry["folds"].values()]
        colour = style.GREY if name == BASELINE else style.BLUE
        offsets = np.linspace(-0.2, 0.2, len(folds))
        axes.plot(folds, row + offsets, "o", color=colour, alpha=0.7, mew=0, clip_on=False)
        axes.vlines(entry["accuracy"], row - 0.35, row + 0.35, color=style.BLACK)
    axes.set_yticks(range(len(results)), list(results))
    axes.set(xlabel="Test accuracy", xlim=(min(0.5, axes.get_xlim()[0]), 1))
    axes.invert_yaxis()
    axes.grid(axis="x")


def _draw_images(arrays: Arrays, figure: matplotlib.figure.Figure) -> None:
    grid = style.panels(figure, len(arrays["images"]), 3)
    top = arrays["bands"][-1, 1]
    ticks = np.arange(1, 5) * top / 4
    for axes, image, label in zip(grid, arrays["images"], arrays["image_labels"], strict=True):
        shown = axes.imshow(image.astype(float), style.DIVERGING, vmin=-LIMIT, vmax=LIMIT)
        axes.axhline(SPLIT - 0.5, color=style.BLACK, linewidth=0.6)
        axes.set_yticks(SPLIT * (1 - ticks / top), [f"{tick:.0f}" for tick in ticks])
        axes.set(title="Focal" if label else "Non-focal", xticks=[], ylim=(SIZE - 0.5, -0.5))
        axes.spines[:].set_visible(True)
    figure.colorbar(shown, ax=grid, shrink=0.6, label="Standard deviations from the training mean")


def _draw_curves(arrays: Arrays, model: str, figure: matplotlib.figure.Figure) -> None:
    accuracy, loss = figure.subplots(1, 2)
    epochs = np.nanmean(arrays[f"{model}.epoch"], axis=0)
    _band(accuracy, epochs, arrays[f"{model}.test_accuracy"], style.VERMILION, "test")
    validation = np.nanmean(arrays[f"{model}.accuracy"], axis=0)
    accuracy.plot(epochs, validation, "--", color=style.BLACK, linewidth=0.8, label="validation")
    accuracy.set(xlabel="Epoch", ylabel="Accuracy", ylim=(min(0.5, accuracy.get_ylim()[0]), 1))
    accuracy.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    _band(loss, epochs, arrays[f"{model}.train_loss"], style.BLUE, "training")
    loss.set(xlabel="Epoch", ylabel="Training loss", ylim=(0, None))


def _band(axes: Axes, epochs: np.ndarray, folds: np.ndarray, colour: str, label: str) -> None:
    mean, spread = np.nanmean(folds, axis=0), np.nanstd(folds, axis=0)
    axes.fill_between(epochs, mean - spread, mean + spread, color=style.GREY, alpha=0.25, lw=0)
    axes.plot(epochs, mean, ".-", color=colour, label=label)
