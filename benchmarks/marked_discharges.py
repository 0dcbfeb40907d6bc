"""Simulated discharges beside marked ones: their width, slopes, field and size.

    python benchmarks/marked_discharges.py BACKGROUNDS FIGURE.png RECORDING...

BACKGROUNDS is a folder as `configs/pretrain.py` takes it. Beside each RECORDING lies
`STEM_marks.tsv`, with an `onset` column. Recordings are pooled by their names without digits. Both
kinds are measured alike, in their backgrounds, at the sharpest peak within 0.2 s of the mark.
"""

import logging
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, signal

from s2ijax.config.data import Data
from s2ijax.config.finder import ORIGINS, SFREQ
from s2ijax.detector.finder import finder_data
from s2ijax.files import read_tsv
from s2ijax.preprocessing.montage import open_scalp
from s2ijax.report import style
from s2ijax.simulation.planting import backgrounds, people, segments

MEASURES = {
    "Width at half height (ms)": (8, 300),
    "Fall over rise": (0.1, 10),
    "Electrodes over half the peak": (0.8, 20),
    "Peak over background": (1, 80),
}
REACH = round(0.5 * SFREQ)


def measured(scalp: np.ndarray, samples: np.ndarray) -> tuple[list[list[float]], list[np.ndarray]]:
    """Each discharge's `MEASURES`, and its largest channel with the peak scaled to 1."""
    sharp = scalp - ndimage.gaussian_filter1d(scalp, 0.06 * SFREQ)
    level, near, rows, traces = backgrounds.level(scalp), round(0.2 * SFREQ), [], []
    for mark in samples[(samples > 2 * REACH) & (samples < scalp.shape[1] - 2 * REACH)]:
        window = np.abs(sharp[:, mark - near : mark + near])
        channel, lag = np.unravel_index(window.argmax(), window.shape)
        at = mark - near + lag
        trace = scalp[channel, at - REACH : at + REACH] * np.sign(sharp[channel, at])
        tops = signal.find_peaks(trace)[0]
        top = tops[[np.abs(tops - REACH).argmin()]]
        height = signal.peak_prominences(trace, top, wlen=2 * near)
        if height[0][0] < level:  # nothing stands out, so the mark has no peak to measure
            continue
        width, _, rise, fall = (x[0] for x in signal.peak_widths(trace, top, 0.5, height))
        field = np.sum(np.abs(sharp[:, at]) > window.max() / 2)
        slopes = (fall - top[0]) / (top[0] - rise)
        rows.append([1000 * width / SFREQ, slopes, field, height[0][0] / level])
        traces.append(trace / height[0][0])
    return rows, traces


def main() -> None:
    logging.disable(logging.WARNING)
    folder, target, *paths = map(Path, sys.argv[1:])
    data, rng = finder_data(Data(path=str(folder))), np.random.default_rng(0)
    stretches = [each for person in people.read_people(data)[0].values() for each in person]
    kinds: dict[str, list] = {"simulated": []}
    for _ in range(60):
        firing = segments.assorted_firing(rng, 6144)
        segment = segments.draw_segment(rng, stretches, 6144, firing)
        visible = [d.sample for d in segment.discharges if ORIGINS[d.origin][0] == "cortical"]
        kinds["simulated"].append(measured(segment.scalp, np.rint(visible).astype(int)))
    for path in paths:
        stream = open_scalp(path, data)
        onsets = [float(row["onset"]) for row in read_tsv(path.with_name(f"{path.stem}_marks.tsv"))]
        marks = measured(
            stream.read(*stream.spans[0]), np.rint(SFREQ * np.array(onsets)).astype(int)
        )
        kinds.setdefault(f"real: {path.stem.rstrip('0123456789')}", []).append(marks)

    figure = Figure((11, 5.5), layout="constrained")
    top, bottom = figure.subfigures(2)
    columns, examples = top.subplots(1, len(MEASURES)), bottom.subplots(1, len(kinds), sharey=True)
    print("| median (10% to 90%) | marks |", " | ".join(MEASURES), "|")
    for number, (kind, parts) in enumerate(kinds.items()):
        rows, traces = (np.array([x for part in parts for x in part[i]]) for i in (0, 1))
        colour = style.BLUE if kind == "simulated" else f"C{number}"
        for axes, values, (name, limits) in zip(columns, rows.T, MEASURES.items(), strict=True):
            axes.ecdf(values, color=colour, label=f"{kind} ({len(rows)})")
            axes.set(xscale="log", xlim=limits, xlabel=name)
        time = (np.arange(2 * REACH) - REACH) / SFREQ
        examples[number].plot(time, traces[:: len(traces) // 25].T, color=colour, lw=0.6, alpha=0.6)
        examples[number].set(title=kind, xlabel="Seconds", ylim=(-2, 2), yticks=[])
        cells = (
            "{1:.3g} ({0:.3g} to {2:.3g})".format(*q)
            for q in np.quantile(rows, (0.1, 0.5, 0.9), 0).T
        )
        print(f"| {kind} | {len(rows)} |", " | ".join(cells), "|")
    columns[0].set(ylabel="Share of discharges")
    columns[0].legend(fontsize="small")
    figure.savefig(target, dpi=90)


if __name__ == "__main__":
    main()
