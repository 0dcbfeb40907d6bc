"""What a cohort consists of, before any recording is opened, and the tables that list it."""

import contextlib
import dataclasses
import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path

from s2ijax.config.data import Data
from s2ijax.errors import InputError, suggest
from s2ijax.io.bids_sidecars import nearest
from s2ijax.io.event_rows import SUBJECT_HEADINGS, loosely
from s2ijax.io.open_file import Readable
from s2ijax.io.tables import Row, read_table
from s2ijax.io.trial_files import PRECUT_SUFFIXES
from s2ijax.io.units import unit_name

_SUBJECT = (*SUBJECT_HEADINGS, "sub", "id")
_SHOWN = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Stored:
    """A recording and the files that describe it."""

    recording: Readable
    events: Path | None = None
    file: Path | None = None
    """The recording's file, by which its BIDS sidecars are found."""
    start: datetime.datetime | None = None
    unit: str = ""
    subject: str = ""
    """Picks the rows of an events table that lists several people."""

    @classmethod
    def at(
        cls, path: Path, events: Path | None = None, unit: str = "", subject: str = ""
    ) -> "Stored":
        """A file, with any BIDS sidecars that apply to it."""
        return cls(path, events or nearest(path, "events.tsv"), path, unit=unit, subject=subject)


@dataclasses.dataclass(frozen=True, eq=False)
class Session:
    """Simultaneous scalp and intracranial signals. With no `ieeg`, `scalp` holds both."""

    subject: str
    name: str
    scalp: Stored
    ieeg: Stored | None = None
    offset: float | None = None
    """When the intracranial file starts, in seconds after the scalp file, if the user says."""

    @property
    def precut(self) -> Path | None:
        path = self.scalp.recording
        return path if isinstance(path, Path) and path.suffix.lower() in PRECUT_SUFFIXES else None


class Problems(list[str]):
    """Collects input errors, so that the user hears of them all at once."""

    @contextlib.contextmanager
    def collected(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(line for line in getattr(error, "each", [str(error)]) if line not in self)

    def raise_any(self) -> None:
        if self:
            raise _SeveralErrors(self)


class _SeveralErrors(InputError):
    def __init__(self, each: list[str]) -> None:
        self.each = list(each)

    def __str__(self) -> str:
        more = [f"And {len(self.each) - _SHOWN} more, which `s2ijax inspect` lists."]
        return "\n".join(self.each[:_SHOWN] + more * (len(self.each) > _SHOWN))


def table_sessions(path: Path, problems: Problems, *, split_ieeg: bool = False) -> list[Session]:
    """Read a cohort table, whose paths count from its own folder.

    Args:
        path: The table.
        problems: Gains what is wrong with single rows.
        split_ieeg: Let a scalp file come once for each of several intracranial files.

    Returns:
        A session for each row.
    """

    def headings(*names: str) -> list[str]:
        return [f"{name}{end}" for name in names for end in (" file", "", " path", " filename")]

    columns = {
        "subject": _SUBJECT,
        "scalp": headings("scalp", "scalp eeg", "eeg", "recording", "trials", "file"),
        "ieeg": headings("intracranial", "ieeg", "intracranial eeg", "seeg", "depth"),
        "events": headings("events", "event", "annotations"),
        "offset": ("ieeg offset",),
        "unit": ("scalp unit",),
        "ieeg unit": ("intracranial unit",),
    }
    table = read_table(path, columns, optional=("ieeg", "events", "offset", "unit", "ieeg unit"))
    sessions: list[Session] = []
    listed: dict[tuple[Path, Path | None], Row] = {}
    spellings: dict[str, str] = {}
    for row in table.rows:
        with problems.collected():
            scalp, ieeg, events = (_file(path, row, key) for key in ("scalp", "ieeg", "events"))
            subject = row["subject"]
            if not subject or scalp is None:
                raise InputError(f"{row.where} lacks its subject or its scalp file. Fill it in.")
            # One person under two names would be trained on in their own test fold.
            if spellings.setdefault(subject.casefold(), subject) != subject:
                raise InputError(f"{row.where}: '{subject}' is in another case above. Use one.")
            first = listed.setdefault((scalp.resolve(), None), row)
            if (
                split_ieeg
                and ieeg not in (None, scalp)
                and first["subject"] == subject
                and first["ieeg"]
            ):
                first = listed.setdefault((scalp.resolve(), ieeg and ieeg.resolve()), row)
            if first is not row:
                raise InputError(
                    f"{row.where}: {scalp.name} is also on {first.where}. List it once."
                )
            taken = [session.name for session in sessions if session.subject == subject]
            name = f"{scalp.stem}_{len(taken) + 1}" if scalp.stem in taken else scalp.stem
            session = Session(
                subject,
                name,
                Stored.at(scalp, events, _unit(row, "unit"), subject),
                Stored.at(ieeg or scalp, unit=_unit(row, "ieeg unit")),
                row.number("offset") if row["offset"] else None,
            )
            if session.precut and (events or ieeg not in (None, scalp)):
                raise InputError(
                    f"{row.where}: {scalp.name} holds ready-cut trials, with their own "
                    "intracranial signal and labels. Leave the row's other files empty."
                )
            sessions.append(session)
    # The events of a scalp file hold for each of its rows.
    tables = {s.scalp.recording: s.scalp.events for s in sessions if s.scalp.events}
    for index, session in enumerate(sessions):
        events = session.scalp.events or tables.get(session.scalp.recording)
        sessions[index] = dataclasses.replace(
            session, scalp=dataclasses.replace(session.scalp, events=events)
        )
    return sessions


def _file(table: Path, row: Row, key: str) -> Path | None:
    if row[key] in ("", "-"):
        return None
    return table.parent / Path(row[key].replace("\\", "/")).expanduser()


def _unit(row: Row, key: str) -> str:
    if row[key] and not unit_name(row[key]):
        raise InputError(f"{row.where}: '{row[key]}' is not a unit. Write uV, mV, V or nV.")
    return unit_name(row[key])


def contact_table(data: Data, subjects: list[str]) -> Mapping[str, Mapping[str, str]]:
    """For each subject that `data.contact_table` lists, the contact in each of its slots."""
    if not data.contact_table:
        return {}
    columns = {"subject": _SUBJECT, "slot": (), "contact": ("channel", "name")}
    slots = {slot.casefold(): slot for slot in data.contacts}
    known = {loosely(name): name for name in subjects} | {name: name for name in subjects}
    assigned: dict[str, dict[str, str]] = {}
    problems = Problems()
    for row in read_table(Path(data.contact_table).expanduser(), columns).rows:
        subject = known.get(row["subject"]) or known.get(loosely(row["subject"]))
        slot = slots.get(row["slot"].casefold())
        if slot is None:
            hint = suggest(row["slot"], data.contacts)
            problems.append(f"{row.where}: '{row['slot']}' is not in config.data.contacts. {hint}")
        elif subject and row["contact"]:
            filled = assigned.setdefault(subject, {})
            if slot in filled or row["contact"] in filled.values():
                problems.append(f"{row.where} repeats a slot or contact of {subject}. Remove it.")
            filled[slot] = row["contact"]
    problems.raise_any()
    return assigned
