"""The band-pass and the resampler, apart and as one pass through the frequency domain."""

import fractions
import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.special
from jaxtyping import Complex, Float

Samples = Callable[[int, int], Float[np.ndarray, "channels time"]]
"""Gives the stored samples [start, stop)."""

_PHASES = 4096
"""Times are exact to this fraction of a sample at the lower of the two rates."""
_ZERO_CROSSINGS = 16
_WEIGHTS_AT_ONCE = 2**20
_HAMMING_CYCLES = 3.3
"""A Hamming-windowed filter's length in seconds, times its transition's width in Hz."""
MAINS = 50.0
"""The default band's upper edge passes over half of this hum, and none of that at 60 Hz."""
_HUM_MICROVOLTS, _HUM_SECONDS, _HUM_RATIO = 10.0, 3, 8.0
"""A hum is this large for this long on end, and this many times the amplitude 3 Hz below it."""

Band = tuple[float, ...]
"""The lowest and highest frequency that pass, and perhaps one from which on nothing may."""


@functools.cache
def band_pass(sfreq: float, band: Band) -> Float[np.ndarray, " taps"]:
    """The zero-phase FIR filter of `mne.io.Raw.filter`, as a difference of two low-pass filters.

    MNE's own design imports `scipy.signal`, which takes longer than reading an hour of EEG.
    """
    low, high, *closed = band
    below = min(max(0.25 * low, 2.0), low)
    above = min(max(0.25 * high, 2.0), min([sfreq / 2, *closed]) - high)
    taps = np.zeros(math.ceil(_HAMMING_CYCLES / min(below, above) * sfreq) | 1)
    for sign, edges in ((1, (high, high + above)), (-1, (low - below, low))):
        low_pass = _low_pass(*(edge / (sfreq / 2) for edge in edges))
        first = (len(taps) - len(low_pass)) // 2
        taps[first : first + len(low_pass)] += sign * low_pass
    return taps


def _low_pass(passed: float, stopped: float) -> Float[np.ndarray, " taps"]:
    """A Hamming-windowed sinc. The transition's edges are fractions of the Nyquist rate."""
    length = round(_HAMMING_CYCLES / ((stopped - passed) / 2)) | 1
    cutoff = (stopped + passed) / 2
    taps = cutoff * np.sinc(cutoff * (np.arange(length) - (length - 1) / 2))
    taps *= 0.54 + (1 - 0.54) * np.cos(np.linspace(-np.pi, np.pi, length))
    return taps / taps.sum()


def hums(values: Float[np.ndarray, "channels time"], sfreq: float) -> bool:
    """Whether any channel, in µV, holds a steady tone at the mains frequency."""
    second = min(round(sfreq), values.shape[1])
    count = values.shape[1] // second
    phases = 2 * np.pi * np.arange(second)[:, None] / sfreq * (MAINS, MAINS - 3)
    waves = np.hstack([np.cos(phases), np.sin(phases)]).astype(values.dtype) * 2 / second
    parts = values[:, : count * second].reshape(len(values), count, second) @ waves
    at, below = np.hypot(parts[..., :2], parts[..., 2:]).transpose(2, 0, 1)
    loud = at > np.maximum(_HUM_MICROVOLTS, _HUM_RATIO * below)
    runs = np.lib.stride_tricks.sliding_window_view(loud, min(_HUM_SECONDS, count), axis=1)
    return bool(runs.all(axis=2).any())


def convolved(
    values: Float[np.ndarray, "channels time"], taps: Float[np.ndarray, " taps"]
) -> Float[np.ndarray, "channels valid"]:
    """The filtered samples whose taps all lie inside `values`."""
    size = scipy.fft.next_fast_len(values.shape[1], real=True)
    spectrum = scipy.fft.rfft(values, size)
    spectrum *= scipy.fft.rfft(taps, size)
    return scipy.fft.irfft(spectrum, size)[:, len(taps) - 1 : values.shape[1]]


