"""The shipped model's recipe: a finder trained on backgrounds, with simulated discharges."""

import dataclasses
from pathlib import Path

import matplotlib.figure

from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.detector.finder import finder_data
from s2ijax.detector.learning.pretraining import pretrained
from s2ijax.detector.model import FINDER, Calibration, Detector, save_detector
from s2ijax.evaluation.planted_scoring import calibrated
from s2ijax.evaluation.training_history import load_networks, store_networks
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import read_json, write_json
from s2ijax.report import style
from s2ijax.report.page import Figure, Page, PageSection, write_page
from s2ijax.report.table import Table
from s2ijax.simulation.planting import people

PROTOCOL = "held_out"
_SEPARATION = 0.27
"""The least time between two events, in seconds. Spike and wave repeats at 3 Hz."""


def run(settings: Settings, workdir: Workdir) -> None:
    settings = dataclasses.replace(settings, data=finder_data(settings.data))
    settings = update(settings, {"detect.separation": _SEPARATION})
    recipe, folder = settings.pretrain, workdir.path / "model"
    if settings.data.path:
        (everyone, notes), kind = people.read_people(settings.data), "semi-synthetic"
    else:
        everyone = people.simulated_people(recipe.simulated_people, settings.seed)
        notes, kind = (), "simulated"
    # The discharges are simulated, so even real backgrounds make no more than semi-synthetic data.
    kind = "simulated" if settings.data.kind == "simulated" else kind
    workdir.bind(people.fingerprint(everyone), kind, notes)
    if not (folder.exists() and (workdir.path / "results.json").exists()):
        training, held_out = people.divided(everyone, recipe.held_out)
        finder = pretrained(settings, training, held_out, workdir.trainer)
        finder, calibration, figures = calibrated(finder, held_out)
        store_networks(workdir.path, PROTOCOL, workdir.trainer)
        save_detector(folder, Detector(FINDER, None, calibration, kind, finder=finder))
        about = {
            "kind": kind,
            "people": len(everyone),
            "calibration": dataclasses.asdict(calibration),
        }
        write_json(workdir.path / "results.json", {PROTOCOL: {FINDER: about | figures}})
    print("", *_page(workdir.path).answer, sep="\n")
    print(f"Scan with: s2ijax detect {folder} RECORDING... --out=DIR")


def _page(folder: Path) -> Page:
    entry = read_json(folder / "results.json")[PROTOCOL][FINDER]
    false, minutes = entry["false_per_hour"], entry["minutes"]
    answer = [
        f"The model is a finder, made from {entry['kind']} data of {entry['people']} people. "
        "It has seen no real discharge.",
        Calibration(**entry["calibration"]).origin(),
        f"It makes {false['recorded']:.1f} an hour in their {minutes['recorded']:.0f} minutes as "
        f"recorded, and {false['varied']:.1f} in {minutes['varied']:.0f} minutes of varied copies "
        "with simulated artefacts and sleep.",
    ]
    rows = [(f"{p['false_per_hour']} an hour", p["cortical"], p["deep"]) for p in entry["curve"]]
    rows.append(("The model's", entry["sensitivity"]["cortical"], entry["sensitivity"]["deep"]))
    found = Table(
        "sensitivity",
        "The share of planted discharges that is found in held-out people",
        {"Threshold": "", "Cortical": ".1%", "Deep": ".1%"},
        rows,
        "They come from the generator that trained the model, so expect less of real ones.",
    )
    stages = load_networks(folder)[PROTOCOL]["finder"].values()

    def draw_losses(figure: matplotlib.figure.Figure) -> None:
        axes = figure.subplots()
        losses = [stage["curves"]["loss"][-1] for stage in stages]
        axes.plot(range(1, len(losses) + 1), losses, "o-", color=style.BLUE)
        axes.set(xlabel="Stage", ylabel="Loss in held-out people")

    curve = Figure("learning_curve", "Learning curve", draw_losses, "Each stage has fresh signal.")
    sections = [PageSection("Detection", [found]), PageSection("Training", [curve])]
    return Page("A finder, pretrained on backgrounds", answer, sections)


def draw(folder: Path) -> None:
    write_page(_page(folder), folder)
