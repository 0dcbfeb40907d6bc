"""How near the shipped model's intracranial estimate comes to simulated patients' true contacts.

    python benchmarks/estimate.py [PEOPLE [MINUTES...]]

Each of PEOPLE (12 unless given) has a recording of each length (3 and 60 minutes unless given), in
a spherical head that the model never uses. Their deep discharges differ in size and waveform, and
up to 40% of them spread to the outer temporal cortex. The figures are means over people, within
0.16 s of the true discharges. The same people are then scanned with the outer cortex firing alone,
to show how much of that is taken for a deep signal.
"""

import logging
import sys

import mne
import numpy as np
from scipy import ndimage

import s2ijax
from s2ijax.config.data import CONTACTS, SCALP_CHANNELS
from s2ijax.simulation import sources
from s2ijax.simulation.planting import discharges, waves
from s2ijax.simulation.sources import N_SCALP, SFREQ

TIME = np.arange(-120, 121) / SFREQ
RATIOS = 20, 100
"""How much larger a deep discharge is at the contacts than on the 10-20 electrodes, in patients."""


def waveform(usual: discharges.Shape, ragged: float, rng: np.random.Generator) -> np.ndarray:
    stretch, lean, trough, wave, size = rng.lognormal(0, (0.22, 0.15, 0.4, 0.4, 0.35))
    rise, fall = usual.rise * stretch / lean, usual.fall * stretch * lean
    shape = usual._replace(rise=rise, fall=fall, trough=usual.trough * trough)
    course = discharges.spike(shape, TIME, np.zeros(1))
    course += wave * usual.wave * waves.bump(TIME - usual.wave_delay, 0.45 * usual.wave_delay)
    noise = ndimage.gaussian_filter1d(rng.normal(size=len(TIME)), waves.log_uniform(rng, 2, 6))
    return size * (course + ragged * noise / noise.std() * waves.bump(TIME, 0.15, 0.3))


def recording(person: int, minutes: float, deep: bool) -> tuple[mne.io.RawArray, np.ndarray]:
    """The scalp and the contacts, and the seconds at which discharges peak."""
    rng = np.random.default_rng([31, person])
    patient, per_minute = sources.draw_patient(rng), waves.log_uniform(rng, 4, 30)
    size = rng.choice([1, 1, -1]) * rng.lognormal(np.log(15), 0.25)
    spreading, outer, ragged = rng.uniform((0, 0.5, 0.1), (0.4, 2.5, 0.4))
    shapes = [discharges.draw_shape(rng, 0.011, 0.05) for _ in "RL"]
    scalp = patient.fields[:, 1, :N_SCALP]
    fields = patient.fields / np.abs(scalp - scalp.mean(axis=1, keepdims=True)).max(axis=(0, 1))
    usual = np.delete(fields[:, 1, :N_SCALP, 0], SCALP_CHANNELS.index("A2"), axis=1)
    ratio = np.abs(fields[:, 1, N_SCALP:, 0]).max() / np.abs(usual.T - usual.mean(axis=1)).max()
    fields[:, :, N_SCALP:, 0] *= waves.log_uniform(rng, *RATIOS) / ratio
    signal = sources.record(patient, np.zeros(0, int), round(60 * minutes * SFREQ), rng)
    signal[:N_SCALP] /= 2  # to about 7 µV, as in quiet waking EEG
    gaps = 0.7 + rng.exponential(60 / per_minute - 0.7, round(2 * per_minute * minutes))
    peaks = np.rint(SFREQ * (1 + np.cumsum(gaps))).astype(int)
    peaks = peaks[peaks < signal.shape[1] - SFREQ]
    for peak in peaks:
        side = int(rng.random() >= patient.right_share)
        field, course = fields[side, rng.integers(3)], size * waveform(shapes[side], ragged, rng)
        later = outer * np.interp(TIME - patient.spread_delay, TIME, course)
        parts = (course, later * (rng.random() < spreading)) if deep else (0 * course, 2 * later)
        signal[:, peak - 120 : peak + 121] += field @ parts
    info = mne.create_info([*SCALP_CHANNELS, *CONTACTS], SFREQ, "eeg")
    return mne.io.RawArray(1e-6 * signal, info), peaks / SFREQ


def around_discharges(person: int, minutes: float, deep: bool) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and the truth in µV, by contact, discharge and time."""
    raw, onsets = recording(person, minutes, deep)
    _, estimate = s2ijax.detect(None, raw.copy().pick(list(SCALP_CHANNELS)))
    rate = estimate.info["sfreq"]
    true = raw.pick(list(CONTACTS)).filter(1, 45).resample(rate)
    samples = np.rint(onsets * rate).astype(int)[:, None] + np.arange(-20, 20)
    return 1e6 * estimate.get_data()[:, samples], 1e6 * true.get_data()[:, samples]


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1]) if first.any() else 0.0


def main() -> None:
    people = range(int(sys.argv[1]) if sys.argv[1:] else 12)
    mne.set_log_level("error")
    logging.getLogger("s2ijax").setLevel(logging.ERROR)
    for minutes in [float(text) for text in sys.argv[2:]] or [3, 60]:
        scores, peaks = [], []
        for person in people:
            made, true = around_discharges(person, minutes, True)
            pairs = (made, true), (made.mean(axis=1), true.mean(axis=1))
            explained = 1 - np.sum((made - true) ** 2) / np.sum(true**2)
            scores.append([*(correlation(*pair) for pair in pairs), explained])
            outer = around_discharges(person, minutes, False)
            peaks.append([np.abs(each.mean(axis=1)).max() for each in (made, true, *outer)])
        print(
            "{:g} minutes, simulated: r {:.2f}, r of the averages {:.2f}, power explained {:.2f}\n"
            "    the averages' median peak: {:.0f} µV, truly {:.0f}; "
            "from the outer cortex alone, {:.0f} µV, truly {:.0f}".format(
                minutes, *np.mean(scores, axis=0), *np.median(peaks, axis=0)
            ),
            flush=True,
        )


if __name__ == "__main__":
    main()
