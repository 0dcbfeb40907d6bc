"""The estimate of a model without templates, which is made as the recording goes by."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from s2ijax.datasets.cohort import Signal
from s2ijax.detector.findings import Estimate, Findings
from s2ijax.detector.spool import Spool
from s2ijax.intervals import seconds


class Estimates:
    """Keeps an estimate of `signal`, after `gain`, and tells `advance` each share that is done."""

    def __init__(
        self,
        contacts: tuple[str, ...],
        signal: Signal,
        advance: Callable[[float], object],
        gain: Callable[[int, int], np.ndarray] = lambda _, length: np.ones(length),
    ) -> None:
        self._contacts, self._advance, self._gain = contacts, advance, gain
        self._values = Spool(len(contacts), signal.sfreq, signal.spans, "float32")
        self._spread = Spool(len(contacts), signal.sfreq, signal.spans)
        self._largest, self._length = 0.0, seconds(signal.spans)

    def add(self, start: int, rows: Float[np.ndarray, "rows time"]) -> None:
        """`rows` are the contacts, and then the half-width of their interval if there is one."""
        values, spread = np.split(rows, [len(self._contacts)])
        self._values.write(start, values * self._gain(start, values.shape[1]))
        if len(spread):
            self._spread.write(start, spread)
        self._largest = float(np.abs(values).max(initial=self._largest))
        self._advance(values.shape[1] / self._length)

    def added_to(self, findings: Findings) -> Findings:
        estimate = Estimate(self._contacts, self._values, self._largest)
        spread = self._spread if self._spread.written else None
        return dataclasses.replace(findings, estimate=estimate, spread=spread)
