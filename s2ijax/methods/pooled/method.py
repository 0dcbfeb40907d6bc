"""`pooled`: one mapper and detector for all subjects. Intracranial EEG teaches it in training."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Int
from scipy.special import expit

from s2ijax.data.cohort import Windows
from s2ijax.features.matched_filter import Background, fit_template, log_odds, spectra
from s2ijax.methods import arrays
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.pooled.data import prepare
from s2ijax.methods.pooled.task import RARITY, network
from s2ijax.models.pooled import PooledNetwork
from s2ijax.training.loop import Trainer
from s2ijax.training.task import Variables

GROUPS, GROUP_SECONDS = 8, 2.0
"""Time is dealt into groups, each matched to the others' template: no window votes for itself."""
ENOUGH = 20.0
"""With fewer expected discharges than this, a person's template is trusted less."""
QUIET = 0.25
"""The estimate's gain where there is no discharge: in a new person, background maps poorly."""


class Pooled(Method):
    """A network for all subjects, and a label-free matched filter for each new person."""

    description = "One network for all training subjects"
    sections = ("pooled",)
    refines = True

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        # The material depends on these three, and jobs that agree on them share it.
        groups: dict[Any, list[Job]] = {}
        for job in jobs:
            pooled = job.settings.pooled
            groups.setdefault((job.settings.seed, pooled.margin, pooled.validation), []).append(job)
        models = {}
        for group in groups.values():
            data, tasks = prepare(group)
            members = {
                job: [
                    job.member(task, "pooled", name=f"{job.name}+{copy}" if copy else job.name)
                    for copy in range(job.settings.pooled.ensemble)
                ]
                for job, task in zip(group, tasks, strict=True)
            }
            fitted = iter(trainer.fit("pooled", [m for own in members.values() for m in own], data))
            for job, task in zip(group, tasks, strict=True):
                own = [next(fitted) for _ in members[job]]
                units = np.median([arrays.ieeg_amplitude(s) for s in job.subjects])
                taught = np.any([s.contact_mask for s in job.subjects], axis=0)
                weights = {
                    "networks": {str(i): network.variables for i, network in enumerate(own)},
                    "microvolts": (units * taught).astype(np.float32),
                    "mirror": task.donors.mirror,
                }
                diverged = any(network.diverged for network in own)
                models[job] = cls(job.settings, weights, arrays.names(job.subjects), diverged)
        return [models[job] for job in jobs]

    def adapt(self, scalp: Windows) -> Predictor:
        # Windows that tile a recording seldom have a discharge at their centre to learn from.
        return self._predictor(scalp, scalp if scalp.aligned else None, rarity=0.0)

    def refine(self, scalp: Windows, candidates: Windows) -> Predictor:
        return self._predictor(scalp, candidates, RARITY)

    def _predictor(self, scalp: Windows, candidates: Windows | None, rarity: float) -> Predictor:
        """The network and, given `candidates`, a matched filter for the likeliest of them."""
        settings, units = self.settings.pooled, self.weights["microvolts"]
        networks = jax.device_put(list(self.weights["networks"].values()))
        apply = functools.partial(_averaged, network(settings, len(units)), networks)
        scale = arrays.amplitude(scalp)
        top = 2 * self.settings.data.h_freq / self.settings.data.sfreq

        def look(windows: Windows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            x = arrays.scaled(windows, scale, settings.margin)
            logits, ieeg = arrays.in_batches(apply, x)
            ieeg = ieeg[..., settings.margin : ieeg.shape[-1] - settings.margin] * units[:, None]
            return x, logits.astype(np.float64), ieeg

        def unadapted(windows: Windows) -> Prediction:
            _, logits, ieeg = look(windows)
            return Prediction(expit(logits), ieeg)

        if candidates is None or not len(candidates) or not settings.adaptation:
            return unadapted
        x, logits, ieeg = look(candidates)
        weights = expit(logits - rarity)
        others = [weights * (_group(candidates) != group) for group in range(GROUPS)]
        trust = settings.adaptation * min(1.0, min(map(np.sum, others)) / ENOUGH)
        if trust < 0.01:
            return unadapted
        background = Background.of(spectra(arrays.scaled(scalp, scale, settings.margin), top))
        likely = spectra(x, top)
        templates = [fit_template(likely, own, background) for own in others]
        typical = np.tensordot(weights / weights.sum(), ieeg, 1).astype(np.float32)

        def adapted(windows: Windows) -> Prediction:
            x, logits, ieeg = look(windows)
            transformed, matched, groups = spectra(x, top), np.empty(len(x)), _group(windows)
            for group in np.unique(groups):
                own = transformed[:, groups == group]
                mirror = self.weights["mirror"]
                matched[groups == group] = log_odds(own, templates[group], mirror, background)
            probability = expit((1 - trust) * logits + trust * matched)
            # The estimate is an expectation, so it moves with the probability.
            change = (probability - expit(logits)).astype(np.float32)[:, None, None]
            gain = (QUIET + (1 - QUIET) * probability).astype(np.float32)[:, None, None]
            ieeg += change * typical
            ieeg *= gain
            return Prediction(probability, ieeg)

        return adapted


def _group(windows: Windows) -> Int[np.ndarray, " windows"]:
    return (windows.onset // GROUP_SECONDS).astype(int) % GROUPS


@functools.partial(jax.jit, static_argnums=0)
def _averaged(model: PooledNetwork, networks: list[Variables], scalp: Array) -> tuple[Array, Array]:
    outputs = [model.apply(variables, scalp) for variables in networks]
    return jax.tree.map(lambda *each: sum(each) / len(each), *outputs)
