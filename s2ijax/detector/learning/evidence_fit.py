"""Fitting the weights of `foci.evidence` to recordings whose discharges are known."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from s2ijax.config.finder import RepetitionTraining
from s2ijax.detector.finder import Finder
from s2ijax.detector.foci import evidence, weighing
from s2ijax.detector.foci.evidence import Evidence
from s2ijax.detector.foci.weighing import Repeats
from s2ijax.detector.learning.simulated_recordings import Simulated
from s2ijax.parallel import in_order

logger = logging.getLogger(__name__)


class Case(NamedTuple):
    """What repeats in a recording, and what was planted there."""

    repeats: Repeats
    truth: Simulated


def cases(finder: Finder, recordings: Iterable[Simulated]) -> list[Case]:
    """Scan recordings as far as no weight of the evidence is needed."""

    def case(recording: Simulated) -> Case:
        found = weighing.repeats(finder.timeline([recording.signal]))
        return Case(found, Simulated.of([], recording.discharges))

    return list(in_order(case, recordings))


def fitted_evidence(known: Sequence[Case], recipe: RepetitionTraining) -> dict[str, Any]:
    """The weights of an `event` within a focus, and of a `focus`. Calibration sets `lone`."""
    peaks, groups = examples(known)
    if not peaks:
        logger.warning("The network found no focus, so none will count. Train it for longer.")
        signs = {"event": evidence.EVENT_SIGNS, "focus": evidence.FOCUS_SIGNS}
        never = {name: -10 * np.eye(len(each))[-1] for name, each in signs.items()}
        return never | {"lone": np.zeros(())}
    features, hit, share = map(np.concatenate, zip(*peaks, strict=True))
    event = _logistic(features, evidence.EVENT_SIGNS, hit, share, recipe)
    features, real = map(np.array, zip(*groups, strict=True))
    focus = _logistic(features, evidence.FOCUS_SIGNS, real, np.ones(len(real)), recipe)
    return {"event": event, "focus": focus, "lone": np.zeros(())}


def examples(known: Sequence[Case]) -> tuple[list[tuple], list[tuple]]:
    """The peaks of the groups that found a focus, and every group that is plainly real or not."""
    peaks, groups = [], []
    for repeats, truth in known:
        planted = [truth.focus_at(trace.matches.sample) for trace in repeats.traces]
        every = [Evidence.of(trace) for trace in repeats.traces]
        found = _finders([each.clear for each in every], planted)
        for index, (features, at) in enumerate(zip(every, planted, strict=True)):
            if index in found:
                own = at == found[index]
                # A recording with thousands of discharges should not drown those with three.
                share = np.full(len(own), 1 / np.sqrt(own.sum() + 5))
                peaks.append(tuple(x[own | (at < 0)] for x in (features.peaks, own, share)))
            # Any other group beside a focus is part of it, unless no likely peak is a discharge.
            near = truth.planted_at(repeats.traces[index].matches.sample, 0.6) >= 0
            if index in found or features.clear @ near <= 0.1 * features.clear.sum():
                groups.append((features.group, index in found))
    return peaks, groups


def _finders(clear: Sequence[np.ndarray], planted: Sequence[np.ndarray]) -> dict[int, int]:
    """The groups that found a planted focus best, and the focus of each."""
    found = {}
    for focus in {number for each in planted for number in each[each >= 0].tolist()}:
        index = int(np.argmax([w @ (at == focus) for w, at in zip(clear, planted, strict=True)]))
        if clear[index] @ (planted[index] == focus) > 0.5 * clear[index].sum():
            found[index] = focus
    return found


def _logistic(
    features: Float[np.ndarray, "rows features"],
    signs: Sequence[int],
    label: np.ndarray,
    share: np.ndarray,
    recipe: RepetitionTraining,
) -> Float[np.ndarray, " features"]:
    """Logistic regression whose weights keep their `signs`. The last feature is 1."""
    ridge = np.append(np.full(len(signs) - 1, recipe.weight_decay), 1e-3)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = features @ weights
        value = -share @ log_expit(np.where(label, odds, -odds)) + ridge @ weights**2
        return value, (share * (expit(odds) - label)) @ features + 2 * ridge * weights

    bounds = [(0 if sign > 0 else None, 0 if sign < 0 else None) for sign in signs]
    start, limit = np.zeros(len(signs)), {"maxiter": recipe.steps}
    return minimize(loss, start, jac=True, bounds=bounds, options=limit).x
