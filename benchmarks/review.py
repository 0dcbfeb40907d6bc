"""How fast `s2ijax review` serves a long recording, and in how much memory.

    python benchmarks/review.py [HOURS]

Scans the simulated EDF file of `scan.py` (24 hours unless given) with the shipped model. It then
asks the viewer for filtered pages of ten seconds at random places, and saves some decisions. It
does the same for ten minutes, to compare. The memory is read as Linux gives it.
"""

import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path

from scan import DETECT, timed, write_recording

PAGES, PAGE_SECONDS, DECISIONS = 200, 10, 20


def milliseconds(work: Callable[[int], object], starts: list[int]) -> list[float]:
    taken = []
    for start in starts:
        began = time.perf_counter()
        work(start)
        taken.append(1000 * (time.perf_counter() - began))
    return taken


def measure(folder: Path, hours: float) -> tuple[float, float]:
    """A page's median milliseconds, and the server's peak MB."""
    folder.mkdir()

    seconds = write_recording(recording := folder / "day.edf", hours)
    timed("-c", DETECT, "detect", recording, f"--out={folder}/out")
    starts = random.Random(0).choices(range(int(seconds) - PAGE_SECONDS), k=PAGES)
    command = [sys.executable, "-c", DETECT, "review", f"{folder}/out", "--nobrowser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        root, token = server.stdout.readline().strip().split("?")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def ask(path: str, query: str = "", body: object = None) -> bytes:
            request = urllib.request.Request(
                f"{root}{path}?{token}&scan=day&{query}",
                json.dumps(body).encode() if body else None,
                {"Content-Type": "application/json"},
            )
            with direct.open(request) as answer:
                return answer.read()

        def page(start: int) -> bytes:
            stop = start + PAGE_SECONDS
            return ask("signals", f"start={start}&stop={stop}&highpass=0.5&lowpass=70&notch=50")

        def decide(onset: int) -> bytes:
            return ask("review", "reader=a", [{"onset": onset, "review": "added"}])

        try:
            (opening,) = milliseconds(lambda _: ask("scan"), [0])
            pages, decisions = milliseconds(page, starts), milliseconds(decide, starts[:DECISIONS])
            status = Path(f"/proc/{server.pid}/status").read_text()
        finally:
            server.kill()
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1000

    usual = statistics.median(pages)
    print(f"{seconds / 3600:.1f} h: opens in {opening / 1000:.1f} s, at most {peak:.0f} MB")
    print(f"  a page: median {usual:.0f} ms, slowest of {PAGES} {max(pages):.0f} ms")
    print(f"  a decision: median {statistics.median(decisions):.0f} ms")
    return usual, peak


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = folder
        short = measure(Path(folder, "short"), 1 / 6)
        long = measure(Path(folder, "long"), float(sys.argv[1]) if sys.argv[1:] else 24)
    print(f"Long over short: {long[0] / short[0]:.2f} in time, {long[1] / short[1]:.2f} in memory")


if __name__ == "__main__":
    main()
