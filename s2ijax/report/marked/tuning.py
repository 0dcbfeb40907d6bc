"""The report of a `tune` run: the tuned model beside the starting one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from s2ijax.evaluation.marked.comparison import CHANCE
from s2ijax.files import read_json
from s2ijax.report.marked import blocks
from s2ijax.report.page import Block, Page, PageSection
from s2ijax.report.table import Table

_TITLES = {
    "start": "The starting model",
    "start_at_site": "The same, at this site's threshold",
    "tuned": "The tuned model",
}
_FINDER_ADDED = (
    "The model that was given had no finder, which is the part that is tuned. It was given the "
    "shipped one, which is the starting model here. Its own weights still make the estimate."
)
_VERDICT_SHIFTED = (
    "The saved model lowers the log-odds of its verdicts by {:.1f}, because tuning raised them in "
    "held-out time without discharges."
)
_FORGOTTEN = 0.05
"""A fall of this much in the share of planted discharges found is worth a warning."""


def tuning_page(folder: Path) -> Page:
    """The page, from the result files in `folder` alone."""
    results = read_json(folder / "results.json")
    config = read_json(folder / "config.json")["config"]
    detectors = {title: results[key] for key, title in _TITLES.items()}
    saved = results["tuned" if results["helped"] else "start_at_site"]
    of_people = results["held_out"] == "people"
    held_out = (
        f"These figures are from people who were held out in turn, in {results['folds']} folds."
        if of_people
        else f"Only one person's marks could be learned from, so each of {results['folds']} "
        "stretches of time was held out in turn. These figures say little about other people."
    )
    answer = [
        _headline(results),
        blocks.summary(_TITLES["start"], results["start"]),
        blocks.summary("The saved model", saved),
        f"{held_out} {_threshold(results['threshold'])}",
        _VERDICT_SHIFTED.format(shift) if (shift := results.get("verdict_shift")) else "",
        _FINDER_ADDED if results["finder_added"] else "",
        *_forgetting(results),
        *results["cautions"],
    ]
    events = blocks.event_blocks(detectors, config["evaluate"]["tolerance"])
    sections = [
        PageSection("Events", events),
        PageSection("Whether tuning helped", _decision(results)),
        # A verdict is on a whole recording, of which a fold of time has seen the most.
        PageSection("Recordings", blocks.recording_blocks(detectors) if of_people else []),
    ]
    return Page("A model tuned on marked recordings", [text for text in answer if text], sections)


def _headline(results: Mapping[str, Any]) -> str:
    if results["helped"]:
        return "Tuning helped, so the saved model has the tuned weights."
    return "Tuning did not help beyond chance, so the saved model keeps the starting weights."


def _threshold(threshold: Mapping[str, Any]) -> str:
    start, minutes = f"The saved threshold, {threshold['value']:.3g},", threshold["minutes"]
    rate = f"{threshold['false_per_hour']:g} false detections an hour"
    if threshold["basis"] == "no time":
        return f"{start} could not be set to {rate}, as no time is known to be free. Add controls."
    if threshold["basis"] == "little time":
        return (
            f"{start} could be raised but not lowered, as {minutes:.1f} minutes are too few to "
            f"measure {rate}. Add controls."
        )
    return (
        f"{start} allows {rate} in the {minutes:,.0f} held-out minutes of {threshold['basis']}. It "
        "was chosen on those, so the rate in new people may be higher."
    )


def _forgetting(results: Mapping[str, Any]) -> list[str]:
    saved = results["tuned" if results["helped"] else "start_at_site"]
    before, after = (scores["planted"]["sensitivity"] for scores in (results["start"], saved))
    if before is None or before - after < _FORGOTTEN:
        return []
    return [
        f"The saved model finds {after:.0%} of simulated discharges of other kinds, where the "
        f"starting one finds {before:.0%}. Use it only on recordings like these."
    ]


def _decision(results: Mapping[str, Any]) -> list[Block]:
    change = results["comparison"]
    counted = "marked or planted" if change["uses_planted"] else "marked"
    text = (
        f"With each model at its own threshold for this site, tuning gained {change['gained']} "
        f"{counted} discharge(s) and lost {change['lost']}, and the false detections went from "
        f"{change['false_before']} to {change['false_after']}."
    )
    if "tested" in change:  # an earlier release made no such test
        units = "people" if results["held_out"] == "people" else "stretches of time"
        text += (
            f" Of {change['tested']} {units}, {change['better']} had fewer mistakes and "
            f"{change['worse']} had more. The tuned weights are kept if the gain over {units} is "
            f"one that chance gives at most {CHANCE:.0%} of the time."
        )
    planted = Table(
        "planted",
        "Simulated discharges, planted in the held-out recordings",
        {"Detector": "", "Planted": ",", "Found": ".1%"},
        [
            (title, results[key]["planted"]["count"], results[key]["planted"]["sensitivity"])
            for key, title in _TITLES.items()
        ],
        "These are cortical discharges of many shapes and places. They show whether a model has "
        "forgotten other kinds than yours, and they count in the decision when few are marked.",
    )
    return [text, planted]
