"""From the network's candidates to every group's evidence, with what is no discharge taken out."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from s2ijax.config.finder import SFREQ
from s2ijax.detector.candidates import FLOOR, Waves
from s2ijax.detector.clusters import foreign
from s2ijax.detector.foci import dismissal, evidence, source
from s2ijax.detector.foci.dismissal import Cause, Ecg
from s2ijax.detector.foci.evidence import Evidence, Trace
from s2ijax.detector.foci.groups import groups
from s2ijax.detector.foci.matches import Matches, highest, matches
from s2ijax.detector.foci.timeline import Timeline
from s2ijax.matching import highest_at, match
from s2ijax.simulation.head_model import unit

_SURE_Z, _OWN_SHARE = 3.5, 0.5
"""A template alone claims a peak with this `z`, if that is also this share of its members'."""
_SAME_WAVE = 0.12 * SFREQ
_FAINTEST = 0.01
"""A peak that the network passed over becomes a candidate at this probability."""


@dataclasses.dataclass(frozen=True, eq=False)
class Explained:
    """Waves that something other than the brain makes."""

    cause: Cause
    reason: str
    electrode: str
    sample: Int[np.ndarray, " waves"]


@dataclasses.dataclass(frozen=True, eq=False)
class Repeats:
    """What repeats in a timeline. It does not depend on the weights of the evidence."""

    waves: Waves
    live: Bool[np.ndarray, " candidates"]
    """The candidates that were not dismissed."""
    members: list[Bool[np.ndarray, " candidates"]]
    traces: list[Trace]
    seeds: Int[np.ndarray, " seeds"]
    """If there are any, the first group began from them."""
    dismissed: list[Explained]
    minutes: float

    @property
    def dismissed_samples(self) -> Int[np.ndarray, " waves"]:
        return _samples(self.dismissed)


def repeats(
    timeline: Timeline,
    seeds: Int[np.ndarray, " seeds"] | None = None,
    ecg: Ecg = lambda _: np.zeros((0, 1)),
    advance: Callable[[float], object] = float,
) -> Repeats:
    """Learn the templates, match them against the whole signal, and dismiss the artefacts.

    An artefact that beats all night draws every template towards itself. So if there is one, the
    templates are learnt again without it.
    """
    seeds = np.zeros(0, int) if seeds is None else seeds
    montage, waves = timeline.montage, timeline.waves
    live, dismissed = np.ones(len(waves.score), bool), list[Explained]()
    for told in (advance, float):
        found, kept = groups(timeline, seeds, live, _samples(dismissed)), []
        matched = matches(timeline, [group.templates for group in found], told)
        for group, peaks in zip(found, matched, strict=True):
            own, field = _claimed(peaks, group.members), group.templates.field
            goodness = float(source.goodness(montage.lead_field, field).max())
            cause = dismissal.cause(montage, peaks.sample[own], field, goodness, ecg)
            if not cause or len(group.seeds):
                kept.append((group, peaks, goodness))
                continue
            live[_explained(timeline, peaks, own)] = False
            if np.mean(match(peaks.sample[own], _samples(dismissed), 3 * _SAME_WAVE) < 0) > 0.5:
                electrode = montage.names[np.abs(montage.basis @ field).argmax()]
                dismissed.append(Explained(*cause, electrode, peaks.sample[own]))
        if len(kept) == len(found):
            break
    members, traces = [group.members & live for group, *_ in kept], []
    for (group, peaks, goodness), own in zip(kept, members, strict=True):
        apart = match(peaks.sample, _samples(dismissed), _SAME_WAVE) < 0
        free = np.where(peaks.wave < 0, apart, np.append(live, True)[peaks.wave])
        free &= ~foreign(waves, own)[peaks.wave]
        # The user has overruled the network on this kind of wave.
        vouched = peaks._replace(score=np.maximum(peaks.score, 0))
        peaks = vouched if len(group.seeds) else peaks.take(free)
        traces.append(Trace.of(timeline, own, peaks, goodness))
    minutes = float(timeline.block_minutes.sum())
    return Repeats(waves, live, members, traces, seeds, dismissed, minutes)


def _samples(dismissed: list[Explained]) -> Int[np.ndarray, " waves"]:
    return np.concatenate([np.zeros(0, int), *(each.sample for each in dismissed)])


