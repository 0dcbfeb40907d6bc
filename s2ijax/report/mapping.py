"""The report of the mapping-only experiment."""

import functools
import math
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np

from s2ijax.evaluation.band_correlation import RANGES
from s2ijax.evaluation.rates import Interval
from s2ijax.files import read_arrays, read_json
from s2ijax.preprocessing.band_power import BANDS
from s2ijax.report import style
from s2ijax.report.page import Figure, Page, PageSection
from s2ijax.report.table import Table, number

Results = dict[str, dict[str, Any]]
"""The entries of `results.json`, by method."""

_NAMES = {"aae": "AAE", "asae": "ASAE", "ridge": "Ridge", "shifted": "Time-shifted"}
_COLOURS = {"aae": style.SKY, "asae": style.BLUE, "ridge": style.VERMILION, "shifted": style.GREY}
_MARKERS = {"aae": "v", "asae": "o", "ridge": "s", "shifted": "x"}
_BAND_COLUMNS = dict.fromkeys((name.capitalize() for name in RANGES), ".3f")
_EXAMPLES = 4
_PANELS = 24


def closing_text(folder: Path) -> str:
    """The table that a run prints when it ends."""
    results = read_json(folder / "results.json")["within"]
    return f"\n{_subject_table(results).text()}\nMeasured on {results['asae']['kind']} data."


def mapping_page(folder: Path) -> Page:
    """The report, from a run's result files."""
    results = read_json(folder / "results.json")["within"]
    config = read_json(folder / "config.json")["config"]
    subjects = results["asae"]["subjects"]
    r = {method: number(entry["r"]["broadband"], ".2f") for method, entry in results.items()}
    ahead = sum(
        _value(subject["r"]["broadband"])
        > _value(results["ridge"]["subjects"][name]["r"]["broadband"])
        for name, subject in subjects.items()
    )
    answer = [
        f"On {results['asae']['kind']} data, the ASAE's estimate follows held-out intracranial EEG "
        f"with a mean r of {r['asae']}, against {r['ridge']} for ridge regression and "
        f"{r['shifted']} for the time-shifted control.",
        f"The ASAE is ahead of ridge regression in {ahead} of {len(subjects)} subject(s). Each "
        "subject has its own mappers, scored on the last "
        f"{config['mapping']['test_share']:.0%} of each of its recordings, so this does not show "
        "how a mapper would do on another person. The control is the ASAE's estimate set against "
        "the wrong moments of the true signal: it shows the r that chance gives.",
    ]
    shown = min(len(subjects), _PANELS)
    columns = 3 if max(len(subject["contacts"]) for subject in subjects.values()) <= 16 else 1
    bands = Figure(
        "mapping_bands",
        "Correlation in each band",
        functools.partial(_draw_bands, results),
        "A point is a subject's mean over its contacts, and a bar the mean over subjects.",
    )
    contacts = Figure(
        "mapping_contacts",
        "Correlation at each contact",
        functools.partial(_draw_contacts, results, columns),
        "Broadband r. The spread of the control shows how large an r can be by chance."
        + (f" The first {shown} subjects are drawn." if shown < len(subjects) else ""),
        height=0.4 + (1.4 if columns > 1 else 1.9) * math.ceil(shown / columns),
    )
    examples = Figure(
        "mapping_examples",
        "True and estimated signal",
        functools.partial(
            _draw_examples, results, read_arrays(folder / "examples.npz"), config["data"]["sfreq"]
        ),
        "The first held-out segment of the first subjects, each at the contact where the ASAE "
        "does best. The other contacts are estimated less well.",
        height=0.6 + 1.2 * min(len(subjects), _EXAMPLES),
    )
    return Page(
        "Mapping scalp to intracranial EEG",
        answer,
        [
            PageSection("Bands", [_band_table(results), bands]),
            PageSection("Subjects", [_subject_table(results), examples]),
            PageSection("Contacts", [contacts, _contact_table(results)]),
        ],
    )


def _value(stored: float | None) -> float:
    return math.nan if stored is None else stored


