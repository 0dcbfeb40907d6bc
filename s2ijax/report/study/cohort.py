"""The cohort and its waveforms: the paper's Table 1 and Figures 1, 5 and 6."""

import matplotlib.figure
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from s2ijax.evaluation.cohort_summary import ILLUSTRATIONS
from s2ijax.report import style
from s2ijax.report.page import Block, Figure
from s2ijax.report.table import Table

Described = dict[str, np.ndarray]
"""The content of `cohort.npz`."""

TIME = "Time from the trial's centre (ms)"
_SIGNALS = {"scalp": ("Scalp", style.BLUE), "ieeg": ("Intracranial", style.VERMILION)}


def milliseconds(cohort: Described) -> Float[np.ndarray, " time"]:
    n_times = cohort["scalp"].shape[-1]
    return 1000 * (np.arange(n_times) - n_times // 2) / cohort["sfreq"]


def cohort_blocks(cohort: Described) -> list[Block]:
    sizes = np.ptp(cohort["scalp"][:, 0], axis=-1).max(axis=-1)
    shown = list(dict.fromkeys((int(np.nanargmax(sizes)), int(np.nanargmin(sizes)))))
    return [_counts(cohort), _mean_discharges(cohort, shown), _examples(cohort, shown)]


def _counts(cohort: Described) -> Table:
    trials, discharges = cohort["trials"], cohort["discharges"]
    counts = np.column_stack([cohort["recordings"], trials, discharges, trials - discharges])
    peaks = [np.abs(cohort[signal][:, 0]).max(axis=(1, 2)).tolist() for signal in _SIGNALS]
    columns = (*counts.T.tolist(), cohort["contact_mask"].sum(axis=1).tolist(), *peaks)
    rows = list(zip(cohort["subjects"].tolist(), *columns, strict=True))
    headings = ("Recordings", "Trials", "Discharges", "Non-discharges", "Contacts")
    return Table(
        "table1_cohort",
        "Table 1. The cohort",
        {"Subject": "", **dict.fromkeys(headings, ",")}
        | {"Scalp peak (µV)": ".1f", "Intracranial peak (µV)": ".0f"},
        [*rows, ("All", *counts.sum(axis=0).tolist(), None, None, None)],
        f"A trial is {cohort['scalp'].shape[-1]} samples at {cohort['sfreq']:g} Hz, on "
        f"{len(cohort['ch_names'])} scalp channels. A peak is that of the mean discharge.",
        total=True,
    )


def _mean_discharges(cohort: Described, shown: list[int]) -> Figure:
    def draw(figure: matplotlib.figure.Figure) -> None:
        grid = iter(style.panels(figure, 2 * len(shown), 4))
        for subject in shown:
            for signal, (title, colour) in _SIGNALS.items():
                axes, means = next(grid), cohort[signal][:, 0]
                traces, names = means[subject], cohort["ch_names"]
                if signal == "ieeg":
                    present = cohort["contact_mask"][subject]
                    traces, names = traces[present], cohort["contacts"][present]
                gap = float(f"{np.abs(means[shown]).max() or 1:.1g}")
                _stack(axes, milliseconds(cohort), traces / gap, names.tolist(), colour)
                name = style.short(cohort["subjects"][subject])
                axes.set_title(f"{name}\n{title}\n{gap:g} µV a row")
        figure.supxlabel(TIME)

    return Figure(
        "mean_discharges",
        "The mean discharge on the scalp and inside the head",
        draw,
        "The subjects whose mean discharge is largest and smallest on the scalp, after the paper's "
        "Figure 1. Positive is up. Note the two scales.",
        height=4.4,
    )


def _stack(
    axes: Axes,
    time: Float[np.ndarray, " time"],
    traces: Float[np.ndarray, "channels time"],
    names: list[str],
    colour: str,
) -> None:
    axes.plot(time, np.arange(len(traces)) - traces.T, color=colour, lw=0.8)
    axes.set_yticks(range(len(traces)), names, size=min(7, 200 / max(len(names), 1)))
    axes.set_ylim(len(traces) + 0.5, -1.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _examples(cohort: Described, shown: list[int]) -> Figure:
    columns = [(subject, which) for subject in shown for which in (1, 3)]

    def draw(figure: matplotlib.figure.Figure) -> None:
        grid = figure.subplots(2, len(columns), sharex=True, sharey="row")
        for row, (signal, (title, colour)) in zip(grid, _SIGNALS.items(), strict=True):
            for axes, (subject, which) in zip(row, columns, strict=True):
                traces = cohort[signal][subject, which]
                if signal == "ieeg":
                    traces = traces[cohort["contact_mask"][subject]]
                else:
                    name = style.short(cohort["subjects"][subject])
                    axes.set_title(f"{name}\n{ILLUSTRATIONS[which]}")
                axes.plot(milliseconds(cohort), traces.T, color=colour, lw=0.5, alpha=0.75)
            row[0].set_ylabel(f"{title} (µV)")
        figure.align_ylabels()
        figure.supxlabel(TIME)

    return Figure(
        "example_trials",
        "Single trials",
        draw,
        "The same subjects' first trial of each class, with all channels overlaid, after the "
        "paper's Figures 5 and 6.",
        height=3.4,
    )
