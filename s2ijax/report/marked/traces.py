"""A detector's likeliest false detections and worst misses, as scalp traces."""

from collections.abc import Mapping

import matplotlib.figure
import numpy as np

from s2ijax.evaluation.marked.scans import TRACE_SECONDS
from s2ijax.report import style
from s2ijax.report.page import Block, Figure

_COLUMNS = 3
_TITLES = {"false": "The likeliest false detections", "missed": "The worst misses"}
_ADVICE = {
    "false": "Check them: a discharge that was not marked counts as false.",
    "missed": "These are the marked discharges with the lowest probability.",
}
_CHAINS = (
    *("Fp1", "F7", "T3", "T5", "O1", "Fp2", "F8", "T4", "T6", "O2"),
    *("F3", "C3", "P3", "F4", "C4", "P4", "Fz", "Cz", "Pz"),
)
"""Neighbours on the head are drawn together, so that a discharge's field can be seen."""


def mistake_figures(mistakes: Mapping[str, np.ndarray]) -> list[Block]:
    """A figure for each kind of mistake that `mistakes.npz` holds."""
    return [_figure(mistakes, kind) for kind in _TITLES if kind in mistakes["kind"].tolist()]


def _figure(mistakes: Mapping[str, np.ndarray], kind: str) -> Figure:
    shown = np.flatnonzero(mistakes["kind"] == kind)
    names = mistakes["ch_names"].tolist()
    ordered = [name for name in _CHAINS if name in names] + [n for n in names if n not in _CHAINS]
    traces = mistakes["trace"][shown][:, [names.index(name) for name in ordered]]
    spacing = max(10 * round(0.6 * float(np.median(traces.std(axis=(1, 2))))), 10)
    times = np.linspace(-TRACE_SECONDS / 2, TRACE_SECONDS / 2, traces.shape[-1])
    baselines = -spacing * np.arange(len(ordered))

    def draw(figure: matplotlib.figure.Figure) -> None:
        panels = style.panels(figure, len(shown), _COLUMNS, sharey=True)
        for axes, index, trace in zip(panels, shown, traces, strict=True):
            axes.axvspan(-0.1, 0.1, color=style.ORANGE, alpha=0.15, lw=0)
            axes.plot(times, baselines - trace.T, color=style.BLACK, lw=0.45)
            name = style.short(str(mistakes["recording"][index]))
            onset, probability = mistakes["onset"][index], mistakes["probability"][index]
            axes.set_title(f"{name} at {onset:.2f} s\nprobability {probability:.3f}", size=7.5)
            axes.set(xlim=times[[0, -1]], ylim=(baselines[-1] - 1.5 * spacing, 1.5 * spacing))
            axes.set_yticks(baselines, ordered, size=6)
            axes.set_xticks([-1, 0, 1])
        figure.supxlabel("Seconds")

    caption = (
        f"{_ADVICE[kind]} The reference is the average, negative is up, and the traces are "
        f"{spacing} µV apart."
    )
    height = 0.2 + 3.0 * -(-len(shown) // _COLUMNS)
    width = style.WIDTH * min(len(shown), _COLUMNS) / _COLUMNS
    return Figure(kind, _TITLES[kind], draw, caption, height, width)
