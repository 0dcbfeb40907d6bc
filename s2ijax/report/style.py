"""One look for every figure."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

WIDTH = 7.2
"""Inches: a journal's full page width."""

# Okabe and Ito's palette, which the common kinds of colour blindness leave distinct.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#8A8A8A"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
SEQUENTIAL, DIVERGING = "cividis", "RdBu_r"

RC: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.linewidth": 0.6,
    "axes.titlesize": 9,
    "font.size": 8,
    "figure.labelsize": 8,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "image.cmap": SEQUENTIAL,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "text.parse_math": False,  # A subject's name may hold a $.
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}

# A method looks the same in every report. The paper's competitors are dashed, the ceiling dotted.
_METHODS = {
    "ae": (GREY, "--"),
    "linear": (PURPLE, "--"),
    "tf": (ORANGE, "--"),
    "eegnet": (GREEN, "--"),
    "aae_cnn": (SKY, "-"),
    "asae_cnn": (BLUE, "-"),
    "asae_ensemble": (GREEN, "-"),
    "scalp_cnn": (BLACK, "-."),
    "ieeg_cnn": (BLACK, ":"),
    "pooled": (VERMILION, "-"),
    "glace": (PURPLE, "-"),
}


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The `color` and `linestyle` of each method or other named series."""
    names = list(names)
    taken = [_METHODS[name] for name in names if name in _METHODS]
    spare = [(c, s) for s in ("-", "--", "-.", ":") for c in COLOURS if (c, s) not in taken]
    others = sorted(name for name in names if name not in _METHODS)
    looks = _METHODS | {name: spare[i % len(spare)] for i, name in enumerate(others)}
    return {name: {"color": looks[name][0], "linestyle": looks[name][1]} for name in names}


def panels(figure: Figure, count: int, columns: int, **options: Any) -> list[Axes]:
    """Divide a figure into panels.

    Args:
        figure: An empty figure.
        count: How many panels to make.
        columns: The most panels in a row.

    Returns:
        The panels, row by row.
    """
    columns = min(columns, count)
    grid = list(figure.subplots(math.ceil(count / columns), columns, squeeze=False, **options).flat)
    for unused in grid[count:]:
        unused.remove()
    return grid[:count]


def short(name: str) -> str:
    """A name that fits over a narrow panel."""
    return name if len(name) <= 20 else f"{name[:9]}…{name[-10:]}"


def name_ticks(axis: Axis, names: Sequence[str], most: int = 36) -> None:
    """Name the positions 0, 1, ... of an axis, skipping some if there are too many to read."""
    every = math.ceil(len(names) / most)
    labels = [short(name) for name in names[::every]]
    upright = isinstance(axis, XAxis) and sum(map(len, labels)) > 40
    axis.set_ticks(range(0, len(names), every), labels, rotation=90 if upright else 0)
