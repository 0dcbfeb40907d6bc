"""Learning curves, for any experiment that trains networks."""

import math

import matplotlib.figure
from matplotlib.lines import Line2D

from s2ijax.evaluation.training_history import Networks
from s2ijax.report import style
from s2ijax.report.page import Figure

_COLUMNS = 3
_CURVES = {"train_loss": ("Training", style.GREY), "loss": ("Validation", style.BLUE)}


def learning_curves(networks: Networks, name: str, title: str = "Learning curves") -> Figure:
    """A panel for each stage, with a pair of curves for each of its members.

    Args:
        networks: One protocol's part of what `load_networks` returned.
        name: The stem of the figure's files.
        title: Its title on the page.

    Returns:
        The figure.
    """

    def draw(figure: matplotlib.figure.Figure) -> None:
        grid = style.panels(figure, len(networks), _COLUMNS)
        for axes, (stage, members) in zip(grid, networks.items(), strict=True):
            kept = []
            for member in members.values():
                curves = member["curves"]
                for key, (_, colour) in _CURVES.items():
                    axes.plot(curves["step"], curves[key], color=colour, lw=0.7, alpha=0.7)
                best = curves["step"].index(member["best_step"])
                kept.append((member["best_step"], curves["loss"][best]))
            axes.plot(*zip(*kept, strict=True), "o", color=style.VERMILION, ms=2.5)
            axes.set(title=stage, xlim=0)
            axes.locator_params(nbins=4)
        figure.supxlabel("Training step")
        figure.supylabel("Loss")
        keys = [Line2D([], [], color=colour, label=label) for label, colour in _CURVES.values()]
        keys.append(Line2D([], [], color=style.VERMILION, marker="o", ls="", label="Weights kept"))
        figure.legend(handles=keys, loc="outside upper center", ncols=3)

    caption = (
        "A pair of lines is one network: a subject's or a fold's. Validation trials come from "
        "training subjects. Noise added in training can lift its loss above the validation loss."
    )
    rows = math.ceil(len(networks) / _COLUMNS)
    return Figure(name, title, draw, caption, height=0.7 + 1.5 * rows)
