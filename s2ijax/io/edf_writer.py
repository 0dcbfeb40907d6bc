"""EDF+ files, written a stretch at a time. edfio and MNE need the whole signal in memory.

Gaps are filled with zeros and annotated, because many readers close those of EDF+D and so would
show everything after one at the wrong time.
"""

import dataclasses
import datetime
import math
from collections import Counter
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from jaxtyping import Float

from s2ijax.intervals import Spans
from s2ijax.io.clock import UNDATED

GAP = "BAD_no_estimate"
Mark = tuple[float, float, str]
"""An annotation's onset and duration in seconds, and its text."""

_FULL_SCALE = 32767
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_STAMP_BYTES, _MARK_BYTES = 24, 64
_SPARE_BYTES = 192
"""Each record's room for the marks that are known only at the end: about five of them."""
_FURTHEST = 100
"""How many records are tried for a mark."""
_SIGNAL_BYTES = 61440 - 4096
"""The largest data record that the specification allows, less some room for annotations."""
_RECORDS_AT_ONCE = 600


@dataclasses.dataclass(frozen=True)
class Header:
    """It has no field for a patient."""

    labels: Sequence[str]
    sfreq: float
    length: int
    """Samples, gaps included."""
    limit: int
    """The largest value that can be stored, in µV."""
    origin: str
    """What made the signals."""
    start: datetime.datetime | None
    gaps: Spans
    band: tuple[float, float] | None = None
    """The edges of the band-pass in Hz."""


