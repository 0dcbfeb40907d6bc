"""`configs/loso.py` from launch to report, against another checkout of s2ijax.

    git worktree add ../before COMMIT
    python benchmarks/loso.py ../before [--quick] [--config.KEY=VALUE ...]

A shared machine's speed drifts from minute to minute. So the two runs take turns of a few seconds,
and each is paused during the other's. Both have a new workdir, and the compilation cache starts
empty. With --quick, an untimed run of this checkout fills that cache first.
"""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent.parent
TURN_SECONDS = 3.0


class Run:
    """One launch, which is paused except during its `turn`."""

    def __init__(self, checkout: Path, variant: str, flags: list[str], workdir: Path) -> None:
        config = f"--config={checkout / 'configs' / 'loso.py'}{variant}"
        command = [sys.executable, str(checkout / "launch.py"), config, f"--workdir={workdir}"]
        environment = os.environ | {
            "JAX_COMPILATION_CACHE_DIR": str(workdir.parent / "cache"),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
            # The other checkout must not fill the cache for this one.
            "JAX_ENABLE_COMPILATION_CACHE": str(checkout == HERE),
        }
        self.workdir, self.seconds = workdir, 0.0
        # In its shell's session, a paused process is hung up on when that shell exits.
        self.process = subprocess.Popen(
            [*command, *flags], stdout=subprocess.DEVNULL, env=environment, start_new_session=True
        )
        self.process.send_signal(signal.SIGSTOP)

    def turn(self) -> None:
        start = time.perf_counter()
        self.process.send_signal(signal.SIGCONT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            if self.process.wait(TURN_SECONDS):
                sys.exit(f"The run in {self.workdir} failed.")
        self.process.send_signal(signal.SIGSTOP)
        self.seconds += time.perf_counter() - start

    def scores(self) -> str:
        methods = json.loads((self.workdir / "results.json").read_text())["loso"]
        return ", ".join(f"{name} {entry['accuracy']:.1%}" for name, entry in methods.items())


def finish(*runs: Run) -> None:
    try:
        while unfinished := [run for run in runs if run.process.returncode is None]:
            for run in unfinished:
                run.turn()
    finally:
        for run in runs:
            run.process.kill()  # a paused process would otherwise outlive an interruption


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("other", type=Path, help="The checkout to compare with.")
    parser.add_argument("--quick", action="store_true")
    options, flags = parser.parse_known_args()
    variant = ":quick" if options.quick else ""
    checkouts = {"other": options.other.resolve(), "this": HERE}
    with tempfile.TemporaryDirectory() as folder:
        if options.quick:
            finish(Run(HERE, variant, flags, Path(folder, "first")))
        runs = {name: Run(at, variant, flags, Path(folder, name)) for name, at in checkouts.items()}
        finish(*runs.values())
        for name, run in runs.items():
            ratio = run.seconds / runs["other"].seconds
            print(f"{name:6}{run.seconds:6.0f} s ({ratio:.2f}x)  {run.scores()}")


if __name__ == "__main__":
    main()