def _claimed(peaks: Matches, members: Bool[np.ndarray, " n"]) -> Bool[np.ndarray, " peaks"]:
    """The peaks that match a template about as well as the candidates that it began from."""
    begun = peaks.z[np.append(members, False)[peaks.wave] & (peaks.z > _SURE_Z)]
    sure = peaks.z > max(_SURE_Z, _OWN_SHARE * np.median(begun) if len(begun) else 0)
    # Of a peak and its own ripples, only the peak.
    return sure & highest(peaks.sample, np.where(sure, peaks.z, -np.inf), 0.3 * SFREQ)


def _explained(timeline: Timeline, peaks: Matches, own: np.ndarray) -> Int[np.ndarray, " n"]:
    """The candidates that are a dismissed group's. A discharge may also fall on a heartbeat."""
    fields, at = unit(timeline.waves.field + 1e-9), peaks.wave >= 0
    alike = fields[peaks.wave[at]] @ unit(fields[peaks.wave[own & at]].sum(axis=0) + 1e-9)
    explained = np.where(own[at], alike > 0.3, (alike > 0.6) & (peaks.z[at] > _SURE_Z / 2))
    return peaks.wave[at][explained]


@dataclasses.dataclass(frozen=True, eq=False)
class Weighed:
    """Every candidate after weighing, in time order, and the groups that they belong to."""

    sample: Float[np.ndarray, " events"]
    wave: Int[np.ndarray, " events"]
    """Its row among the network's candidates, or -1."""
    score: Float[np.ndarray, " events"]
    group: Int[np.ndarray, " events"]
    """An index of `odds`, or -1."""
    size: Float[np.ndarray, " events"]
    """Its expected size, relative to its group's usual one."""
    odds: Float[np.ndarray, " groups"]
    """The log-odds that each group is a focus. It is -inf for one that only repeats another."""


def weighed(found: Repeats, weights: Mapping[str, Any], separation: float) -> Weighed:
    """Add each wave's evidence up. No two events lie within `separation` seconds."""
    waves, reach = found.waves, separation * SFREQ
    each = [Evidence.of(trace) for trace in found.traces]
    odds = np.array([group.group @ weights["focus"] for group in each])
    matched = [
        (trace.matches, expit(a.peaks @ weights["event"]))
        for trace, a in zip(found.traces, each, strict=True)
    ]
    belief = expit(odds)
    belief[: bool(len(found.seeds))] = 1
    parent = _parents(matched, np.argsort(-belief - 1e-9 * odds, kind="stable"), reach)

    rows = np.flatnonzero(found.live)
    cluster = np.full(len(found.live), -1)
    for index, members in reversed(list(enumerate(found.members))):
        cluster[members] = parent[index]
    zeros = np.zeros(len(rows))
    columns = [(waves.sample[rows], rows, waves.score[rows], zeros, cluster[rows], zeros + 1)]
    for index, (peaks, given) in enumerate(matched):
        chance, sizes = belief[index] * given, each[index].sizes
        sizes = sizes * (given.sum() + 1e-9) / (given @ sizes + 1e-9)
        # The template times a wave better than the network does, where it fits at all.
        timed = (peaks.wave < 0) | (peaks.z > _SURE_Z)
        sample = np.where(timed, peaks.sample, np.append(waves.sample, 0)[peaks.wave])
        owner = np.where(given > 0.5, parent[index], np.append(cluster, parent[index])[peaks.wave])
        alone = np.append(waves.score, FLOOR)[peaks.wave]
        own = (sample, peaks.wave, alone, chance, owner, sizes)
        columns.append(tuple(column[chance > _FAINTEST] for column in own))
    sample, wave, network, repeated, owner, size = map(np.concatenate, zip(*columns, strict=True))
    score = evidence.event_odds(network + weights["lone"], repeated)
    order = np.argsort(sample, kind="stable")
    order = order[highest(sample[order], score[order], reach)]
    odds = highest_at(parent, odds, len(odds))
    return Weighed(sample[order], wave[order], score[order], owner[order], size[order], odds)


def _parents(
    each: list[tuple[Matches, np.ndarray]], order: np.ndarray, reach: float
) -> Int[np.ndarray, " groups"]:
    """For each group, the likelier one that already has most of its waves, or else itself."""
    parent = np.arange(len(each))
    for place, index in enumerate(order):
        peaks, chance = each[index]
        for other in order[:place]:
            theirs = each[other][0].sample[each[other][1] > 0.25]
            shared = chance**2 @ (match(peaks.sample, theirs, reach) >= 0)
            if shared > 0.5 * np.sum(chance**2):
                parent[index] = parent[other]
                break
    return parent
