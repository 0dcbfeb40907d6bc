"""How well an estimate follows each intracranial contact, in all and in each clinical band."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import fft, signal

from s2ijax.evaluation.metrics import mapping_r
from s2ijax.evaluation.rates import mean_interval
from s2ijax.preprocessing.band_power import BANDS

Ieeg = Float[np.ndarray, "segments contacts time"]
RANGES = ("broadband", *BANDS)


def contact_r(true: Ieeg, estimate: Ieeg, sfreq: float) -> Float[np.ndarray, "contacts ranges"]:
    """Pearson's r between each contact and its estimate, in all and in each band.

    By Parseval's theorem, a band's r is a sum over its Fourier bins. The taper keeps the strong
    slow bands from leaking into the weak fast ones.

    Args:
        true: The recorded signal.
        estimate: Its estimate, of the same shape.
        sfreq: Their rate, in Hz.

    Returns:
        A column for each of `RANGES`. A flat signal, or a band with no frequency in it, gives NaN.
    """
    pair = np.stack([true, estimate]).astype(float)
    pair -= pair.mean(axis=(1, 3), keepdims=True)
    spectra = fft.rfft(pair * signal.get_window("hann", true.shape[-1]))
    freqs = fft.rfftfreq(true.shape[-1], 1 / sfreq)
    inside = np.array([(low <= freqs) & (freqs < high) for low, high in BANDS.values()])

    def product(a: int, b: int) -> np.ndarray:
        bands = (spectra[a] * spectra[b].conj()).real.sum(axis=0) @ inside.T
        return np.column_stack([np.sum(pair[a] * pair[b], axis=(0, 2)), bands])

    with np.errstate(invalid="ignore"):
        return product(0, 1) / np.sqrt(product(0, 0) * product(1, 1))


def time_shifted(estimate: Ieeg) -> Ieeg:
    """The estimate moved round by half its length: the same spectrum at the wrong moments."""
    return np.roll(estimate, len(estimate) // 2, axis=0)


def score_subject(
    true: Ieeg, estimate: Ieeg, contacts: Sequence[str], sfreq: float, band: tuple[float, float]
) -> dict[str, Any]:
    """Score one subject's estimate.

    Args:
        true: The recorded signal.
        estimate: Its estimate, of the same shape.
        contacts: The names of the contacts.
        sfreq: Their rate, in Hz.
        band: The pass band of the signal, in Hz. Clinical bands outside it get no r.

    Returns:
        The subject's entry in `results.json`.
    """
    r = contact_r(true, estimate, sfreq)
    for name, (low, high) in BANDS.items():
        if high <= band[0] or band[1] <= low:
            r[:, RANGES.index(name)] = np.nan
    return {
        "mapping_r": mapping_r(true, estimate, np.ones(len(contacts), dtype=bool)),
        "r": {name: mean_interval(r[:, i].tolist()).value for i, name in enumerate(RANGES)},
        "contacts": {
            contact: dict(zip(RANGES, row, strict=True))
            for contact, row in zip(contacts, r.tolist(), strict=True)
        },
    }


def summarise(subjects: Mapping[str, Mapping[str, Any]], kind: str) -> dict[str, Any]:
    """A method's entry in `results.json`: means over subjects, and their 95% intervals."""
    entries = subjects.values()
    means = {name: mean_interval([e["r"][name] for e in entries], 0.95, (-1, 1)) for name in RANGES}
    return {
        "kind": kind,
        "mapping_r": mean_interval([entry["mapping_r"] for entry in entries]).value,
        "r": {name: mean.value for name, mean in means.items()},
        "intervals": {name: (mean.low, mean.high) for name, mean in means.items()},
        "subjects": subjects,
    }
