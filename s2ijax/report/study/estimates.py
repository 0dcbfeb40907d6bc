"""How like the true intracranial EEG the estimates are: the paper's Table 5 and Figures 7 and 8."""

import matplotlib.figure
import numpy as np

from s2ijax.evaluation.cohort_summary import ILLUSTRATIONS
from s2ijax.evaluation.statistics import defined, holm
from s2ijax.report import style
from s2ijax.report.page import Block, Figure
from s2ijax.report.scores import Scores
from s2ijax.report.study.cohort import TIME, Described, milliseconds
from s2ijax.report.table import Table


def estimate_blocks(scores: Scores, cohort: Described) -> list[Block]:
    methods = [m for m, own in scores.methods.items() if len(defined(own.column("mapping_r")))]
    if not methods:
        return []
    lead = "asae_cnn" if "asae_cnn" in methods else methods[0]
    return [
        _summary(scores, methods),
        _waveforms(scores, cohort, methods, lead),
        *(_tests(scores, m, folded=m != lead or scores.protocol != "loso") for m in methods),
    ]


def _summary(scores: Scores, methods: list[str]) -> Table:
    rows = []
    for method in methods:
        own = scores.methods[method]
        r, adjusted = defined(own.column("mapping_r")), holm(own.column("mapping_p"))
        chance = float(defined(own.column("mapping_chance_r")).mean())
        beyond = sum(map(scores.significant, adjusted.tolist()))
        rows.append(
            (method, scores.mean(method, "mapping_r"), chance, float(np.mean(r**2)), beyond)
        )
    return Table(
        f"mapping_{scores.protocol}",
        f"Estimated against true intracranial EEG, {scores.title}",
        {"Method": "", "r": ".3f", "r by chance": ".3f", "Shared variance": ".1%"}
        | {f"Subjects above chance, of {len(scores.subjects)}": ","},
        rows,
        "Means over subjects. Chance pairs each estimate with a random trial of the same subject, "
        "so it is what a fixed waveform would earn. Shared variance is r²: a correlation can be "
        "beyond doubt and still explain little.",
    )


def _tests(scores: Scores, method: str, folded: bool) -> Table:
    own = scores.methods[method]
    adjusted = holm(own.column("mapping_p")).tolist()
    verdicts = [
        None if np.isnan(p) else "Rejected" if scores.significant(p) else "Not rejected"
        for p in adjusted
    ]
    keys = ("mapper", "mapping_r", "mapping_chance_r", "mapping_sample_p", "mapping_p")
    return Table(
        f"table5_correlation_{scores.protocol}_{method}",
        f"Table 5. The test of no correlation for {method}, {scores.title}",
        {"Subject": "", "Mapper": "", "r": ".3f", "r by chance": ".3f"}
        | {"p, by samples": "p", "p, by trials": "p", "Adjusted p": "p", "No correlation": ""},
        list(zip(own.subjects, *map(own.column, keys), adjusted, verdicts, strict=True)),
        "The test by samples takes them for independent, which they are not, so its p is too "
        f"small. The verdict is from {scores.statistics.permutations:,} permutations of whole "
        "trials, one-sided, adjusted by Holm's method for the number of subjects.",
        folded=folded,
    )


def _waveforms(scores: Scores, cohort: Described, methods: list[str], lead: str) -> Figure:
    r = np.array(scores.methods[lead].column("mapping_r"), float)
    subject = np.argsort(r)[(len(defined(r)) - 1) // 2]
    arrays, time = scores.methods[lead].arrays, milliseconds(cohort)
    scalp, contacts = arrays["scalp"][subject], arrays["contact_mask"][subject]
    channel = np.ptp(scalp[0], axis=-1).argmax()
    true = arrays["ieeg"][subject][:, contacts].mean(axis=1)

    def draw(figure: matplotlib.figure.Figure) -> None:
        grid = figure.subplots(1 + len(methods), len(ILLUSTRATIONS), sharex=True, sharey="row")
        looks = style.line_styles(scores.methods)
        for axes, title, trace in zip(grid[0], ILLUSTRATIONS, scalp[:, channel], strict=True):
            axes.plot(time, trace, color=style.BLACK, lw=0.8)
            axes.set_title(title)
        grid[0, 0].set_ylabel(f"Scalp {cohort['ch_names'][channel]}\n(µV)")
        for row, method in zip(grid[1:], methods, strict=True):
            estimates = scores.methods[method].arrays["estimate"][subject][:, contacts].mean(axis=1)
            for axes, real, estimate in zip(row, true, estimates, strict=True):
                axes.plot(time, real, color="#B0B0B0", lw=1.0)
                axes.plot(time, estimate, color=looks[method]["color"])
            row[0].set_ylabel(f"{method}\n(µV)")
        figure.align_ylabels()
        figure.supxlabel(TIME)

    return Figure(
        f"estimates_{scores.protocol}",
        f"True (grey) and estimated (colour) intracranial EEG, {scores.title}",
        draw,
        f"The test trials of {scores.subjects[subject]}, whose r under {lead} is the median "
        f"({r[subject]:.2f}). Contacts are averaged, as in the paper's Figures 7 and 8. Estimates "
        "are on the training subjects' scale, and shrink towards the mean where they are unsure.",
        height=0.5 + 1.0 * (1 + len(methods)),
    )
