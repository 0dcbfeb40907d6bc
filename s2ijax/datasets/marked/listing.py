"""A BIDS folder or a table -> its scalp recordings, and what it declares of each."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from s2ijax.datasets import bids
from s2ijax.datasets.manifest import Problems, Session, table_sessions
from s2ijax.errors import InputError
from s2ijax.io import tables
from s2ijax.io.bids_sidecars import nearest
from s2ijax.io.tables import InputTable, Row, read_table

_COLUMNS = {
    "discharges": ("has discharges", "discharge", "ied", "ieds", "has ied", "epileptiform"),
    "control": ("is control",),
    "side": ("hemisphere", "lateralisation", "lateralization"),
    "complete": ("fully marked",),
}
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1", "1.0", "present"), True),
    **dict.fromkeys(("no", "n", "false", "0", "0.0", "absent", "none"), False),
}
_SIDES = {
    **dict.fromkeys(("left", "l"), "left"),
    **dict.fromkeys(("right", "r"), "right"),
    **dict.fromkeys(("both", "bilateral", "generalised", "generalized"), "both"),
}
_BLANK = ("", "-", "?", "unknown")


@dataclasses.dataclass(frozen=True, eq=False)
class Listed:
    """A recording's files, and the cohort's statements about it. None means that it is silent."""

    session: Session
    discharges: bool | None
    """Whether it holds any. False makes it a control."""
    side: str | None
    complete: bool | None
    """Whether every discharge in it is marked."""


def list_recordings(path: Path, problems: Problems, notes: list[str]) -> list[Listed]:
    """List a cohort without opening any recording.

    Args:
        path: A BIDS folder, or a table with the columns subject and scalp.
        problems: Gains what is wrong with single rows or files.
        notes: Gains what the user should know.

    Returns:
        The recordings, in the cohort's order.
    """
    if not path.exists():
        raise InputError(f"The cohort {path} does not exist. Check the path.")
    if bids.is_bids(path):
        sessions = _bids_sessions(path, problems, notes)
        statements = [_bids_rows(path, session) for session in sessions]
    elif path.is_file() and path.suffix.lower() in tables.SUFFIXES:
        sessions = table_sessions(path, problems)
        problems.raise_any()
        declaring = optional_columns(path, _COLUMNS).rows
        statements = [[row] for row in declaring] or [[] for _ in sessions]
    else:
        raise InputError(
            f"{path} is not a cohort. Give a BIDS folder (which holds the sub-* folders), or a "
            "table with the columns subject, scalp and events."
        )
    listed = []
    for session, rows in zip(sessions, statements, strict=True):
        with problems.collected():
            if session.precut:
                raise InputError(f"{session.precut} holds cut trials. Give whole recordings.")
            listed.append(_listed(session, rows))
    if not listed and not problems:
        raise InputError(f"{path} holds no scalp recording. Check that the signal files are there.")
    return listed


def optional_columns(path: Path, columns: Mapping[str, Sequence[str]]) -> InputTable:
    """Some further columns of a table. With none of them, it has no rows."""
    try:
        return read_table(path, columns, optional=columns)
    except InputError as error:
        if str(error).startswith((f"{path} has no column headed", f"{path} is empty")):
            return InputTable(path, {}, (), ())
        raise


def side_of(row: Row) -> str | None:
    """The left, right or both in a row's `side` cell, or None if that is blank."""
    word = row["side"].casefold()
    if word not in (*_SIDES, *_BLANK, "none"):
        raise InputError(f"{row.where}: the side is '{row['side']}'. Write left, right or both.")
    return _SIDES.get(word)


def _listed(session: Session, rows: Sequence[Row]) -> Listed:
    """Where several rows speak of a recording, the first that says anything is followed."""

    def first(values: Sequence[Any]) -> Any:
        return next((value for value in values if value is not None), None)

    return Listed(
        session,
        first([_holds_discharges(row) for row in rows]),
        first([side_of(row) for row in rows]),
        first([_answer(row, "complete") for row in rows]),
    )


def _holds_discharges(row: Row) -> bool | None:
    discharges, control = _answer(row, "discharges"), _answer(row, "control")
    if discharges and control:
        raise InputError(f"{row.where}: a control cannot hold discharges. Correct one of the two.")
    return False if control else discharges


def _answer(row: Row, key: str) -> bool | None:
    word = row[key].casefold()
    if word not in (*_ANSWERS, *_BLANK):
        raise InputError(
            f"{row.where}: '{row[key]}' is under {key}. Write yes or no, or leave it empty."
        )
    return _ANSWERS.get(word)


def _bids_sessions(root: Path, problems: Problems, notes: list[str]) -> list[Session]:
    sessions = []
    for session in bids.bids_sessions(root, problems, notes, scalp_alone=True):
        file = Path(str(session.scalp.recording))
        # An intracranial file is kept only if its channels.tsv lists scalp channels too.
        if file.stem.endswith("_ieeg") and not nearest(file, "channels.tsv"):
            notes.append(f"{file}: left out, as no scalp recording matches it.")
        else:
            sessions.append(session)
    return sessions


def _bids_rows(root: Path, session: Session) -> list[Row]:
    """The recording's row of scans.tsv, and then its person's row of participants.tsv."""
    file, rows = Path(str(session.scalp.recording)), []
    for table, key, wanted in (
        (nearest(file, "scans.tsv"), "filename", file.name),
        (root / "participants.tsv", "participant id", session.subject),
    ):
        if table and table.is_file():
            every = read_table(table, {key: (), **_COLUMNS}, optional=_COLUMNS).rows
            rows += [row for row in every if re.split(r"[/\\]", row[key])[-1] == wanted]
    return rows
