"""A BIDS data set -> its sessions. The signals are then opened like any others."""

import dataclasses
import datetime
import re
from collections import defaultdict
from pathlib import Path

from s2ijax.datasets.manifest import Problems, Session, Stored
from s2ijax.errors import InputError
from s2ijax.files import without_folder
from s2ijax.io.archive import list_recordings
from s2ijax.io.bids_sidecars import holds_both, nearest, read_json
from s2ijax.io.tables import read_table
from s2ijax.io.unreadable import check_content, check_format

_NAME = re.compile(r"sub-[^_]+(_[a-z]+-[^_]+)*_(?P<kind>i?eeg)\.[^_]+")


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
    for path in _recordings(root, notes):
        named = _entities(path)
        run = named.get("run", "").zfill(12)
        groups[named["sub"], named.get("ses", ""), named.get("task", ""), run].append(path)
    sessions = []
    for key in sorted(groups):
        with problems.collected():
            for first, second in _pairs(groups[key]):
                channels, on_scalp = nearest(first, "channels.tsv"), _kind(first) == "eeg"
                # A lone file without channels.tsv may hold both signals, which opening it shows.
                whole = second or (scalp_alone and on_scalp)
                if whole or (holds_both(channels) if channels else not scalp_alone):
                    name, partner = (
                        first.name.rpartition("_")[0],
                        _stored(second) if second else None,
                    )
                    sessions.append(Session(f"sub-{key[0]}", name, _stored(first), partner))
                else:
                    lacking = "intracranial" if on_scalp else "scalp"
                    notes.append(f"{first.name}: left out, as no {lacking} recording matches it.")
    return sessions


def _recordings(root: Path, notes: list[str]) -> list[Path]:
    """The files that a scan of the data set finds, and its intracranial ones."""
    folders = sorted(folder for folder in root.absolute().glob("sub-*") if folder.is_dir())
    found = [located.path for located in list_recordings(folders, scalp=False)[0]]
    holding = {folder for path in found for folder in path.parents}
    notes += [
        f"{f.name}: left out, as it holds no EEG recording." for f in folders if f not in holding
    ]
    paths = []
    for path in found:
        try:
            check_content(path)
            check_format(path)
        except InputError as error:
            notes.append(f"Left out: {without_folder(error, path)}")
        else:
            if _kind(path):
                paths.append(path)
            elif path.parent.name in ("eeg", "ieeg"):
                notes.append(
                    f"{path.name}: left out, as it is not named like sub-01_task-a_eeg.edf."
                )
    return paths


def _kind(path: Path) -> str:
    """eeg or ieeg. Empty for a file that is not named as BIDS names either."""
    match = _NAME.fullmatch(path.name)
    return match["kind"] if match else ""


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def _pairs(paths: list[Path]) -> list[tuple[Path, Path | None]]:
    """Within one subject, session, task and run. A lone pair may differ in the other entities."""
    scalp, ieeg = ([path for path in paths if _kind(path) == kind] for kind in ("eeg", "ieeg"))
    if len(scalp) == len(ieeg) == 1:
        return [(scalp[0], ieeg[0])]
    matched: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in paths:
        if matched[str(_entities(path))].setdefault(_kind(path), path) is not path:
            raise InputError(f"{path} is stored in two formats. Remove one of them.")
    pairs = [
        (m.get("eeg") or m["ieeg"], m.get("ieeg") if "eeg" in m else None) for m in matched.values()
    ]
    if len({_kind(first) for first, second in pairs if second is None}) > 1:
        raise InputError(
            f"It is unclear which of {', '.join(path.name for path in paths)} were recorded "
            "together. Give each pair the same entities, or list them in a cohort table."
        )
    return pairs


def _stored(path: Path) -> Stored:
    return dataclasses.replace(Stored.at(path), start=_acquired(path, nearest(path, "scans.tsv")))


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
