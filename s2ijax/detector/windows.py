"""Running any method over a continuous recording, in bounded memory.

One window in every `detect.stride` is scored first, and those windows give the estimate. The others
are scored only beside a promising one, which is where every peak that matters lies.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int
from scipy.signal import find_peaks
from scipy.special import logit, logsumexp

from s2ijax.config.data import Data
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Signal, Windows
from s2ijax.detector.clusters import group
from s2ijax.detector.findings import Findings
from s2ijax.detector.legacy.estimates import Estimates
from s2ijax.detector.legacy.verdict import findings
from s2ijax.detector.peaks import peak_maps
from s2ijax.detector.search import Recording, Request
from s2ijax.errors import InputError
from s2ijax.methods.base import Method, Predictor, without_estimate
from s2ijax.parallel import in_order
from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.mirror import SIDES, contact_sides
from s2ijax.preprocessing.tiling import (
    Stitcher,
    excerpt,
    grid,
    held,
    minutes,
    spread,
    thinned,
    tile,
)

SURVEY = 1500
"""The windows that a model takes its label-free statistics from."""
CANDIDATES, CANDIDATES_PER_MINUTE = 1000, 60
"""The most peaks that a model refines itself on."""
_FLAT = 0.1
"""In µV. A window this quiet is a pause in the recording, and says nothing of the person."""

Sink = Callable[[int, Float[np.ndarray, "rows time"]], object]
"""Takes each stretch's first sample and values, in order: the estimate, over its spread if any."""


@dataclasses.dataclass(frozen=True, eq=False)
class Peaks:
    """Every candidate event of a recording, in time order."""

    sample: Int[np.ndarray, " peaks"]
    score: Float[np.ndarray, " peaks"]
    """The method's own log-odds."""
    side: Int[np.ndarray, " peaks"]
    """A key of `preprocessing.mirror.SIDES`."""


def shortest(settings: Settings) -> int:
    """The samples of the shortest span that holds a window wherever the grid falls."""
    return settings.data.n_times + settings.detect.step - 1


def scannable(signal: Signal, settings: Settings, most_minutes: float = math.inf) -> Signal:
    """The spans that are long enough, or an evenly spread part of them."""
    return excerpt(signal, most_minutes, shortest(settings))


