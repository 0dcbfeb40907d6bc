"""Timing a launch, as a user waits for it."""

import os
import subprocess
import sys
import time
from pathlib import Path


def without_cache() -> None:
    """Make every launch from now on compile for itself, as a user's first one does."""
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"


def launch(*arguments: str) -> tuple[float, float]:
    """Run the launcher in a process of its own. Returns its seconds and its peak memory in GB."""
    return measure(str(Path(__file__).parent.parent / "launch.py"), *arguments)


def measure(*arguments: str) -> tuple[float, float]:
    """The same for any arguments of Python."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9
