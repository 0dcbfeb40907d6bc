"""A session's files -> its scalp and intracranial signals on one time line, with their marks."""

import dataclasses
import datetime
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from s2ijax.config.data import Data
from s2ijax.data.assembly.labelling import Meaning, meaning
from s2ijax.data.assembly.manifest import Problems, Session, Stored
from s2ijax.data.io import bids_sidecars
from s2ijax.data.io.annotations import Marks, read_marks
from s2ijax.data.io.open_file import divided, open_source
from s2ijax.data.io.raw_source import Source
from s2ijax.data.preprocessing.channel_names import find_named, identify
from s2ijax.data.preprocessing.filtered_stream import Stream, overlap
from s2ijax.data.preprocessing.montage import contact_stream, every_contact, scalp_stream
from s2ijax.errors import InputError

_NO_DATE = {datetime.datetime(year, 1, 1, tzinfo=datetime.UTC) for year in (1970, 1985, 2000)}
"""What writers put in a header that has no date."""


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


@dataclasses.dataclass(frozen=True, eq=False)
class Opened:
    source: Source
    marks: Marks
    """The events table's if it labels any trial, or else the file's own."""
    start: datetime.datetime | None
    epoched: bool


def open_pair(
    session: Session, data: Data, assigned: Mapping[str, str] | None = None, own: bool = False
) -> Pair:
    """Open a session, raising one error that holds every problem found.

    Args:
        session: The files.
        data: How to read them.
        assigned: The subject's contact in each slot. None: contacts are named as the slots are.
        own: Keep the patient's own electrodes and contacts instead of the model's.
    """
    problems = Problems()
    stored = session.ieeg or session.scalp
    one_file = stored.recording is session.scalp.recording or (
        isinstance(stored.recording, Path) and stored.recording == session.scalp.recording
    )
    outer = open_stored(session.scalp, data, problems)
    inner = outer if one_file else open_stored(stored, data, problems)

    slots: Mapping[str, int | None] = {}
    if inner:
        with problems.collected():
            slots = find_slots(inner.source, data, assigned, own, one_file)
            settings = dataclasses.replace(data, ieeg_unit=stored.unit or data.ieeg_unit)
            ieeg = contact_stream(inner.source, slots, settings)
    if outer:
        with problems.collected():
            taken = [index for index in slots.values() if index is not None and one_file]
            settings = dataclasses.replace(data, unit=session.scalp.unit or data.unit)
            scalp = scalp_stream(outer.source, settings, taken, own)
    offset, notes = 0.0, list[str]()
    if outer and inner and not one_file:
        with problems.collected():
            offset, notes = _offset(outer, inner, session.offset, data)
    problems.raise_any()
    assert outer and inner

    marks = outer.marks
    shifted = dataclasses.replace(inner.marks, onset=inner.marks.onset + offset)
    if not len(_labelled(marks, data)) and (len(_labelled(shifted, data)) or not marks.text):
        marks = shifted
    elif len(_labelled(shifted, data)) not in (0, len(_labelled(marks, data))):
        notes.append(
            f"the marks of {shifted.source} differ from those of {marks.source}, which are used."
        )
    ieeg = dataclasses.replace(ieeg, offset=offset, source=ieeg.source.noting(*notes))
    spans = overlap(scalp.spans, ieeg.spans)
    if not spans:
        raise InputError(
            f"{scalp.source.name} and {ieeg.source.name} share no usable time: the second starts "
            f"{offset:g} s after the first. Check that they belong together. If they began "
            "together and a clock was wrong, set config.data.align=start."
        )
    scalp, ieeg = (dataclasses.replace(stream, within=spans) for stream in (scalp, ieeg))
    return Pair(session.name, scalp, ieeg, marks)


def open_stored(stored: Stored, data: Data, problems: Problems) -> Opened | None:
    """A file with its sidecars and events applied, as far as `problems` allow."""
    source, epoched = None, False
    with problems.collected():
        source = open_source(stored.recording)
    if stored.events and not stored.events.exists():
        problems.append(f"{stored.events} does not exist. Check the path.")
    if source is None:
        return None
    marks = source.marks
    with problems.collected():
        source = bids_sidecars.with_channels(source, stored.channels) if stored.channels else source
    with problems.collected():
        if stored.sidecars:
            source, epoched = bids_sidecars.with_sidecars(source, stored.sidecars)
    with problems.collected():
        if stored.events and stored.events.exists():
            table = read_marks(
                stored.events,
                data.events,
                sfreq=max(channel.sfreq for channel in source.channels),
                duration=source.duration,
                start=source.meas_date,
            )
            source = divided(source, table)
            if len(_labelled(table, data)) or not len(_labelled(marks, data)):
                marks = table
            else:
                source = source.noting(f"{stored.events.name} labels no trial: using annotations.")
    return Opened(identify(source, data.rename), marks, stored.start, epoched)


