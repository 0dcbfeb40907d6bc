"""Speed and memory of `s2ijax detect`, against the time MNE takes just to prepare the same file.

    python benchmarks/scan.py [MODEL] [HOURS...]

Scans a simulated subject's EEG, repeated to each length (10 minutes, 8 and 24 hours unless given)
as a 256 Hz EDF file in a temporary folder. A day takes 0.9 GB there, and its outputs 0.3 GB. With
no MODEL it uses the shipped one. MNE holds a file in memory, so it is timed only up to 8 hours.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio

from s2ijax.config.data import SCALP_CHANNELS
from s2ijax.config.simulator import Simulator
from s2ijax.simulation.cohort import simulate_subject

SFREQ, LOOP_SECONDS = 256, 181
"""The loop is no multiple of the stretches that the model adapts to, so they differ."""
DETECT = "from s2ijax.cli import main; main()"
PREPARE = """
import sys, mne
mne.set_log_level("error")
mne.io.read_raw_edf(sys.argv[1], preload=True).resample(128).filter(1, 45)
"""


def write_recording(path: Path, hours: float) -> float:
    """Write the file and return its length in seconds."""
    _, runs = simulate_subject(Simulator(trial_scale=2), 0)
    raw = runs[0][1].pick(list(SCALP_CHANNELS)).resample(SFREQ, verbose="error")
    signals = [
        edfio.EdfSignal(row[: LOOP_SECONDS * SFREQ], SFREQ, label=name, physical_dimension="uV")
        for row, name in zip(raw.get_data(units="uV"), raw.ch_names, strict=True)
    ]
    loop, header = edfio.Edf(signals).to_bytes(), 256 * (len(signals) + 1)
    repeats = max(1, round(3600 * hours / LOOP_SECONDS))
    with path.open("wb") as file:
        file.write(loop[:236] + f"{LOOP_SECONDS * repeats:<8}".encode() + loop[244:header])
        file.writelines([loop[header:]] * repeats)
    return LOOP_SECONDS * repeats


def timed(*arguments: object) -> tuple[float, float, float]:
    """The seconds, CPU seconds and peak MB of Python with these arguments."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("The command failed.")
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak


def measure(model: list[str], hours: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        seconds = write_recording(recording := Path(folder, "scalp.edf"), hours)
        wall, cpu, peak = timed("-c", DETECT, "detect", *model, recording, f"--out={folder}/out")
        line = f"{seconds / 3600:.2f} h: {wall:.1f} s, {seconds / wall:.0f}x real time, "
        line += f"{cpu:.1f} s of CPU, {peak:.0f} MB"
        if hours <= 8:
            prepared = timed("-c", PREPARE, recording)[0]
            line += f"; {wall / prepared:.2f} times MNE's {prepared:.1f} s"
    print(line)


def main() -> None:
    model = [word for word in sys.argv[1:2] if Path(word).is_dir()]
    for hours in sys.argv[1 + len(model) :] or [1 / 6, 8, 24]:
        measure(model, float(hours))


if __name__ == "__main__":
    main()
