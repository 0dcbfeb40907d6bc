"""Finding the recordings in folders and BIDS datasets, among whatever else lies there."""

import hashlib
import logging
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from s2ijax.errors import InputError
from s2ijax.files import readable
from s2ijax.io import edf
from s2ijax.io.bids_sidecars import bad_lines, holds_both, inherited, nearest
from s2ijax.io.unreadable import IN_MANY_FILES, MAKERS, PACKED, opening
from s2ijax.io.vendors import emotiv
from s2ijax.io.vendors.nihon_kohden import SIGNATURE

logger = logging.getLogger(__name__)

_SUFFIXES = (".vhdr", ".set", ".lay", ".cnt", ".gdf", ".cdt", ".nedf", ".nxe", ".trc")
FOLDER_SUFFIXES = (".mff", ".mefd")
"""Formats in which a recording is itself a folder."""
_DERIVED_FIF = re.compile(r"[-_](epo|ave|cov|ica|eve|fwd|inv|src|bem|sol|trans|proj|annot|meg)$")
_LATER_PART = re.compile(r"_split-0*([2-9]|[1-9]\d+)_")
ESTIMATE = "pseudo-ieeg.edf"
"""The ending of a scan's own estimate, which is never a recording to scan."""
_SAMPLE_FILES = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",), ".lay": (".dat",)}
"""The further files of a format whose first file may be the same for two recordings."""
_NOT_EEG = re.compile(
    r"\.(html?|json|tsv|xml|log|pdf|rtf|docx?|xlsx?|pptx?|png|jpe?g|tiff?|bmp|svg|nii|mgz|dcm"
    r"|avi|mp[34g]|mkv|mov|wmv|asf|wav|exe|dll|ipynb|edf|bdf|fif)(\.gz)?$"
)
"""What is passed over without a word. An EDF or FIF file is so only when it is no recording."""
_LEAST_BYTES = 2**18
"""A smaller file holds under half a minute of EEG."""
_PROBES, _PROBE_BYTES = 64, 2**14


class Located(NamedTuple):
    path: Path
    depth: int
    """How many folders lie between the one that was given and the file."""


def list_recordings(paths: Sequence[Path], scalp: bool = True) -> tuple[list[Located], list[str]]:
    """Every recording that some paths stand for, once each and in a fixed order.

    One that cannot be read is listed too, so that opening it says why. A warning names the large
    files that are of no known kind.

    Args:
        paths: Files, which are taken as they are, and folders, which are searched.
        scalp: Leave out the intracranial files of BIDS.

    Returns:
        The recordings, and a message for each folder that is unreadable or holds none.
    """
    listed: dict[Path, Located] = {}
    problems, unknown = list[str](), list[Path]()
    for path in paths:
        found = [Located(path, 0)]
        if os.path.isdir(path) and path.suffix.lower() not in FOLDER_SUFFIXES:  # noqa: PTH112
            known = len(problems)
            found = list(_search(path, 0, set(), problems, unknown))
            found = [each for each in found if not scalp or _may_hold_scalp(each.path)]
            if not found and len(problems) == known:
                problems.append(
                    f"{path} holds no scalp recording in a format that is looked for. Check the "
                    "path, or give the files themselves."
                )
        for recording in found:
            listed.setdefault(recording.path.parent.resolve() / recording.path.name, recording)
    if unknown:
        examples = {path.suffix.lower(): readable(path) for path in reversed(unknown)}
        logger.warning(
            "Passed over %d file(s) of no known kind, such as %s. If they are recordings, unpack "
            "them or export them as EDF+.",
            *(len(unknown), ", ".join(sorted(examples.values())[:10])),
        )
    return list(listed.values()), problems


def _search(
    folder: Path, depth: int, visited: set[Path], problems: list[str], unknown: list[Path]
) -> Iterator[Located]:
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
    files = [path for path in entries if not os.path.isdir(path)]  # noqa: PTH112
    recordings = {path for path in files if _is_recording(path, names)}
    recordings |= _unreadable(files, recordings, names)
    if not any(path.suffix.lower() in IN_MANY_FILES for path in files):
        stems = {_stem(path) for path in recordings}
        unknown += [path for path in files if _stem(path) not in stems and _may_be_eeg(path)]
    for path in entries:
        if path in recordings or path.suffix.lower() in FOLDER_SUFFIXES:
            yield Located(path, depth)
        elif os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where access is denied)
            yield from _search(path, depth + 1, visited, problems, unknown)


def _is_recording(path: Path, beside: Collection[str]) -> bool:
    """Whether this is the file by which a recording is opened. `beside` has its folder's names.

    A file that looks damaged counts, so that it is reported and not passed over.
    """
    name = re.sub(r"(?<=\.fif)\.gz$", "", path.name.lower())
    stem, suffix = Path(name).stem, Path(name).suffix
    if name.endswith(ESTIMATE) or _LATER_PART.search(name):
        return False
    if suffix in edf.SUFFIXES:
        head = opening(path, 272)
        if suffix == ".rec" and not head.startswith(b"0       "):
            return False  # Some archives keep tables of marks under this extension.
        only_marks = head[252:256].strip() == b"1" and head[257:271] == b"DF Annotations"
        return not only_marks
    if suffix == ".fif":
        continues = re.sub(r"-\d+$", "", stem) + path.name.lower().removeprefix(stem)
        is_later_part = continues != path.name.lower() and continues in beside
        return not is_later_part and not _DERIVED_FIF.search(stem)
    if suffix == ".eeg":  # Nihon Kohden's, unless a BrainVision header goes with it.
        return f"{stem}.vhdr" not in beside and bool(SIGNATURE.match(opening(path)))
    if suffix == ".data":
        return f"{stem}.head" in beside
    return suffix in _SUFFIXES or (
        suffix == ".csv" and bool(opening(path)) and emotiv.is_emotiv(path)
    )


def _unreadable(files: Sequence[Path], opened: Collection[Path], beside: set[str]) -> set[Path]:
    """A file for each recording that is packed or has no reader, and has no export beside it."""
    exported, found = {_stem(path) for path in opened}, dict[str, Path]()
    # Several makers use .eeg. It may also belong to a header of another name, or to Natus's files.
    claimed = any(name.endswith((".vhdr", ".erd")) for name in beside)
    for path in files:
        name = PACKED.sub("", path.name.lower())
        suffix, stem = Path(name).suffix, _stem(path)
        packed = name != path.name.lower() and suffix in (".edf", ".bdf", *_SUFFIXES)
        if packed or suffix in MAKERS or (suffix == ".eeg" and not claimed):
            found.setdefault(suffix if suffix in IN_MANY_FILES else stem, path)
    return {p for p in found.values() if _stem(p) not in exported and ESTIMATE not in p.name}


def _stem(path: Path) -> str:
    return Path(PACKED.sub("", path.name.lower())).stem


def _may_be_eeg(path: Path) -> bool:
    large = os.path.isfile(path) and path.stat().st_size >= _LEAST_BYTES  # noqa: PTH113
    return large and not _NOT_EEG.search(path.name.lower())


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
