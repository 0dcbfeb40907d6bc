"""A session's files -> its scalp and intracranial signals on one time line, with their marks."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

from s2ijax.config.data import Data
from s2ijax.datasets.manifest import Problems, Session, Stored
from s2ijax.datasets.offsets import Opened, find_offset, moved, retimed, trial_times
from s2ijax.errors import InputError
from s2ijax.intervals import overlap
from s2ijax.io.annotations import Marks
from s2ijax.io.bids_sidecars import nearest, with_bids
from s2ijax.io.open_file import open_source
from s2ijax.io.raw_source import Source
from s2ijax.io.unreadable import check_content
from s2ijax.preprocessing.channel_names import find_named, identify
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.montage import (
    contact_stream,
    every_contact,
    read_events,
    steady_contacts,
    without_bad,
)
from s2ijax.preprocessing.scalp import scalp_stream


@dataclasses.dataclass(frozen=True, eq=False)
class Pair:
    """Two signals with the same spans. Times count from the start of the scalp file."""

    name: str
    scalp: Stream
    ieeg: Stream
    marks: Marks

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.scalp.notes + self.ieeg.notes))

    def trimmed(self) -> "Pair":
        """Both signals, narrowed to the time that they share."""
        spans = overlap(self.scalp.spans, self.ieeg.spans)
        scalp, ieeg = (dataclasses.replace(side, within=spans) for side in (self.scalp, self.ieeg))
        return dataclasses.replace(self, scalp=scalp, ieeg=ieeg)


def open_pair(
    session: Session,
    data: Data,
    assigned: Mapping[str, str] | None = None,
    as_recorded: bool = False,
) -> Pair:
    """Open a session, raising one error that holds every problem found.

    Args:
        session: The files.
        data: How to read them.
        assigned: The subject's contact in each slot. None: contacts are named as the slots are.
        as_recorded: Keep the patient's own electrodes and contacts instead of the model's.

    Returns:
        The two signals, over the time that they share.
    """
    problems = Problems()
    stored = session.ieeg or session.scalp
    one_file = stored.recording is session.scalp.recording or (
        isinstance(stored.recording, Path) and stored.recording == session.scalp.recording
    )
    outer = open_stored(session.scalp, data, problems)
    inner = outer if one_file else open_stored(stored, data, problems)

    offset, notes = 0.0, list[str]()
    slots: Mapping[str, int | None] = {}
    if inner:
        contacts = inner.source
        if outer and not one_file:
            with problems.collected():
                offset, notes = find_offset(outer, inner, session.offset, data)
                contacts = retimed(contacts, outer.source, offset)
        with problems.collected():
            slots = find_slots(contacts, data, assigned, as_recorded, one_file)
            settings = dataclasses.replace(data, ieeg_unit=stored.unit or data.ieeg_unit)
            ieeg = contact_stream(contacts, slots, settings)
            ieeg = steady_contacts(ieeg) if as_recorded else ieeg
    if outer:
        with problems.collected():
            taken = [index for index in slots.values() if index is not None and one_file]
            settings = dataclasses.replace(data, unit=session.scalp.unit or data.unit)
            scalp = scalp_stream(outer.source, settings, taken, as_recorded)
    problems.raise_any()
    assert outer and inner

    marks = outer.marks
    onset = (
        inner.marks.onset
        if one_file
        else moved(inner.marks.onset, inner.source, outer.source, offset)
    )
    shifted = dataclasses.replace(inner.marks, onset=onset)
    if not len(trial_times(marks, data)) and (len(trial_times(shifted, data)) or not marks.text):
        marks = shifted
    elif len(trial_times(shifted, data)) not in (0, len(trial_times(marks, data))):
        notes.append(
            f"the marks of {shifted.source} differ from those of {marks.source}, which are used."
        )
    ieeg = dataclasses.replace(ieeg, offset=offset, source=ieeg.source.noting(*notes))
    pair = Pair(session.name, scalp, ieeg, marks).trimmed()
    if not pair.scalp.spans:
        raise InputError(
            f"{scalp.source.name} and {ieeg.source.name} share no usable time: the second starts "
            f"{offset:g} s after the first. Check that they belong together. If they began "
            "together and a clock was wrong, set config.data.align=start."
        )
    return pair


def open_stored(stored: Stored, data: Data, problems: Problems) -> Opened | None:
    """A file with its sidecars and events applied, as far as `problems` allow."""
    source = None
    with problems.collected():
        source = open_source(stored.recording)
    with problems.collected():
        if stored.events:
            check_content(stored.events, workbook=True)
    if source is None:
        return None
    marks = source.marks
    with problems.collected():
        source = with_bids(source, stored.file)
    if stored.events != nearest(stored.file, "events.tsv"):
        source = without_bad(source, stored.file, data)
    with problems.collected():
        if stored.events and stored.events.exists():
            table = read_events(stored.events, source, data, stored.file, stored.subject)
            source = source.divided(table)
            if len(trial_times(table, data)) or not len(trial_times(marks, data)):
                marks = table
            else:
                source = source.noting(f"{stored.events.name} labels no trial: using annotations.")
    return Opened(identify(source, data.rename), marks, stored.start)


def find_slots(
    source: Source,
    data: Data,
    assigned: Mapping[str, str] | None,
    as_recorded: bool,
    one_file: bool,
) -> Mapping[str, int | None]:
    """The channel in each slot or, with `as_recorded`, each contact under its own name."""
    if as_recorded and assigned is None:
        return every_contact(source, one_file)
    # A converter that was told no types calls every channel EEG.
    if not any(channel.kind == "ieeg" for channel in source.channels):
        untyped = [
            dataclasses.replace(c, kind=c.kind.replace("scalp", "")) for c in source.channels
        ]
        source = dataclasses.replace(source, channels=tuple(untyped))
    if as_recorded and assigned:
        names = {contact: contact for contact in assigned.values()}
    else:
        names = {s: s if assigned is None else assigned.get(s, "") for s in data.contacts}
    return {s: find_named(source, n, ("", "ieeg")) if n else None for s, n in names.items()}
