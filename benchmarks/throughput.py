"""Training throughput against PyTorch, and as a share of this run's matmul peak.

    python benchmarks/throughput.py [--networks mapper cnn] [--steps N] [--cpu-time]

Both train the same members on the same simulated trials, in turn, from set-up to best weights.
Compilation is left out. PyTorch is timed with all threads on one member and with a member on each
thread, and its better time counts.

The same command measures a GPU. s2ijax then trains eight members there as one batch. If there are
several GPUs, both libraries use the first.
"""

import argparse
import concurrent.futures
import functools
import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pytorch
import torch

from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Subject
from s2ijax.datasets.load import read_cohort
from s2ijax.methods import arrays as inputs
from s2ijax.methods.asae.mappers import fit_mappers
from s2ijax.methods.base import Job
from s2ijax.methods.baselines.unmapped_cnn import IeegCnn
from s2ijax.models.layers import matmul
from s2ijax.training import devices
from s2ijax.training.loop import Trainer

REPEATS, GPU_MEMBERS = 4, 8
THREADS = torch.get_num_threads()
ROWS = (
    ("mapper", "float32", 128),
    ("mapper", "float32", 64),
    ("mapper", "bfloat16", 128),
    ("mapper", "bfloat16", 64),
    ("cnn", "float32", 128),
    ("cnn", "bfloat16", 128),
)

Clock = Callable[[], float]


def seconds(function: Callable[[], Any], clock: Clock) -> float:
    start = clock()
    function()
    if pytorch.DEVICE == "cuda":
        torch.cuda.synchronize()
    return clock() - start


def matmul_peak(size: int, clock: Clock) -> float:
    """The best float32 FLOP/s that JAX, PyTorch or NumPy reaches on a large square product."""
    a = np.random.default_rng(0).normal(size=(size, size)).astype(np.float32)
    b, c = jax.device_put(a), pytorch.tensor(a)
    products = (lambda: matmul(b, b).block_until_ready(), lambda: c @ c, lambda: a @ a.copy())
    return 2 * size**3 / min(seconds(product, clock) for product in products for _ in range(5))


def emulates_bfloat16(clock: Clock) -> bool:
    """Whether PyTorch's bfloat16 is so slow here that timing it would take long and say nothing."""
    a = pytorch.tensor(np.ones((512, 512), np.float32))
    full, half = (
        min(seconds(functools.partial(torch.matmul, x, x), clock) for _ in range(3))
        for x in (a, a.bfloat16())
    )
    return half > 5 * full


def ours(network: str, subjects: tuple[Subject, ...], settings: Settings) -> None:
    trainer = Trainer(None, settings.execution)
    if network == "mapper":
        fit_mappers([Job("all", subjects, settings)], trainer, symmetric=False)
    else:
        IeegCnn.fit([Job(s.name, (s,), settings) for s in subjects], trainer)


def theirs(network: str, subjects: tuple[Subject, ...], settings: Settings, workers: int) -> None:
    def fit(subject: Subject) -> None:
        torch.set_num_threads(max(THREADS // workers, 1))
        if network == "mapper":
            pytorch.fit_mapper(subject, settings, symmetric=False)
            return
        x = inputs.scaled(subject.ieeg, inputs.amplitude(subject.ieeg))
        held = inputs.held_out(subject, settings.cnn.validation, settings.seed)
        arrays = map(pytorch.tensor, (x, subject.labels.astype(np.float32), held))
        pytorch.fit_cnn(*arrays, settings.cnn)

    with concurrent.futures.ThreadPoolExecutor(workers) as pool:
        list(pool.map(fit, subjects))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--networks", nargs="+", default=["mapper", "cnn"])
    parser.add_argument("--steps", type=int, default=200, help="A mapper takes 200 by default.")
    parser.add_argument(
        "--cpu-time", action="store_true", help="For a busy machine. Pin the run to one core."
    )
    options = parser.parse_args()
    clock, steps = time.process_time if options.cpu_time else time.perf_counter, options.steps

    # JAX would reserve most of the GPU's memory, and leave PyTorch too little.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax.config.update("jax_cuda_visible_devices", "0")
    devices.use_every_core()
    on_cpu = jax.default_backend() == "cpu"
    members = jax.device_count() if on_cpu else GPU_MEMBERS
    base = update(Settings(), {"simulator.subjects": members, "execution.progress": False})
    subjects = read_cohort(base.data, base.simulator).subjects
    print(f"s2ijax on {devices.describe()}, PyTorch on {pytorch.DEVICE}\n")
    rows = [row for row in ROWS if row[0] in options.networks]
    if emulates_bfloat16(clock):
        print("PyTorch emulates bfloat16 on this processor, so those rows are left out.\n")
        rows = [row for row in rows if row[1] == "float32"]
    print("network  precision  batch  s2ijax ms  PyTorch ms  ratio  peak GFLOP/s  of peak")
    for network, precision, batch in rows:
        changes = {"steps": steps, "round_steps": steps, "batch_size": batch}
        changes["precision"] = precision
        settings = update(base, {network: changes, "cnn.max_epochs": 10**6})
        runs = [functools.partial(ours, network, subjects, settings)]
        runs += [functools.partial(theirs, network, subjects, settings, n) for n in {1, members}]
        runs[0]()
        times, peak = np.full(len(runs), np.inf), 0.0
        for _ in range(REPEATS):
            if network == "mapper":
                # One slow reading of the peak would overstate the share, so the best one counts.
                peak = max(peak, matmul_peak(2048 if on_cpu else 4096, clock))
            times = np.minimum(times, [seconds(run, clock) for run in runs])
        mine, other = times[0] / (steps * members), times[1:].min() / (steps * members)
        row = f"{network:9}{precision:11}{batch:5}{1e3 * mine:11.1f}{1e3 * other:12.1f}"
        row += f"{other / mine:6.2f}x"
        if network == "mapper":
            scalp, ieeg = (w.trials[0].size for w in (subjects[0].scalp, subjects[0].ieeg))
            # Forward and weight gradients for both layers; an input gradient for the second.
            work = 2 * batch * settings.mapper.hidden * (2 * scalp + 3 * ieeg)
            row += f"{peak / 1e9:14.0f}{work / mine / peak:9.0%}"
        print(row, flush=True)


if __name__ == "__main__":
    main()
