"""The finder: two networks that detect discharges in continuous scalp EEG, and weigh each focus."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from s2ijax.config.data import Data
from s2ijax.config.finder import BAND, ELECTRODES, SFREQ
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Signal, Spans
from s2ijax.detector import first_pass, foci, noise, second_pass
from s2ijax.detector.findings import SetAside
from s2ijax.detector.first_pass import Seen, Sightings
from s2ijax.detector.network import FinderNetwork
from s2ijax.parallel import in_order
from s2ijax.training import devices

_EVIDENCE_LEVELS = np.array([-1.0, 2.0, 5.0])
"""A focus is weighed by its rates of candidates above about these log-odds."""
_POWER = 2 / 3
_MOST_LEAD, _ABSENT = 3.0, -8.0
"""How far a cluster's best log-odds may count above its second best, or above the lack of one."""


def finder_data(data: Data) -> Data:
    """`data` with the electrodes, rate and band that the finder reads."""
    return dataclasses.replace(
        data, channels=ELECTRODES, sfreq=SFREQ, l_freq=BAND[0], h_freq=BAND[1]
    )


def evidence(
    scores: Float[np.ndarray, " members"], onsets: Float[np.ndarray, " members"], minutes: float
) -> Float[np.ndarray, " features"]:
    """The log rates of a cluster's faint, clear and unmistakable candidates, the log length, and 1.

    They are rates and not counts, so a long recording gains nothing from its length. Each is a
    power mean over parts of a few minutes, so one burst counts less than a focus that keeps firing.
    """
    # A focus repeats. One sharp transient, however clear, may be a fault of any unknown kind.
    runner_up = np.sort(np.append(scores, [_ABSENT, _ABSENT]))[-2]
    scores = np.minimum(scores, runner_up + _MOST_LEAD)
    parts = max(math.ceil(minutes / second_pass.NEIGHBOURHOOD_MINUTES), 1)
    occupied, part = np.unique(onsets // (60 * minutes / parts + 1e-3), return_inverse=True)
    counts = np.zeros((len(occupied), len(_EVIDENCE_LEVELS)))
    np.add.at(counts, part, expit(scores[:, None] - _EVIDENCE_LEVELS))
    # Gaps can spread the candidates over more parts than the minutes would fill.
    parts = max(parts, len(occupied))
    total = parts * (np.sum(counts**_POWER, axis=0) / parts) ** (1 / _POWER)
    rates = total / (minutes + 1) + 1e-4 * np.exp(-_EVIDENCE_LEVELS)
    length = np.clip(minutes, 0.2, second_pass.NEIGHBOURHOOD_MINUTES)
    return np.log([*rates, length, np.e])


def focus_log_odds(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weigh `evidence`. The odds are the sum of two parts, each log-linear in its weights.

    The first grows with the candidates. The second is the chance of a focus that is too faint or
    too rare to have shown, and so depends on the length alone.
    """
    count = features.shape[-1]
    return np.logaddexp(features @ weights[:count], features[..., -2:] @ weights[count:])


@dataclasses.dataclass(frozen=True, eq=False)
class Finder:
    """A trained finder."""

    settings: Settings
    weights: dict[str, Any]
    """`network`, `repetition`, the `transfer` of `deep_estimate`, and those of the `verdict`."""

    def network(self, precision: str = "float32") -> FinderNetwork:
        shape = self.settings.finder
        return FinderNetwork(shape.patterns, shape.maps, shape.dilations, precision)

    def having(self, **weights: Any) -> Self:
        """The same finder, with some of its weights replaced."""
        return dataclasses.replace(self, weights=self.weights | weights)

    def sight(
        self, signal: Signal, each_block: Callable[[Seen], object] | None = None
    ) -> tuple[Sightings, list[SetAside]]:
        """Run the first network along a signal that `finder_data` describes.

        Args:
            signal: One whose spans each have at least `first_pass.SHORTEST` samples.
            each_block: Is handed each block's results, in time order.

        Returns:
            The candidates, each judged alone, and what was too noisy to judge.
        """
        devices.use_compilation_cache()
        weights = self.weights | {"network": jax.device_put(self.weights["network"])}
        separation, scale = self.settings.detect.separation, noise.stored_scale(signal)
        look = functools.partial(first_pass.look, self.network(), weights, separation, scale)
        parts, set_aside = [], []
        for seen in in_order(look, first_pass.blocks(signal)):
            parts.append(seen.sightings)
            set_aside += seen.set_aside
            if each_block:
                each_block(seen)
        return first_pass.joined(parts, separation), _merged(set_aside)

    def revised(self, sightings: Sightings, spans: Spans) -> Float[np.ndarray, " candidates"]:
        """The candidates' log-odds after adapting to the recording."""
        variables = jax.device_put(self.weights["repetition"])
        return second_pass.revised(variables, sightings, spans)

    def judge(self, scores: np.ndarray, onsets: np.ndarray, minutes: float) -> float:
        """The log-odds that a cluster with these revised scores is a focus."""
        return float(focus_log_odds(evidence(scores, onsets, minutes), self.weights["verdict"]))


def clusters(sightings: Sightings, score: np.ndarray) -> Int[np.ndarray, " candidates"]:
    """`foci.group` by the origin, field and shape that the network read in each candidate."""
    field, shape = np.split(sightings.appearance, [len(ELECTRODES)], axis=1)
    field = field / (np.linalg.norm(field, axis=1, keepdims=True) + 0.05)
    vectors = np.hstack([field, 0.5 * shape, 0.7 * np.sqrt(sightings.origin)])
    return foci.group(vectors / np.linalg.norm(vectors, axis=1, keepdims=True), expit(score))


def _merged(stretches: list[SetAside]) -> list[SetAside]:
    """Stretches of one channel that touch, as one."""
    merged: list[SetAside] = []
    for stretch in sorted(stretches, key=lambda each: (each.channel, each.onset)):
        last = merged[-1] if merged else None
        if last and (last.channel, last.onset + last.duration) == (stretch.channel, stretch.onset):
            merged[-1] = dataclasses.replace(last, duration=last.duration + stretch.duration)
        else:
            merged.append(stretch)
    return sorted(merged, key=lambda each: each.onset)
