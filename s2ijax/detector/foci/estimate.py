"""The continuous intracranial estimate: deep sources' signals, and other foci's averages."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from s2ijax.datasets.cohort import Signal, Spans
from s2ijax.detector.findings import Focus, Intracranial
from s2ijax.intervals import inside
from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.tiling import spread

if TYPE_CHECKING:
    from s2ijax.methods.base import Method

_MOST_MAPPED, _SPLINE_REACH = 200, 24
_STANDARD_ERRORS = 1.645


class Train(NamedTuple):
    """When one focus may have fired."""

    focus: Focus
    onset: Float[np.ndarray, " candidates"]
    gain: Float[np.ndarray, " candidates"]
    """The probability of each, times its size."""


class Projected(NamedTuple):
    """A source's own signal, as the contacts see it."""

    signal: Signal
    """One row, on the recording's time line and at any rate."""
    pattern: Float[np.ndarray, " contacts"]
    largest: float
    """The bound on `signal`."""

    def at(self, seconds: Float[np.ndarray, " time"]) -> Float[np.ndarray, "contacts time"]:
        samples = seconds * self.signal.sfreq
        first = max(int(samples[0]) - _SPLINE_REACH, 0)
        (known,) = self.signal.read(first, int(samples[-1]) + _SPLINE_REACH)
        wanted = ndimage.map_coordinates(known, [samples - first], order=5, mode="nearest")
        return np.outer(self.pattern, wanted)


@dataclasses.dataclass(frozen=True, eq=False)
class Expected:
    """The `Signal` that the contacts are expected to show, without their own background."""

    sfreq: float
    spans: Spans
    count: int
    trains: Sequence[Train]
    sources: Sequence[Projected] = ()

    def read(self, start: int, stop: int) -> Float[np.ndarray, "contacts time"]:
        values = np.zeros((self.count, stop - start), np.float32)
        for source in self.sources if stop > start else ():
            values += source.at(np.arange(start, stop) / self.sfreq)
        for focus, onset, gain in self.trains:
            if not focus.intracranial:
                continue
            mean = focus.intracranial.mean
            time = (np.arange(mean.shape[1]) - mean.shape[1] // 2) / focus.sfreq
            near = np.searchsorted(
                onset, (start / self.sfreq - time[-1], stop / self.sfreq - time[0])
            )
            for at, size in zip(onset[slice(*near)], gain[slice(*near)], strict=True):
                low, high = np.clip(np.ceil((at + time[[0, -1]]) * self.sfreq), start, stop).astype(
                    int
                )
                wanted = np.arange(low, high) / self.sfreq - at
                values[:, low - start : high - start] += size * mean @ _interpolating(time, wanted)
        return values

    @property
    def largest(self) -> float:
        """Each focus's largest discharge, were they all to fire at once, and twice over."""
        peaks = [np.abs(each.pattern).max() * each.largest for each in self.sources]
        peaks += [
            np.abs(focus.intracranial.mean).max() * gain.max(initial=0)
            for focus, _, gain in self.trains
            if focus.intracranial
        ]
        return 2 * float(sum(peaks))


def _interpolating(known: np.ndarray, wanted: np.ndarray) -> Float[np.ndarray, "known wanted"]:
    """For a band-limited signal at the evenly spaced times `known`, and zero beyond them."""
    return np.sinc((wanted - known[:, None]) / (known[1] - known[0]))


def mapped(
    method: "Method", signal: Signal, focus: Focus, onsets: Float[np.ndarray, " events"]
) -> Intracranial | None:
    """A focus's average as a paired cohort's method estimates it from some of its events."""
    from s2ijax.detector.windows import Scanner  # the shipped model needs none of it

    data, centres = method.settings.data, np.rint(onsets * signal.sfreq).astype(int)
    centres = centres[inside(centres - data.n_times // 2, signal.spans, data.n_times)]
    if not len(centres):
        return None
    windows = cut_windows(
        signal, centres[spread(len(centres), _MOST_MAPPED)], data.n_times, data.context
    )
    made = Scanner.adapted(method, signal).predictor(windows)
    if made.ieeg is None:
        return None
    # The method's own interval covers a contact's background, which averaging lowers.
    variance = made.ieeg.var(axis=0) * _STANDARD_ERRORS**2
    variance += 0 if made.spread is None else np.mean(made.spread**2, axis=0)
    known = (np.arange(data.n_times) - data.n_times // 2) / signal.sfreq
    wanted = (np.arange(focus.average.shape[1]) - focus.average.shape[1] // 2) / focus.sfreq
    taper = np.clip(np.minimum(known - known[0], known[-1] - known) / 0.03, 0, 1)
    mean = made.ieeg.mean(axis=0) * taper @ _interpolating(known, wanted)
    margin = np.array([np.interp(wanted, known, row) for row in np.sqrt(variance / len(made.ieeg))])
    return Intracranial(data.contacts, mean, mean - margin, mean + margin)
