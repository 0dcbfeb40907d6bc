"""Speed and memory of `s2ijax detect`, from the command's start to its last output.

    python benchmarks/scan.py MODEL [HOURS...]

Scans a simulated subject's EEG, repeated to each length (1 and 24 hours unless given) as a 256 Hz
EDF file in a temporary folder. A day takes 0.9 GB there, and its outputs 0.5 GB.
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
from s2ijax.data.simulation.cohort import simulate_subject

SFREQ, LOOP_SECONDS = 256, 181
"""The loop is no multiple of the stretches that the model adapts to, so they differ."""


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


def measure(model: str, hours: float) -> float:
    """Print one scan's figures and return its peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = write_recording(recording := Path(folder, "scalp.edf"), hours)
        program = [sys.executable, "-c", "from s2ijax.cli import main; main()"]
        start = time.perf_counter()
        child = subprocess.Popen([*program, "detect", model, recording, f"--out={folder}"])
        _, status, usage = os.wait4(child.pid, 0)
        wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    if status:
        sys.exit("The scan failed.")
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"{seconds / 3600:.1f} h: {wall:.1f} s, {seconds / wall:.0f}x real time; "
        f"{cpu:.1f} s of CPU, {seconds / cpu:.0f}x; {peak:.0f} MB"
    )
    return peak


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    lengths = [float(hours) for hours in sys.argv[2:]] or [1.0, 24.0]
    peaks = [measure(sys.argv[1], hours) for hours in lengths]
    if len(lengths) > 1:
        longer, larger = lengths[-1] / lengths[0], peaks[-1] / peaks[0]
        print(f"{longer:g} times the length takes {larger:.2f} times the memory.")


if __name__ == "__main__":
    main()
