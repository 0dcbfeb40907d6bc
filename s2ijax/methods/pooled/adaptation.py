"""How `pooled` meets a new person: the network, then filters fitted without labels."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import expit

from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Windows
from s2ijax.methods import arrays
from s2ijax.methods.base import OptionalEstimate, Prediction, Predictor
from s2ijax.methods.features import matched_filter
from s2ijax.methods.features.matched_filter import Background, Spectra
from s2ijax.methods.features.source_filter import Reading, SourceFilter
from s2ijax.methods.pooled.estimate import Estimator, Trials, top_frequency
from s2ijax.methods.pooled.task import network
from s2ijax.models.pooled import PooledNetwork
from s2ijax.training.task import Variables

GROUPS, GROUP_SECONDS = 8, 2.0
"""Stretches of `GROUP_SECONDS` are numbered 0 to `GROUPS` - 1, over and over. A window is matched
to a template made from the stretches with other numbers, so that it cannot match itself."""
ENOUGH = 20.0
"""With fewer expected discharges than this, a person's filters are trusted less."""
QUIET = 0.25
"""The gain of the network's estimate of the background, which maps poorly in a new person."""
SOURCE_WEIGHT = 0.5
"""The source filter's share of a person's evidence. The template has the rest."""
_BATCH = 32
"""The network's activations for this many windows stay in a CPU's cache."""


class Look(NamedTuple):
    """Some windows, and what the network makes of them."""

    scalp: Float[np.ndarray, "windows channels time"]
    logits: Float[np.ndarray, " windows"]
    ieeg: Trials


