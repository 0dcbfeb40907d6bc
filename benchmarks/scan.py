"""Speed and memory of `s2ijax detect`, against the time MNE takes just to prepare the same file.

    python benchmarks/scan.py [MODEL] [HOURS...]

Scans simulated EEG with a deep focus, of each length (8 and 72 hours unless given), as a 256 Hz EDF
file in a temporary folder. The first length is scanned again on 64 electrodes. A day on 19 takes
0.9 GB there, and its outputs 0.3 GB. MNE holds a file in memory, so it is timed only up to 8 hours.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from s2ijax.config.finder import ELECTRODES
from s2ijax.io.edf_writer import EdfWriter, Header
from s2ijax.preprocessing import positions
from s2ijax.simulation import head
from s2ijax.simulation.planting import waves

SFREQ, STRETCH = 256, 60 * 256
FURTHER = [
    *(f"{row}{n}" for row in ("FC", "CP") for n in (1, 2, 3, 4, 5, 6, "z")),
    *(f"{row}{n}" for row in "FCP" for n in (1, 2, 5, 6)),
    *(f"{row}{n}" for row in ("AF", "PO") for n in (3, 4, 7, 8, "z")),
    *("FT7", "FT8", "TP7", "TP8", "T9", "T10", "Fpz", "Oz", "Iz"),
]
DETECT = "from s2ijax.cli import main; main()"
PREPARE = """
import sys, mne
mne.set_log_level("error")
mne.io.read_raw_edf(sys.argv[1], preload=True).resample(128).filter(1, 45)
"""


def write_recording(path: Path, hours: float, further: list[str]) -> None:
    """Mixtures of 40 minutes of noise, so that no minute repeats, with four discharges in each."""
    template, rng = head.template_head(), np.random.default_rng(0)
    places = [*template.electrodes, *(positions.template()[name.lower()] for name in further)]
    gain = template.lead_field(np.array(places))
    mixing = np.linalg.cholesky(np.einsum("scx,sdx->cd", gain, gain) + np.eye(len(places)))
    hertz = 2 * waves.frequencies(STRETCH)
    noise = [mixing @ waves.noise(rng, len(places), 1 / (3 + hertz)) for _ in range(40)]
    noise = [(9 * each / each.std()).astype(np.float32) for each in noise]
    field = gain[np.linalg.norm(template.sources - head.HIPPOCAMPUS[1], axis=1).argmin()]
    spike = waves.bump(np.arange(-40, 40) / SFREQ, 0.02)
    with path.open("wb") as file:
        count = round(60 * hours)
        header = Header([*ELECTRODES, *further], SFREQ, count * STRETCH, 4096, "", None, ())
        writer = EdfWriter(file, header)
        for number in range(count):
            one, other = (np.roll(noise[i], rng.integers(STRETCH), 1) for i in rng.choice(40, 2))
            values = (one + other) / np.float32(2**0.5)
            for start in rng.integers(STRETCH, size=4):
                waves.add(values, start, 300 * field @ head.MESIAL_FACING, spike)
            writer.write(number * STRETCH, values)
        writer.finish()


def timed(*arguments: object) -> tuple[float, float, float]:
    """The seconds, CPU seconds and peak MB of Python with these arguments."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("The command failed.")
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak


def measure(model: list[str], hours: float, further: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        write_recording(recording := Path(folder, "scalp.edf"), hours, further)
        wall, cpu, peak = timed("-c", DETECT, "detect", *model, recording, f"--out={folder}/out")
        line = f"{hours:g} h on {19 + len(further)} electrodes: {wall:.1f} s, "
        line += f"{cpu:.1f} s of CPU, {peak:.0f} MB"
        if hours <= 8 and not further:
            prepared = timed("-c", PREPARE, recording)[0]
            line += f"; {wall / prepared:.2f} times MNE's {prepared:.1f} s"
    print(line, flush=True)
    return wall


def main() -> None:
    model = [word for word in sys.argv[1:2] if Path(word).is_dir()]
    first, *others = map(float, sys.argv[1 + len(model) :] or [8, 72])
    usual = measure(model, first, [])
    for hours, further in (*((hours, []) for hours in others), (first, FURTHER)):
        print(f"    {measure(model, hours, further) / usual:.1f} times as long as the first")


if __name__ == "__main__":
    main()
