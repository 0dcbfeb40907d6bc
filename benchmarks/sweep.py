"""A 16-point sweep against a launch for each point.

    python benchmarks/sweep.py [--launches=N] [--config.KEY=VALUE ...]

Each launch is a sweep of one point in a workdir of its own, so both sides train the same CNNs on
the same folds; their scores are compared to show it. With fewer than 16 launches, their mean time
is scaled up. Neither side has a compilation cache.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from s2ijax.experiments.sweep_space import as_text

SPACE = {"cnn.learning_rate": [3e-4, 1e-3, 3e-3, 1e-2], "cnn.weight_decay": [0, 0.03, 0.3, 3]}
SETTING = [
    "--config=sweep:quick",
    "--config.simulator.subjects=6",
    "--config.cnn.steps=200",
    "--config.cnn.batch_size=64",
    "--config.execution.progress=false",
]
LAUNCHER = Path(__file__).resolve().parent.parent / "launch.py"


def launch(space: dict[str, Any], flags: list[str]) -> tuple[np.ndarray, dict[tuple, float]]:
    """The wall and CPU seconds of one run, and each point's validation score."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, str(LAUNCHER), *SETTING, *flags, f"--workdir={folder}"]
        before = _clocks()
        subprocess.run(
            [*command, f"--config.sweep.space={as_text(space)}"],
            env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        seconds = _clocks() - before
        (entry,) = json.loads(Path(folder, "results.json").read_text())["nested"].values()
    return seconds, {tuple(p["values"].values()): p["validation"] for p in entry["points"]}


def _clocks() -> np.ndarray:
    times = os.times()
    return np.array([time.perf_counter(), times.children_user + times.children_system])


def main() -> None:
    points = list(itertools.product(*SPACE.values()))
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0], allow_abbrev=False)
    parser.add_argument("--launches", type=int, choices=range(1, len(points) + 1), default=16)
    options, flags = parser.parse_known_args()

    together, scores = launch(SPACE, flags)
    print(f"one sweep    {together[0]:7.1f} s wall {together[1]:7.1f} s CPU", flush=True)
    times, gaps = [], []
    for index in np.linspace(0, len(points) - 1, options.launches).astype(int):
        seconds, alone = launch(dict(zip(SPACE, points[index], strict=True)), flags)
        times.append(seconds)
        gaps.append(abs(alone[points[index]] - scores[points[index]]))
    apart = len(points) * np.mean(times, axis=0)
    timed = "" if len(times) == len(points) else f" (scaled from {len(times)})"
    print(f"16 launches  {apart[0]:7.1f} s wall {apart[1]:7.1f} s CPU{timed}")
    print("speed-up     {:7.1f} x wall {:7.1f} x CPU".format(*apart / together))
    print(f"Simulated data. Validation scores differ by at most {max(gaps):.1e}.")


if __name__ == "__main__":
    main()
