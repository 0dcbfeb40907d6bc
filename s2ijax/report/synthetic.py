"""The page of the synthetic experiment: the paper's Figure 4."""

from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from scipy import stats

from s2ijax.evaluation.rates import mean_interval
from s2ijax.evaluation.training_history import load_networks
from s2ijax.files import read_json
from s2ijax.report import style
from s2ijax.report.learning_curves import learning_curves
from s2ijax.report.page import Figure, Page, PageSection
from s2ijax.report.table import Table

TRAINED_ON = "x5"
# Each signal's description, colour and marker.
_SIGNALS = {
    "x1": ("delayed sine", style.SKY, "v"),
    "x2": ("sine", style.GREEN, "^"),
    "x3": ("sawtooth", style.ORANGE, "s"),
    "x4": ("chirp", style.VERMILION, "o"),
    "x5": ("delayed chirp, trained on", style.BLUE, "D"),
}

Results = dict[str, dict[str, Any]]


def synthetic_page(folder: Path) -> Page:
    """The report, from a run's result files."""
    results = read_json(folder / "results.json")["synthetic"]
    others = [name for name in results if name != TRAINED_ON]
    by_accuracy, by_likeness = (
        sorted(others, key=lambda name: -results[name][key]) for key in ("accuracy", "correlation")
    )
    best, closest = by_accuracy[0], by_likeness[0]
    ranking = ", ".join(f"{name} {results[name]['accuracy']:.1%}" for name in by_accuracy)
    answer = [
        f"Trained on {TRAINED_ON}, the CNN does best on {best}, which is "
        f"{'' if best == closest else 'not '}the signal most correlated with it "
        f"(r = {results[best]['correlation']:z.2f}).",
        f"Mean accuracy over all noise levels: {ranking}, against "
        f"{results[TRAINED_ON]['accuracy']:.1%} on {TRAINED_ON} itself. The paper reports x4 as "
        "the highest and x3 as the lowest.",
    ]
    task = (
        "The paper defines the signals (its Eq. 10) and not the classes. Here a trial holds white "
        "noise of unit variance, with or without a signal, and the network says which."
    )
    curves = learning_curves(load_networks(folder)["synthetic"], "learning_curves")
    sections = [
        PageSection("Accuracy", [task, _accuracy_figure(results), accuracy_table(results)]),
        PageSection("Signals", [_signal_figure(results)]),
        PageSection("Networks", [curves]),
    ]
    return Page("Does a model do best on the signal most like its own?", answer, sections)


def accuracy_table(results: Results) -> Table:
    """The accuracy on each signal at each noise level."""
    columns = [[mean_interval(a, limits=(0, 1)) for a in r["accuracies"]] for r in results.values()]
    rows = zip(results[TRAINED_ON]["snrs"], *columns, strict=True)
    return Table(
        "synthetic_accuracy",
        f"Accuracy on each simulated signal, trained on {TRAINED_ON}",
        {"SNR (dB)": "g", **dict.fromkeys(results, ".1%")},
        [*rows, ("Mean", *(entry["accuracy"] for entry in results.values()))],
        "Means over repeats, with 95% t intervals. A network is tested at the SNR it trained at.",
        total=True,
    )


def _accuracy_figure(results: Results) -> Figure:
    def draw(figure: matplotlib.figure.Figure) -> None:
        axes, snrs = figure.subplots(), results[TRAINED_ON]["snrs"]
        for name, entry in results.items():
            what, colour, marker = _SIGNALS[name]
            percent = 100 * np.array(entry["accuracies"])
            axes.plot(snrs, percent.mean(axis=1), marker=marker, c=colour, label=f"{name}: {what}")
            axes.fill_between(snrs, percent.min(1), percent.max(1), color=colour, alpha=0.2, lw=0)
        # A matched filter's two classes lie sqrt(samples x SNR) standard deviations apart.
        fine = np.linspace(snrs[0], snrs[-1])
        distance = np.sqrt(len(results[TRAINED_ON]["signal"]) * 10 ** (fine / 10))
        limit = 100 * stats.norm.cdf(distance / 2)
        axes.plot(fine, limit, ":", color=style.BLACK, label="The best possible")
        axes.set(xlabel="Signal-to-noise ratio (dB)", ylabel="Accuracy (%)")
        axes.grid(axis="y")
        figure.legend(loc="outside right upper")

    caption = (
        "After the paper's Figure 4. Bands span the repeats. The dotted line is a matched filter "
        "that knows the test signal."
    )
    return Figure("synthetic_accuracy", "Accuracy against noise", draw, caption)


def _signal_figure(results: Results) -> Figure:
    def draw(figure: matplotlib.figure.Figure) -> None:
        grid = style.panels(figure, len(results), 1, sharex=True, sharey=True)
        for axes, (name, entry) in zip(grid, results.items(), strict=True):
            what, colour, _ = _SIGNALS[name]
            n = np.arange(1, len(entry["signal"]) + 1)
            axes.plot(n, results[TRAINED_ON]["signal"], color="#C8C8C8", lw=0.8)
            axes.plot(n, entry["signal"], color=colour)
            axes.set_title(f"{name}: {what} (r = {entry['correlation']:z.2f})", loc="left")
        figure.supxlabel("Sample n")
        figure.supylabel("Amplitude, before scaling to the SNR")

    caption = f"Each is drawn over {TRAINED_ON}, in grey, with their correlation r."
    return Figure("signals", "The five signals without noise", draw, caption, height=4.4)
