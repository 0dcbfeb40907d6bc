"""A file's clock: how its time line relates to the time that passed on the ward.

The time line is what onsets count. It includes the gaps of EDF+D, as viewers of that format do. In
other formats it skips each pause, so that an onset times the rate is still a stored sample.
"""

import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

DAY = 86400.0
UNDATED = datetime.date(1985, 1, 1)
"""The date that EDF+ gives to a recording without one. Its time of day still holds."""
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PLACEHOLDERS = {datetime.datetime(year, 1, 1, tzinfo=datetime.UTC) for year in (1970, 1985, 2000)}
"""What writers put in a header that has neither date nor time."""
_MOST_DRIFT = 0.005
"""Two clocks that differ by a larger share are not drifting: there is a gap after each record."""
_MOST_JITTER = 0.05

Times = Float[np.ndarray, " times"]


class Pause(NamedTuple):
    """Time that passed between two neighbouring samples."""

    at: float
    """Its place on the time line, in seconds."""
    seconds: float
    """NaN if the file does not say."""


def month_number(text: str) -> int:
    """The month in digits or by its English name. 0 for other text."""
    if text.isdecimal():
        return int(text)
    return _MONTHS.index(text[:3].lower()) + 1 if text[:3].lower() in _MONTHS else 0


def first_date(*readings: tuple[int, int, int]) -> datetime.date | None:
    """The first year, month and day that the calendar has."""
    for year, month, day in readings:
        try:
            if year < 9999:
                return datetime.date(year, month, day)
        except (ValueError, OverflowError):
            continue
    return None


def full_year(year: int) -> int:
    """Two digits stand for 1985 to 2084, as in EDF."""
    return year if year >= 100 else year + (1900 if year >= 85 else 2000)


def wall_clock(date: datetime.date | None, seconds: float) -> datetime.datetime:
    """A time of day on a date. Headers hold the ward's clock, which MNE labels UTC in any zone."""
    midnight = datetime.datetime.combine(date or UNDATED, datetime.time(), datetime.UTC)
    return midnight + datetime.timedelta(seconds=seconds)


def time_of_day(moment: datetime.datetime) -> float:
    """Seconds since midnight."""
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def seconds_apart(
    first: datetime.datetime | None, second: datetime.datetime | None, lengths: tuple[float, float]
) -> float | None:
    """How much later one recording began than another.

    Args:
        first: The start of one.
        second: The start of the other.
        lengths: The seconds that each lasts, which tell the day where a date is missing.

    Returns:
        Seconds, or None if the starts do not say.
    """
    if first is None or second is None or {first, second} & _PLACEHOLDERS:
        return None
    if UNDATED not in (first.date(), second.date()):
        return (second - first).total_seconds()
    nearest = round((time_of_day(second) - time_of_day(first) + DAY / 2) % DAY - DAY / 2, 6)
    days = (nearest - DAY, nearest, nearest + DAY)
    overlapping = [offset for offset in days if -lengths[1] < offset < lengths[0]]
    return None if len(overlapping) > 1 else next(iter(overlapping), nearest)


def stated_pauses(places: Times, clock: Times, tolerance: float) -> tuple[Pause, ...]:
    """The pauses that readings of a clock show.

    Args:
        places: Ascending seconds on the time line.
        clock: What the clock showed at each, in seconds from any origin.
        tolerance: Smaller jumps are the clock's rounding.

    Returns:
        A pause wherever the clock jumps. One in which it goes back has no known length.
    """
    pauses, counted = [], 0.0
    lags = (clock - places) - (clock - places)[:1]
    for index in np.flatnonzero(np.abs(np.diff(lags)) > tolerance) + 1:
        # Measured from the start, so that the drift since the last pause does not add up.
        seconds, counted = float(lags[index] - counted), float(lags[index])
        pauses.append(Pause(float(places[index]), seconds if seconds >= 0 else math.nan))
    return tuple(pauses)


def with_pauses(times: Times, pauses: Sequence[Pause]) -> Times:
    """Times on the time line, as seconds that had passed. Unknown pauses count as none."""
    places, before = _totals(pauses)
    return times + before[np.searchsorted(places, times + 1e-9, side="right")]


def without_pauses(elapsed: Times, pauses: Sequence[Pause]) -> Times:
    """Undo `with_pauses`. A moment inside a pause is put at its join, which no trial crosses."""
    places, before = _totals(pauses)
    ended = np.searchsorted(places + before[1:], elapsed, side="right")
    return np.minimum(elapsed - before[ended], np.append(places, np.inf)[ended])


def _totals(pauses: Sequence[Pause]) -> tuple[Times, Times]:
    """Each pause's place, and the sum of the pauses before each stretch."""
    places, lengths = np.reshape(pauses, (-1, 2)).T
    return places, np.cumsum(np.r_[0.0, np.nan_to_num(lengths)])


def record_times(stamps: Times, seconds: float, sfreq: float) -> tuple[float, Times] | None:
    """Tell gaps from drift and rounding in the time stamps of equal records.

    Args:
        stamps: When each record starts, from 0.
        seconds: The length that the header gives a record.
        sfreq: The fastest channel's rate.

    Returns:
        A record's length by the stamps' clock, and the sum of the gaps before each record. None if
        records overlap.
    """
    excess = np.diff(stamps) - seconds
    slight = excess[np.abs(excess) <= _MOST_DRIFT * seconds]
    usual = float(np.median(slight)) if len(slight) > max(len(excess) / 2, 2) else 0.0
    # No gap makes a record early, so the earliest shows how far the stamps scatter.
    scatter = usual - excess.min(initial=usual)
    if scatter > max(min(_MOST_JITTER, seconds / 4), 0.5 / sfreq):
        return None
    tolerance = max(0.5 / sfreq, 1.001e-3, 1.5 * scatter)
    is_gap = excess - usual > tolerance
    drift = excess[~is_gap]
    if abs(drift.sum()) > 2 * tolerance:
        if abs(drift.mean()) > _MOST_DRIFT * seconds:
            return None
        seconds += float(drift.mean())
    lags = stamps - seconds * np.arange(len(stamps))
    return seconds, np.maximum.accumulate(np.where(np.r_[False, is_gap], lags, 0.0))
