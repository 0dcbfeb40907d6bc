"""A simulated patient: a head, its background rhythms, its artefacts and its discharges.

Signals are in µV, with the scalp channels first and the contacts after them.
"""

import dataclasses

import numpy as np
from jaxtyping import Float, Int
from scipy import fft

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS
from s2ijax.simulation import head_model

SFREQ = 200.0
N_SCALP = len(SCALP_CHANNELS)
N_CHANNELS = N_SCALP + len(CONTACTS)

# These two were set once, against the figures that docs/simulator.md gives. Methods are compared
# on this cohort, so they must never be moved to suit one.
_DISCHARGE_MOMENT = 270.0
"""The median spike's dipole moment, in nA m."""
_CONTACT_BACKGROUND = 15.0
"""The median patient's local activity at a contact, in µV RMS."""

_REACH = 120
"""Samples on each side of its peak over which a discharge is drawn."""


@dataclasses.dataclass(frozen=True, eq=False)
class Patient:
    background: Float[np.ndarray, "channels channels"]
    """Mixes independent 1/f noises into the background."""
    slope: float
    rhythms: Float[np.ndarray, "channels rhythms"]
    rhythm_freqs: Float[np.ndarray, " rhythms"]
    fields: Float[np.ndarray, "sides sites channels 2"]
    """A median spike's field at its mesial source, and where it spreads. Right side first."""
    right_share: float
    spike_width: float
    wave_delay: float
    wave_size: float
    spread_delay: float
    blinks_per_second: float


def draw_patient(rng: np.random.Generator) -> Patient:
    skull = rng.uniform(1 / 50, 1 / 20)
    electrodes = head_model.electrode_positions((*SCALP_CHANNELS, "A1"))
    electrodes = head_model.unit(electrodes + rng.normal(0, 0.03, electrodes.shape))
    contacts = head_model.contact_positions() + rng.normal(0, 0.015, (len(CONTACTS), 3))

    def gain(sources: np.ndarray, directions: np.ndarray) -> np.ndarray:
        directions = head_model.unit(directions)
        scalp = head_model.scalp_gain(electrodes, sources, directions, skull)
        ears = (scalp[-1] + scalp[SCALP_CHANNELS.index("A2")]) / 2
        return np.vstack(
            [scalp[:-1] - ears, head_model.contact_gain(contacts, sources, directions)]
        )

    def scaled(field: np.ndarray, rows: slice, rms: float) -> np.ndarray:
        return field * rms / np.sqrt(np.mean(np.sum(field[rows] ** 2, axis=1)))

    def jitter(*points: tuple[float, float, float], by: float) -> np.ndarray:
        return np.array(points) + rng.normal(0, by, (len(points), 3))

    scalp, deep = slice(N_SCALP), slice(N_SCALP, None)
    cortex = head_model.unit(rng.normal((0, 0, 0.4), 1, (80, 3))) * rng.uniform(0.6, 0.8, (80, 1))
    mesial = np.repeat(contacts, 2, axis=0) + rng.normal(0, 0.08, (2 * len(contacts), 3))
    level, local = 13 * rng.lognormal(0, 0.2), _CONTACT_BACKGROUND * rng.lognormal(0, 0.2)
    sources = np.hstack(
        [
            scaled(gain(cortex, cortex + rng.normal(0, 0.5, cortex.shape)), scalp, level),
            scaled(gain(mesial, rng.normal(size=mesial.shape)), deep, local),
            # What each electrode alone picks up, so that no spatial filter cancels the background.
            np.diag(np.r_[np.full(N_SCALP, 0.3 * level), np.full(len(contacts), 0.4 * local)]),
        ]
    )

    occipital = jitter((0.2, -0.65, 0.15), (-0.2, -0.65, 0.15), by=0.04)
    temporal = jitter((0.45, 0.1, -0.3), (-0.45, 0.1, -0.3), by=0.04)
    alpha = scaled(gain(occipital, occipital), scalp, level * rng.uniform(0.2, 0.9))
    theta = scaled(gain(temporal, rng.normal(size=(2, 3))), deep, local * rng.uniform(0.2, 0.5))

    # The active cortex is negative at its surface, which faces down, forwards and outwards.
    focus, facing = jitter((0.25, 0.09, -0.21), by=0.025), jitter((-0.5, -0.3, 0.8), by=0.25)
    lateral = jitter((0.62, 0.25, -0.25), by=0.04)
    moments = _DISCHARGE_MOMENT * rng.lognormal(0, 0.25) * np.array([1, rng.uniform(0.05, 0.4)])
    sites = [np.vstack([focus + np.array([0, y, -0.4 * y]), lateral]) for y in (-0.1, 0, 0.1)]
    fields = [
        [gain(site * mirror, np.vstack([facing, -lateral]) * mirror) * moments for site in sites]
        for mirror in np.array([[1, 1, 1], [-1, 1, 1]])
    ]
    return Patient(
        background=np.linalg.cholesky(sources @ sources.T),
        slope=rng.uniform(1.2, 1.8),
        rhythms=np.hstack([alpha, theta]),
        rhythm_freqs=np.repeat([rng.uniform(8.5, 11.5), rng.uniform(4, 7)], 2),
        fields=np.array(fields),
        right_share=rng.choice([0.0, 0.1, 0.5, 0.9, 1.0]),
        spike_width=rng.uniform(0.009, 0.024),
        wave_delay=rng.uniform(0.11, 0.19),
        wave_size=rng.uniform(0.2, 0.6),
        spread_delay=rng.uniform(0.01, 0.04),
        blinks_per_second=rng.uniform(0.03, 0.2),
    )


