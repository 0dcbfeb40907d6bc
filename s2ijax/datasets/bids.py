"""A BIDS data set -> its sessions.

MNE-BIDS finds the files and their entities. The signals are then opened like any others.
"""

import dataclasses
import datetime
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import mne_bids

from s2ijax.datasets.manifest import Problems, Session, Stored
from s2ijax.errors import InputError
from s2ijax.io.bids_sidecars import holds_both, nearest, read_json
from s2ijax.io.tables import read_table

_EXTENSIONS = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".mefd", ".lay", ".nwb")


def is_bids(path: Path) -> bool:
    """Whether a folder holds subjects' folders."""
    return path.is_dir() and any(folder.is_dir() for folder in path.glob("sub-*"))


def stated_kind(root: Path) -> str:
    """simulated or semi-synthetic if the data set's description says so, or else real."""
    path = root / "dataset_description.json"
    description = read_json(path) if path.is_file() else {}
    words = f"{description.get('Name')} {description.get('GeneratedBy')}".casefold()
    if re.search(r"semi.?synthetic", words):
        return "semi-synthetic"
    return "simulated" if re.search(r"\b(simulated|simulator|synthetic)\b", words) else "real"


def bids_sessions(
    root: Path, problems: Problems, notes: list[str], *, scalp_alone: bool = False
) -> list[Session]:
    """Pair scalp and intracranial files by their entities.

    Args:
        root: The data set's folder.
        problems: Gains what is wrong with single files.
        notes: Gains what was left out.
        scalp_alone: Keep a scalp recording that has no intracranial one.

    Returns:
        The sessions, in order of subject, session, task and run.
    """
    groups = defaultdict(list)
    for path in _recordings(root):
        key = (path.subject, path.session or "", path.task or "", int(path.run or 0))
        groups[key].append(path)
    found = {f"sub-{key[0]}" for key in groups}
    folders = sorted(folder for folder in root.glob("sub-*") if folder.is_dir())
    notes += [
        f"{f}: left out, as it holds no EEG recording." for f in folders if f.name not in found
    ]
    links = sorted(file for file in root.glob("sub-*/**/*eeg.*") if not file.exists())
    notes += [f"{link}: left out, as it links to a file that was not downloaded." for link in links]
    sessions = []
    for key in sorted(groups):
        with problems.collected():
            for first, second in _pairs(groups[key]):
                name = first.fpath.name.rpartition("_")[0]
                session = Session(
                    f"sub-{first.subject}", name, _stored(first), second and _stored(second)
                )
                whole = second or (scalp_alone and first.datatype == "eeg")
                channels = nearest(first.fpath, "channels.tsv")
                if whole or not channels or holds_both(channels):
                    sessions.append(session)
                else:
                    lacking = "intracranial" if first.datatype == "eeg" else "scalp"
                    notes.append(f"{first.fpath}: left out, as no {lacking} recording matches it.")
    return sessions


def _recordings(root: Path) -> list[mne_bids.BIDSPath]:
    kinds = ["eeg", "ieeg"]
    try:
        paths = mne_bids.find_matching_paths(
            root.absolute(), datatypes=kinds, suffixes=kinds, ignore_json=True, ignore_nosub=True
        )
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{root} holds a file whose name is not valid BIDS ({error}). Rename or remove it."
        ) from error
    paths = [path for path in paths if (path.extension or "").lower() in _EXTENSIONS]
    # The first part of a split file leads to the others.
    return sorted((path for path in paths if int(path.split or 1) == 1), key=str)


def _pairs(paths: list[mne_bids.BIDSPath]) -> list[tuple[Any, Any]]:
    """Within one subject, session, task and run. A lone pair may differ in the other entities."""
    scalp, ieeg = ([p for p in paths if p.datatype == kind] for kind in ("eeg", "ieeg"))
    if len(scalp) == len(ieeg) == 1:
        return [(scalp[0], ieeg[0])]
    matched: dict[str, dict[str, mne_bids.BIDSPath]] = defaultdict(dict)
    for path in paths:
        if matched[str(path.entities)].setdefault(path.datatype, path) is not path:
            raise InputError(f"{path.fpath} is stored in two formats. Remove one of them.")
    pairs = [
        (m.get("eeg") or m["ieeg"], m.get("ieeg") if "eeg" in m else None) for m in matched.values()
    ]
    if len({first.datatype for first, second in pairs if second is None}) > 1:
        raise InputError(
            f"{paths[0].root}: it is unclear which of {', '.join(p.basename for p in paths)} were "
            "recorded together. Give each pair the same entities, or list them in a cohort table."
        )
    return pairs


def _stored(path: mne_bids.BIDSPath) -> Stored:
    start = _acquired(path.fpath, nearest(path.fpath, "scans.tsv"))
    return dataclasses.replace(Stored.at(path.fpath), start=start)


def _acquired(file: Path, scans: Path | None) -> datetime.datetime | None:
    columns = {"filename": (), "acq_time": ()}
    for row in read_table(scans, columns, optional=("acq_time",)).rows if scans else ():
        if Path(row["filename"]).name == file.name and row["acq_time"]:
            try:
                time = datetime.datetime.fromisoformat(row["acq_time"])
            except ValueError:
                raise InputError(
                    f"{row.where}: acq_time is not like 2024-01-31T01:02:03. Correct it."
                ) from None
            return time if time.tzinfo else time.replace(tzinfo=datetime.UTC)
    return None
