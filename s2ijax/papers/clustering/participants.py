"""Who is in a folder of recordings, and in which of two groups."""

import dataclasses
import re
from collections import defaultdict
from pathlib import Path

from s2ijax.config.clustering import Clustering
from s2ijax.errors import InputError
from s2ijax.io import edf, tables
from s2ijax.io.vendors import emotiv

_RECORDINGS = (*edf.SUFFIXES, ".vhdr", ".set", ".fif", ".fif.gz", ".lay", ".eeg")
_SKIPPED = ("derivatives", "sourcedata", "ieeg", "meg")
_CONTROLS = ("control", "controls", "healthy", "healthycontrol", "hc", "noepilepsy", "normal")
_IDS = ("participant id", "subject id", "subject", "participant", "patient id", "patient", "id")
_TEMPLE_GROUP = re.compile(r"(?:\d+_)?((?:no[_-]?)?epilepsy)(?:_edf)?", re.IGNORECASE)
_TEMPLE_FILE = re.compile(r"(.+)_s\d+_t\d+")
_TEMPLE_MONTAGE = re.compile(r"\d+_tcp_\w+")


@dataclasses.dataclass(frozen=True)
class Participant:
    name: str
    group: str
    files: tuple[Path, ...]


@dataclasses.dataclass(frozen=True)
class Roster:
    participants: tuple[Participant, ...]
    """In the order of their names."""
    groups: tuple[str, str]
    """The controls first."""
    notes: tuple[str, ...]


def find_participants(folder: Path, settings: Clustering) -> Roster:
    """Find the people from a participants table, or else from their groups' folders.

    Args:
        folder: Holds the table, or Temple's `epilepsy` and `no_epilepsy` folders.
        settings: The table's column of groups, and the name of the controls.

    Returns:
        The people with their files, and notes on whoever was left out.
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Set config.data.path to one of recordings.")
    files = _recordings(folder)
    table = _table(folder)
    found, notes = (
        _from_table(table, files, settings) if table else (_from_folders(folder, files), [])
    )
    if unused := sorted(set(files) - {file for person in found for file in person.files}):
        names = [str(file.relative_to(folder)) for file in unused]
        notes.append(f"{folder}: left out recordings of no listed person: {_some(names)}.")
    groups = _groups(table or folder, sorted({person.group for person in found}), settings)
    return Roster(tuple(sorted(found, key=lambda person: person.name)), groups, tuple(notes))


def _recordings(folder: Path) -> list[Path]:
    found = []
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        if any(part.startswith(".") or part in _SKIPPED for part in parts) or path.is_dir():
            continue
        if path.suffix.lower() == ".eeg" and path.with_suffix(".vhdr").exists():
            continue
        if path.name.lower().endswith(_RECORDINGS) or emotiv.is_emotiv(path):
            found.append(path)
    return found


def _table(folder: Path) -> Path | None:
    candidates = [
        path for path in sorted(folder.iterdir()) if path.suffix.lower() in tables.SUFFIXES
    ]
    for start in ("participants", "metadata"):
        found = [path for path in candidates if path.name.lower().startswith(start)]
        if len(found) > 1:
            raise InputError(
                f"{folder} has several participants tables: {_some([p.name for p in found])}. "
                "Keep one there."
            )
        if found:
            return found[0]
    return None


def _from_table(
    path: Path, files: list[Path], settings: Clustering
) -> tuple[list[Participant], list[str]]:
    column = settings.group_column
    columns = {"participant id": _IDS, column: (), "file": ("csv file", "filename", "recording")}
    rows = tables.read_table(path, columns, optional=("file",)).rows
    groups: dict[str, str] = {}
    owners: dict[Path, str] = {}
    for row in rows:
        name, group = row["participant id"], row[column].casefold()
        if not name:
            raise InputError(f"{row.where}: the participant's id is empty. Fill it in.")
        if groups.setdefault(name, group) != group:
            raise InputError(f"{row.where}: {name} is listed in two groups. Keep one.")
        if row["file"] and owners.setdefault(path.parent / row["file"], name) != name:
            raise InputError(f"{row.where}: {row['file']} is listed for two people. Keep one.")
    unfiled = {row["participant id"] for row in rows if not row["file"]}
    for file in files:
        if file not in owners and (name := _owner(file.relative_to(path.parent), unfiled)):
            owners[file] = name
    files_of = defaultdict(list)
    for file in sorted(filter(Path.is_file, owners)):
        files_of[owners[file]].append(file)
    if not files_of:
        raise InputError(
            f"No recording in {path.parent} is named after a person in {path.name}. Name each file "
            "or its folder by the id, as in sub-01.edf or sub-01_rest.edf, or add a column 'file'."
        )
    left_out = {
        "people with no recording": [name for name in groups if name not in files_of],
        f"people with no {column}": [name for name in files_of if not groups[name]],
        "files that do not exist": [
            f.name for f in owners if owners[f] in files_of and not f.is_file()
        ],
    }
    notes = [
        f"{path}: left out {what}: {_some(names)}." for what, names in left_out.items() if names
    ]
    return [Participant(n, groups[n], tuple(files_of[n])) for n in files_of if groups[n]], notes


def _owner(file: Path, names: set[str]) -> str:
    """The id that the file's name starts with, or else that of the nearest folder."""
    stem = file.name.removesuffix(".gz").rpartition(".")[0]
    for part in (stem, *reversed(file.parts[:-1])):
        ends = [len(part), *reversed([m.start() for m in re.finditer("[_ ]", part)])]
        for start in (part[:end] for end in ends):
            for name in (start, re.sub("^(sub|signal)-", "", start)):
                if name in names:
                    _check_folders(file, name, names)
                    return name
    return ""


