"""Figures of epochs, their codes and their scores."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from s2ijax.evaluation.results import Evaluation
from s2ijax.papers.clustering.tsne import DISTANCES, regions
from s2ijax.report import style

_COLOURS = np.array([style.BLUE, style.VERMILION])


def _groups(own: Evaluation) -> list[str]:
    names = dict(zip(own.column("label"), own.column("group"), strict=True))
    return [names[0], names[1]]


def _origin(own: Evaluation, row: int) -> str:
    subject = own.arrays["subject"][own.arrays["epoch_person"][row]]
    return f"{subject[:16]} at {own.arrays['epoch_onset'][row]:.0f} s"


def scores_by_group(networks: Mapping[str, Evaluation], figure: Figure) -> None:
    for axes, (name, own) in zip(
        style.panels(figure, len(networks), 4), networks.items(), strict=True
    ):
        scores, labels = np.array(own.column("score")), own.arrays["label"]
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(labels))
        axes.scatter(labels + jitter, scores, s=9, c=_COLOURS[labels], linewidths=0)
        for label in (0, 1):
            axes.hlines(np.median(scores[labels == label]), label - 0.3, label + 0.3, style.BLACK)
        measure = (
            "Mean squared error" if "reconstructions" in own.arrays else "Distance from controls"
        )
        axes.set(title=name, ylabel=measure, xticks=(0, 1), xticklabels=_groups(own))


def reconstructions(own: Evaluation, sfreq: float, figure: Figure) -> None:
    arrays = own.arrays
    time = np.arange(arrays["epochs"].shape[1]) / sfreq
    grid = style.panels(figure, len(arrays["reconstructed"]), 4, sharey=True)
    for axes, row, output in zip(
        grid, arrays["reconstructed"], arrays["reconstructions"], strict=True
    ):
        label = arrays["label"][arrays["epoch_person"][row]]
        axes.plot(time, arrays["epochs"][row], color=style.GREY, linewidth=0.7)
        axes.plot(time, output, color=_COLOURS[label])
        axes.set(title=f"{_groups(own)[label]}\n{_origin(own, row)}", xlabel="Time (s)")
    grid[0].set_ylabel(f"{arrays['channel']}, scaled")


def maps(own: Evaluation, level: str, sfreq: float, figure: Figure) -> None:
    """A column a distance: the map by group, the map by person, and an epoch from each region."""
    epochs, person = own.arrays["epochs"], own.arrays["epoch_person"]
    labels, time = own.arrays["label"][person], np.arange(epochs.shape[1]) / sfreq
    order = np.unique(person, return_inverse=True)[1] % 20
    grid = figure.subplots(5, len(DISTANCES), height_ratios=(3, 3, 1, 1, 1))
    for column, name, points in zip(grid.T, DISTANCES, own.arrays[f"{level}_maps"], strict=True):
        by_group, by_person, *traces = column
        by_group.scatter(*points.T, s=5, c=_COLOURS[labels], linewidths=0)
        by_person.scatter(*points.T, s=5, c=order, cmap="tab20", vmin=0, vmax=19, linewidths=0)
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
                axes.set_title(f"{letter}: {_origin(own, row)}", size=7, loc="left", pad=2)
        traces[-1].set_xlabel("Time (s)")
    grid[0, 0].set_ylabel("By group")
    grid[1, 0].set_ylabel("By person")
    for group, colour in zip(_groups(own), _COLOURS, strict=True):
        grid[0, 0].scatter([], [], s=12, color=colour, label=group)
    figure.legend(loc="outside upper center", ncols=2)