def _band_table(results: Results) -> Table:
    def mean(entry: dict[str, Any], band: str) -> Interval:
        return Interval(*map(_value, (entry["r"][band], *entry["intervals"][band])))

    return Table(
        "mapping_bands",
        "Held-out r by band",
        {"Method": "", **dict.fromkeys(_BAND_COLUMNS, ".2f")},
        [[_NAMES[m], *(mean(entry, band) for band in RANGES)] for m, entry in results.items()],
        "Means over each subject's contacts and then over subjects, with 95% intervals.",
    )


def _subject_table(results: Results) -> Table:
    rows = [
        [
            *(name, len(subject["contacts"]), subject["train_seconds"], subject["test_seconds"]),
            *(entry["subjects"][name]["r"]["broadband"] for entry in results.values()),
        ]
        for name, subject in results["asae"]["subjects"].items()
    ]
    rows.append(["Mean", None, None, None, *(e["r"]["broadband"] for e in results.values())])
    columns = {"Subject": "", "Contacts": ",", "Trained (s)": ".0f", "Tested (s)": ".0f"}
    columns |= {_NAMES[method]: ".3f" for method in results}
    return Table("mapping_subjects", "Held-out r, mean over contacts", columns, rows, total=True)


def _contact_table(results: Results) -> Table:
    rows = [
        [name, contact, _NAMES[method], *entry["subjects"][name]["contacts"][contact].values()]
        for name, subject in results["asae"]["subjects"].items()
        for contact in subject["contacts"]
        for method, entry in results.items()
    ]
    columns = {"Subject": "", "Contact": "", "Method": "", **_BAND_COLUMNS}
    return Table("mapping_contacts", "Held-out r by contact and band", columns, rows, folded=True)


def _legend(figure: matplotlib.figure.Figure) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _draw_bands(results: Results, figure: matplotlib.figure.Figure) -> None:
    axes = figure.subplots()
    for index, (method, entry) in enumerate(results.items()):
        at = np.arange(len(RANGES)) + 0.2 * (index - 1.5)
        means = [_value(entry["r"][band]) for band in RANGES]
        axes.bar(at, means, 0.18, color=_COLOURS[method], label=_NAMES[method])
        for subject in entry["subjects"].values():
            axes.plot(at, [_value(subject["r"][band]) for band in RANGES], "k.", markersize=2)
    edges = [f"{name}\n{low}–{high} Hz" for name, (low, high) in BANDS.items()]
    axes.set_xticks(range(len(RANGES)), ["broadband", *edges])
    axes.set_ylabel("Held-out r")
    axes.axhline(0, color=style.BLACK, linewidth=0.6)
    _legend(figure)


def _draw_contacts(results: Results, columns: int, figure: matplotlib.figure.Figure) -> None:
    names = list(results["asae"]["subjects"])[:_PANELS]
    for axes, name in zip(
        style.panels(figure, len(names), columns, sharey=True), names, strict=True
    ):
        for method, entry in results.items():
            contacts = entry["subjects"][name]["contacts"]
            r = [_value(by_band["broadband"]) for by_band in contacts.values()]
            axes.plot(r, _MARKERS[method], color=_COLOURS[method], ms=2.5, label=_NAMES[method])
        step = math.ceil(len(contacts) / 80)
        axes.set_xticks(range(0, len(contacts), step), [*contacts][::step], rotation=90, size=6)
        axes.axhline(0, color=style.BLACK, linewidth=0.4)
        axes.set(title=name, xlim=(-1, len(contacts)))
    figure.supylabel("Held-out r")
    _legend(figure)


def _draw_examples(
    results: Results,
    examples: dict[str, np.ndarray],
    sfreq: float,
    figure: matplotlib.figure.Figure,
) -> None:
    subjects = list(results["asae"]["subjects"].items())[:_EXAMPLES]
    for index, axes in enumerate(style.panels(figure, len(subjects), 1, sharex=True)):
        name, contacts = subjects[index][0], subjects[index][1]["contacts"]
        best = int(np.argmax([by_band["broadband"] or 0.0 for by_band in contacts.values()]))
        for key in ("true", "ridge", "asae"):
            trace = examples[f"{key}_{index}"][best]
            colour, label = _COLOURS.get(key, style.BLACK), _NAMES.get(key, "True")
            axes.plot(
                np.arange(len(trace)) / sfreq, trace, linewidth=0.8, color=colour, label=label
            )
        axes.set(title=f"{name}, {[*contacts][best]}", ylabel="µV")
    figure.supxlabel("Time (s)")
    _legend(figure)
