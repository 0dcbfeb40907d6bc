"""A filtered signal kept as it is scanned, so that a recording is decoded only once."""

import dataclasses
import tempfile
import threading
import weakref

import numpy as np
from jaxtyping import Float

from s2ijax.datasets.cohort import Signal, Spans


class Spool:
    """A `Signal` in a temporary file. As float16 it has three digits, and takes 18 MB an hour."""

    def __init__(self, channels: int, sfreq: float, spans: Spans, dtype: str = "float16") -> None:
        self.sfreq, self.spans, self._channels = sfreq, spans, channels
        self.written, self._dtype = False, np.dtype(dtype)
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, start: int, values: Float[np.ndarray, "channels time"]) -> None:
        """Keep µV from sample `start` on."""
        largest = float(np.finfo(self._dtype).max)
        stored = np.clip(values.T, -largest, largest).astype(self._dtype, order="C")
        with self._lock:
            self._file.seek(self._dtype.itemsize * self._channels * start)
            self._file.write(stored.data)
        self.written = True

    def read(self, start: int, stop: int) -> Float[np.ndarray, "channels time"]:
        """Samples [start, stop). Any that were never written are zero."""
        stored = np.zeros((stop - start, self._channels), self._dtype)
        with self._lock:
            self._file.seek(self._dtype.itemsize * self._channels * start)
            self._file.readinto(stored.reshape(-1).view(np.uint8).data)
        return stored.T.astype(np.float32, order="C")


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """One recording in a spool that holds several, on its own time line."""

    whole: Signal
    offset: int
    spans: Spans

    @property
    def sfreq(self) -> float:
        return self.whole.sfreq

    def read(self, start: int, stop: int) -> Float[np.ndarray, "channels time"]:
        return self.whole.read(self.offset + start, self.offset + stop)
