"""How hard the simulated cohort is: the figures of docs/simulator.md.

    python benchmarks/simulator.py [SEED]

It uses SciPy and scikit-learn alone, so that the cohort's calibration depends on no method here.
"""

import sys
import time

import numpy as np
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from s2ijax.config.simulator import Simulator
from s2ijax.simulation.cohort import simulate
from s2ijax.simulation.sources import N_SCALP, SFREQ, discharge, draw_patient, record

BAND = signal.butter(4, (1, 45), "bandpass", fs=SFREQ, output="sos")


def spectrograms(trials: np.ndarray) -> np.ndarray:
    scaled = (trials / trials.std()).astype(np.float32)
    *_, magnitude = signal.spectrogram(
        scaled, window="hann", nperseg=16, noverlap=8, detrend=False, mode="magnitude"
    )
    return magnitude.reshape(len(trials), -1)


def leave_subject_out(features: list[np.ndarray], labels: list[np.ndarray]) -> list[float]:
    x, y = np.concatenate(features), np.concatenate(labels)
    subject = np.repeat(np.arange(len(labels)), [len(part) for part in labels])
    scores = []
    for held in range(len(labels)):
        train, scaler = subject != held, StandardScaler()
        model = LogisticRegression(C=0.01, tol=1e-3).fit(scaler.fit_transform(x[train]), y[train])
        scores.append(model.score(scaler.transform(x[~train]), y[~train]))
    return scores


def visible_share(simulator: Simulator) -> float:
    """The share of discharges that exceed three standard deviations of any scalp channel."""
    visible = []
    for index in range(simulator.subjects):
        rng = np.random.default_rng([simulator.seed, index])
        patient = draw_patient(rng)
        spread = record(patient, np.array([], int), 12000, rng)[:N_SCALP].std(1, keepdims=True)
        visible += [abs(discharge(patient, rng)[:N_SCALP] / spread).max() > 3 for _ in range(200)]
    return float(np.mean(visible))


def main(seed: int = 0) -> None:
    simulator = Simulator(seed=seed)
    began = time.process_time()
    hours = sum(raw.duration for _, runs in simulate(simulator) for _, raw in runs) / 3600
    print(f"simulated {hours:.1f} h in {time.process_time() - began:.1f} s of CPU")
    print(f"discharges visible on the scalp: {visible_share(simulator):.2f}")

    scalp, ieeg, labels = [], [], []
    for _, runs in simulate(simulator):
        cuts = []
        for _, raw in runs:
            samples = np.round(raw.annotations.onset * SFREQ).astype(int)[:, None]
            cuts.append(signal.sosfiltfilt(BAND, raw.get_data())[:, samples + np.arange(-32, 33)])
        trials = np.concatenate(cuts, axis=1).swapaxes(0, 1)
        surface = trials[:, :N_SCALP]
        scalp.append(spectrograms(surface - surface.mean(axis=1, keepdims=True)))
        ieeg.append(spectrograms(trials[:, N_SCALP:]))
        labels.append(np.concatenate([raw.annotations.description == "IED" for _, raw in runs]))
    for name, features in (("scalp", scalp), ("intracranial", ieeg)):
        scores = leave_subject_out(features, labels)
        print(f"{name}: accuracy {np.mean(scores):.3f} ({min(scores):.2f} to {max(scores):.2f})")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