class EdfWriter:
    """Give `write` stretches in time order, then call `finish`. It is then a `Signal`."""

    def __init__(self, file: BinaryIO, header: Header) -> None:
        self.clipped = 0
        """How many values lay beyond the limit."""
        self.unmarked = 0
        """How many of the marks given to `finish` found no room."""
        self._file, self._header = file, header
        self._lag = header.start.microsecond / 1e6 if header.start else 0.0
        self._samples, self._seconds = _record_shape(header.sfreq, len(header.labels))
        self._records, self._written = math.ceil(header.length / self._samples), 0
        # The last record is padded, which is one more stretch with no estimate.
        end, self._gaps = self._records * self._samples, list(header.gaps)
        if end > header.length:
            open_ended = self._gaps and self._gaps[-1][1] == header.length
            self._gaps.append((self._gaps.pop()[0] if open_ended else header.length, end))
        crowd = Counter(low // self._samples for low, _ in self._gaps)
        self._text_bytes = _STAMP_BYTES + _MARK_BYTES * max([0, *crowd.values()]) + _SPARE_BYTES
        self._record_bytes = 2 * len(header.labels) * self._samples + self._text_bytes
        self._pending = np.zeros((len(header.labels), 0), "<i2")
        self._head_bytes = file.write(self._head())

    def write(self, start: int, values: Float[np.ndarray, "channels time"]) -> None:
        """Add µV from sample `start` on. Any samples that were skipped are zero."""
        self._skip_to(start)
        digital = values * (_FULL_SCALE / self._header.limit)
        np.rint(digital, out=digital)
        if max(digital.max(initial=0), -digital.min(initial=0)) > _FULL_SCALE:
            self.clipped += int(np.count_nonzero(np.abs(digital) > _FULL_SCALE))
            digital = np.clip(digital, -_FULL_SCALE, _FULL_SCALE)
        self._append(digital.astype("<i2"))

    def finish(self, marks: Sequence[Mark] = ()) -> None:
        """Complete the last record, and annotate the gaps and as many of `marks` as fit.

        Each goes into the record in which it starts, where a reader of part of the file looks for
        it. If that is full, it goes into the next that is not.
        """
        self._skip_to(self._records * self._samples)
        sfreq, texts = self._header.sfreq, dict[int, bytes]()
        gaps = [(low / sfreq, (high - low) / sfreq, GAP) for low, high in self._gaps]
        for onset, duration, label in (*gaps, *marks):
            times = f"+{_decimal(self._lag + onset)}\x15{_decimal(duration)}"
            entry = f"{times}\x14{label:.30}\x14\0".encode("ascii", "replace")
            own = min(math.floor(round(onset / self._seconds, 6)), self._records - 1)
            for record in range(own, min(own + _FURTHEST, self._records)):
                text = texts.get(record, self._stamp(record)) + entry
                if len(text) <= self._text_bytes:
                    texts[record] = text
                    break
            else:
                self.unmarked += 1
        for record, text in sorted(texts.items()):
            self._file.seek(self._head_bytes + (record + 1) * self._record_bytes - self._text_bytes)
            self._file.write(text)

    @property
    def sfreq(self) -> float:
        return self._header.sfreq

    @property
    def spans(self) -> Spans:
        return ((0, self._header.length),)

    def read(self, start: int, stop: int) -> Float[np.ndarray, "channels time"]:
        """The µV that were stored. The file must be open for reading too."""
        first, skipped = divmod(start, self._samples)
        count, channels = math.ceil(stop / self._samples) - first, len(self._header.labels)
        self._file.seek(self._head_bytes + first * self._record_bytes)
        stored = np.frombuffer(self._file.read(count * self._record_bytes), "<i2")
        records = stored.reshape(count, self._record_bytes // 2)[:, : channels * self._samples]
        digital = records.reshape(count, channels, self._samples).swapaxes(0, 1)
        step = np.float32(self._header.limit / _FULL_SCALE)
        return digital.reshape(channels, -1)[:, skipped : skipped + stop - start] * step

    def _skip_to(self, sample: int) -> None:
        while missing := sample - self._written * self._samples - self._pending.shape[1]:
            count = min(missing, _RECORDS_AT_ONCE * self._samples)
            self._append(np.zeros((len(self._pending), count), "<i2"))

    def _append(self, digital: np.ndarray) -> None:
        pending = np.hstack([self._pending, digital])
        count = pending.shape[1] // self._samples
        whole, self._pending = np.hsplit(pending, [count * self._samples])
        if count:
            signals = whole.reshape(len(whole), count, -1).swapaxes(0, 1).reshape(count, -1)
            stamps = b"".join(
                self._stamp(self._written + i).ljust(self._text_bytes, b"\0") for i in range(count)
            )
            texts = np.frombuffer(stamps, "<i2").reshape(count, -1)
            self._file.write(np.hstack([signals, texts]).tobytes())
            self._written += count

    def _stamp(self, record: int) -> bytes:
        """A record's start time, which opens its annotations."""
        return f"+{_decimal(self._lag + record * self._seconds)}\x14\x14\0".encode()

    def _head(self) -> bytes:
        header, count = self._header, len(self._header.labels) + 1
        start = header.start or datetime.datetime.combine(UNDATED, datetime.time())
        # Two digits stand for 1985 to 2084. EDFlib refuses any other year, so that is left out.
        dated = start.date() != UNDATED and 1985 <= start.year <= 2084
        day = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if dated else "X"
        band = "HP:{:g}Hz LP:{:g}Hz".format(*header.band) if header.band else ""
        fields: list[tuple[int, object]] = [
            (8, 0),
            (80, "X X X X"),
            (80, f"Startdate {day} X X {header.origin.replace(',', '').replace(' ', '_')}"),
            (8, f"{start if dated else UNDATED:%d.%m.%y}"),
            (8, f"{start:%H.%M.%S}"),
            (8, 256 * (count + 1)),
            (44, "EDF+C"),
            (8, self._records),
            (8, _decimal(self._seconds)),
            (4, count),
            *((16, label) for label in (*header.labels, "EDF Annotations")),
        ]
        for width, signals, annotations in (
            (80, f"Estimate from scalp EEG: {header.origin}", ""),
            (8, "uV", ""),
            (8, -header.limit, -1),
            (8, header.limit, 1),
            (8, -_FULL_SCALE, -32768),
            (8, _FULL_SCALE, 32767),
            (80, band, ""),
            (8, self._samples, self._text_bytes // 2),
            (32, "", ""),
        ):
            fields += [(width, signals)] * (count - 1) + [(width, annotations)]
        return "".join(f"{v!s:<{w}.{w}}" for w, v in fields).encode("ascii", "replace")


def _record_shape(sfreq: float, channels: int) -> tuple[int, float]:
    """The samples and seconds in a data record.

    The header gives the seconds in eight characters. Among the records that are small enough, this
    is the one whose rate they state most exactly, and then the one nearest to a second.
    """
    most = min(_SIGNAL_BYTES // (2 * channels), math.floor(9.99 * sfreq))
    samples = np.arange(1, max(most, 1) + 1)
    seconds = (samples / sfreq).round(6)
    error = np.abs(seconds * sfreq / samples - 1).round(12)
    best = np.lexsort((np.abs(np.log(seconds)), error))[0]
    return int(samples[best]), float(seconds[best])


def _decimal(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def estimate_labels(contacts: Sequence[str]) -> list[str]:
    """Channel names that nobody takes for measurements, within EDF's 16 ASCII characters."""
    labels = [f"est-{name}".encode("ascii", "replace").decode()[:16] for name in contacts]
    if len(set(labels)) < len(labels):
        labels = [f"est{i}{label[3:]}"[:16] for i, label in enumerate(labels, 1)]
    return labels