@dataclasses.dataclass(frozen=True, eq=False)
class Person:
    """A trained model on one person's scale."""

    settings: Settings
    weights: dict[str, Any]
    scale: float
    apply: Callable[..., Any]
    """The averaged networks."""
    estimator: Estimator | None
    """None for a model that holds no sources, as those of the first release do not."""

    @classmethod
    def of(cls, settings: Settings, weights: dict[str, Any], scalp: Windows) -> Self:
        """The model with these `settings` and `weights`, scaled to the signal `scalp`."""
        microvolts, estimator = weights["microvolts"], None
        networks = jax.device_put(list(weights["networks"].values()))
        apply = functools.partial(_averaged, network(settings.pooled, len(microvolts)), networks)
        if "sources" in weights:
            estimator = Estimator.restored(weights["sources"], microvolts, settings.pooled.margin)
        return cls(settings, weights, arrays.amplitude(scalp), apply, estimator)

    def unadapted(self, windows: Windows, estimate: bool = True) -> Prediction:
        """The network's own answer."""
        if not estimate:
            return Prediction(expit(self._logits(self._scaled(windows))))
        _, logits, ieeg = self._look(windows)
        probability = expit(logits)
        either_side = np.outer(probability, [0.5, 0.5])
        spread = self.estimator.spread(either_side) if self.estimator else None
        return Prediction(probability, ieeg, spread=spread)

    def adapted(self, scalp: Windows, candidates: Windows, rarity: float) -> Predictor:
        """The network together with filters for this person's discharges.

        Args:
            scalp: Windows that show the person's background.
            candidates: Windows whose likeliest discharges the filters are fitted to.
            rarity: The log-odds against a discharge in a window, where the network presumes 0.

        Returns:
            The person's predictor, which is `unadapted` if the candidates hold too few discharges.
        """
        scaled, mirror = self._scaled(candidates), self.weights["mirror"]
        logits = self._logits(scaled)
        weights = expit(logits - rarity)
        without_group = [weights * (_group(candidates) != group) for group in range(GROUPS)]
        confidence = min(1.0, min(map(np.sum, without_group)) / ENOUGH)
        trust = self.settings.pooled.adaptation * confidence
        if trust < 0.01:
            return OptionalEstimate(self.unadapted)
        likely = self._spectra(scaled)
        survey = likely if candidates is scalp else self._spectra(self._scaled(scalp))
        background = Background.of(survey)
        templates = [matched_filter.fit_template(likely, w, background) for w in without_group]

        def match(x: Spectra, windows: Windows) -> Float[np.ndarray, " windows"]:
            odds, groups = np.empty(len(windows)), _group(windows)
            for group in np.unique(groups):
                rows, template = groups == group, templates[group]
                odds[rows] = matched_filter.log_odds(x[:, rows], template, mirror, background)
            return odds

        if (estimator := self.estimator) is None:
            ieeg = self._look(candidates).ieeg
            typical = np.tensordot(weights / weights.sum(), ieeg, 1).astype(np.float32)
            return functools.partial(self._with_template, match, trust, typical)

        weights = expit((1 - trust) * logits + trust * match(likely, candidates) - rarity)
        weights = np.clip(weights, 1e-6, 1 - 1e-6)
        # Cut trials are half discharges, which would cancel themselves if taken for background.
        resting = Background.of(survey, 1 - weights) if candidates is scalp else background
        shapes = self._spectra(estimator.prior.shapes.T[:, None])[..., 0]
        sources = SourceFilter.fit(likely, weights, resting, estimator.prior, shapes, mirror)
        fields = estimator.fields(sources, sources.read(likely), weights)

        def judge(windows: Windows, scaled: np.ndarray, logits: np.ndarray) -> tuple[Any, Reading]:
            x = self._spectra(scaled)
            reading = sources.read(x)
            evidence = (1 - SOURCE_WEIGHT) * match(x, windows) + SOURCE_WEIGHT * reading.log_odds
            return expit((1 - trust) * logits + trust * evidence), reading

        def predict(windows: Windows, estimate: bool) -> Prediction:
            if not estimate:
                scaled = self._scaled(windows)
                return Prediction(judge(windows, scaled, self._logits(scaled))[0])
            scaled, logits, ieeg = self._look(windows)
            probability, reading = judge(windows, scaled, logits)
            # The estimate is an expectation, so it grows with the chance of a discharge.
            waveforms = confidence * probability[:, None, None] * reading.waveforms
            ieeg *= np.float32(1 - confidence * (1 - QUIET))
            ieeg += np.tensordot(waveforms.astype(np.float32), fields, 2)
            sides = confidence * reading.sides + (1 - confidence) / 2
            spread = estimator.spread(probability[:, None] * sides)
            return Prediction(probability, ieeg, spread=spread)

        return OptionalEstimate(predict)

    def _with_template(
        self,
        match: Callable[[Spectra, Windows], np.ndarray],
        trust: float,
        typical: Float[np.ndarray, "contacts time"],
        windows: Windows,
    ) -> Prediction:
        """The answer of a model without sources: the network's estimate follows the probability."""
        scaled, logits, ieeg = self._look(windows)
        probability = expit((1 - trust) * logits + trust * match(self._spectra(scaled), windows))
        ieeg += (probability - expit(logits)).astype(np.float32)[:, None, None] * typical
        ieeg *= (QUIET + (1 - QUIET) * probability).astype(np.float32)[:, None, None]
        return Prediction(probability, ieeg)

    def _scaled(self, windows: Windows) -> np.ndarray:
        return arrays.scaled(windows, self.scale, self.settings.pooled.margin)

    def _spectra(self, scaled: np.ndarray) -> Spectra:
        return matched_filter.spectra(scaled, top_frequency(self.settings))

    def _logits(self, scaled: np.ndarray) -> Float[np.ndarray, " windows"]:
        alone = functools.partial(self.apply, estimate=False)
        return arrays.in_batches(alone, scaled, size=_BATCH).astype(np.float64)

    def _look(self, windows: Windows) -> Look:
        scaled, margin = self._scaled(windows), self.settings.pooled.margin
        logits, ieeg = arrays.in_batches(self.apply, scaled, size=_BATCH)
        ieeg = ieeg[..., margin : ieeg.shape[-1] - margin] * self.weights["microvolts"][:, None]
        return Look(scaled, logits.astype(np.float64), ieeg)


def _group(windows: Windows) -> Int[np.ndarray, " windows"]:
    return (windows.onset // GROUP_SECONDS).astype(int) % GROUPS


@functools.partial(jax.jit, static_argnames=("model", "estimate"))
def _averaged(
    model: PooledNetwork, networks: list[Variables], scalp: Array, estimate: bool = True
) -> Any:
    outputs = [model.apply(variables, scalp) for variables in networks]
    logits, ieeg = jax.tree.map(lambda *each: sum(each) / len(each), *outputs)
    return (logits, ieeg) if estimate else logits