@dataclasses.dataclass(frozen=True, eq=False)
class Scanner:
    """A model that has adapted to one recording."""

    predictor: Predictor
    settings: Settings
    promising: float
    """A window that scores above this has its neighbours scored too."""

    @classmethod
    def adapted(cls, model: Method, signal: Signal) -> Self:
        """Adapt to a `scannable` signal, from a bounded part of it and without labels."""
        data, detect = model.settings.data, model.settings.detect
        part = held(scannable(signal, model.settings, detect.survey_minutes))
        centres = np.concatenate([grid(span, data.n_times, detect.hop) for span in part.spans])
        centres = centres[spread(len(centres), SURVEY)]
        survey = cut_windows(part, centres, data.n_times, data.context, aligned=False)
        if (live := survey.trials.std(axis=-1).mean(axis=-1) > _FLAT).any():
            survey = survey.take(live)
        if not model.refines:
            return cls._surveyed(model.adapt(survey), model.settings, survey)
        rough = without_estimate(model.adapt(survey))
        peaks = cls._surveyed(rough, model.settings, survey).scan(part)
        count = min(CANDIDATES, math.ceil(CANDIDATES_PER_MINUTE * minutes(part)))
        best = np.sort(peaks.sample[np.argsort(-peaks.score, kind="stable")[:count]])
        candidates = cut_windows(part, best, data.n_times, data.context)
        return cls._surveyed(model.refine(survey, candidates), model.settings, survey)

    @classmethod
    def _surveyed(cls, predictor: Predictor, settings: Settings, survey: Windows) -> Self:
        prediction = predictor(survey)
        promising = np.quantile(log_odds(prediction.probability), 1 - settings.detect.promising)
        return cls(predictor, settings, float(promising))

    def for_scoring(self) -> Self:
        """The same scanner for the peaks' times and scores alone. It may not tell their sides."""
        return dataclasses.replace(self, predictor=without_estimate(self.predictor))

    def scan(self, signal: Signal, sink: Sink | None = None) -> Peaks:
        """Find the peaks of a `scannable` signal. No window and no peak crosses a gap."""
        found = [self._scan_span(signal, span, sink) for span in signal.spans]
        return Peaks(*map(np.concatenate, zip(*found, strict=True)))

    def estimate(self, signal: Signal, events: Float[np.ndarray, " events"], sink: Sink) -> None:
        """Give `sink` the estimate of a `scannable` signal whose events are known, in seconds.

        Near an event it is that of `scan`. Elsewhere it is made from fewer windows.
        """
        for span in signal.spans:
            self._estimate_span(signal, span, np.sort(events) * signal.sfreq, sink)

    def _estimate_span(
        self, signal: Signal, span: tuple[int, int], events: np.ndarray, sink: Sink
    ) -> None:
        data, detect = self.settings.data, self.settings.detect
        centres = grid(span, data.n_times, detect.step)
        weights = thinned(centres, data.n_times, events)
        # A chunk has as many windows to work on as in `scan`, and at least one.
        edges = [*np.flatnonzero(weights)[:: detect.chunk].tolist(), len(centres)]
        parts = [slice(*pair) for pair in itertools.pairwise(edges)]
        chunks = (
            tile(signal, span, centres[part], data.n_times, data.context).take(weights[part] > 0)
            for part in parts
        )
        stitcher = Stitcher(data.n_times, detect.step)
        for part, (*_, rows) in zip(parts, in_order(self._predict, chunks), strict=True):
            start = centres[part.start] - data.n_times // 2
            sink(start, stitcher.add(rows, part.stop == len(centres), weights[part]))

    def _scan_span(
        self, signal: Signal, span: tuple[int, int], sink: Sink | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        data, detect = self.settings.data, self.settings.detect
        first, fitting = (grid(span, data.n_times, hop) for hop in (detect.step, detect.hop))
        origin = first.start - detect.stride // 2 * detect.hop
        centres = range(origin, origin + len(first) * detect.step, detect.hop)
        size = detect.chunk * detect.stride
        chunks = (
            tile(signal, span, centres[row : row + size], data.n_times, data.context)
            for row in range(0, len(centres), size)
        )
        scoring = functools.partial(self._score, fitting=fitting)
        score, side = np.empty(len(centres)), np.empty(len(centres), np.int8)
        stitcher = Stitcher(data.n_times, detect.step)
        for index, (scores, sides, ieeg) in enumerate(in_order(scoring, chunks)):
            rows = slice(index * size, (index + 1) * size)
            score[rows], side[rows] = scores, sides
            if sink and ieeg is not None:
                start = first[index * detect.chunk] - data.n_times // 2
                sink(start, stitcher.add(ieeg, last=rows.stop >= len(centres)))

        # Of two maxima closer than `distance`, the lower is dropped.
        distance = math.ceil(detect.separation * data.sfreq / detect.hop) + 1
        at = find_peaks(score, distance=distance)[0]
        place, height = _vertex(score, at)
        sample = origin + np.rint(detect.hop * place).astype(int)
        return np.clip(sample, fitting[0], fitting[-1]), height, side[at]

    def _score(self, windows: Windows, fitting: range) -> tuple[np.ndarray, np.ndarray, Any]:
        """Each window's score and side, and the estimates of those that are scored first.

        A window that is not scored takes the values of the nearest one that is.
        """
        stride = self.settings.detect.stride
        first = np.arange(len(windows)) % stride == stride // 2
        score, side, ieeg = self._predict(windows.take(slice(stride // 2, None, stride)))
        score, side = score.repeat(stride), side.repeat(stride)
        centre = np.rint(windows.onset * self.settings.data.sfreq)
        rows = ~first & (score > self.promising) & (fitting[0] <= centre) & (centre <= fitting[-1])
        if rows.any():
            score[rows], side[rows], _ = self._predict(windows.take(rows))
        return score, side, ieeg

    def _predict(self, windows: Windows) -> tuple[np.ndarray, np.ndarray, Any]:
        prediction = self.predictor(windows)
        if not np.isfinite(prediction.probability).all():
            raise InputError(
                f"The model gives no probability near {windows.onset[0]:.0f} s. Check the signal "
                "there, and the model's learning curves."
            )
        side = np.zeros(len(windows), int)
        if prediction.ieeg is not None:
            side = stronger_side(prediction.ieeg, contact_sides(self.settings.data.contacts))
        rows = prediction.ieeg
        if rows is not None and prediction.spread is not None:
            rows = np.concatenate([rows, prediction.spread], axis=1)
        return log_odds(prediction.probability), side, rows


@dataclasses.dataclass(frozen=True, eq=False)
class WindowSearch:
    """The `search.Searcher` of a model that has no finder."""

    method: Method

    @property
    def data(self) -> Data:
        return self.method.settings.data

    @property
    def shortest(self) -> int:
        return shortest(self.method.settings)

    def search(self, recordings: Sequence[Recording], request: Request) -> list[Findings]:
        request.refuse_templates()
        return [self._findings(each, request, 1 / len(recordings)) for each in recordings]

    def _findings(self, recording: Recording, request: Request, share: float) -> Findings:
        calibration, signal, n_times = request.calibration, recording.signal, self.data.n_times
        kept = Estimates(self.data.contacts, signal, lambda part: request.advance(part * share))
        scanner = Scanner.adapted(self.method, signal)
        found, reach = scanner.scan(signal, kept.add if request.estimating else None), n_times // 2
        heights = np.zeros((len(found.sample), len(recording.stream.ch_names)))
        for row, at in enumerate(found.sample.tolist()):
            around = signal.read(at - reach, at - reach + n_times)
            heights[row] = peak_maps(around, np.array([reach]), signal.sfreq)[0]

        def judge(scores: np.ndarray, _: np.ndarray, judged_minutes: float) -> float:
            count = int(np.sum(calibration.probability(scores) >= calibration.threshold))
            return count_log_odds(count, judged_minutes, calibration.false_per_minute)

        side = np.array([SIDES[side] for side in found.side.tolist()], str)
        described = (found.sample, found.score, side, heights, np.full(len(side), "n/a"))
        cluster = group(np.eye(3)[found.side], calibration.probability(found.score))
        return kept.added_to(
            findings(recording.stream, signal, described, cluster, judge, calibration)
        )


def count_log_odds(count: int, minutes: float, false_per_minute: float) -> float:
    """The log-odds of a focus from its number of detections alone, at even prior odds.

    People's rates of false detections differ, so they are taken to be exponentially distributed
    about the model's. A rate that is usual among them is then no evidence, however long it lasts.
    A focus raises the mean rate by a factor between 3 and 100.
    """
    expected = false_per_minute * minutes * np.append(1, np.geomspace(3, 100, 8)) + 1e-9
    # A Poisson count whose mean is exponential follows the geometric distribution.
    likelihood = count * np.log(expected) - (count + 1) * np.log1p(expected)
    return float(logsumexp(likelihood[1:]) - np.log(len(expected) - 1) - likelihood[0])


def log_odds(probability: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Finite even for a probability that has rounded to 0 or 1."""
    return logit(np.clip(np.asarray(probability, np.float64), 1e-16, 1 - 1e-16))


def _vertex(score: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The top of a parabola through each maximum and its neighbours: a peak between two hops."""
    rise, fall = score[at] - score[at - 1], score[at] - score[at + 1]
    shift = (rise - fall) / np.maximum(2 * (rise + fall), 1e-12)
    return at + shift, score[at] + shift * (rise - fall) / 4


def stronger_side(
    ieeg: Float[np.ndarray, "windows contacts time"], sides: Int[np.ndarray, " contacts"]
) -> Int[np.ndarray, " windows"]:
    """The side of the contact with the most power mid-window, or 0 if one side has none at all."""
    middle = ieeg[..., ieeg.shape[-1] // 4 : ieeg.shape[-1] - ieeg.shape[-1] // 4]
    power = np.einsum("nct,nct->nc", middle, middle)
    left, right = (power[:, sides == side].max(axis=1, initial=0) for side in (-1, 1))
    return np.sign(right - left).astype(int) * ((left > 0) & (right > 0))
