"""Writing result files so that a killed run never leaves half of one."""

import contextlib
import csv
import json
import math
import os
import re
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from s2ijax.errors import InputError

FORMAT = 1
"""The version of the JSON and .npz files, and so of the workdir or model that they describe."""
_PARTIAL = re.compile(r"\.partial-\d+-(.+)")
_ABANDONED_SECONDS = 86400.0
"""A younger scratch file may belong to a live process, perhaps on another machine."""


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    remove_partial(path.parent, older_than=_ABANDONED_SECONDS)
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def remove_partial(folder: Path, names: Collection[str] = (), older_than: float = 0.0) -> None:
    """Delete the scratch files that killed runs left in a folder, or only those for `names`."""
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            match = _PARTIAL.fullmatch(entry.name)
            if match and (not names or match[1] in names):
                with contextlib.suppress(OSError):  # its owner may have finished just now
                    if not older_than or time.time() - entry.stat().st_mtime > older_than:
                        Path(entry).unlink()


def write_text(path: Path, text: str) -> None:
    """Write `text` as UTF-8."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def readable(value: object) -> str:
    """The text of a path or a message. A name's bytes that are not UTF-8 are read as Latin-1."""
    # Python holds each such byte as a lone surrogate, which can be neither printed nor written.
    return str(value).translate({0xDC00 + byte: byte for byte in range(128, 256)})


def without_folder(message: object, file: PurePath) -> str:
    """A message about a file and those beside it, less their folder, which may name a patient."""
    return str(message).replace(str(file).removesuffix(file.name), "")


def plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN, so an undefined number becomes None.

    Args:
        value: Any nesting of mappings, sequences, arrays and numbers.

    Returns:
        The same as dictionaries, lists and Python's own numbers.

    Example:
        >>> plain({"r": np.array([0.5, np.nan])})
        {'r': [0.5, None]}
    """
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write `content` with the format version."""
    text = json.dumps(plain({"format": FORMAT, **content}), indent=2, ensure_ascii=False)
    write_text(path, text + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """What `write_json` was given."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise _damaged(path, error) from error
    _check_format(path, content.pop("format", None) if isinstance(content, dict) else None)
    return content


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file with the format version."""
    with replacing(path) as scratch:
        np.savez(scratch, allow_pickle=False, format=FORMAT, **arrays)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """What `write_arrays` was given."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
    except Exception as error:  # zipfile, zlib and NumPy each raise their own kinds.
        raise _damaged(path, error) from error
    _check_format(path, arrays.pop("format").item() if "format" in arrays else None)
    return arrays


def write_tsv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in which text stays text, and an undefined number is `n/a`.

    Args:
        path: The file to write. Its folder is made if need be.
        header: The names of the columns.
        rows: The cells of each row. Text that a spreadsheet would run gets an apostrophe first.
    """
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def read_tsv(path: Path) -> list[dict[str, str]]:
    """The rows of a table that `write_tsv` wrote."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = ([_text(c) for c in row] for row in csv.reader(file, delimiter="\t"))
        return [dict(zip(header, row, strict=True)) for row in rows]
    except (OSError, ValueError, csv.Error) as error:
        raise _damaged(path, error) from error


# A spreadsheet runs a cell that starts with one of these, unless an apostrophe goes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return "n/a" if plain(value) is None else value


def _text(cell: str) -> str:
    return cell.removeprefix("'")


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} is missing or damaged ({cause}). Restore it from a copy, or make it again."
    )


def _check_format(path: Path, version: Any) -> None:
    if not isinstance(version, int):
        raise _damaged(path, "it has no format version")
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this release reads up to {FORMAT}. Upgrade s2ijax."
        )
