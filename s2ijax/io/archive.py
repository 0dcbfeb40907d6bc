"""Finding the recordings in folders and BIDS datasets, among whatever else lies there."""

import hashlib
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from s2ijax.errors import InputError
from s2ijax.io import edf, emotiv
from s2ijax.io.bids_sidecars import bad_lines, holds_both, inherited, nearest

_SUFFIXES = (".vhdr", ".set", ".lay", ".cnt", ".gdf", ".cdt", ".nedf", ".nxe")
_FOLDER_SUFFIXES = (".mff", ".mefd")
"""Formats in which a recording is itself a folder."""
_DERIVED_FIF = re.compile(r"[-_](epo|ave|cov|ica|eve|fwd|inv|src|bem|sol|trans|proj|annot|meg)$")
_LATER_PART = re.compile(r"_split-0*([2-9]|[1-9]\d+)_")
ESTIMATE = "pseudo-ieeg.edf"
"""The ending of a scan's own estimate, which is never a recording to scan."""
_SAMPLE_FILES = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",), ".lay": (".dat",)}
"""The further files of a format whose first file may be the same for two recordings."""
_PROBES, _PROBE_BYTES = 64, 2**14


class Located(NamedTuple):
    path: Path
    depth: int
    """How many folders lie between the one that was given and the file."""


def list_recordings(paths: Sequence[Path]) -> tuple[list[Located], list[str]]:
    """Every recording that some paths stand for, once each and in a fixed order.

    Args:
        paths: Files, which are taken as they are, and folders, which are searched.

    Returns:
        The recordings, and a message for each folder that is unreadable or holds none.
    """
    listed: dict[Path, Located] = {}
    problems: list[str] = []
    for path in paths:
        found = [Located(path, 0)]
        if os.path.isdir(path) and path.suffix.lower() not in _FOLDER_SUFFIXES:  # noqa: PTH112
            known = len(problems)
            found = list(_search(path, 0, set(), problems))
            if not found and len(problems) == known:
                problems.append(
                    f"{path} holds no scalp recording in a format that is looked for. Check the "
                    "path, or give the files themselves."
                )
        for recording in found:
            listed.setdefault(recording.path.parent.resolve() / recording.path.name, recording)
    return list(listed.values()), problems


def _search(folder: Path, depth: int, visited: set[Path], problems: list[str]) -> Iterator[Located]:
    """Links are followed, and `visited` keeps them from leading in a circle."""
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        problems.append(f"{folder} cannot be searched: {error.strerror}. Check its permissions.")
        return
    names = {path.name.lower() for path in entries}
    subjects = [path for path in entries if path.name.startswith("sub-")]
    if "dataset_description.json" in names and subjects:
        entries = subjects  # BIDS keeps copies in sourcedata/ and results in derivatives/.
    for path in entries:
        if path.suffix.lower() in _FOLDER_SUFFIXES:
            yield Located(path, depth)
        elif os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where access is denied)
            yield from _search(path, depth + 1, visited, problems)
        elif _is_recording(path, names) and _may_hold_scalp(path):
            yield Located(path, depth)


def _is_recording(path: Path, beside: Collection[str]) -> bool:
    """Whether this is the file by which a recording is opened. `beside` has its folder's names.

    A file that looks damaged counts, so that it is reported and not passed over.
    """
    name = path.name.lower().removesuffix(".gz")
    stem, suffix = Path(name).stem, Path(name).suffix
    if name.endswith(ESTIMATE) or _LATER_PART.search(name):
        return False
    if suffix in edf.SUFFIXES:
        head = _head(path)
        if suffix == ".rec" and not head.startswith(b"0       "):
            return False  # Some archives keep tables of marks under this extension.
        only_marks = head[252:256].strip() == b"1" and head[257:271] == b"DF Annotations"
        return not only_marks
    if suffix == ".fif":
        continues = re.sub(r"-\d+$", "", stem) + path.name.lower().removeprefix(stem)
        is_later_part = continues != path.name.lower() and continues in beside
        return not is_later_part and not _DERIVED_FIF.search(stem)
    if suffix == ".eeg":  # Nihon Kohden's, unless a BrainVision header goes with it.
        return f"{stem}.vhdr" not in beside and _head(path).startswith((b"EEG-", b"QI-", b"DAE-"))
    if suffix == ".data":
        return f"{stem}.head" in beside
    return suffix in _SUFFIXES or (
        suffix == ".csv" and bool(_head(path)) and emotiv.is_emotiv(path)
    )


def _head(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(272)
    except OSError:
        return b""


def _may_hold_scalp(path: Path) -> bool:
    """A BIDS intracranial file counts only if it lists scalp channels that have no file apart."""
    if not (path.name.startswith("sub-") and path.stem.endswith("_ieeg")):
        return True
    entities, channels = path.stem.removesuffix("_ieeg"), nearest(path, "channels.tsv")
    if channels is None or any(path.parent.parent.glob(f"eeg/{entities}_eeg.*")):
        return False
    try:
        return holds_both(channels)
    except InputError:
        return True  # Reading the recording will say what is wrong with the table.


def recording_digest(path: Path) -> str:
    """Tell a recording from others of its name, wherever it has been moved or copied to.

    An archive is too large to read again, so this takes each file's size and a megabyte that is
    spread evenly over it.
    """
    files = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
    for suffix in _SAMPLE_FILES.get(path.suffix.lower(), ()):
        spelt = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
        files += [file for file in spelt if file.is_file()][:1]
    digest = hashlib.sha256()
    for file in (*files, *inherited(path, "channels.tsv"), *inherited(path, ".json")):
        size = file.stat().st_size
        digest.update(str(size).encode())
        with file.open("rb") as opened:
            for start in range(0, size, max(size // _PROBES, _PROBE_BYTES)):
                opened.seek(start)
                digest.update(opened.read(_PROBE_BYTES))
    if (events := nearest(path, "events.tsv")) and events.is_file():
        digest.update(b"".join(bad_lines(events)))
    return digest.hexdigest()[:32]