def find_slots(
    source: Source, data: Data, assigned: Mapping[str, str] | None, own: bool, one_file: bool
) -> Mapping[str, int | None]:
    """The channel in each slot, or with `own` each of the patient's contacts under its name."""
    if own and assigned is None:
        return every_contact(source, one_file)
    # A converter that was told no types calls every channel EEG.
    if not any(channel.kind == "ieeg" for channel in source.channels):
        untyped = [
            dataclasses.replace(c, kind=c.kind.replace("scalp", "")) for c in source.channels
        ]
        source = dataclasses.replace(source, channels=tuple(untyped))
    if own and assigned:
        names = {contact: contact for contact in assigned.values()}
    else:
        names = {s: s if assigned is None else assigned.get(s, "") for s in data.contacts}
    return {s: find_named(source, n, ("", "ieeg")) if n else None for s, n in names.items()}


def _labelled(marks: Marks, data: Data) -> np.ndarray:
    """The ascending times of the marks that label a trial."""
    labels = {t for t in set(marks.text) if meaning(t, data.events) <= Meaning.DISCHARGE}
    return np.sort(marks.onset[np.array([text in labels for text in marks.text], dtype=bool)])


def _offset(
    scalp: Opened, ieeg: Opened, stated: float | None, data: Data
) -> tuple[float, list[str]]:
    """When the intracranial file starts, in seconds after the scalp file."""
    if stated is not None or data.align == "start":
        return stated or 0.0, []
    both = f"{scalp.source.name} and {ieeg.source.name}"
    lengths = f"{scalp.source.duration:g} s and {ieeg.source.duration:g} s"
    remedy = (
        "If they began together, set config.data.align=start; a cohort table may give an offset."
    )
    apart = abs(scalp.source.duration - ieeg.source.duration)
    if scalp.epoched or ieeg.epoched:
        if apart > 0.01:
            raise InputError(
                f"{both} are epoched but last {lengths}. Keep the same epochs in each."
            )
        return 0.0, []

    notes: list[str] = []
    found = {"clock": _clock_offset(scalp, ieeg, notes), "events": _marks_offset(scalp, ieeg, data)}
    clock, events = found.values()
    if data.align != "auto":
        if (offset := found[data.align]) is None:
            lack = "both state when they began" if data.align == "clock" else "hold the same marks"
            raise InputError(f"{both} do not {lack}, as config.data.align needs. {remedy}")
    elif clock is not None and events is not None and abs(clock - events) > 0.01:
        # A header that counts whole seconds can be out by up to one.
        if not (abs(events) > 0.01 and clock.is_integer() and abs(clock - events) < 1):
            raise InputError(
                f"{both} start {clock:g} s apart by their clocks, but {events:g} s apart by their "
                "marks. Set config.data.align to clock or events, whichever is right."
            )
        offset = events
    elif (offset := events if clock is None else clock) is None:
        if apart > 1:
            raise InputError(f"{both} last {lengths} and do not say when they began. {remedy}")
        offset = 0.0
    # Marks are rounded to each file's own samples, which is no reason to move a signal.
    if offset == events and abs(offset) <= 0.5 / data.sfreq:
        offset = 0.0
    note = f"starts {offset:+g} s from {scalp.source.name}, and was aligned with it."
    return offset, [*notes, note] if offset else notes


def _clock_offset(scalp: Opened, ieeg: Opened, notes: list[str]) -> float | None:
    offsets = [
        (second - first).total_seconds()
        for first, second in (
            (scalp.start, ieeg.start),
            (scalp.source.meas_date, ieeg.source.meas_date),
        )
        if first and second and not {first, second} & _NO_DATE
    ]
    if not offsets:
        return None
    if abs(offsets[0] - offsets[-1]) >= 1:
        notes.append(
            f"starts {offsets[0]:+g} s from the scalp file by scans.tsv, which is followed, but "
            f"{offsets[-1]:+g} s by their headers."
        )
    # scans.tsv wins, unless the headers say the same to a finer precision.
    finer = offsets[0].is_integer() and abs(offsets[0] - offsets[-1]) < 1
    return offsets[-1] if finer else offsets[0]


def _marks_offset(scalp: Opened, ieeg: Opened, data: Data) -> float | None:
    first, second = _labelled(scalp.marks, data), _labelled(ieeg.marks, data)
    if len(first) != len(second) or len(first) < 3 or np.ptp(first - second) > 0.02:
        return None
    return round(float(np.median(first - second)), 6)
