"""EDF+ files, written a stretch at a time. edfio and MNE need the whole signal in memory.

Gaps are filled with zeros and annotated, because many readers close those of EDF+D and so would
show everything after one at the wrong time.
"""

import dataclasses
import datetime
import fractions
import math
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from jaxtyping import Float

from s2ijax.data.cohort import Spans

GAP = "BAD_no_estimate"
_FULL_SCALE = 32767
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_STAMP_BYTES, _GAP_BYTES = 24, 64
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


class EdfWriter:
    """Give `write` stretches in time order, then call `finish`."""

    def __init__(self, file: BinaryIO, header: Header) -> None:
        self.clipped = 0
        """How many values lay beyond the limit."""
        self._file, self._header = file, header
        rate = fractions.Fraction(header.sfreq).limit_denominator(1000)
        self._samples, self._seconds = rate.numerator, rate.denominator
        self._records, self._written = math.ceil(header.length / self._samples), 0
        # The last record is padded, which is one more stretch with no estimate.
        end, self._gaps = self._records * self._samples, list(header.gaps)
        if end > header.length:
            open_ended = self._gaps and self._gaps[-1][1] == header.length
            self._gaps.append((self._gaps.pop()[0] if open_ended else header.length, end))
        self._gaps_each = math.ceil(len(self._gaps) / self._records)
        self._text_bytes = _STAMP_BYTES + _GAP_BYTES * self._gaps_each
        self._pending = np.zeros((len(header.labels), 0), "<i2")
        file.write(self._head())

    def write(self, start: int, values: Float[np.ndarray, "channels time"]) -> None:
        """Add µV from sample `start` on. Any samples that were skipped are zero."""
        self._skip_to(start)
        digital = np.rint(values * (_FULL_SCALE / self._header.limit))
        self.clipped += int(np.count_nonzero(np.abs(digital) > _FULL_SCALE))
        self._append(np.clip(digital, -_FULL_SCALE, _FULL_SCALE).astype("<i2"))

    def finish(self) -> None:
        self._skip_to(self._records * self._samples)

    def _skip_to(self, sample: int) -> None:
        while missing := sample - self._written * self._samples - self._pending.shape[1]:
            count = min(missing, _RECORDS_AT_ONCE * self._samples)
            self._append(np.zeros((len(self._pending), count), "<i2"))

    def _append(self, digital: np.ndarray) -> None:
        self._pending = np.hstack([self._pending, digital])
        while self._pending.shape[1] >= self._samples:
            self._file.write(self._pending[:, : self._samples].tobytes() + self._annotations())
            self._pending = self._pending[:, self._samples :]
            self._written += 1

    def _annotations(self) -> bytes:
        """The next record's start time, and its share of the list of gaps."""
        sfreq, start = self._header.sfreq, self._header.start
        lag = start.microsecond / 1e6 if start else 0.0
        text = f"+{_decimal(lag + self._written * self._seconds)}\x14\x14\0"
        first = self._written * self._gaps_each
        for low, high in self._gaps[first : first + self._gaps_each]:
            onset, duration = _decimal(lag + low / sfreq), _decimal((high - low) / sfreq)
            text += f"+{onset}\x15{duration}\x14{GAP}\x14\0"
        return text.encode().ljust(self._text_bytes, b"\0")

    def _head(self) -> bytes:
        header, count = self._header, len(self._header.labels) + 1
        start = header.start or datetime.datetime(1985, 1, 1)
        dated = header.start and 1985 <= start.year <= 2084
        day = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if dated else "X"
        fields: list[tuple[int, object]] = [
            (8, 0),
            (80, "X X X X"),
            (80, f"Startdate {day} X X {header.origin.replace(',', '').replace(' ', '_')}"),
            (8, f"{start:%d.%m.%y}" if dated else "01.01.85"),
            (8, f"{start:%H.%M.%S}"),
            (8, 256 * (count + 1)),
            (44, "EDF+C"),
            (8, self._records),
            (8, self._seconds),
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
            (80, "", ""),
            (8, self._samples, self._text_bytes // 2),
            (32, "", ""),
        ):
            fields += [(width, signals)] * (count - 1) + [(width, annotations)]
        return "".join(f"{v!s:<{w}.{w}}" for w, v in fields).encode("ascii", "replace")


def _decimal(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def estimate_labels(contacts: Sequence[str]) -> list[str]:
    """Channel names that nobody takes for measurements, within EDF's 16 ASCII characters."""
    labels = [f"est-{name}".encode("ascii", "replace").decode()[:16] for name in contacts]
    if len(set(labels)) < len(labels):
        labels = [f"est{i}{label[3:]}"[:16] for i, label in enumerate(labels, 1)]
    return labels
