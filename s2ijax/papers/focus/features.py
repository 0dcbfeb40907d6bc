"""What the focus models see of a segment: entropies by band, and a spectrogram."""

import hashlib
import itertools
import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import signal
from tqdm.auto import tqdm

from s2ijax.config.focus import Features
from s2ijax.errors import InputError
from s2ijax.files import read_arrays, write_arrays
from s2ijax.papers.focus import entropy
from s2ijax.preprocessing.band_power import log_band_powers

logger = logging.getLogger(__name__)

ENTROPIES = (
    *("Shannon", "Rényi", "generalised", "phase 1", "phase 2"),
    *("approximate", "sample", "permutation"),
)
_VERSION = 1
"""Part of each cache key. Raise it with any change to a feature's value."""
_CHUNK = 100
"""Segments in a cache file, and so the most that a killed run computes again."""
_FLOOR = 1e-4
"""In µV, far under any amplifier's noise. It keeps the logarithm of a flat frame finite."""


class Extracted(NamedTuple):
    """The features of segments, with a row for each."""

    entropies: Float[np.ndarray, "segments bands 8"]
    spectrogram: Float[np.ndarray, "segments freqs frames"]
    """The log magnitude, from the first bin above 0 Hz to the top of the last band."""
    band_power: Float[np.ndarray, "segments 5"]
    """For the baseline."""


def bands(settings: Features, sfreq: float) -> list[tuple[float, float]]:
    """The bands that lie wholly under the Nyquist rate."""
    kept = [band for band in itertools.pairwise(settings.edges) if band[1] < sfreq / 2]
    if not kept:
        raise InputError(
            f"No band lies under the Nyquist rate, {sfreq / 2:g} Hz. "
            "Lower config.focus.features.edges."
        )
    return kept


def dropped_bands(settings: Features, sfreq: float) -> list[str]:
    """A note for each band that `bands` leaves out."""
    return [
        f"Dropped the {low:g}-{high:g} Hz band: it reaches the Nyquist rate, {sfreq / 2:g} Hz."
        for low, high in itertools.pairwise(settings.edges[len(bands(settings, sfreq)) :])
    ]


def frame_length(settings: Features, sfreq: float, n_times: int) -> int:
    """Samples in a frame of the STFT."""
    window = round(settings.window * sfreq)
    if not max(16, sfreq / bands(settings, sfreq)[-1][1]) <= window <= n_times / 2:
        raise InputError(
            f"config.focus.features.window is {settings.window:g} s. It must hold 16 samples and "
            f"a cycle of the top band, and fit twice in a segment of {n_times / sfreq:g} s."
        )
    return window


def extract(
    signals: Float[np.ndarray, "segments time"],
    sfreq: float,
    settings: Features,
    cache: Path | None = None,
    progress: bool = False,
) -> Extracted:
    """Compute each segment's features, which depend on that segment alone.

    Args:
        signals: In µV.
        sfreq: Their rate, in Hz.
        settings: The bands, and the parameters of the entropies.
        cache: A folder in which to keep the features, and to look for them first.
        progress: Show a progress bar.

    Returns:
        The entropies, spectrograms and band powers.
    """
    kept, window = bands(settings, sfreq), frame_length(settings, sfreq, signals.shape[1])
    filters = [signal.butter(3, band, "bandpass", fs=sfreq, output="sos") for band in kept]
    bins = slice(1, int(kept[-1][1] * window / sfreq) + 1)
    if cache:
        _check_cache(cache)
    parts = []
    with tqdm(total=len(signals), desc="features", mininterval=1.0, disable=not progress) as bar:
        for first in range(0, len(signals), _CHUNK):
            chunk = np.ascontiguousarray(signals[first : first + _CHUNK], np.float32)
            key = hashlib.sha256(repr((_VERSION, settings, float(sfreq), chunk.shape)).encode())
            key.update(chunk.data)
            file = cache / f"{key.hexdigest()[:32]}.npz" if cache else None
            if (part := _cached(file)) is None:
                wide = chunk.astype(float)
                entropies = [_entropies(x, filters, window, settings) for x in wide]
                spectrogram = np.log(np.abs(entropy.stft(wide, window)[:, bins]) + _FLOOR)
                arrays = entropies, spectrogram, log_band_powers(wide, sfreq)
                part = Extracted(*(np.array(array, np.float32) for array in arrays))
                if file:
                    write_arrays(file, part._asdict())
            parts.append(part)
            bar.update(len(chunk))
    return Extracted(*map(np.concatenate, zip(*parts, strict=True)))


def _check_cache(cache: Path) -> None:
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot keep features in {cache}: {error.strerror}. Change config.focus.cache."
        ) from error


def _cached(file: Path | None) -> Extracted | None:
    if file is None or not file.exists():
        return None
    try:
        return Extracted(**read_arrays(file))
    except InputError:
        logger.warning("%s is damaged, so its features are computed again.", file)
        return None


def _entropies(
    x: Float[np.ndarray, " time"], filters: list[np.ndarray], window: int, settings: Features
) -> Float[np.ndarray, "bands 8"]:
    # A mirror at each end adds no step, which would ring through the lowest band for seconds.
    filtered = np.array(
        [signal.sosfiltfilt(sos, x, padtype="even", padlen=window) for sos in filters]
    )
    spectra = entropy.stft(filtered, window)
    power = np.mean(np.abs(spectra) ** 2, axis=-1)
    regularity = [
        entropy.approximate_and_sample(band, settings.template, settings.tolerance)
        for band in filtered
    ]
    columns = [
        entropy.shannon(power),
        entropy.renyi(power, settings.renyi),
        entropy.generalised(power, settings.tsallis),
        *entropy.phase(spectra),
        *np.transpose(regularity),
        [entropy.permutation(band, settings.pattern) for band in filtered],
    ]
    return np.array(columns).T
