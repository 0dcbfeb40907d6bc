"""Draw the README's picture: python docs/images/overview.py

`pooled` is trained on the simulated cohort without the first subject. That subject's
discharges are ranked by how well they are estimated, and the three quartiles are shown.
"""

import io
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

import s2ijax
from s2ijax.data.cohort import Cohort, Subject
from s2ijax.report import style

QUARTILES = {"Lower quartile": 0.25, "Median": 0.5, "Upper quartile": 0.75}


def draw(cohort: Cohort, subject: Subject, estimate: np.ndarray) -> Figure:
    scalp, true = subject.scalp.trials, subject.ieeg.trials
    r = np.array(
        [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(true, estimate, strict=True)]
    )
    ranked = [row for row in np.argsort(r) if subject.labels[row]]
    rows = [ranked[round(share * (len(ranked) - 1))] for share in QUARTILES.values()]
    ms = (np.arange(true.shape[-1]) - true.shape[-1] // 2) * 1000 / cohort.sfreq
    outer, inner = (float(f"{0.6 * np.abs(x[rows]).max():.1g}") for x in (scalp, true))
    panels = (
        ("Scalp", scalp, cohort.ch_names, outer, style.BLACK),
        ("Intracranial,\ntrue", true, cohort.contacts, inner, style.BLUE),
        ("Estimated\nfrom the scalp", estimate, cohort.contacts, inner, style.VERMILION),
    )

    figure = Figure((11, 4.6), layout="constrained")
    figure.suptitle("Three discharges of a held-out subject. Simulated data.", fontsize=11)
    figure.supxlabel(
        f"Milliseconds. Scalp traces are {outer:g} µV apart, and intracranial ones {inner:g} µV. "
        f"Quartiles are of r, between estimate and truth, over all {len(ranked)} discharges."
    )
    for part, name, row in zip(figure.subfigures(1, 3, wspace=0.04), QUARTILES, rows, strict=True):
        part.suptitle(f"{name}: r = {r[row]:.2f}", fontsize=10, fontweight="bold")
        for axis, (title, signal, names, gap, colour) in zip(
            part.subplots(1, 3), panels, strict=True
        ):
            offsets = -gap * np.arange(len(names))
            axis.plot(ms, signal[row].T + offsets, color=colour, linewidth=0.7)
            axis.set_yticks(offsets, names, fontsize=7)
            axis.set(title=title, xticks=(-100, 0, 100), ylim=(offsets[-1] - 2 * gap, 2 * gap))
            axis.tick_params(left=False, pad=1)
            axis.spines["left"].set_visible(False)
    return figure


def main() -> None:
    cohort = s2ijax.load_cohort()
    subject = cohort.subjects[0]
    model = s2ijax.fit("pooled", cohort, hold_out=subject.name)
    estimate = model.predict(subject.scalp).ieeg
    picture = io.BytesIO()
    with rc_context(style.RC):
        draw(cohort, subject, estimate).savefig(picture, dpi=150)
    # A palette makes the file a third of the size.
    small = Image.open(picture).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
    small.save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
