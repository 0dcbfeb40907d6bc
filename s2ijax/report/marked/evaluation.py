"""The report of `s2ijax evaluate`."""

from pathlib import Path

from s2ijax.files import read_arrays, read_json
from s2ijax.report.marked import blocks
from s2ijax.report.marked.traces import mistake_figures
from s2ijax.report.page import Page, PageSection


def evaluation_page(folder: Path) -> Page:
    """The page, from the result files in `folder` alone."""
    results, config = (
        read_json(folder / "results.json"),
        read_json(folder / "config.json")["config"],
    )
    detectors = {"The model": results}
    if "other" in results:
        detectors["The other detector"] = results["other"]
    recordings = results["recordings"]
    intervals = (
        f"Brackets hold {config['statistics']['confidence']:.0%} intervals over people."
        if recordings["people"] > 1
        else "One person gives no intervals, and says little about others."
    )
    answer = [
        *(blocks.summary(title, scores) for title, scores in detectors.items()),
        f"The model is {results['model']['origin']}. It was scored on {recordings['count']} "
        f"recording(s) of {recordings['people']} person(s). {intervals}",
        *results["cautions"],
    ]
    sections = [
        PageSection("Events", blocks.event_blocks(detectors, config["evaluate"]["tolerance"])),
        PageSection("Recordings", blocks.recording_blocks(detectors)),
        PageSection("The model's mistakes", mistake_figures(read_arrays(folder / "mistakes.npz"))),
    ]
    return Page("A detector on marked recordings", [text for text in answer if text], sections)
