"""When one file began on the clock of another, and its signal on that other's time line."""

import dataclasses
import datetime
import itertools
import math

import numpy as np

from s2ijax.config.data import Data
from s2ijax.datasets.labelling import Meaning, meaning
from s2ijax.errors import InputError
from s2ijax.io import clock
from s2ijax.io.annotations import Marks
from s2ijax.io.raw_source import Piece, Source


@dataclasses.dataclass(frozen=True, eq=False)
class Opened:
    """A file with its sidecars and events applied."""

    source: Source
    marks: Marks
    """The events table's if it labels any trial, or else the file's own."""
    start: datetime.datetime | None


def trial_times(marks: Marks, data: Data) -> np.ndarray:
    """The ascending times of the marks that label a trial."""
    labels = {t for t in set(marks.text) if meaning(t, data.events) <= Meaning.DISCHARGE}
    return np.sort(marks.onset[np.array([text in labels for text in marks.text], dtype=bool)])


def find_offset(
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
    if scalp.source.epoched or ieeg.source.epoched:
        if apart > 0.01:
            raise InputError(
                f"{both} are epoched but last {lengths}. Keep the same epochs in each."
            )
        return 0.0, []

    notes: list[str] = []
    found = {"clock": _clock_offset(scalp, ieeg, notes), "events": _marks_offset(scalp, ieeg, data)}
    by_clock, events = found.values()
    if data.align != "auto":
        if (offset := found[data.align]) is None:
            lack = "both state when they began" if data.align == "clock" else "hold the same marks"
            raise InputError(f"{both} do not {lack}, as config.data.align needs. {remedy}")
    elif by_clock is not None and events is not None and abs(by_clock - events) > 0.01:
        # A header that counts whole seconds can be out by up to one.
        if not (abs(events) > 0.01 and by_clock.is_integer() and abs(by_clock - events) < 1):
            raise InputError(
                f"{both} start {by_clock:g} s apart by their clocks, but {events:g} s apart by "
                "their marks. Set config.data.align to clock or events, whichever is right."
            )
        offset = events
    elif (offset := events if by_clock is None else by_clock) is None:
        if apart > 1:
            raise InputError(f"{both} last {lengths} and do not say when they began. {remedy}")
        offset = 0.0
    # Marks are rounded to each file's own samples, which is no reason to move a signal.
    if offset == events and abs(offset) <= 0.5 / data.sfreq:
        offset = 0.0
    note = f"starts {offset:+g} s from {scalp.source.name}, and was aligned with it."
    return offset, [*notes, note] if offset else notes


def _clock_offset(scalp: Opened, ieeg: Opened, notes: list[str]) -> float | None:
    lengths = scalp.source.duration, ieeg.source.duration
    starts = (scalp.start, ieeg.start), (scalp.source.meas_date, ieeg.source.meas_date)
    stated = (clock.seconds_apart(first, second, lengths) for first, second in starts)
    offsets = [offset for offset in stated if offset is not None]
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
    first, second = (
        clock.with_pauses(trial_times(each.marks, data), each.source.pauses)
        for each in (scalp, ieeg)
    )
    if len(first) != len(second) or len(first) < 3 or np.ptp(first - second) > 0.02:
        return None
    return round(float(np.median(first - second)), 6)


def moved(times: clock.Times, source: Source, onto: Source, offset: float) -> clock.Times:
    """Times in one recording, on the time line of another that began `offset` seconds earlier."""
    return clock.without_pauses(clock.with_pauses(times, source.pauses) + offset, onto.pauses)


def retimed(source: Source, onto: Source, offset: float) -> Source:
    """Allow for the pauses of two recordings, so that `offset` alone is left between them.

    Args:
        source: The recording to move.
        onto: The one whose time line is kept.
        offset: The seconds by which `source` began later.

    Returns:
        `source` without the time in which `onto` had paused, and with gaps for its own pauses.
    """
    unknown = [[p.at for p in each.pauses if math.isnan(p.seconds)] for each in (source, onto)]
    if len(unknown[0]) != len(unknown[1]):
        source = source.noting(
            f"it and {onto.name} do not pause alike, and do not say for how long. They may be out "
            "of step after a pause: if so, split them there."
        )
    if not any(pause.seconds > 0 for pause in (*source.pauses, *onto.pauses)):
        return source
    edges = [-math.inf, *(pause.at for pause in onto.pauses), math.inf]
    paused = np.cumsum([0.0, *(np.nan_to_num(pause.seconds) for pause in onto.pauses)]).tolist()
    pieces = []
    for piece in source.pieces:
        ahead = float(clock.with_pauses(np.array([piece.start]), source.pauses)[0]) - piece.start
        for (first, last), behind in zip(itertools.pairwise(edges), paused, strict=True):
            shift = ahead - behind
            start, stop = (
                max(piece.start + shift, first - offset),
                min(piece.stop + shift, last - offset),
            )
            if stop - start > 1e-6:
                pieces.append(Piece(start, stop, piece.skipped + shift))
    channels = []
    for channel in source.channels:
        spans = moved(np.ravel(channel.bad_spans), source, onto, offset).reshape(-1, 2) - offset
        channels.append(dataclasses.replace(channel, bad_spans=tuple(map(tuple, spans.tolist()))))
    duration = max((piece.stop for piece in pieces), default=0.0)
    return dataclasses.replace(
        source, pieces=tuple(pieces), channels=tuple(channels), duration=duration, pauses=()
    )
