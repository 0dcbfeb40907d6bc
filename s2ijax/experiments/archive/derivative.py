"""Laying a scan's outputs out as a BIDS derivative."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from s2ijax.errors import InputError
from s2ijax.experiments.archive.naming import Named
from s2ijax.experiments.each_recording import stem_of
from s2ijax.files import write_text
from s2ijax.io.bids_sidecars import read_json

_ENTITIES = ("sub", "ses", "task", "acq", "run")
"""Those that an events file may have."""


def derivative_name(path: Path) -> Named:
    """`sub-1_task-a_eeg.edf` becomes `sub-1/eeg/sub-1_task-a_desc-s2ijax`."""
    match = re.fullmatch(r"(sub-[^_]+(?:_[a-z]+-[^_]+)*)_(i?eeg)", stem_of(path))
    entities = dict(part.split("-", 1) for part in match[1].split("_")) if match else {}
    if not match or "task" not in entities or not all(map(_is_label, entities.values())):
        raise InputError(
            f"{path} has no BIDS name, such as sub-01_task-rest_eeg.edf, so it cannot go into a "
            "derivative. Scan it without config.detect.bids."
        )
    kept = [f"{key}-{entities[key]}" for key in _ENTITIES if key in entities]
    # Any other entity goes into the description, so that it still tells recordings apart.
    others = "".join(key + label for key, label in entities.items() if key not in _ENTITIES)
    folders = [part for part in kept if part.startswith(("sub-", "ses-"))]
    return Named(path, "/".join([*folders, match[2], "_".join([*kept, f"desc-s2ijax{others}"])]))


def _is_label(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9a-zA-Z+]+", text))


def start_derivative(out: Path, origin: str, unofficial: Sequence[str]) -> None:
    """Make `out` a derivative dataset, unless it is one of ours already.

    Args:
        out: The output folder.
        origin: The model, and what it was trained on.
        unofficial: Patterns of the outputs for which BIDS has no name.
    """
    path = out / "dataset_description.json"
    if path.exists() and '"Name": "s2ijax"' not in json.dumps(read_json(path).get("GeneratedBy")):
        raise InputError(
            f"{out} is another BIDS dataset. Choose a folder of its own, such as "
            f"--out={out / 'derivatives' / 's2ijax'}."
        )
    about = f"Interictal epileptiform discharges, model-labelled by {origin}."
    description = {
        "Name": "s2ijax detections",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "s2ijax", "Description": about}],
    }
    files = {
        path: json.dumps(description, indent=2),
        out / ".bidsignore": "\n".join(unofficial),
        out / "README": f"{about}\nThey are research findings, and not diagnoses. Open index.html "
        "for each recording's verdict and review page.",
    }
    for file, text in files.items():
        if not file.exists():
            write_text(file, text + "\n")
