"""Training throughput against PyTorch, and as a share of this run's matmul peak.

    python benchmarks/throughput.py

Both train the same members on the same simulated trials, in turn, from set-up to best weights.
Compilation is left out. PyTorch is timed with all threads on one member and with a member on each
thread, and its better time counts.
"""

import concurrent.futures
import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pytorch
import torch

from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.data.assembly.load import read_cohort
from s2ijax.data.cohort import Subject
from s2ijax.methods import arrays as inputs
from s2ijax.methods.asae.mappers import fit_mappers
from s2ijax.methods.base import Job
from s2ijax.methods.baselines.unmapped_cnn import IeegCnn
from s2ijax.training.devices import use_every_core
from s2ijax.training.loop import Trainer

STEPS, REPEATS = 200, 2
"""As many steps as a mapper takes by default."""


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def matmul_peak(size: int = 2048) -> float:
    """The best float32 FLOP/s that JAX, PyTorch or NumPy reaches on a large square product."""
    a = np.random.default_rng(0).normal(size=(size, size)).astype(np.float32)
    b, c = jax.device_put(a), torch.from_numpy(a)
    products = (lambda: (b @ b).block_until_ready(), lambda: c @ c, lambda: a @ a.copy())
    return 2 * size**3 / min(seconds(product) for product in products for _ in range(5))


def ours(network: str, subjects: tuple[Subject, ...], settings: Settings) -> None:
    trainer = Trainer(None, settings.execution)
    if network == "mapper":
        fit_mappers([Job("all", subjects, settings)], trainer, symmetric=False)
    else:
        IeegCnn.fit([Job(s.name, (s,), settings) for s in subjects], trainer)


def theirs(network: str, subjects: tuple[Subject, ...], settings: Settings, workers: int) -> None:
    def fit(subject: Subject) -> None:
        torch.set_num_threads(len(subjects) // workers)
        if network == "mapper":
            pytorch.fit_mapper(subject, settings, symmetric=False)
            return
        x = inputs.scaled(subject.ieeg, inputs.amplitude(subject.ieeg))
        held = inputs.held_out(subject, settings.cnn.validation, settings.seed)
        arrays = map(torch.from_numpy, (x, subject.labels.astype(np.float32), held))
        pytorch.fit_cnn(*arrays, settings.cnn)

    with concurrent.futures.ThreadPoolExecutor(workers) as pool:
        list(pool.map(fit, subjects))


def main() -> None:
    use_every_core()
    members = jax.device_count()
    base = update(Settings(), {"simulator.subjects": members, "execution.progress": False})
    subjects = read_cohort(base.data, base.simulator).subjects
    peak = matmul_peak()
    print(f"float32 matmul peak: {peak / 1e9:.0f} GFLOP/s\n")
    print("network  precision  batch  s2ijax ms  PyTorch ms  ratio  of peak")
    for network, precision, batch in (
        ("mapper", "float32", 128),
        ("mapper", "float32", 64),
        ("mapper", "bfloat16", 128),
        ("cnn", "float32", 128),
        ("cnn", "bfloat16", 128),
    ):
        own = {"steps": STEPS, "round_steps": STEPS, "batch_size": batch, "precision": precision}
        settings = update(base, {network: own, "cnn.max_epochs": 10**6})
        runs = [functools.partial(ours, network, subjects, settings)]
        runs += [functools.partial(theirs, network, subjects, settings, n) for n in (1, members)]
        runs[0]()
        times = np.min([[seconds(run) for run in runs] for _ in range(REPEATS)], axis=0)
        mine, other = times[0] / (STEPS * members), times[1:].min() / (STEPS * members)
        row = f"{network:9}{precision:11}{batch:5}{1e3 * mine:11.1f}{1e3 * other:12.1f}"
        row += f"{other / mine:6.2f}x"
        if network == "mapper":
            scalp, ieeg = (w.trials[0].size for w in (subjects[0].scalp, subjects[0].ieeg))
            # Forward and weight gradients for both layers; an input gradient for the second.
            work = 2 * batch * settings.mapper.hidden * (2 * scalp + 3 * ieeg)
            row += f"{work / mine / peak:9.0%}"
        print(row, flush=True)


if __name__ == "__main__":
    main()
