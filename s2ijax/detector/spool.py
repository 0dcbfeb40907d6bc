"""A filtered signal kept as it is scanned, so that a recording is decoded only once."""

import tempfile
import threading
import weakref

import numpy as np
from jaxtyping import Float

from s2ijax.datasets.cohort import Spans

_LARGEST = float(np.finfo(np.float16).max)


class Spool:
    """A `Signal` in a temporary file, as float16: three significant digits, and 18 MB an hour."""

    def __init__(self, channels: int, sfreq: float, spans: Spans) -> None:
        self.sfreq, self.spans, self._channels = sfreq, spans, channels
        self.written = False
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, start: int, values: Float[np.ndarray, "channels time"]) -> None:
        """Keep µV from sample `start` on."""
        stored = np.clip(values.T, -_LARGEST, _LARGEST).astype(np.float16, order="C")
        with self._lock:
            self._file.seek(2 * self._channels * start)
            self._file.write(stored.data)
        self.written = True

    def read(self, start: int, stop: int) -> Float[np.ndarray, "channels time"]:
        """Samples [start, stop). Any that were never written are zero."""
        stored = np.zeros((stop - start, self._channels), np.float16)
        with self._lock:
            self._file.seek(2 * self._channels * start)
            self._file.readinto(stored.reshape(-1).view(np.uint8).data)
        return stored.T.astype(np.float32)
