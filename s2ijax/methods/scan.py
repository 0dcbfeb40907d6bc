"""Running any method over a continuous recording, in bounded memory."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.signal import find_peaks
from scipy.special import logit

from s2ijax.config.settings import Settings
from s2ijax.data.cohort import Signal, Windows
from s2ijax.data.spans import excerpt, grid, minutes, spread, tile
from s2ijax.data.stream import cut_windows
from s2ijax.errors import InputError
from s2ijax.features.mirror import contact_partners
from s2ijax.methods.base import Method, Prediction, Predictor

SURVEY = 1500
"""The windows that a model takes its label-free statistics from."""
CANDIDATES, CANDIDATES_PER_MINUTE = 1000, 60
"""The most peaks that a model refines itself on."""
SIDES = {-1: "left", 0: "n/a", 1: "right"}

Sink = Callable[[int, Float[np.ndarray, "contacts time"]], object]
"""Takes the first sample and the values of each stretch of pseudo-intracranial EEG, in order."""


@dataclasses.dataclass(frozen=True, eq=False)
class Peaks:
    """Every candidate event of a recording, in time order."""

    sample: Int[np.ndarray, " peaks"]
    score: Float[np.ndarray, " peaks"]
    """The method's own log-odds."""
    side: Int[np.ndarray, " peaks"]
    """A key of `SIDES`."""


def scannable(signal: Signal, settings: Settings) -> Signal:
    """The spans that hold a window wherever the grid falls."""
    return excerpt(signal, math.inf, _shortest(settings))


def _shortest(settings: Settings) -> int:
    return settings.data.n_times + settings.detect.hop - 1


def adapt(model: Method, signal: Signal) -> tuple[Predictor, Windows]:
    """The predictor for a recording's person, and the survey of windows that it was fitted to."""
    data, detect = model.settings.data, model.settings.detect
    part = excerpt(signal, detect.survey_minutes, _shortest(model.settings))
    centres = np.concatenate([grid(span, data.n_times, detect.hop) for span in part.spans])
    centres = centres[spread(len(centres), SURVEY)]
    survey = cut_windows(signal, centres, data.n_times, data.context, aligned=False)
    predictor = model.adapt(survey)
    if model.refines:
        peaks = scan(predictor, part, model.settings)
        count = min(CANDIDATES, math.ceil(CANDIDATES_PER_MINUTE * minutes(part)))
        best = np.sort(peaks.sample[np.argsort(-peaks.score, kind="stable")[:count]])
        predictor = model.refine(survey, cut_windows(signal, best, data.n_times, data.context))
    return predictor, survey


def scan(
    predictor: Predictor, signal: Signal, settings: Settings, sink: Sink | None = None
) -> Peaks:
    """Score a window at every hop of a `scannable` signal. No window or peak crosses a gap."""
    n_times, hop = settings.data.n_times, settings.detect.hop
    distance = math.ceil(settings.detect.separation * signal.sfreq / hop) + 1
    sides, found = contact_sides(settings.data.contacts), []
    for span in signal.spans:
        centres = grid(span, n_times, hop)
        score, side = np.empty(len(centres)), np.zeros(len(centres), np.int8)
        stitcher = Stitcher(n_times, hop)
        for rows, prediction in _predictions(predictor, signal, span, settings):
            score[rows] = log_odds(prediction.probability)
            if prediction.ieeg is not None:
                side[rows] = stronger_side(prediction.ieeg, sides)
                if sink:
                    last = rows.stop >= len(centres)
                    sink(centres[rows.start] - n_times // 2, stitcher.add(prediction.ieeg, last))
        # Of two maxima closer than `distance`, the lower is dropped.
        at = find_peaks(score, distance=distance)[0]
        sample = centres.start + np.rint(hop * (at + _vertex(score, at))).astype(int)
        found.append((sample, score[at], side[at]))
    return Peaks(*map(np.concatenate, zip(*found, strict=True)))


def _predictions(
    predictor: Predictor, signal: Signal, span: tuple[int, int], settings: Settings
) -> Iterator[tuple[slice, Prediction]]:
    data, detect = settings.data, settings.detect
    centres = grid(span, data.n_times, detect.hop)
    for first in range(0, len(centres), detect.chunk):
        rows = slice(first, first + detect.chunk)
        windows = tile(signal, span, centres[rows], data.n_times, data.context)
        prediction = predictor(windows)
        if not np.isfinite(prediction.probability).all():
            raise InputError(
                f"The model gives no probability near {windows.onset[0]:.0f} s. Check the signal "
                "there, and the model's learning curves."
            )
        yield rows, prediction


def log_odds(probability: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Finite even for a probability that has rounded to 0 or 1."""
    return logit(np.clip(np.asarray(probability, np.float64), 1e-16, 1 - 1e-16))


def _vertex(score: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Where a parabola through each maximum and its neighbours peaks, in hops from it."""
    rise, fall = score[at] - score[at - 1], score[at] - score[at + 1]
    return (rise - fall) / np.maximum(2 * (rise + fall), 1e-12)


class Stitcher:
    """The tapered mean of overlapping windows, given out as soon as no later window adds to it."""

    def __init__(self, n_times: int, hop: int) -> None:
        self._taper, self._hop = np.hanning(n_times + 2)[1:-1].astype(np.float32), hop
        self._pending: tuple[np.ndarray, np.ndarray] | None = None

    def add(
        self, windows: Float[np.ndarray, "windows contacts n_times"], last: bool
    ) -> Float[np.ndarray, "contacts time"]:
        """The samples from the first window's start to the next call's, or to the very end."""
        count, contacts, n_times = windows.shape
        done = count * self._hop
        total = np.zeros((done + n_times - self._hop, contacts), np.float32)
        weight = np.zeros((len(total), 1), np.float32)
        if self._pending:
            total[: n_times - self._hop], weight[: n_times - self._hop] = self._pending
        # Backwards, so that each sample adds its windows in time order however they are divided.
        for time in reversed(range(n_times)):
            rows = slice(time, time + done, self._hop)
            total[rows] += self._taper[time] * windows[..., time]
            weight[rows] += self._taper[time]
        self._pending = total[done:], weight[done:]
        return (total / weight)[: None if last else done].T


def contact_sides(contacts: Sequence[str]) -> Int[np.ndarray, " contacts"]:
    """A key of `SIDES` for each slot.

    It is the L or R by which a name differs from its opposite's, or else the one that starts it.
    """
    names, sides = [name.upper() for name in contacts], []
    for name, partner in zip(names, contact_partners(contacts), strict=True):
        if partner >= 0:
            name = next(a for a, b in zip(name, names[partner], strict=True) if a != b)
        sides.append({"L": -1, "R": 1}.get(name[:1], 0))
    return np.array(sides)


def stronger_side(
    ieeg: Float[np.ndarray, "windows contacts time"], sides: Int[np.ndarray, " contacts"]
) -> Int[np.ndarray, " windows"]:
    """The side of the contact with the most power mid-window, or 0 if one side has none at all."""
    middle = ieeg[..., ieeg.shape[-1] // 4 : ieeg.shape[-1] - ieeg.shape[-1] // 4]
    power = np.einsum("nct,nct->nc", middle, middle)
    left, right = (power[:, sides == side].max(axis=1, initial=0) for side in (-1, 1))
    return np.sign(right - left).astype(int) * ((left > 0) & (right > 0))
