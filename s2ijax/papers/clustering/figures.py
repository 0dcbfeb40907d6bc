"""Figures of epochs, their codes and their scores."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from s2ijax.evaluation.results import Evaluation
from s2ijax.papers.clustering.tsne import DISTANCES, regions
from s2ijax.report import style

_COLOURS = np.array([style.BLUE, style.VERMILION])


def _groups(result: Evaluation) -> list[str]:
    names = dict(zip(result.column("label"), result.column("group"), strict=True))
    return [names[0], names[1]]


def _origin(result: Evaluation, row: int) -> str:
    subject = result.arrays["subject"][result.arrays["epoch_person"][row]]
    return f"{subject[:16]} at {result.arrays['epoch_onset'][row]:.0f} s"


def scores_by_group(networks: Mapping[str, Evaluation], figure: Figure) -> None:
    """A panel for each network, with each test person's mean anomaly score."""
    for axes, (name, result) in zip(
        style.panels(figure, len(networks), 4), networks.items(), strict=True
    ):
        scores, labels = np.array(result.column("score")), result.arrays["label"]
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(labels))
        axes.scatter(labels + jitter, scores, s=9, c=_COLOURS[labels], linewidths=0)
        for label in (0, 1):
            axes.hlines(np.median(scores[labels == label]), label - 0.3, label + 0.3, style.BLACK)
        measure = (
            "Mean squared error" if "reconstructions" in result.arrays else "Distance from controls"
        )
        axes.set(title=name, ylabel=measure, xticks=(0, 1), xticklabels=_groups(result))


def reconstructions(result: Evaluation, sfreq: float, figure: Figure) -> None:
    """A few epochs of each group, under the autoencoder's output for them."""
    arrays = result.arrays
    time = np.arange(arrays["epochs"].shape[1]) / sfreq
    grid = style.panels(figure, len(arrays["reconstructed"]), 4, sharey=True)
    for axes, row, output in zip(
        grid, arrays["reconstructed"], arrays["reconstructions"], strict=True
    ):
        label = arrays["label"][arrays["epoch_person"][row]]
        axes.plot(time, arrays["epochs"][row], color=style.GREY, linewidth=0.7)
        axes.plot(time, output, color=_COLOURS[label])
        axes.set(title=f"{_groups(result)[label]}\n{_origin(result, row)}", xlabel="Time (s)")
    grid[0].set_ylabel(f"{arrays['channel']}, scaled")


def maps(result: Evaluation, level: str, sfreq: float, figure: Figure) -> None:
    """For each distance: the map by group, the map by person, and an epoch from each region."""
    epochs, person = result.arrays["epochs"], result.arrays["epoch_person"]
    labels, time = result.arrays["label"][person], np.arange(epochs.shape[1]) / sfreq
    shade = np.unique(person, return_inverse=True)[1] % 20  # The colour map has 20 colours.
    grid = figure.subplots(5, len(DISTANCES), height_ratios=(3, 3, 1, 1, 1))
    for column, name, points in zip(grid.T, DISTANCES, result.arrays[f"{level}_maps"], strict=True):
        by_group, by_person, *traces = column
        by_group.scatter(*points.T, s=5, c=_COLOURS[labels], linewidths=0)
        by_person.scatter(*points.T, s=5, c=shade, cmap="tab20", vmin=0, vmax=19, linewidths=0)
        by_group.set(title=name.capitalize(), xticks=(), yticks=())
        by_person.set(xticks=(), yticks=())
        for letter, axes, rows in zip("ABC", traces, regions(points, labels), strict=True):
            axes.set(xlim=(0, len(time) / sfreq), yticks=())
            axes.tick_params(labelbottom=letter == "C")
            for row in rows[:1]:
                by_group.scatter(*points[row], s=30, facecolors="none", edgecolors=style.BLACK)
                by_group.annotate(
                    letter, points[row], (3, 3), textcoords="offset points", weight="bold"
                )
                axes.plot(time, epochs[row], color=_COLOURS[labels[row]], linewidth=0.6)
                axes.set_title(f"{letter}: {_origin(result, row)}", size=7, loc="left", pad=2)
        traces[-1].set_xlabel("Time (s)")
    grid[0, 0].set_ylabel("By group")
    grid[1, 0].set_ylabel("By person")
    _group_legend(figure, _groups(result))


def grid_maps(grid: Mapping[str, np.ndarray], level: str, figure: Figure) -> None:
    """A row for each learning rate and a column for each decay, with a map where it trained."""
    rates, decays = (np.unique(values).tolist() for values in grid["points"].T)
    panels = figure.subplots(len(rates), len(decays), squeeze=False)
    for axes in panels.flat:
        axes.set_axis_off()
    for (rate, decay), points in zip(grid["points"], grid[f"{level}_maps"], strict=True):
        axes = panels[rates.index(rate), decays.index(decay)]
        axes.set_axis_on()
        axes.scatter(*points.T, s=4, c=_COLOURS[grid["label"]], linewidths=0)
        axes.set(xticks=(), yticks=(), box_aspect=1)
        axes.set_title(f"Rate {rate:g}, decay {decay:g}", size=7)
    _group_legend(figure, grid["groups"].tolist())


def _group_legend(figure: Figure, groups: list[str]) -> None:
    dots = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in _COLOURS]
    figure.legend(dots, groups, loc="outside upper center", ncols=2)
