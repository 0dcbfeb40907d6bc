"""`configs/loso.py` from launch to report, against another checkout of s2ijax.

    git worktree add ../before COMMIT
    python benchmarks/loso.py ../before [--quick] [--config.KEY=VALUE ...]

Every run has a new workdir, and the compilation cache starts empty. With --quick, this checkout
runs `loso.py:quick` twice, and the second run finds what the first compiled. On a busy machine,
compare the CPU seconds.
"""

import argparse
import json
import os
import resource
import tempfile
from pathlib import Path

from timing import measure

HERE = Path(__file__).resolve().parent.parent


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(checkout: Path, variant: str, flags: list[str]) -> tuple[float, float, str]:
    """One run's seconds, its CPU seconds, and its accuracies in words."""
    before = cpu_seconds()
    with tempfile.TemporaryDirectory() as workdir:
        config = f"--config={checkout / 'configs' / 'loso.py'}{variant}"
        seconds, _ = measure(str(checkout / "launch.py"), config, *flags, f"--workdir={workdir}")
        methods = json.loads(Path(workdir, "results.json").read_text())["loso"]
    scores = ", ".join(f"{name} {entry['accuracy']:.1%}" for name, entry in methods.items())
    return seconds, cpu_seconds() - before, scores


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("other", type=Path, help="The checkout to compare with.")
    parser.add_argument("--quick", action="store_true")
    options, flags = parser.parse_known_args()
    checkouts = {"other": options.other.resolve(), "this": HERE}
    if options.quick:
        checkouts["this again"] = HERE
    with tempfile.TemporaryDirectory() as cache:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        runs = {}
        for name, checkout in checkouts.items():
            # The other checkout must not fill the cache for this one.
            os.environ["JAX_ENABLE_COMPILATION_CACHE"] = str(name != "other")
            runs[name] = run(checkout, ":quick" if options.quick else "", flags)
            seconds, cpu, scores = runs[name]
            print(
                f"{name:11}{seconds:6.0f} s ({seconds / runs['other'][0]:.2f}x)"
                f"{cpu:6.0f} CPU s ({cpu / runs['other'][1]:.2f}x)  {scores}",
                flush=True,
            )


if __name__ == "__main__":
    main()
