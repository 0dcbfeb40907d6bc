"""EDF, EDF+ and BDF files, read a stretch at a time.

MNE's reader closes the gaps of EDF+D, takes an unknown unit for volts and resamples mixed rates
differently in each read. edfio's loads a BDF file whole. So these formats are read here.
"""

import dataclasses
import datetime
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int, UInt8

from s2ijax.errors import InputError
from s2ijax.io import clock
from s2ijax.io.annotations import Marks
from s2ijax.io.raw_source import Channel, Piece, Source, check_size, decoded, mapped

SUFFIXES = (".edf", ".bdf", ".rec")
_FIELDS = {
    **{"label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8},
    **{"digital low": 8, "digital high": 8, "filter": 80, "samples": 8},
}
_ANNOTATIONS = ("edf annotations", "bdf annotations")
_STAMP = re.compile(rb"([+-]\d{1,20}(?:\.\d*)?)(?:\x15(\d{1,20}(?:\.\d*)?)?)?")
_CODE_PAGES = (
    *("utf-8", "latin-1", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp932", "cp936", "cp949"),
)
_SCAN_BYTES = 32 * 2**20


@dataclasses.dataclass(frozen=True)
class _Signal:
    first: int
    """Its first byte in a record."""
    samples: int
    gain: float = 1.0
    zero: float = 0.0


@dataclasses.dataclass(frozen=True)
class _Records:
    path: Path
    header_bytes: int
    record_bytes: int
    sample_bytes: int
    signals: tuple[_Signal, ...]

    def map(self, start: int, stop: int) -> UInt8[np.ndarray, "records bytes"]:
        offset = self.header_bytes + start * self.record_bytes
        return mapped(self.path, offset, stop - start, self.record_bytes)

    def column(self, records: np.ndarray, signal: _Signal) -> UInt8[np.ndarray, "records bytes"]:
        return records[:, signal.first : signal.first + signal.samples * self.sample_bytes]

    def digital(self, picks: Sequence[int], start: int, stop: int) -> Int[np.ndarray, "picks time"]:
        samples, width = self.signals[picks[0]].samples, self.sample_bytes
        records = self.map(start // samples, -(-stop // samples))
        values = np.empty((len(picks), len(records), samples), np.int16 if width == 2 else np.int32)
        for row, pick in zip(values, picks, strict=True):
            raw = self.column(records, self.signals[pick])
            if width == 2:
                row[:] = raw.view("<i2")
            else:
                row[:] = raw[:, 2::3].view(np.int8)
                for byte in (1, 0):
                    row <<= 8
                    row |= raw[:, byte::3]
        return values.reshape(len(picks), -1)[:, start % samples :][:, : stop - start]

    def fetch(self, picks: Sequence[int], start: int, stop: int) -> Float[np.ndarray, "picks time"]:
        values = np.empty((len(picks), stop - start))
        for row, digital, pick in zip(values, self.digital(picks, start, stop), picks, strict=True):
            np.multiply(digital, self.signals[pick].gain, out=row)
            row += self.signals[pick].zero
        return values


def read_edf(path: Path) -> Source:
    """Open an EDF or BDF file, reading its annotations but none of its signals."""
    head, fields = _header(path)
    claimed, seconds = int(_number(path, head[236:244])), _number(path, head[244:252])
    width = 3 if head[0] == 0xFF else 2
    signals, texts, channels, record_bytes = [], [], [], 0
    for field in fields:
        label, samples = decoded(field["label"]), int(_number(path, field["samples"]))
        if samples < 0:
            raise _damaged(path, "a negative number of samples")
        if label.casefold() in _ANNOTATIONS:
            texts.append(_Signal(record_bytes, samples))
        elif samples:
            if seconds <= 0:
                raise _damaged(path, "records of no duration")
            gain, zero = _calibration(field)
            signals.append(_Signal(record_bytes, samples, gain, zero))
            unit = decoded(field["unit"].replace(b"\x83\xca", b"u"))  # Shift JIS for µ
            channels.append(Channel(label, samples / seconds, unit, bad=gain == 0))
        record_bytes += samples * width
    if not channels:
        raise InputError(f"{path} holds annotations but no signals. Give the recording's own file.")
    sfreq = max(channel.sfreq for channel in channels)
    check_size(str(path), len(channels), sfreq, claimed * seconds)

    records = _Records(path.absolute(), 256 * (len(fields) + 1), record_bytes, width, (*signals,))
    count, notes = (path.stat().st_size - records.header_bytes) // record_bytes, []
    if count < 1:
        raise _damaged(path, f"records of {record_bytes} bytes, and the file holds not even one")
    if count < claimed:
        notes.append(f"cut short: reading {count} whole records of the {claimed} in its header.")
    elif 0 < claimed < count:
        notes.append(f"ignoring what follows the {claimed} records that its header counts.")
        count = claimed

    stamps, marks = _annotations(records, texts, count)
    origin = 0.0 if np.isnan(stamps[0]) else float(stamps[0])
    onset, duration = (np.array([mark[i] for mark in marks], dtype=float) for i in (0, 1))
    onset, period = onset - origin, seconds
    pieces: tuple[Piece, ...] = (Piece(0.0, count * seconds),)
    if head[193:197] == b"DF+D":
        period, starts, pieces = _timed(path, stamps - origin, seconds, sfreq)
        # What the steady clock leaves unexplained is taken out of each annotation's time.
        if np.abs(slips := starts - (stamps - origin)).max() > max(0.5 / sfreq, 1e-3):
            onset = onset + np.interp(onset, stamps - origin, slips)
    elif abs(stamps[-1] - origin - (count - 1) * seconds) > max(seconds, 1):
        notes.append(
            "read as continuous, as its header says, but its records' times disagree. "
            "If it has gaps, export it as EDF+D."
        )
    check_size(str(path), len(channels), sfreq, max(pieces[-1].stop, abs(origin)))
    if period != seconds:
        channels = [dataclasses.replace(c, sfreq=c.sfreq * seconds / period) for c in channels]
        notes.append(
            f"its records' times drift by {1e6 * (period / seconds - 1):+.0f} parts in a million. "
            "They are followed, rather than its stated rate."
        )
    source = Source(
        str(path),
        tuple(channels),
        pieces,
        pieces[-1].stop,
        records.fetch,
        _marks(path, onset, duration, [mark[2] for mark in marks], channels),
        _start(head, origin),
        finite=True,
        patient=_patient(head),
        drift=count * (period - seconds),
        digital=records.digital,
    ).noting(*notes)
    return source.paused(_biosemi_pauses(source, records, count))


def read_edf_marks(
    path: Path, channels: Sequence[Channel]
) -> tuple[Marks, datetime.datetime | None]:
    """The annotations of a file that may have no signals, and the time from which they count."""
    head, fields = _header(path)
    if any(decoded(field["label"]).casefold() not in _ANNOTATIONS for field in fields):
        source = read_edf(path)
        return source.marks, source.meas_date
    width, sizes = 3 if head[0] == 0xFF else 2, [int(_number(path, f["samples"])) for f in fields]
    texts = [_Signal(width * sum(sizes[:index]), size) for index, size in enumerate(sizes)]
    records = _Records(path, 256 * (len(fields) + 1), width * sum(sizes), width, ())
    count = (path.stat().st_size - records.header_bytes) // records.record_bytes
    if count < max(_number(path, head[236:244]), 1):
        raise _damaged(path, "more records than the file holds")
    stamps, marks = _annotations(records, texts, count)
    origin = float(np.nan_to_num(stamps[0]))
    onset, duration = (np.array([mark[i] for mark in marks], dtype=float) for i in (0, 1))
    labels = [mark[2] for mark in marks]
    return _marks(path, onset - origin, duration, labels, channels), _start(head, origin)


def _marks(
    path: Path,
    onset: np.ndarray,
    duration: np.ndarray,
    texts: list[str],
    channels: Sequence[Channel],
) -> Marks:
    """MNE writes an annotation of one channel as `text@@channel`."""
    names = {channel.name for channel in channels}
    parts = [text.rpartition("@@") for text in texts]
    named = tuple((name,) if mark and name in names else () for _, mark, name in parts)
    bare = (part[0] if name else text for text, part, name in zip(texts, parts, named, strict=True))
    return Marks(str(path), onset, duration, tuple(bare), named)


def _patient(head: bytes) -> str:
    """The patient's field, and the hospital's code for the recording."""
    recording = decoded(head[88:168]).split()
    code = recording[2:3] if recording[:1] == ["Startdate"] else []
    # Annotations are UTF-8, while a header is often in the computer's own code page.
    names = {head[8:88].decode(encoding, "ignore") for encoding in _CODE_PAGES}
    return " ".join([*sorted(names), *code])


def _biosemi_pauses(source: Source, records: _Records, count: int) -> Iterator[clock.Pause]:
    """Bit 16 of BioSemi's Status channel rises when saving resumes after a pause."""
    for index, (channel, signal) in enumerate(zip(source.channels, records.signals, strict=True)):
        # A writer that rescales the channel, or has only 16 bits, does not keep that bit.
        as_recorded = (
            records.sample_bytes == 3 and min(abs(signal.gain - g) for g in (1, 1 / 32)) < 1e-4
        )
        if channel.name.casefold() == "status" and as_recorded:
            step = max(1, _SCAN_BYTES // records.record_bytes) * signal.samples
            for start in range(0, count * signal.samples, step):
                stop = min(count * signal.samples, start + step + 1)
                resumed = (records.digital([index], start, stop)[0] >> 16) & 1
                for sample in np.flatnonzero(np.diff(resumed) > 0).tolist():
                    yield clock.Pause((start + sample + 1) / channel.sfreq, math.nan)


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(
        f"{path} is not a sound EDF or BDF file: its header gives {fault}. "
        "Copy or export the recording again."
    )


def _number(path: Path, text: bytes) -> float:
    number = _float(text)
    if not np.isfinite(number):
        # The bytes are not quoted: in a shifted header they may be the patient's name.
        raise _damaged(path, "no number where a size belongs")
    return number


def _float(text: bytes) -> float:
    try:
        return float(text.strip(b" \0").replace(b",", b"."))
    except ValueError:
        return np.nan


def _header(path: Path) -> tuple[bytes, list[dict[str, bytes]]]:
    with path.open("rb") as file:
        head = file.read(256)
        count = int(_number(path, head[252:256]))
        check_size(str(path), count)
        fields: list[dict[str, bytes]] = [{} for _ in range(count)]
        for (key, width), index in itertools.product(_FIELDS.items(), range(count)):
            fields[index][key] = file.read(width).strip(b" \0")
    if _number(path, head[184:192]) != 256 * (count + 1):
        raise _damaged(path, f"a length that does not fit its {count} signals")
    return head, fields


def _calibration(field: dict[str, bytes]) -> tuple[float, float]:
    """Gain and zero. Both are 0 for a channel with no valid range, which then counts as bad."""
    low, high, first, last = (
        _float(field[key]) for key in ("low", "high", "digital low", "digital high")
    )
    if first == last or not np.isfinite([low, high, first, last]).all():
        return 0.0, 0.0
    gain = (high - low) / (last - first)
    zero = low - first * gain
    return (gain, zero) if 1e-20 < abs(gain) < 1e12 and abs(zero) < 1e18 else (0.0, 0.0)


def _start(head: bytes, fraction: float) -> datetime.datetime | None:
    """The first sample's time. After 2084 the year is `yy`, and only `Startdate` gives it."""
    time = re.fullmatch(rb" ?(\d\d?)\D ?(\d\d?)\D ?(\d\d?) *", head[176:184])
    if time is None or int(time[1]) > 23 or max(int(time[2]), int(time[3])) > 59:
        return None
    short = re.fullmatch(rb" ?(\d\d?)\D ?(\d\d?)\D ?(\d\d?|yy) *", head[168:176].lower())
    long = re.match(rb"Startdate (\d\d)-([A-Za-z]{3})-(\d{4})", head[88:168])
    readings = []
    if long:
        readings.append((int(long[3]), clock.month_number(long[2].decode()), int(long[1])))
    if short and short[3] != b"yy":
        readings.append((clock.full_year(int(short[3])), int(short[2]), int(short[1])))
    seconds = 3600 * int(time[1]) + 60 * int(time[2]) + int(time[3])
    date = clock.first_date(*readings)
    return clock.wall_clock(date, seconds + fraction) if date or seconds else None


def _annotations(
    records: _Records, texts: Sequence[_Signal], count: int
) -> tuple[Float[np.ndarray, " records"], list[tuple[float, float, str]]]:
    """When each record starts (NaN if it does not say), and every onset, duration and text."""
    stamps, marks = np.full(count if texts else 1, np.nan), []
    step = max(1, _SCAN_BYTES // records.record_bytes)
    for start in range(0, count if texts else 0, step):
        batch = records.map(start, min(count, start + step))
        for signal in texts:
            for index, row in enumerate(records.column(batch, signal), start):
                for place, (onset, duration, text) in enumerate(_lists(row.tobytes())):
                    if text:
                        marks.append((onset, duration, text))
                    elif place == 0 and signal is texts[0]:
                        stamps[index] = onset
    return stamps, marks


def _lists(record: bytes) -> Iterator[tuple[float, float, str]]:
    for listed in record.rstrip(b"\0").split(b"\0"):
        items = listed.split(b"\x14")[:-1]
        stamp = _STAMP.fullmatch(items[0]) if items else None
        if stamp is None:
            continue
        for index, item in enumerate(items[1:], 1):
            # Nihon Kohden leaves out the zero byte between lists.
            inner = _STAMP.fullmatch(item) if not items[1] and index < len(items) - 1 else None
            if inner:
                stamp = inner
            else:
                yield float(stamp[1]), float(stamp[2] or 0), decoded(item).strip()


def _timed(
    path: Path, stamps: Float[np.ndarray, " records"], seconds: float, sfreq: float
) -> tuple[float, Float[np.ndarray, " records"], tuple[Piece, ...]]:
    """A record's true length, when each starts, and the unbroken stretches of an EDF+D file."""
    if not np.isfinite(stamps).all():
        raise _damaged(path, "the type EDF+D, but not every record has a start time")
    if (timing := clock.record_times(stamps, seconds, sfreq)) is None:
        record = np.argmin(np.diff(stamps)) + 2
        raise _damaged(path, f"the type EDF+D, but record {record} overlaps the one before")
    period, skipped = timing
    edges = [0, *(np.flatnonzero(np.diff(skipped)) + 1).tolist(), len(stamps)]
    lags = skipped.tolist()
    pieces = tuple(
        Piece(first * period + lags[first], last * period + lags[first], lags[first])
        for first, last in itertools.pairwise(edges)
    )
    return period, period * np.arange(len(stamps)) + skipped, pieces