def resampled(
    samples: Samples, step: float, lag: float, start: int, stop: int
) -> Float[np.ndarray, "channels time"]:
    """Windowed-sinc interpolation at each sample's true time.

    A polyphase resampler needs a ratio of small integers and a grid that starts on a stored sample.
    Neither holds for a rate such as 499.907 Hz, after a gap, or between files that start apart.

    Args:
        samples: Reads the stored signal.
        step: Stored samples for each new one.
        lag: New sample i lies at stored sample `i * step - lag`.
        start: The first new sample.
        stop: The one after the last.

    Returns:
        The new samples.
    """
    if step == 1 and abs(lag - round(lag)) < 1 / _PHASES:
        return samples(start - round(lag), stop - round(lag))
    kernels = _kernels(max(step, 1.0))
    phases, taps = kernels.shape
    parts = []
    for low in range(start, stop, at_once := max(1, _WEIGHTS_AT_ONCE // taps)):
        position = np.arange(low, min(stop, low + at_once)) * step - lag
        whole, phase = np.divmod(np.rint(position * phases).astype(np.int64), phases)
        values = samples(int(whole[0]) - taps // 2 + 1, int(whole[-1]) + taps // 2 + 1)
        columns = (whole - whole[0]).astype(np.int32)[:, None] + np.arange(taps, dtype=np.int32)
        rows = np.arange(len(whole) + 1, dtype=np.int32) * taps
        shape = (len(whole), values.shape[1])
        weights = scipy.sparse.csr_array((kernels[phase].ravel(), columns.ravel(), rows), shape)
        parts.append(weights @ values.T)
    return np.concatenate(parts).T


@functools.lru_cache(maxsize=4)
def _kernels(stretch: float) -> Float[np.ndarray, "phases taps"]:
    """Low-pass filters at the lower Nyquist rate, one for each fraction of a stored sample."""
    half, phases = math.ceil(_ZERO_CROSSINGS * stretch), math.ceil(_PHASES / stretch)
    distance = np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases
    kaiser = scipy.special.i0(8 * np.sqrt(1 - (distance / half) ** 2))
    kernels = np.sinc(distance / stretch) * kaiser
    return kernels / kernels.sum(axis=1, keepdims=True)


def reach(sfreq: float, band: Band | None) -> int:
    """How many new samples to each side the resampler and the band-pass together draw on."""
    return _ZERO_CROSSINGS + 2 + (len(band_pass(sfreq, band)) // 2 if band else 0)


def suits_one_pass(rate: float, sfreq: float, band: Band) -> bool:
    """Whether the rates are in a simple ratio, and the band ends before the resampler's edge."""
    exact = float(_ratio(rate, sfreq)) == rate / sfreq
    return exact and sfreq <= rate <= 32 * sfreq and band[1] <= 0.36 * sfreq


def one_pass(
    samples: Samples,
    rate: float,
    sfreq: float,
    band: Band,
    position: float,
    count: int,
) -> Float[np.ndarray, "channels count"]:
    """`resampled` and then the band-pass, in float32, by cutting the spectrum short.

    Args:
        samples: Reads the stored signal, which must extend `reach` beyond the result's ends.
        rate: The stored rate, for which `suits_one_pass` holds.
        sfreq: The new rate.
        band: The edges of the band-pass.
        position: Where the first new sample lies, in stored samples.
        count: How many new samples to give.

    Returns:
        The new samples.
    """
    ratio, margin = _ratio(rate, sfreq), reach(sfreq, band)
    periods = scipy.fft.next_fast_len(-(-(count + 2 * margin) // ratio.denominator), real=True)
    stored_size, new_size = periods * ratio.numerator, periods * ratio.denominator
    origin = position - margin * rate / sfreq
    first = math.floor(origin)
    stored = samples(first, first + math.floor((count + 2 * margin) * ratio))

    # An amplifier's offset would use up the digits of float32, and the band-pass removes it anyway.
    padded = np.zeros((len(stored), stored_size), np.float32)
    np.subtract(stored, stored[:, :1], out=padded[:, : stored.shape[1]], casting="same_kind")
    spectrum = scipy.fft.rfft(padded)[:, : new_size // 2 + 1]
    spectrum *= _response(sfreq, band, stored_size, new_size, round(origin - first, 5))
    return scipy.fft.irfft(spectrum, new_size)[:, margin : margin + count]


@functools.lru_cache(maxsize=16)
def _ratio(rate: float, sfreq: float) -> fractions.Fraction:
    return fractions.Fraction(rate / sfreq).limit_denominator(512)


@functools.lru_cache(maxsize=32)
def _response(
    sfreq: float, band: Band, stored_size: int, new_size: int, advance: float
) -> Complex[np.ndarray, " frequencies"]:
    """The gain of both filters, and the phase that moves the signal by `advance` stored samples."""
    bins = np.arange(new_size // 2 + 1)

    def gain(taps: np.ndarray, size: int) -> np.ndarray:
        centred = np.roll(np.pad(taps, (0, size - len(taps))), -((len(taps) - 1) // 2))
        return scipy.fft.rfft(centred)[: len(bins)].real

    response = gain(band_pass(sfreq, band), new_size) * new_size / stored_size
    response *= gain(_kernels(stored_size / new_size)[0], stored_size)
    return (response * np.exp(2j * np.pi * bins * advance / stored_size)).astype(np.complex64)
