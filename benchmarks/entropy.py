"""The focus features beside antropy, and their projected cost on the full Bern-Barcelona set.

    python benchmarks/entropy.py [FOLDER_OF_BERN_BARCELONA_FILES]

With no folder the signals are simulated 1/f noise of the same length and rate. Times are CPU time.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import antropy
import numpy as np
from scipy import signal

from s2ijax.config.focus import Features
from s2ijax.papers.focus import entropy
from s2ijax.papers.focus.bern_bonn import read_published
from s2ijax.papers.focus.features import bands, extract

SFREQ, N_TIMES, FULL_SET, SIGNALS = 512.0, 10240, 15_000, 4


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def main(folder: str = "") -> None:
    if folder:
        signals = read_published(Path(folder)).signals
    else:
        white = np.random.default_rng(0).standard_normal((48, N_TIMES))
        signals = signal.lfilter([1], [1, -0.98], white).astype(np.float32)
    settings = Features()
    filtered = [
        np.ascontiguousarray(
            signal.sosfiltfilt(signal.butter(3, band, "bandpass", fs=SFREQ, output="sos"), x)
        )
        for x in signals[:: len(signals) // SIGNALS][:SIGNALS].astype(float)
        for band in bands(settings, SFREQ)
    ]
    print(f"{'real' if folder else 'simulated'} data: {SIGNALS} signals x 6 bands x {N_TIMES}")
    peers = {
        "approximate and sample": (
            lambda x: entropy.approximate_and_sample(x, 2, 0.2),
            lambda x: (antropy.app_entropy(x), antropy.sample_entropy(x)),
        ),
        "permutation": (
            lambda x: entropy.permutation(x, 3),
            lambda x: antropy.perm_entropy(x) * np.log(2),
        ),
    }
    peer_total = 0.0
    for name, functions in peers.items():
        for function in functions:
            function(filtered[0])
        # The two take turns, so that a busy machine slows both alike.
        runs = [[timed(lambda f=f, x=x: f(x)) for f in functions] for x in filtered]
        ours, theirs = np.sum([[seconds for _, seconds in run] for run in runs], axis=0) / SIGNALS
        gap = max(np.abs(np.subtract(run[0][0], run[1][0])).max() for run in runs)
        peer_total += theirs
        print(
            f"{name}: {1e3 * ours:.1f} ms a signal, antropy {1e3 * theirs:.1f} ms, "
            f"{theirs / ours:.1f}x; largest difference {gap:.1e}"
        )

    features, seconds = timed(lambda: extract(signals, SFREQ, settings))
    each = seconds / len(signals)
    print(
        f"all features: {1e3 * each:.1f} ms a signal, {peer_total / each:.1f}x antropy's three\n"
        f"projected for {FULL_SET:,} signals on one core: {FULL_SET * each / 60:.0f} min, "
        f"antropy's three {FULL_SET * peer_total / 60:.0f} min"
    )
    tracemalloc.start()
    extract(signals[:SIGNALS], SFREQ, settings)
    working = tracemalloc.get_traced_memory()[1]
    stored = sum(array[0].nbytes for array in features)
    print(
        f"projected memory: signals {FULL_SET * signals[0].nbytes / 1e9:.2f} GB, features "
        f"{FULL_SET * stored / 1e9:.2f} GB, working space {working / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
