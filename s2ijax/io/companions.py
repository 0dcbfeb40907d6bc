"""Recordings that consist of several files: finding the others, and reading a text header."""

import re
from collections import defaultdict
from pathlib import Path

from s2ijax.errors import InputError
from s2ijax.io.raw_source import decoded

_MAX_BYTES = 64 * 2**20


def siblings(path: Path) -> dict[str, Path]:
    """The files in the same folder, by their lower-case names."""
    return {file.name.lower(): file for file in path.absolute().parent.iterdir()}


def companion(header: Path, stated: str, suffix: str) -> Path | None:
    """Find a file that a header names, though it may have been moved or renamed since.

    Args:
        header: The file that names it.
        stated: The name, perhaps with another computer's folders.
        suffix: Its usual extension.

    Returns:
        The named file or, if that is absent or has a header of its own, the one named like this
        header. None if there is neither.
    """
    files = siblings(header)
    name = re.split(r"[/\\]", stated.strip('" '))[-1].lower()
    ending = Path(name).suffix or suffix
    stem = name.removesuffix(ending)
    named = files.get(name)
    alike = next(filter(None, (files.get(header.stem.lower() + e) for e in (ending, suffix))), None)
    is_anothers = stem != header.stem.lower() and stem + header.suffix.lower() in files
    found = (alike or named) if is_anothers else (named or alike)
    if found is None and stated and (header.parent / stated).is_file():
        return header.absolute().parent / stated
    return found


def sections(path: Path) -> dict[str, list[str]]:
    """The lines under each [Heading] of a header, by its lower-case name. Absent ones are empty."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is too large for a text header. Check the path.")
    content = path.read_bytes()
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        content = content.decode("utf-16", "replace").encode()
    found: dict[str, list[str]] = defaultdict(list)
    heading = ""
    # Line by line, as comments may have been added on a computer with another encoding.
    for line in (decoded(line).strip("\ufeff \t") for line in content.splitlines()):
        if re.fullmatch(r"\[[^\]]*\]", line):
            heading = line[1:-1].strip().casefold()
        elif line and not line.startswith(";"):
            found[heading].append(line)
    return found
