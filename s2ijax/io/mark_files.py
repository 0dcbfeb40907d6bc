"""A file of marks in any format -> those marks, on their recording's time line."""

import dataclasses
import datetime
import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from s2ijax.config.data import Events
from s2ijax.errors import InputError
from s2ijax.io import clock, edf, mne_files, temple
from s2ijax.io.annotations import Marks, annotation_marks, read_marks
from s2ijax.io.event_times import SETTING
from s2ijax.io.open_file import open_source
from s2ijax.io.raw_source import Source
from s2ijax.io.unreadable import check_content, opening

logger = logging.getLogger(__name__)

_MNE_TEXT = re.compile(rb"\W*MNE-Annotations\W+(?:orig_time\W+(\d[\d :.+T-]+))?")
_MNE_CSV = re.compile(rb"\W*onset,duration,description.*\n(\d{4})-\d\d-\d\d \d\d:")
_NO_DATE = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
"""What the times in MNE's CSV count from, if their recording has no date."""
_WITH_SIGNALS = (".vhdr", ".vmrk", ".lay", ".set", ".trc")


def read_mark_file(
    path: Path,
    settings: Events,
    source: Source,
    sfreq: Sequence[float],
    recording: Path | None = None,
    subject: str = "",
) -> Marks:
    """Read a table, annotations that were saved apart, or those of another copy of a recording.

    Args:
        path: The file of marks.
        settings: How to read a table.
        source: The recording that the marks are about.
        sfreq: Each rate that its EEG has.
        recording: Its file, for a table that lists several.
        subject: Its person, for a table that lists several.

    Returns:
        The marks, in seconds from the recording's first sample.
    """
    check_content(path, workbook=True)
    suffix, head = Path(path.name.lower().removesuffix(".gz")).suffix, opening(path, 256)
    start = source.meas_date
    # MNE drops the fraction of a second in an EDF file's start.
    in_edf = Path(source.name).suffix.lower() in edf.SUFFIXES
    mnes_start = start.replace(microsecond=0) if start and in_edf else start

    def table(
        start: datetime.datetime | None,
        pauses: Sequence[clock.Pause],
        duration: float = source.duration,
    ) -> Marks:
        return read_marks(
            path,
            settings,
            sfreq=sfreq,
            duration=duration,
            start=start,
            pauses=pauses,
            gaps=source.gaps,
            recording=recording,
            subject=subject,
        )

    if suffix == temple.SUFFIX and not head.startswith(b"0       "):
        return temple.read_rec(path)
    if suffix in edf.SUFFIXES:
        with mne_files.reading(str(path)):
            return _moved(*edf.read_edf_marks(path, source.channels), start, source, settings)
    if suffix in _WITH_SIGNALS:
        other = open_source(path, whole=True)
        marks = dataclasses.replace(other.marks, source=str(path))
        return _moved(marks, other.meas_date, start, source, settings)
    if suffix == ".fif":
        import mne

        with mne_files.reading(str(path)), mne.use_log_level("error"):
            saved = mne.read_annotations(path)
        marks, origin = annotation_marks(saved, str(path)), saved.orig_time
    elif match := _MNE_TEXT.match(head):
        marks, origin = table(None, (), math.inf), match[1] and _stated_time(path, match[1])
    elif match := _MNE_CSV.match(head):
        # Its dates are an origin plus the time line's seconds, and so leave out any pause.
        if match[1] != b"1970":
            return table(mnes_start, ())
        marks, origin = table(_NO_DATE, (), source.duration + source.cropped), None
    else:
        return temple.recognised(table(start, source.pauses), head)
    if origin:
        return _moved(marks, origin, mnes_start, source, settings)
    return _from_first_sample(marks, source)


def _stated_time(path: Path, text: bytes) -> datetime.datetime:
    try:
        time = datetime.datetime.fromisoformat(text.decode().strip())
    except ValueError:
        raise InputError(
            f"{path}: orig_time is not like 2024-01-31 01:02:03. Correct it."
        ) from None
    return time if time.tzinfo else time.replace(tzinfo=datetime.UTC)


def _moved(
    marks: Marks,
    origin: datetime.datetime | None,
    start: datetime.datetime | None,
    source: Source,
    settings: Events,
) -> Marks:
    """Marks that count from `origin`, for a recording whose first sample was taken at `start`."""
    lead = clock.seconds_apart(start, origin, (source.duration, marks.onset.max(initial=0) + 1))
    if start and origin and abs((start - origin).total_seconds() - source.cropped) < 1e-3:
        lead = -source.cropped  # This holds even for the date that anonymising gives to all.
    if lead is None:
        return _from_first_sample(marks, source)
    if abs(lead) < 1e-3 or not len(marks.onset):
        return marks
    when = f"{abs(lead):g} s {'after' if lead > 0 else 'before'} its recording starts"
    if settings.time != "auto":
        logger.warning("%s counts from %s, which %s.time overrides.", marks.source, when, SETTING)
        return marks
    # The other file's pauses are unknown, and are taken to be this one's.
    onset = marks.onset + (
        lead if lead < 0 else clock.without_pauses(np.array([lead]), source.pauses)
    )
    if lead != -source.cropped and not np.any((onset >= 0) & (onset <= source.duration)):
        raise InputError(
            f"{marks.source} counts from {when}, which puts every mark outside it. Check that it "
            f"is this recording's. If a clock or date was changed, set {SETTING}.time to seconds."
        )
    logger.warning("%s counts from %s. Its marks are moved to fit.", marks.source, when)
    return dataclasses.replace(marks, onset=onset)


def _from_first_sample(marks: Marks, source: Source) -> Marks:
    """Without a date, MNE's annotations do not say whether they count what was cropped off."""
    if not source.cropped or not len(marks.onset):
        return marks
    onset = marks.onset - source.cropped
    if np.isin(onset.round(2), source.marks.onset.round(2)).mean() > 0.5:
        return dataclasses.replace(marks, onset=onset)
    logger.warning(
        "%s states no origin, and %g s were cropped off its recording's start. Its times are taken "
        "to count from the first sample that is left. If they do not, subtract those seconds.",
        *(marks.source, source.cropped),
    )
    return marks
