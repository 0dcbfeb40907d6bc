"""Scanning a signal that was made in memory, as `s2ijax detect` would scan a file."""

import contextlib
import dataclasses
import logging
import threading
from collections.abc import Iterator

import mne
import numpy as np

from s2ijax.config.data import Data
from s2ijax.config.finder import ELECTRODES, SFREQ
from s2ijax.datasets.cohort import Signal
from s2ijax.detector.finder import finder_data
from s2ijax.detector.findings import Findings
from s2ijax.detector.model import Detector
from s2ijax.detector.scan import Scan

_lock, _levels = threading.Lock(), list[int]()
"""Scans run side by side and end in any order. The last to end restores the first one's level."""


def scan_signal(detector: Detector, signal: Signal) -> Findings:
    """Scan with a model's finder alone.

    Args:
        detector: A model with a finder.
        signal: As `finder_data` describes it. Its spans are scanned end to end, from time 0.
    """
    assert detector.finder
    # The signal is in order already, so the settings that describe the user's files are undone.
    settings = dataclasses.replace(detector.finder.settings, data=finder_data(Data()))
    finder = dataclasses.replace(detector.finder, settings=settings)
    values = np.hstack([signal.read(*span) for span in signal.spans])
    info = mne.create_info(list(ELECTRODES), SFREQ, "eeg")
    raw = mne.io.RawArray(1e-6 * values, info, verbose="error")
    for join in np.cumsum(np.diff(signal.spans))[:-1]:
        raw.annotations.append(join / SFREQ, 0, "EDGE boundary")
    with without_warnings():
        return Scan.open(dataclasses.replace(detector, method=None, finder=finder), raw).run()


@contextlib.contextmanager
def without_warnings(silent: bool = True) -> Iterator[None]:
    """For reading a recording whose warnings have been given already."""
    package = logging.getLogger("s2ijax")
    with _lock:
        _levels.append(package.level)
        package.setLevel(logging.ERROR if silent else package.level)
    try:
        yield
    finally:
        with _lock:
            package.setLevel(_levels.pop())
