"""What a cohort declares of each recording: whether it holds discharges, and on which side."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from s2ijax.datasets.manifest import Problems, Session
from s2ijax.errors import InputError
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


def with_declarations(path: Path, sessions: Sequence[Session], problems: Problems) -> list[Listed]:
    """The sessions of the BIDS folder or table at `path`, each with what that says of it."""
    if path.is_dir():
        statements = [_bids_rows(path, session) for session in sessions]
    else:
        problems.raise_any()  # Rows and sessions are in step only if every row gave one.
        declaring = optional_columns(path, _COLUMNS).rows
        statements = [[row] for row in declaring] or [[] for _ in sessions]
    listed = []
    for session, rows in zip(sessions, statements, strict=True):
        with problems.collected():
            listed.append(_listed(session, rows))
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
