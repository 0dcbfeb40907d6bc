"""Section 7.1 of the paper: a CNN learns to detect one signal, and is tested on four others."""

import hashlib
import itertools
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from s2ijax.config.settings import Settings
from s2ijax.config.study import Synthetic
from s2ijax.evaluation.metrics import confusion
from s2ijax.evaluation.training_history import store_networks
from s2ijax.experiments.workdir import Workdir
from s2ijax.files import write_json
from s2ijax.methods import arrays
from s2ijax.methods.cnn_task import classify, cnn_tasks
from s2ijax.report.page import write_page
from s2ijax.report.synthetic import TRAINED_ON, accuracy_table, synthetic_page
from s2ijax.training.loop import Member

_START_FREQUENCY = 0.1


def signals(settings: Synthetic) -> dict[str, Float[np.ndarray, " time"]]:
    """Eq. 10 without its noise. n starts at 1, as x3 is undefined at 0."""
    n = np.arange(1.0, settings.n_times + 1)

    def chirp(n: np.ndarray) -> np.ndarray:
        return np.sin(2 * np.pi * (_START_FREQUENCY * n + settings.chirp_rate / 2 * n**2))

    return {
        "x1": np.sin(n - np.pi / 4),
        "x2": np.sin(n),
        "x3": 0.5 - np.arctan(1 / np.tan(n / (2 * np.pi))),
        "x4": chirp(n),
        "x5": chirp(n - np.pi / 4),
    }


def noisy_trials(
    signal: Float[np.ndarray, " time"], snr: float, count: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "trials 1 time"], Int[np.ndarray, " trials"]]:
    """Make trials of white noise with unit variance, of which every other holds a signal.

    Args:
        signal: The signal, at any scale.
        snr: Its power over that of the noise, in dB.
        count: How many trials to make.
        rng: Draws the noise.

    Returns:
        The trials, and labels that are 1 where the signal is.
    """
    labels = np.arange(count) % 2
    scaled = signal * np.sqrt(10 ** (snr / 10) / np.mean(signal**2))
    trials = labels[:, None] * scaled + rng.standard_normal((count, len(signal)))
    return trials[:, None].astype(np.float32), labels


def run(settings: Settings, workdir: Workdir) -> None:
    """Train a CNN at each noise level, test it on each signal, and write the result files."""
    synthetic, clean = settings.synthetic, signals(settings.synthetic)
    settings.cnn.check_fits(synthetic.n_times, "synthetic.n_times")
    workdir.bind(hashlib.sha256(np.array(list(clean.values())).tobytes()).hexdigest(), "simulated")
    snrs = sorted(synthetic.snrs)
    networks = {f"{snr}dB-{i}": snr for snr, i in itertools.product(snrs, range(synthetic.repeats))}

    def trials(network: str, name: str, use: str) -> tuple[np.ndarray, np.ndarray]:
        rng = arrays.generator(settings.seed, network, use)
        return noisy_trials(clean[name], networks[network], synthetic.trials, rng)

    sets = [trials(network, TRAINED_ON, "train") for network in networks]
    data, labels = (np.concatenate(part) for part in zip(*sets, strict=True))
    held = np.clip(round(settings.cnn.validation * synthetic.trials), 2, synthetic.trials - 2)
    splits = [(rows[held:], rows[:held]) for rows in np.arange(len(data)).reshape(len(sets), -1)]
    tasks = cnn_tasks([settings.cnn] * len(sets), splits)
    members = [Member(n, task, settings.seed) for n, task in zip(networks, tasks, strict=True)]
    fitted = workdir.trainer.fit("cnn", members, (data, labels.astype(np.float32)))

    results = {}
    for name, signal in clean.items():
        accuracies = []
        for network, cnn in zip(networks, fitted, strict=True):
            test, truth = trials(network, name, "test")
            probability = classify(settings.cnn, cnn.variables, test)
            accuracies.append(confusion(truth, probability).ratios()["accuracy"])
        results[name] = {
            "kind": "simulated",
            "accuracy": np.mean(accuracies),
            "correlation": np.corrcoef(signal, clean[TRAINED_ON])[0, 1],
            "snrs": snrs,
            "accuracies": np.reshape(accuracies, (len(snrs), synthetic.repeats)),
            "signal": signal,
        }
    store_networks(workdir.path, "synthetic", workdir.trainer)
    write_json(workdir.path / "results.json", {"synthetic": results})
    print(f"\n{accuracy_table(results).text()}")


def draw(folder: Path) -> None:
    """Make the report from a run's result files."""
    write_page(synthetic_page(folder), folder)
