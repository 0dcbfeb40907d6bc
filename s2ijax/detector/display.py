"""Findings as MNE's objects, and as a figure."""

import importlib.resources
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from s2ijax.detector.findings import Findings, Focus
from s2ijax.errors import InputError
from s2ijax.io.edf_writer import estimate_labels
from s2ijax.simulation.head import template_head

if TYPE_CHECKING:
    import mne


def evoked(focus: Focus) -> "mne.EvokedArray":
    import mne

    inside = focus.intracranial
    contacts = list(estimate_labels(inside.contacts)) if inside else []
    kinds = ["eeg"] * len(focus.ch_names) + ["seeg"] * len(contacts)
    info = mne.create_info([*focus.ch_names, *contacts], focus.sfreq, kinds)
    if focus.positions is not None:
        places = mne.transforms.apply_trans(_to_head(), focus.positions / 1000)
        named = dict(zip(focus.ch_names, places, strict=True))
        montage = mne.channels.make_dig_montage(named, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    volts = 1e-6 * np.vstack([focus.average, *([inside.mean] if inside else [])])
    start = -(volts.shape[1] // 2) / focus.sfreq
    comment, count = f"focus {focus.number}", max(focus.count, 1)
    return mne.EvokedArray(volts, info, start, comment, count, verbose="error")


def dipole(focus: Focus) -> "mne.Dipole":
    import mne

    if not (source := focus.source):
        raise InputError("This model fits no sources. Scan with the shipped model.")
    place = mne.transforms.apply_trans(_to_head(), np.array([source.position]) / 1000)
    moment = mne.transforms.apply_trans(_to_head(), np.array([source.moment]), move=False)
    size = np.linalg.norm(moment, axis=1)
    fit, name = np.array([100 * source.goodness]), f"focus {focus.number}"
    return mne.Dipole(np.zeros(1), place, 1e-9 * size, moment / (size + 1e-30), fit, name)


def _to_head() -> "mne.Transform":
    """From MNI coordinates, which are those of fsaverage's MRI."""
    import mne

    file = importlib.resources.files("mne") / "data" / "fsaverage" / "fsaverage-trans.fif"
    return mne.transforms.invert_transform(mne.read_trans(str(file)))


def figure(findings: Findings) -> Figure:
    foci, found = findings.verdict.foci, findings.candidates
    whole = Figure((10, 1.8 + 3.4 * len(foci)), layout="constrained")
    rows = whole.subfigures(1 + len(foci), height_ratios=[1.8] + [3.4] * len(foci), squeeze=False)
    axes = rows[0, 0].subplots()
    colours = [f"C{number - 1}" if number else "grey" for number in found.focus]
    axes.scatter(found.onset / 60, found.probability, 6, colours)
    axes.set(xlabel="Minutes", ylabel="Probability", xlim=(0, findings.stream.duration / 60))
    for row, focus in zip(rows[1:, 0], foci, strict=True):
        row.suptitle(repr(focus).strip("<>").replace(" |", ":"), color=f"C{focus.number - 1}")
        inside, scalp, above, beside = row.subplots(1, 4)
        _stacked(scalp, "Scalp", focus.ch_names, focus.sfreq, focus.average)
        if average := focus.intracranial:
            signals = average.mean, average.low, average.high
            _stacked(inside, "Estimated contacts", average.contacts, focus.sfreq, *signals)
        for view, shown, title in (
            (above, [0, 1], "from above"),
            (beside, [1, 2], "from the right"),
        ):
            view.set_axis_off()
            if focus.source:
                centre = tuple(np.array(focus.source.position)[shown])
                view.scatter(*template_head().cortex[:, shown].T, 60, "0.88", linewidths=0)
                view.add_patch(Circle(centre, focus.source.error, color="C3", alpha=0.25))
                view.plot(*centre, "o", color="C3")
                view.set(aspect="equal", title=f"Template head\n{title}")
    return whole


def _stacked(
    axes: Axes, title: str, names: tuple[str, ...], sfreq: float, *signals: np.ndarray
) -> None:
    """Channels one under another, negative up. Two further `signals` are an interval."""
    mean, *interval = signals
    step = float(np.abs(mean).max()) or 1.0
    time = (np.arange(mean.shape[1]) - mean.shape[1] // 2) / sfreq
    for row, trace in enumerate(mean):
        axes.plot(time, row + trace / step, "k", lw=0.7)
        if interval:
            axes.fill_between(
                time, *(row + end[row] / step for end in interval), color="0.85", lw=0
            )
    shown = range(0, len(names), -(-len(names) // 24))
    axes.set_yticks(shown, [names[row] for row in shown], fontsize=7, parse_math=False)
    axes.set(title=f"{title}\n{step:.0f} µV a row", xlabel="Seconds", ylim=(len(names) + 0.5, -1.5))