def record(
    patient: Patient,
    peaks: Int[np.ndarray, " discharges"],
    n_times: int,
    rng: np.random.Generator,
    scalp: Float[np.ndarray, "scalp_channels time"] | None = None,
) -> Float[np.ndarray, "channels time"]:
    """Simulate one recording.

    Args:
        patient: Whose recording it is.
        peaks: The sample at which each discharge peaks. None may be near either end.
        n_times: The number of samples.
        rng: The source of the background and of each discharge's shape.
        scalp: Real EEG to use in place of the scalp's simulated background and artefacts.

    Returns:
        The scalp channels and then the contacts, in µV.
    """
    signal = _background(patient, n_times, rng)
    if scalp is None:
        _add_artefacts(signal[:N_SCALP], patient, rng)
    else:
        signal[:N_SCALP] = scalp[:, :n_times]
    for peak in peaks:
        signal[:, peak - _REACH : peak + _REACH + 1] += discharge(patient, rng)
    return signal


def discharge(patient: Patient, rng: np.random.Generator) -> Float[np.ndarray, "channels time"]:
    """One spike and slow wave, peaking at its middle sample. No two are alike."""
    field = patient.fields[int(rng.random() >= patient.right_share), rng.integers(3)]
    width, delay, size = rng.lognormal(0, (0.2, 0.15, 0.3)) * np.array(
        [patient.spike_width, patient.wave_delay, patient.wave_size]
    )
    time = np.arange(-_REACH, _REACH + 1) / SFREQ - np.array([[0], [patient.spread_delay]])
    spike = _bump(time, np.where(time < 0, 0.8, 1.2) * width)  # it rises faster than it falls
    trough = -0.35 * _bump(time - 3 * width, 1.5 * width)
    wave = size * _bump(time - delay, 0.35 * delay)
    return rng.lognormal(0, 0.4) * field @ (spike + trough + wave)


def _bump(time: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (time / width) ** 2)


def _background(patient: Patient, n_times: int, rng: np.random.Generator) -> np.ndarray:
    length = fft.next_fast_len(n_times, real=True)
    freqs = fft.rfftfreq(length, 1 / SFREQ)

    def noise(rows: int, power: np.ndarray) -> np.ndarray:
        """Gaussian noise of unit variance with the given spectrum."""
        white = rng.standard_normal((rows, 2 * len(freqs)), dtype=np.float32).view(np.complex64)
        amplitude = length / 2 * np.sqrt(power / power.sum(axis=-1, keepdims=True))
        return fft.irfft(white * amplitude.astype(np.float32), length)[:, :n_times]

    # 1/f above a knee at 2 Hz, through an amplifier that passes 0.3 to 70 Hz.
    amplifier = freqs**2 / (freqs**2 + 0.3**2) / (1 + (freqs / 70) ** 8)
    broadband = noise(N_CHANNELS, amplifier / (1 + (freqs / 2) ** patient.slope))
    rhythms = noise(len(patient.rhythm_freqs), _bump(freqs - patient.rhythm_freqs[:, None], 0.7))
    signal = patient.background.astype(np.float32) @ broadband
    signal += patient.rhythms.astype(np.float32) @ rhythms
    signal *= np.exp(0.15 * noise(1, _bump(freqs, 0.05)))  # vigilance waxes and wanes
    return signal


def _add_artefacts(scalp: np.ndarray, patient: Patient, rng: np.random.Generator) -> None:
    """Blinks and bursts of temporal muscle, at times that owe nothing to the discharges."""
    electrodes, n_times = head_model.electrode_positions(), scalp.shape[1]
    time = np.linspace(-0.5, 0.5, round(SFREQ))

    def starts(per_second: float) -> np.ndarray:
        return rng.integers(0, n_times - len(time), rng.poisson(per_second * n_times / SFREQ))

    def near(point: tuple[float, float, float], reach: float) -> np.ndarray:
        return _bump(np.linalg.norm(electrodes - point, axis=1), reach)[:, None]

    eyes = near((0, 1, -0.3), 0.55)
    for start in starts(patient.blinks_per_second):
        blink = _bump(time, rng.uniform(0.05, 0.09))
        scalp[:, start : start + len(time)] += rng.uniform(50, 130) * eyes * blink
    for start in starts(0.05):
        muscle = near((rng.choice([-1, 1]), 0.2, 0), 0.45) * _bump(time, 0.15)
        hiss = np.diff(rng.standard_normal((N_SCALP, len(time) + 1)))
        scalp[:, start : start + len(time)] += rng.uniform(8, 25) * muscle * hiss
