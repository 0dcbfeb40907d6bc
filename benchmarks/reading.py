"""Memory and speed of reading, on generated noise.

    python benchmarks/reading.py

Writes 64-channel EDF files of up to 1.4 GB to a temporary folder. Each step runs in a new process,
so that its peak memory is its own.
"""

import concurrent.futures
import logging
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import edfio
import mne
import numpy as np

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.datasets.load import read_cohort
from s2ijax.preprocessing.montage import open_scalp

DISCHARGES = 500
SCANNED = SCALP_CHANNELS[:19]


def write_edf(path: Path, names: tuple[str, ...], sfreq: int, minutes: int) -> Path:
    """One minute of noise, repeated."""
    noise = np.random.default_rng(0).normal(0, 30, (len(names), 60 * sfreq))
    signals = [
        edfio.EdfSignal(row, sfreq, label=name, physical_dimension="uV")
        for row, name in zip(noise, names, strict=True)
    ]
    minute, header = edfio.Edf(signals).to_bytes(), 256 * (len(names) + 1)
    with path.open("wb") as file:
        file.write(minute[:236] + f"{60 * minutes:<8}".encode() + minute[244:header])
        for _ in range(minutes):
            file.write(minute[header:])
    return path


def write_cohort(folder: Path, minutes: int) -> Path:
    names = (*SCALP_CHANNELS, *CONTACTS, *(f"G{number}" for number in range(1, 33)))
    write_edf(folder / "both.edf", names, 512, minutes)
    onsets = np.linspace(2, 60 * minutes - 2, DISCHARGES)
    (folder / "events.csv").write_text("onset\n" + "".join(f"{onset:.4f}\n" for onset in onsets))
    (folder / "cohort.csv").write_text("subject,scalp,events\np1,both.edf,events.csv\n")
    return folder / "cohort.csv"


def cut_trials(table: Path) -> None:
    (subject,) = read_cohort(Data(path=str(table))).subjects
    assert len(subject) == 2 * DISCHARGES


def stream(path: Path) -> None:
    signal = open_scalp(path, Data(channels=SCANNED, sfreq=128))
    ((_, stop),) = signal.spans
    for start in range(0, stop, 7680):
        signal.read(start, min(stop, start + 8192))


def preload(path: Path) -> None:
    mne.set_log_level("error")
    raw = mne.io.read_raw(path, preload=True)
    raw.resample(128, method="polyphase").filter(1, 45).set_eeg_reference()


def measured(step: Callable[[Path], None], path: Path) -> tuple[float, float]:
    """CPU seconds and peak MB."""
    logging.disable(logging.WARNING)
    start = time.process_time()
    step(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def report(title: str, step: Callable[[Path], None], path: Path, minutes: int) -> np.ndarray:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak = pool.submit(measured, step, path).result()
    print(f"{title:46}{seconds:6.1f} s CPU {60 * minutes / seconds:7.0f}x real time {peak:6.0f} MB")
    return np.array([seconds, peak])


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        short, long = (
            report(
                f"1,000 trials, {m} min, 64 channels, 512 Hz",
                cut_trials,
                write_cohort(folder, m),
                m,
            )
            for m in (30, 360)
        )
        print(f"12 times the length takes {long[1] / short[1]:.2f} times the memory.\n")
        path = write_edf(folder / "scalp.edf", SCANNED, 256, 120)
        ours = report("open_scalp, 120 min, 19 channels, 256 Hz", stream, path, 120)
        theirs = report("MNE: preload, resample, filter, reference", preload, path, 120)
        print("MNE takes {:.2f} times the time and {:.2f} times the memory.".format(*theirs / ours))


if __name__ == "__main__":
    main()
