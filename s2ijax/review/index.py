"""`summary.tsv` and `index.html`: a row for each recording that was scanned into a folder."""

import contextlib
import logging
import os
import re
import tempfile
import urllib.parse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from s2ijax.errors import InputError
from s2ijax.files import read_json, read_tsv, readable, replacing, write_tsv
from s2ijax.report.findings.summary import CAUTIONS, CONVINCING, lasting, rounded
from s2ijax.review.html import TEMPLATES

logger = logging.getLogger(__name__)

SUMMARY, PAGE = "summary.json", "review.html"
"""The endings of the two files that a recording's row comes from and leads to."""
TABLE, INDEX = FILES = ("summary.tsv", "index.html")
_COLUMNS = (
    *("recording", "probability", "side", "status", "foci", "electrode", "depth", "events"),
    *("per_hour", "minutes", "set_aside_minutes", "trained_on", "model", "page", "check"),
)
_SIGNS = {
    TABLE: re.compile("\t".join(_COLUMNS[:-1]).encode() + rb"(\tcheck)?\n"),
    INDEX: re.compile(b'name="s2ijax" content="index"'),
}
"""What the start of each file holds if it is ours, and so may be written again."""
_ALARMS = {"cannot be EEG": "unit", "times the size": "unit", "upside down": "polarity"}
"""Words of the reader's notes, by which the scans of every release show a wrong unit or sign."""


def write_index(out: Path, expected: Sequence[Sequence[str]]) -> bool:
    """Bring the table and the page up to date with the summaries that lie in a folder.

    Several processes may do this at once, with no lock. Each looks again after writing and repeats
    if a recording has appeared, so whichever writes last has seen them all.

    Args:
        out: The folder.
        expected: For each recording that the command was given, the names that it may have here.

    Returns:
        Whether there is now an index page of ours.
    """
    folders = {(out / name).parent for names in expected for name in names} | {out}
    with contextlib.suppress(InputError, KeyError):
        folders |= {(out / row["recording"]).parent for row in read_tsv(out / TABLE)}
    ours = {name for name in FILES if _may_write(out / name)}
    written: list[str] = []
    while (names := scanned(out, folders)) != written:
        rows = rows_of(out, names)
        if not rows:
            return False
        known = {row["recording"] for row in rows}
        missing = [spellings[0] for spellings in expected if known.isdisjoint(spellings)]
        try:
            contents = {TABLE: _table(rows), INDEX: index_page(rows, missing).encode()}
            for name in ours:
                _refresh(out / name, contents[name])
        except OSError as error:
            logger.warning("The index of %s cannot be written: %s.", readable(out), error.strerror)
            return False
        written = names
    return bool(written) and INDEX in ours


def _refresh(path: Path, content: bytes) -> None:
    """A run that scans nothing new leaves the file untouched."""
    if not path.exists() or path.read_bytes() != content:
        with replacing(path) as scratch:
            scratch.write_bytes(content)


def _may_write(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        if _SIGNS[path.name].search(file.read(8192)):
            return True
    if os.path.lexists(path):
        logger.warning(
            "%s was not written by s2ijax, or was edited, so it is left as it is. Move it away and "
            "run the command again to get a new one.",
            readable(path),
        )
    return not os.path.lexists(path)


def scanned(out: Path, folders: set[Path]) -> list[str]:
    """The names of the recordings that have a summary in some folders. Scratch files have none."""
    inside = (folder for folder in folders if folder.is_relative_to(out))
    files = (file for folder in inside for file in folder.glob(f"*_{SUMMARY}"))
    kept = (file for file in files if not file.name.startswith(".partial-"))
    return sorted(file.relative_to(out).as_posix().removesuffix(f"_{SUMMARY}") for file in kept)


def rows_of(out: Path, names: Sequence[str]) -> list[dict[str, Any]]:
    return [row for name in names if (row := _row(out, name))]


def alarms(notes: Sequence[str]) -> dict[str, str]:
    """The notes on reading a recording that put its whole scan in doubt, by what to check."""
    return {what: note for note in notes for sign, what in _ALARMS.items() if sign in note}


def _row(out: Path, name: str) -> dict[str, Any] | None:
    """None for a file that is named like a summary of ours, but is not one."""
    try:
        about = read_json(out / f"{name}_{SUMMARY}")
        foci = [focus for focus in about["foci"] if focus["probability"] > CONVINCING]
        judged = about["judged_minutes"]
        return {
            "recording": name,
            "probability": float(about["probability"]),
            **{key: about[key] for key in ("side", "status", "events", "minutes")},
            "foci": len(foci),
            **{key: foci[0][key] if foci else "n/a" for key in ("electrode", "depth")},
            "per_hour": round(60 * about["events"] / judged, 2) if judged else None,
            "set_aside_minutes": round(about["minutes"] - judged, 3),
            "trained_on": about["model"]["trained_on"],
            "model": about["model"]["fingerprint"],
            "page": f"{name}_{PAGE}",
            "check": " and ".join(alarms(about["notes"])) or None,
        }
    except (InputError, KeyError, TypeError, ValueError):
        return None


def _table(rows: list[dict[str, Any]]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, TABLE)
        write_tsv(path, _COLUMNS, ([row[key] for key in _COLUMNS] for row in rows))
        return path.read_bytes()


def index_page(
    rows: list[dict[str, Any]], missing: list[str], served: dict[str, Any] | None = None
) -> str:
    """The viewer gives `served`: its `token` and `nonce`, the `reader` and their `findings`."""
    kinds = sorted({row["trained_on"] for row in rows})
    negative = [row for row in rows if row["probability"] <= CONVINCING]
    return TEMPLATES.get_template("index.html").render(
        rows=sorted(rows, key=lambda row: -row["probability"]),
        positive=len(rows) - len(negative),
        unjudged=sum(row["status"] != "judged" or bool(row["check"]) for row in negative),
        missing=missing,
        served=served,
        cautions={kind: CAUTIONS.get(kind, "") for kind in kinds},
        several_models=len({row["model"] for row in rows}) > 1,
        convincing=CONVINCING,
        quote=urllib.parse.quote,
        rounded=rounded,
        lasting=lasting,
    )
