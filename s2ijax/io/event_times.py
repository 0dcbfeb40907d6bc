"""Times that a table writes as hh:mm:ss, perhaps with a date and an offset from UTC."""

import datetime
import logging
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from s2ijax.errors import InputError
from s2ijax.io import clock
from s2ijax.io.clock import DAY, Pause, Times
from s2ijax.io.tables import InputTable, Row

logger = logging.getLogger(__name__)

SETTING = "config.data.events"
_DATE = re.compile(r"(\d{1,4})[-/. ](\d{1,2}|[a-z]{3,9})[-/. ](\d{1,4})(?:[T, ]+|$)", re.IGNORECASE)
_TIME = re.compile(
    r"(?:(?P<hours>\d{1,6}):)?(?P<minutes>\d{1,6}):(?P<seconds>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<ahead>\d\d)(?::?(?P<past>\d\d))?)?",
    re.IGNORECASE,
)
_FAR = 600.0
"""A reading of the times is ruled out if it puts an event this many seconds outside the file."""


class _Moment(NamedTuple):
    """One cell, as it is written."""

    seconds: float
    dates: tuple[datetime.date, ...]
    """Each way to read its date. Empty if it has none."""
    zone: float | None
    """The seconds by which it is ahead of UTC."""
    has_hours: bool
    of_day: bool
    """Whether anything in it shows that it is a time of day."""


def length(row: Row, text: str) -> float:
    """A duration that is written as hh:mm:ss, in seconds."""
    return _moment(row, text).seconds


def until_end(row: Row) -> float:
    """The seconds from a row's onset to its end."""
    first, last = _moment(row, row["onset"]), _moment(row, row["end"])
    seconds = last.seconds - first.seconds
    if first.zone is not None and last.zone is not None:
        seconds -= last.zone - first.zone
    if first.dates and last.dates:
        return seconds + DAY * min(((b - a).days for a in first.dates for b in last.dates), key=abs)
    return seconds + DAY if seconds < -DAY / 2 else seconds


def onsets(
    table: InputTable,
    meaning: str,
    duration: float,
    start: datetime.datetime | None,
    pauses: Sequence[Pause],
) -> tuple[Times, bool]:
    """Place a table's onsets on a recording's time line.

    Args:
        table: Its rows have an `onset` and a `date`, which may be empty.
        meaning: `elapsed` or `clock`. Anything else means whichever fits.
        duration: The length of the time line.
        start: The ward's clock at the first sample.
        pauses: The time that the time line skips.

    Returns:
        The onsets in seconds, and whether they were times of day.
    """
    moments = [_moment(row, row["onset"]) for row in table.rows]
    elapsed = np.array([moment.seconds for moment in moments])
    of_day = meaning == "clock" or any(moment.of_day for moment in moments)
    if not moments or (meaning == "elapsed" and not any(moment.dates for moment in moments)):
        return elapsed, False
    if start is None and of_day:
        raise InputError(
            f"{table.path} holds clock times, but its recording does not say when it began. "
            "Give the times in seconds from the recording's start."
        )
    if start is None or not (of_day or any(moment.has_hours for moment in moments)):
        return elapsed, False

    passed = float(clock.with_pauses(np.array([duration]), pauses)[0])
    since = _by_date(table, moments, start, passed)
    if since is None:
        since = _in_the_headers_zone(table, moments, elapsed - clock.time_of_day(start), passed)
        if not (of_day or _are_times_of_day(table, elapsed, since, start, duration, passed)):
            return elapsed, False
        if np.any(since + DAY <= passed):
            raise InputError(
                f"{table.path}: the recording lasts over a day, so a time of day comes twice. "
                "Write the times with their dates, as 2024-01-31 01:02:03.45."
            )
    times = clock.without_pauses(since, pauses)
    for pause in pauses:
        if math.isnan(pause.seconds) and np.any(times > pause.at):
            raise InputError(
                f"{table.path} holds clock times, but its recording pauses at {pause.at:g} s and "
                "does not say for how long. Give the times in seconds of recorded signal."
            )
    return times, True


def _moment(row: Row, text: str) -> _Moment:
    text = " ".join(text.split())
    date = _DATE.match(text)
    time = _TIME.fullmatch(text[date.end() :] if date else text)
    of_day = bool(time and (date or time["half"] or time["utc"] or time["sign"]))
    if time is None or (time["hours"] and int(time["minutes"]) > 59):
        raise InputError(
            f"{row.where}: '{text}' is not a time like 01:02:03.45. Write the whole "
            "column that way, or as 2024-01-31 01:02:03.45, or in seconds."
        )
    if of_day and not time["hours"]:
        raise InputError(f"{row.where}: '{text}' has no seconds. Write it like 01:02:03.45.")
    hours = int(time["hours"] or 0)
    if time["half"]:
        hours = hours % 12 + 12 * (time["half"].lower() == "p")
    seconds = 3600 * hours + 60 * int(time["minutes"]) + float(time["seconds"].replace(",", "."))
    zone = 0.0 if time["utc"] else None
    if time["sign"]:
        ahead = 3600.0 * int(time["ahead"]) + 60 * int(time["past"] or 0)
        zone = ahead if time["sign"] == "+" else -ahead
    return _Moment(seconds, _dates(row, text) if date else (), zone, bool(time["hours"]), of_day)


