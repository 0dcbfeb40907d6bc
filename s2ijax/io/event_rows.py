"""The rows of an events table that belong to one recording, where it lists several."""

import logging
import re
from pathlib import Path, PurePosixPath

from s2ijax.errors import InputError
from s2ijax.io.event_times import SETTING
from s2ijax.io.tables import InputTable, Row

logger = logging.getLogger(__name__)

FILE_HEADINGS = (
    *("file", "file name", "file path", "recording file", "eeg file", "scalp file", "edf file"),
    *("edf", "recording", "recording name", "record", "path"),
)
SUBJECT_HEADINGS = (
    *("subject", "participant id", "participant", "subject id", "patient", "patient id"),
)
_EXTENSION = re.compile(r"\.[a-z][a-z0-9]{1,3}(\.gz)?$")


def loosely(subject: str) -> str:
    """`sub-01`, `01` and a spreadsheet's `1` are the same."""
    return re.sub(r"^(sub-)?0*", "", subject.casefold())


def rows_of(table: InputTable, recording: Path | None, subject: str) -> tuple[Row, ...]:
    """Choose rows by their `file` and `subject`, if the table has such columns.

    Args:
        table: An events table.
        recording: The recording's file. None keeps the rows of every file.
        subject: Its person in the cohort. Empty keeps the rows of everyone.

    Returns:
        The rows. Neither column is ever quoted in a message, as it may name a patient.
    """
    rows = table.rows
    if recording and any(row["file"] for row in rows):
        rows = _of_file(table, recording)
    people = {loosely(row["subject"]) for row in rows}
    if subject and len(people - {""}) > 1:
        _check_filled(table, rows, "subject")
        if loosely(subject) not in people:
            raise InputError(
                f"{table.path} lists several people under '{table.headings['subject']}', and none "
                f"is {subject}. Name them as the cohort does, or give each a table."
            )
        rows = tuple(row for row in rows if loosely(row["subject"]) == loosely(subject))
    return rows


def _of_file(table: InputTable, recording: Path) -> tuple[Row, ...]:
    named = {row["file"]: _parts(row["file"]) for row in table.rows if row["file"]}
    path = _parts(recording.absolute().as_posix())
    shared = {cell: _shared_ending(parts, path) for cell, parts in named.items()}
    if best := max(shared.values()):
        _check_filled(table, table.rows, "file")
        # Folders decide between files of one name, but the table's may be another computer's.
        chosen = {cell for cell in named if shared[cell] == best}
        if len({named[cell] for cell in chosen if len(named[cell]) > best}) > 1:
            raise InputError(
                f"{table.path} lists {recording.name} in several folders, and none is its own. "
                "Correct the paths, or give each recording a table."
            )
        return tuple(row for row in table.rows if row["file"] in chosen)

    heading = table.headings["file"]
    neighbours = {_parts(file.name)[-1] for file in recording.absolute().parent.iterdir()}
    if neighbours & {parts[-1] for parts in named.values()}:
        logger.warning("%s has no row for %s under '%s'.", table.path, recording.name, heading)
        return ()
    if len(set(named.values())) > 1:
        raise InputError(
            f"{table.path} lists several recordings under '{heading}', and none is "
            f"{recording.name}. Correct them. If that column means something else, set "
            f"{SETTING}.file_column to none or to another heading."
        )
    logger.warning(
        "%s names another recording under '%s'. It is taken to be %s, renamed.",
        *(table.path, heading, recording.name),
    )
    return table.rows


def _parts(path: str) -> tuple[str, ...]:
    """The folders and the name, without case or extension."""
    return PurePosixPath(_EXTENSION.sub("", path.replace("\\", "/").casefold())).parts or ("",)


def _shared_ending(first: tuple[str, ...], second: tuple[str, ...]) -> int:
    same = [a == b for a, b in zip(reversed(first), reversed(second), strict=False)]
    return [*same, False].index(False)


def _check_filled(table: InputTable, rows: tuple[Row, ...], key: str) -> None:
    if blank := [row.where for row in rows if not row[key]]:
        raise InputError(f"{blank[0]} has nothing under '{table.headings[key]}'. Fill it in.")
