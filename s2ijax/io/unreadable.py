"""Files that no reader can open, each with the words for what to do about it."""

import os
import re
from pathlib import Path

from s2ijax.errors import InputError

MAKERS = {
    **{".e": "Nicolet", ".erd": "Natus NeuroWorks", ".vwr": "Micromed", ".sig": "Stellate"},
    **{".sdy": "Compumedics", ".ezdata": "Cadwell", ".gnt": "EB Neuro", ".ebm": "Embla"},
    **{".besa": "BESA", ".ncs": "Neuralynx", ".mef": "MEF 2", ".nwb": "NWB", ".xdf": "XDF"},
    **{".acq": "Biopac", ".smr": "Spike2", ".smrx": "Spike2"},
}
"""The formats of EEG that cannot be read, by their extensions."""
IN_MANY_FILES = (".erd", ".ezdata", ".ebm", ".ncs", ".mef")
"""Those in which one recording is a folder of such files."""
PACKED = re.compile(r"\.(gz|bz2|xz|zst|zip|7z|rar)$", re.IGNORECASE)
_ZIP = b"PK\x03\x04"
_PACKED_STARTS = (
    b"\x1f\x8b\x08",
    b"BZh9",
    b"\xfd7zXZ",
    b"(\xb5/\xfd",
    b"7z\xbc\xaf",
    b"Rar!",
    _ZIP,
)
_POINTERS = {
    b"/annex/objects/": "`datalad get` or `git annex get`",
    b"version https://git-lfs": "`git lfs pull`",
}


def check_fetched(path: Path) -> None:
    """Refuse a link or a pointer that stands in for a file, as in a fresh clone of a data set."""
    if os.path.lexists(path) and not os.path.exists(path):  # noqa: PTH110
        annexed = "annex" in path.readlink().parts
        raise InputError(
            f"{path} is a link to a file that is not there. "
            + (
                "Fetch it with `datalad get` or `git annex get`."
                if annexed
                else "Restore that file."
            )
        )
    for start, command in _POINTERS.items():
        if opening(path, 32).startswith(start):
            raise InputError(f"{path} only points to its content. Fetch that with {command}.")


def check_content(path: Path, workbook: bool = False) -> None:
    """Refuse a file that is absent, not fetched or compressed. A `workbook` may be a zip file."""
    check_fetched(path)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises where access is denied)
        raise InputError(f"{path} does not exist. Check the path.")
    start = opening(path)
    is_meant = path.name.lower().endswith(".fif.gz") or (workbook and start.startswith(_ZIP))
    if start.startswith(_PACKED_STARTS) and not is_meant:
        raise InputError(f"{path} is compressed. Unpack it, and give the file that it holds.")


def check_format(path: Path) -> None:
    """Refuse a recording in a format that is known, but has no reader."""
    if maker := MAKERS.get(path.suffix.lower()):
        raise InputError(
            f"{path} is in the {maker} format, which cannot be read. Export the recording as EDF+ "
            "from the program that made it."
        )


def opening(path: Path, size: int = 16) -> bytes:
    """A file's first bytes. Empty if they cannot be read, which its reader will explain."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""