def _dates(row: Row, text: str) -> tuple[datetime.date, ...]:
    """Each date that the text may open with: days and months come in either order."""
    if re.fullmatch(r"\d{5}", text):  # a spreadsheet's count of days
        return (datetime.date(1899, 12, 30) + datetime.timedelta(days=int(text)),)
    readings = []
    if match := _DATE.match(text):
        first, middle, last = int(match[1]), clock.month_number(match[2]), int(match[3])
        years = [last] if last >= 100 else [century + last for century in (1900, 2000, 2100)]
        readings += [(year, middle, first) for year in years]
        readings += [(year, first, middle) for year in years if match[2].isdecimal()]
        readings = [(first, middle, last)] if first > 31 else readings
    if dates := tuple(filter(None, map(clock.first_date, readings))):
        return dates
    raise InputError(
        f"{row.where}: the date in '{text}' is not like 2024-01-31. Write the column that way."
    )


def _by_date(
    table: InputTable, moments: list[_Moment], start: datetime.datetime, passed: float
) -> Times | None:
    """The seconds since `start`, or None if there are no dates to go by."""
    in_cells = any(moment.dates for moment in moments)
    if not (in_cells or any(row["date"] for row in table.rows)):
        return None
    dates: list[tuple[datetime.date, ...]] = []
    for row, moment in zip(table.rows, moments, strict=True):
        if row["date"] and not moment.dates:
            dates.append(_dates(row, row["date"]))
        elif dates and not in_cells:  # a sheet may write each date only once
            dates.append(dates[-1])
        else:
            dates.append(moment.dates or _dates(row, row["onset"]))
    undated = start.date() == clock.UNDATED
    anchor = dates[0][0] if undated else start.date()
    days = np.array([min(((date - anchor).days for date in each), key=abs) for each in dates])
    written = DAY * days + [moment.seconds for moment in moments] - clock.time_of_day(start)
    if undated:
        if np.ptp(written) >= DAY:
            raise InputError(
                f"{table.path} covers several days, but its recording has no date. Keep only the "
                "recording's own rows, and give their times in seconds from its start."
            )
        return None
    since = _in_the_headers_zone(table, moments, written, passed, dated=True)
    if not in_cells and not days.any() and not _inside(since, passed).all():
        return None  # the column may only repeat the date on which the recording began
    return since


def _in_the_headers_zone(
    table: InputTable, moments: list[_Moment], written: Times, passed: float, dated: bool = False
) -> Times:
    """Seconds since the start, from the differences between two readings of a wall clock.

    A header states no zone. It is taken to be that of the table's earliest event, or else UTC.
    """

    def wrapped(seconds: Times) -> Times:
        return seconds if dated else seconds % DAY

    if all(moment.zone is None for moment in moments):
        return wrapped(written)
    for row, moment in zip(table.rows, moments, strict=True):
        if moment.zone is None:
            raise InputError(f"{row.where} states no offset from UTC, but other rows do. Add it.")
    zones = np.array([moment.zone for moment in moments])
    earliest = np.argsort(written - zones if dated else wrapped(written))
    readings = {zone: wrapped(written - zones + zone) for zone in (*zones[earliest].tolist(), 0.0)}
    best = max(readings, key=lambda zone: _inside(readings[zone], passed).sum())
    if best not in zones:
        logger.warning("%s fits its recording only if the header's clock is UTC.", table.path)
    return readings[best]


def _inside(seconds: Times, duration: float) -> np.ndarray:
    return (seconds >= 0) & (seconds <= duration)


def _are_times_of_day(
    table: InputTable,
    elapsed: Times,
    since: Times,
    start: datetime.datetime,
    duration: float,
    passed: float,
) -> bool:
    """Whether bare hh:mm:ss count from midnight, rather than from the recording's start."""
    if clock.time_of_day(start) == 0 or elapsed.max() >= DAY or since.min() > passed:
        return False
    if elapsed.min() > duration or (since.max() <= passed and elapsed.max() > duration + _FAR):
        return True
    if elapsed.max() <= duration and np.any((since > passed + _FAR) & (since < DAY - _FAR)):
        return False
    raise InputError(
        f"{table.path}: times such as '{table.rows[0]['onset']}' could count from the "
        f"recording's start or be the time of day (it began at {start:%H:%M:%S}). "
        f"Set {SETTING}.time to elapsed or clock."
    )
