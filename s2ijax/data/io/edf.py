"""EDF, EDF+ and BDF files, read a stretch at a time.

MNE's reader closes the gaps of EDF+D, takes an unknown unit for volts and resamples mixed rates
differently in each read. edfio's loads a BDF file whole. So these formats are read here.
"""

import dataclasses
import datetime
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float, UInt8

from s2ijax.data.io.annotations import Marks
from s2ijax.data.io.raw_source import Channel, Piece, Source, check_size, decoded
from s2ijax.errors import InputError

SUFFIXES = (".edf", ".bdf", ".rec")
_FIELDS = {
    **{"label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8},
    **{"digital low": 8, "digital high": 8, "filter": 80, "samples": 8},
}
_STAMP = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?)?)?")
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
        # Mapped anew for each read: the pages of a lasting map would add up to the whole file.
        offset = self.header_bytes + start * self.record_bytes
        try:
            shape = (stop - start, self.record_bytes)
            return np.asarray(np.memmap(self.path, np.uint8, "r", offset, shape))
        except (OSError, ValueError):
            raise InputError(
                f"{self.path} was moved or shortened while in use. Restore it and run again."
            ) from None

    def column(self, records: np.ndarray, signal: _Signal) -> UInt8[np.ndarray, "records bytes"]:
        return records[:, signal.first : signal.first + signal.samples * self.sample_bytes]

    def fetch(self, picks: Sequence[int], start: int, stop: int) -> Float[np.ndarray, "picks time"]:
        samples, width = self.signals[picks[0]].samples, self.sample_bytes
        records = self.map(start // samples, -(-stop // samples))
        skip = start % samples
        values = np.empty((len(picks), stop - start))
        for row, pick in zip(values, picks, strict=True):
            signal = self.signals[pick]
            raw = self.column(records, signal).reshape(-1)[skip * width :][: len(row) * width]
            if width == 2:
                row[:] = raw.view("<i2")
            else:
                row[:] = raw[2::3].view(np.int8) * 65536.0 + raw[1::3] * 256.0 + raw[::3]
            row *= signal.gain
            row += signal.zero
        return values


def read_edf(path: Path) -> Source:
    head, fields = _header(path)
    claimed, seconds = int(_number(path, head[236:244])), _number(path, head[244:252])
    width = 3 if head[0] == 0xFF else 2
    signals, texts, channels, record_bytes = [], [], [], 0
    for field in fields:
        label, samples = decoded(field["label"]), int(_number(path, field["samples"]))
        if samples < 0:
            raise _damaged(path, "a negative number of samples")
        if label.casefold() in ("edf annotations", "bdf annotations"):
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
    pieces: tuple[Piece, ...] = (Piece(0.0, count * seconds),)
    if head[193:197] == b"DF+D":
        pieces = _pieces(path, stamps - origin, seconds, sfreq)
    elif abs(stamps[-1] - origin - (count - 1) * seconds) > max(seconds, 1):
        notes.append(
            "read as continuous, as its header says, but its records' times disagree. "
            "If it has gaps, export it as EDF+D."
        )
    check_size(str(path), len(channels), sfreq, max(pieces[-1].stop, abs(origin)))
    onset, duration = (np.array([mark[i] for mark in marks], dtype=float) for i in (0, 1))
    return Source(
        str(path),
        tuple(channels),
        pieces,
        pieces[-1].stop,
        records.fetch,
        Marks(str(path), onset - origin, duration, tuple(mark[2] for mark in marks)),
        _start(head, origin),
        finite=True,
        patient=decoded(head[8:88]),
    ).noting(*notes)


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
    return gain, low - first * gain


def _start(head: bytes, fraction: float) -> datetime.datetime | None:
    try:
        places = (168, 171, 174, 176, 179, 182)
        day, month, year, hour, minute, second = (int(head[i : i + 2]) for i in places)
        full_year = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", head[88:168])
        year = int(full_year[1]) if full_year else year + (1900 if year >= 85 else 2000)
        start = datetime.datetime(year, month, day, hour, minute, second, tzinfo=datetime.UTC)
        return start + datetime.timedelta(seconds=fraction)
    except (ValueError, OverflowError):
        return None


def _annotations(
    records: _Records, texts: Sequence[_Signal], count: int
) -> tuple[Float[np.ndarray, " records"], list[tuple[float, float, str]]]:
    """When each record starts (NaN if it does not say), and every onset, duration and text."""
    stamps, marks = np.full(count if texts else 1, np.nan), []
    step = max(1, _SCAN_BYTES // records.record_bytes)
    for start in range(0, count if texts else 0, step):
        mapped = records.map(start, min(count, start + step))
        for signal in texts:
            for index, row in enumerate(records.column(mapped, signal), start):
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


def _pieces(
    path: Path, stamps: Float[np.ndarray, " records"], seconds: float, sfreq: float
) -> tuple[Piece, ...]:
    if np.isnan(stamps).any():
        raise _damaged(path, "the type EDF+D, but not every record has a start time")
    pieces, first, skipped = [], 0, 0.0
    tolerance = max(0.5 / sfreq, 1e-3)  # some systems round their stamps to the millisecond
    for index, lag in enumerate((stamps - seconds * np.arange(len(stamps))).tolist()):
        if lag < skipped - tolerance:
            raise _damaged(path, f"the type EDF+D, but record {index + 1} overlaps the one before")
        if lag > skipped + tolerance:
            pieces.append(Piece(first * seconds + skipped, index * seconds + skipped, skipped))
            first, skipped = index, lag
    return (*pieces, Piece(first * seconds + skipped, len(stamps) * seconds + skipped, skipped))