def _check_folders(file: Path, name: str, names: set[str]) -> None:
    if others := [part for part in file.parts[:-1] if part in names and part != name]:
        raise InputError(
            f"{file} could belong to {name} or to {others[0]}. "
            "Say whose it is in a column 'file' of the participants table."
        )


def _from_folders(folder: Path, files: list[Path]) -> list[Participant]:
    groups: dict[str, str] = {}
    files_of = defaultdict(list)
    for file in files:
        parts = file.relative_to(folder).parts
        marked = [
            (i, m) for i, part in enumerate(parts[:-1]) if (m := _TEMPLE_GROUP.fullmatch(part))
        ]
        if not marked:
            continue
        depth, match = marked[-1]
        group = "no_epilepsy" if match[1].lower().startswith("no") else "epilepsy"
        below = [part for part in parts[depth + 1 : -1] if not _TEMPLE_MONTAGE.fullmatch(part)]
        temple = _TEMPLE_FILE.fullmatch(file.stem)
        name = temple[1] if temple else below[0] if below else file.stem
        if groups.setdefault(name, group) != group:
            raise InputError(
                f"{folder} has {name} under both epilepsy and no_epilepsy. Remove one, or rename "
                "it if they are two people."
            )
        files_of[name].append(file)
    if not files_of:
        raise InputError(
            f"{folder} has neither a participants table nor recordings in folders named epilepsy "
            "and no_epilepsy. Add participants.tsv, with the columns participant_id and group."
        )
    return [Participant(name, groups[name], tuple(files_of[name])) for name in files_of]


def _groups(where: Path, groups: list[str], settings: Clustering) -> tuple[str, str]:
    if len(groups) != 2:
        raise InputError(
            f"{where}: the people with recordings are in {len(groups)} group(s) ({_some(groups)}), "
            "and two are needed. Add people, blank the group of those to leave out, or set "
            "config.clustering.group_column."
        )
    if settings.control == "auto":
        controls = [group for group in groups if re.sub(r"[\W_]", "", group) in _CONTROLS]
    else:
        controls = [group for group in groups if group == settings.control.casefold()]
    if len(controls) != 1:
        raise InputError(
            f"{where}: it is unclear which group holds the controls. "
            f"Set config.clustering.control to '{groups[0]}' or '{groups[1]}'."
        )
    return controls[0], groups[1 - groups.index(controls[0])]


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
