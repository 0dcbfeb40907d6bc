"""How like the true intracranial EEG the estimates are: the paper's Table 5 and Figures 7 and 8."""

import matplotlib.figure
import numpy as np

from s2ijax.evaluation.cohort_summary import ILLUSTRATIONS
from s2ijax.evaluation.metrics import ESTIMATE_METRICS
from s2ijax.evaluation.rates import defined
from s2ijax.evaluation.statistics import holm
from s2ijax.methods.base import COVERAGE
from s2ijax.report import style
from s2ijax.report.page import Block, Figure
from s2ijax.report.scores import Scores
from s2ijax.report.study.cohort import TIME, Described, milliseconds
from s2ijax.report.table import Table


def estimate_blocks(scores: Scores, cohort: Described) -> list[Block]:
    methods = [name for name, e in scores.methods.items() if len(defined(e.column("mapping_r")))]
    if not methods:
        return []
    lead = "asae_cnn" if "asae_cnn" in methods else methods[0]
    return [
        _summary(scores, methods),
        *_discharges(scores, methods),
        _waveforms(scores, cohort, methods, lead),
        *_intervals(scores, cohort, methods),
        *(_tests(scores, m, folded=m != lead or scores.protocol != "loso") for m in methods),
    ]


def _summary(scores: Scores, methods: list[str]) -> Table:
    rows = []
    for method in methods:
        evaluation = scores.methods[method]
        r, adjusted = defined(evaluation.column("mapping_r")), holm(evaluation.column("mapping_p"))
        chance = float(defined(evaluation.column("mapping_chance_r")).mean())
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


def _discharges(scores: Scores, methods: list[str]) -> list[Table]:
    """No table for a run that was stored without these figures."""
    columns = {"Method": "", "r in discharges": ".3f", "Amplitude ratio": ".2f"}
    columns |= dict.fromkeys(("Correct side", "Coverage", "Coverage in discharges"), ".1%")
    rows = [
        (method, *(scores.mean(method, key) for key in ESTIMATE_METRICS))
        for method in methods
        if len(defined(scores.methods[method].column("discharge_r")))
    ]
    table = Table(
        f"discharges_{scores.protocol}",
        f"The estimates of discharges, and their intervals, {scores.title}",
        columns,
        rows,
        "Means over test subjects. The amplitude ratio is the size of the mean estimated discharge "
        "over that of the true one. A discharge's side is that of its strongest contact. Coverage "
        f"is the share of true samples inside the {COVERAGE:.0%} interval, if there is one.",
    )
    return [table] if rows else []


def _tests(scores: Scores, method: str, folded: bool) -> Table:
    evaluation = scores.methods[method]
    adjusted = holm(evaluation.column("mapping_p")).tolist()
    verdicts = [
        None if np.isnan(p) else "Rejected" if scores.significant(p) else "Not rejected"
        for p in adjusted
    ]
    keys = ("mapper", "mapping_r", "mapping_chance_r", "mapping_sample_p", "mapping_p")
    columns = [evaluation.column(key) for key in keys]
    return Table(
        f"table5_correlation_{scores.protocol}_{method}",
        f"Table 5. The test of no correlation for {method}, {scores.title}",
        {"Subject": "", "Mapper": "", "r": ".3f", "r by chance": ".3f"}
        | {"p, by samples": "p", "p, by trials": "p", "Adjusted p": "p", "No correlation": ""},
        list(zip(evaluation.subjects, *columns, adjusted, verdicts, strict=True)),
        "The test by samples takes them for independent, which they are not, so its p is too "
        f"small. The verdict is from {scores.statistics.permutations:,} permutations of whole "
        "trials, one-sided, adjusted by Holm's method for the number of subjects.",
        folded=folded,
    )


def _median_subject(scores: Scores, method: str) -> tuple[int, float]:
    """The position and the mapping r of the subject whose r is the median."""
    r = np.array(scores.methods[method].column("mapping_r"), float)
    subject = np.argsort(r)[(len(defined(r)) - 1) // 2]
    return int(subject), float(r[subject])


def _waveforms(scores: Scores, cohort: Described, methods: list[str], lead: str) -> Figure:
    subject, r = _median_subject(scores, lead)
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
        f"({r:.2f}). Contacts are averaged, as in the paper's Figures 7 and 8. Estimates "
        "are on the training subjects' scale, and shrink towards the mean where they are unsure.",
        height=0.5 + 1.0 * (1 + len(methods)),
    )


def _intervals(scores: Scores, cohort: Described, methods: list[str]) -> list[Figure]:
    uncertain = [method for method in methods if "spread" in scores.methods[method].arrays]
    return [_interval_figure(scores, cohort, method) for method in uncertain]


def _interval_figure(scores: Scores, cohort: Described, method: str) -> Figure:
    subject, r = _median_subject(scores, method)
    arrays, time = scores.methods[method].arrays, milliseconds(cohort)
    true, estimate, spread = (arrays[key][subject] for key in ("ieeg", "estimate", "spread"))
    present = np.flatnonzero(arrays["contact_mask"][subject])
    largest_first = present[np.argsort(-np.ptp(true[0, present], axis=-1), kind="stable")]
    contacts = list(dict.fromkeys(largest_first[[0, len(present) // 2, -1]]))

    def draw(figure: matplotlib.figure.Figure) -> None:
        shape = len(contacts), len(ILLUSTRATIONS)
        grid = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False)
        colour = style.line_styles(scores.methods)[method]["color"]
        for row, contact in zip(grid, contacts, strict=True):
            for trial, axes in enumerate(row):
                centre, reach = estimate[trial, contact], spread[trial, contact]
                # The first column is a mean of trials, to which a trial's interval does not apply.
                if trial:
                    axes.fill_between(time, centre - reach, centre + reach, fc=colour, alpha=0.2)
                axes.plot(time, true[trial, contact], color=style.BLACK, lw=0.8)
                axes.plot(time, centre, color=colour)
            row[0].set_ylabel(f"{cohort['contacts'][contact]} (µV)")
        for axes, title in zip(grid[0], ILLUSTRATIONS, strict=True):
            axes.set_title(title)
        figure.supxlabel(TIME)

    return Figure(
        f"intervals_{scores.protocol}_{method}",
        f"The estimate of {method} with its {COVERAGE:.0%} interval, {scores.title}",
        draw,
        f"The test trials of {scores.subjects[subject]}, whose r is the median ({r:.2f}). The true "
        "signal is black. The rows are the contacts with the largest, the median and the smallest "
        "true mean discharge.",
        height=0.6 + 1.1 * len(contacts),
    )
