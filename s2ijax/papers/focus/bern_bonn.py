"""The Bern-Barcelona and Bonn sets, as they are downloaded: text files in folders or zips."""

import collections
import dataclasses
import functools
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from s2ijax.errors import InputError
from s2ijax.papers.focus.dataset import FocalSet, is_flat
from s2ijax.preprocessing.montage import warn

_MAX_BYTES = 16 * 2**20
"""The largest file that is read: sixty times the size of one from Bern-Barcelona."""


@dataclasses.dataclass(frozen=True)
class _Set:
    source: str
    file_name: str
    """A pattern whose group is the class: F is focal and N is not."""
    sfreq: float
    n_times: int
    contacts: tuple[str, ...]
    grouping: str


class _File(NamedTuple):
    where: str
    stem: str
    label: int
    values: Float[np.ndarray, "columns time"]


_SETS = (
    _Set(
        "Bern-Barcelona (Andrzejak et al. 2012)",
        r"Data_([FN])_Ind\d+",
        512.0,
        10240,
        ("x", "y"),
        "pair",
    ),
    _Set("Bonn (Andrzejak et al. 2001)", r"([FN])\d+", 173.61, 4097, ("",), "segment"),
)


def read_published(path: Path) -> FocalSet:
    """Read the Bern-Barcelona or the Bonn set.

    Args:
        path: A folder or a zip, which may hold further folders and zips.

    Returns:
        Every segment, in an order that depends on the files' names alone.
    """
    layout: _Set | None = None
    files: dict[str, _File] = {}
    repeats, others = 0, []
    for where, read in _text_files(path):
        stem = Path(where).stem
        matches = [(s, m) for s in _SETS if (m := re.fullmatch(s.file_name, stem, re.IGNORECASE))]
        if not matches:
            others.append(Path(where).name)
            continue
        [(matched, match)] = matches
        if layout not in (None, matched):
            raise InputError(
                f"{path} holds both Bern-Barcelona and Bonn files, whose rates differ. "
                "Give the folder of one set."
            )
        layout = matched
        values = _parse(where, read, len(matched.contacts))
        if (earlier := files.get(stem.upper())) is None:
            files[stem.upper()] = _File(where, stem, int(match[1].upper() == "F"), values)
        elif np.array_equal(earlier.values, values):
            repeats += 1
        else:
            raise InputError(f"{earlier.where} and {where} share a name but differ. Remove one.")
    if layout is None:
        raise InputError(
            f"{path} holds no Bern-Barcelona file (Data_F_Ind0001.txt) and no Bonn file "
            "(F001.txt). Give their folder or zip, or a table of file, contact and focal."
        )

    wheres, stems, labels, signals = zip(*(files[key] for key in sorted(files)), strict=True)
    n_times = _common_length(wheres, signals)
    if len(set(labels)) < 2:
        raise InputError(
            f"{path} holds only {'F (focal)' if labels[0] else 'N (non-focal)'} files. "
            "Give a folder that holds both F and N, unzipped or not."
        )
    notes = [
        f"The files name no patients, so each {layout.grouping} is held out alone. A patient can "
        "be on both sides of a split, which flatters the scores."
    ]
    if repeats:
        notes.append(f"{repeats} file(s) were found twice, and are read once.")
    if others:
        notes.append(f"Left out {len(others)} file(s) not named as F or N, such as {others[0]}.")
    if n_times != layout.n_times:
        notes.append(
            f"The files have {n_times} rows, and the published ones {layout.n_times}. "
            f"They are still read at {layout.sfreq:g} Hz."
        )
    warn(notes)
    return FocalSet(
        np.concatenate(signals),
        layout.sfreq,
        np.repeat(labels, len(layout.contacts)),
        [(stem, stem, contact, 0.0) for stem in stems for contact in layout.contacts],
        layout.grouping,
        layout.source,
        notes=tuple(notes),
    )


def _common_length(wheres: tuple[str, ...], signals: tuple[np.ndarray, ...]) -> int:
    counts = collections.Counter(values.shape[1] for values in signals)
    usual = max(counts, key=lambda length: (counts[length], length))
    for where, values in zip(wheres, signals, strict=True):
        if values.shape[1] != usual:
            raise InputError(
                f"{where} ends at line {values.shape[1]}, and the other files at line {usual}. "
                "Download it again, or remove it."
            )
    return usual


_Open = Callable[[], IO[Any]]
_UNREADABLE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def _text_files(path: Path) -> Iterator[tuple[str, _Open]]:
    """Each .txt or .csv file: what to call it, and how to open it. Nothing is unzipped to disk."""
    for file in sorted(_walk(path, set())):
        yield from _inside(str(file), functools.partial(file.open, "rb"), depth=0)


def _walk(path: Path, seen: set[Path]) -> Iterator[Path]:
    """Unlike `rglob`, it follows links to folders."""
    if not path.is_dir():
        yield path
    elif path.resolve() not in seen:
        seen.add(path.resolve())
        try:
            entries = sorted(path.iterdir())
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}). Check it.") from error
        for entry in entries:
            yield from _walk(entry, seen)


def _inside(where: str, open_file: _Open, depth: int) -> Iterator[tuple[str, _Open]]:
    name = Path(where).name.lower()
    if name.startswith("."):  # macOS leaves a ._ twin beside each file.
        return
    if name.endswith((".txt", ".csv")):
        yield where, open_file
    elif name.endswith(".zip") and depth < 2:
        try:
            with open_file() as file, zipfile.ZipFile(file) as archive:
                for member in archive.infolist():
                    opener = functools.partial(archive.open, member)
                    yield from _inside(f"{where}/{member.filename}", opener, depth + 1)
        except _UNREADABLE as error:
            raise InputError(f"{where} is a damaged zip ({error}). Download it again.") from error


def _parse(where: str, open_file: _Open, columns: int) -> Float[np.ndarray, "columns time"]:
    try:
        with open_file() as file:
            content = file.read(_MAX_BYTES + 1)
    except _UNREADABLE as error:
        raise InputError(f"{where} cannot be read ({error}). Download it again.") from error
    if len(content) > _MAX_BYTES:
        raise InputError(f"{where} is over {_MAX_BYTES >> 20} MB, so it is no segment. Remove it.")
    lines = content.decode("utf-8-sig", "replace").rstrip().splitlines()
    if len(lines) < 2:
        raise InputError(f"{where} holds no signal. Download it again, or remove it.")
    values = _numbers(lines, columns)
    if values is None:
        # Halving finds the first broken row with the parser that refused it.
        good, bad = 0, len(lines)
        while bad - good > 1:
            middle = (good + bad) // 2
            if _numbers(lines[good:middle], columns) is None:
                bad = middle
            else:
                good = middle
        wanted = "one number" if columns == 1 else "two numbers with a comma between"
        raise InputError(
            f"{where}, line {bad}: found {lines[good].strip()[:40]!r} in place of {wanted}. "
            "Correct the row, or download the file again."
        )
    if is_flat(values).any():
        raise InputError(f"{where} holds a flat signal. Download it again, or remove it.")
    return values


def _numbers(lines: list[str], columns: int) -> Float[np.ndarray, "columns time"] | None:
    """None unless every line holds `columns` finite numbers."""
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(lines, np.float32, comments=None, delimiter=",", ndmin=2)
    except ValueError:
        return None
    whole = values.shape == (len(lines), columns) and np.isfinite(values).all()
    return np.ascontiguousarray(values.T) if whole else None
