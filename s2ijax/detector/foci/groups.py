"""Learning a template for each cluster of candidates, by expectation and maximisation."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage
from scipy.special import expit

from s2ijax.config.finder import SFREQ
from s2ijax.detector.clusters import MOST_FOCI, clusters, foreign
from s2ijax.detector.foci.evidence import log_ratio
from s2ijax.detector.foci.matches import matches
from s2ijax.detector.foci.templates import SLACK, Stretches, Template, fitted
from s2ijax.detector.foci.timeline import FOLDS, Timeline
from s2ijax.detector.network import STRIDE
from s2ijax.matching import match
from s2ijax.preprocessing.tiling import spread

_MOST_BLOCKS, _MOST_PEAKS, _PEAKS_PER_MINUTE = 120, 3000, 100
"""How much of a recording the templates are learnt from. The likeliest parts are taken."""
_BEST_BLOCKS = 10
"""The blocks of each cluster's likeliest candidates are always among them."""
_ROUNDS, _START_SHARE = 3, 0.5
_LOOKS = 4.5
"""The log of the rate a minute at which even odds hold: between the network's and the peaks'."""
_LEAST_WEIGHT = 0.25
"""A cluster whose candidates' probabilities add up to less is given no template."""


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """Waves that may be one focus."""

    members: Bool[np.ndarray, " candidates"]
    """The network's candidates that it began from."""
    templates: Template
    """One for each fold, made without any signal of that fold except the user's seeds."""
    seeds: Int[np.ndarray, " seeds"]
    """The samples that the user began it from, if any."""


def groups(
    timeline: Timeline,
    seeds: Int[np.ndarray, " seeds"],
    live: Bool[np.ndarray, " candidates"],
    dismissed: Int[np.ndarray, " waves"],
) -> list[Group]:
    """The user's group, if there are `seeds`, and then one for each cluster that is no repeat.

    They are learnt from the `live` candidates, and from no other wave at a `dismissed` sample.
    """
    waves, found = timeline.waves, list[Group]()
    if len(seeds):
        members = match(waves.sample, seeds.astype(float), 2 * SLACK) >= 0
        found.append(Group(members, _seeded(timeline, seeds), seeds))
    cluster, chance = np.zeros(len(live), int), expit(waves.score)
    cluster[live] = clusters(waves.take(live), waves.score[live])
    numbers = [n for n in range(1, MOST_FOCI + 1) if chance[cluster == n].sum() >= _LEAST_WEIGHT]
    if not numbers:
        return found
    pool = Stretches.around(timeline, _likely_peaks(timeline, cluster))
    score, wave = timeline.score_at(pool.sample), match(1.0 * pool.sample, waves.sample, 2 * STRIDE)
    others = timeline.fold_of(pool.sample) != np.arange(FOLDS)[:, None]
    others &= np.where(wave < 0, match(pool.sample, dismissed, 0.3 * SFREQ) < 0, live[wave])
    minutes = timeline.block_minutes[np.unique(timeline.block_of(pool.sample))].sum()
    free = np.ones(len(score))
    for number in numbers:
        start = np.where(wave >= 0, ((cluster == number) * chance)[wave], 0)
        if np.sum(start * free) < max(start.sum() / 2, _LEAST_WEIGHT / 2):
            continue
        allowed = others & ~foreign(waves, cluster == number)[wave]
        templates, weight = _refined(timeline, pool, start * free * others, score, allowed, minutes)
        found.append(Group(cluster == number, templates, seeds[:0]))
        free *= 1 - weight.max(axis=0)
    return found


def _refined(
    timeline: Timeline,
    pool: Stretches,
    start: Float[np.ndarray, "folds peaks"],
    score: Float[np.ndarray, " peaks"],
    allowed: Bool[np.ndarray, "folds peaks"],
    minutes: float,
) -> tuple[Template, Float[np.ndarray, "folds peaks"]]:
    """Weigh the peaks by the template, and fit the template to the weighted peaks, in turn.

    The network's score and the template's are two readings of the same signal, so each counts
    about half. The network's part, and that of the `start`, keep a template from wandering off to
    some normal wave that is commoner.
    """
    usual, weight = timeline.montage.usual_fields, start
    templates = fitted(*pool.sums(weight, np.full(weight.shape, SLACK)), usual)
    for _ in range(_ROUNDS):
        z, expected, lag = pool.matched(templates)
        odds = np.where(allowed, 0.6 * log_ratio(z, expected) + 0.5 * score - _LOOKS, -np.inf)
        for _ in range(3):
            rate = (weight.sum(axis=1, keepdims=True) + 0.5) / (minutes * (1 - 1 / FOLDS))
            weight = expit(odds + np.log(rate))
        templates = fitted(*pool.sums(weight + _START_SHARE * start, lag), usual)
    return templates, weight


def _seeded(timeline: Timeline, seeds: Int[np.ndarray, " seeds"]) -> Template:
    """Begin from the user's waves, which every fold may use, and add their best matches nearby."""
    seeds = seeds[spread(len(seeds), _MOST_BLOCKS // 2)]
    away = np.abs(np.arange(len(timeline.blocks))[:, None] - timeline.block_of(seeds)).min(axis=1)
    nearby = [timeline.blocks[row] for row in np.sort(np.argsort(away)[: _MOST_BLOCKS // 2])]
    sample, weight = seeds, np.ones((FOLDS, len(seeds)))
    for turn in range(_ROUNDS + 1):
        lag = np.full(weight.shape, SLACK)
        sums = Stretches.around(timeline, sample).sums(weight, lag)
        templates = fitted(*sums, timeline.montage.usual_fields)
        if turn < _ROUNDS:
            (peaks,) = matches(timeline, [templates], blocks=nearby)
            peaks = peaks.take(match(peaks.sample, seeds, 0.3 * SFREQ) < 0)
            peaks = peaks.take(np.argsort(-peaks.z)[: _MOST_PEAKS // 10])
            others = timeline.fold_of(peaks.sample) != np.arange(FOLDS)[:, None]
            order = np.argsort(sample := np.append(seeds, peaks.sample))
            found = expit(3 * (peaks.z - 3.8)) * others
            sample, weight = sample[order], np.c_[np.ones((FOLDS, len(seeds))), found][:, order]
    return templates


def _likely_peaks(timeline: Timeline, cluster: Int[np.ndarray, " n"]) -> Int[np.ndarray, " peaks"]:
    """The samples of the network's highest peaks in the richest blocks, down to faint ones."""
    waves, count = timeline.waves, len(timeline.blocks)
    block = timeline.block_of(waves.sample)
    richness = np.bincount(block, expit(waves.score), count)
    for number in range(1, cluster.max() + 1):
        members = np.flatnonzero(cluster == number)
        richness[block[members[np.argsort(-waves.score[members])[:_BEST_BLOCKS]]]] = np.inf
    chosen, parts = np.sort(np.argsort(-richness, kind="stable")[:_MOST_BLOCKS]), []
    for _, _, start, stop in (timeline.blocks[index] for index in chosen):
        first = -(-start // STRIDE)
        track = timeline.track[first : stop // STRIDE].astype(np.float32)
        highest = ndimage.maximum_filter1d(track, round(0.4 * SFREQ / STRIDE))
        parts.append(first + np.flatnonzero((track == highest) & np.isfinite(track)))
    steps = np.concatenate(parts)
    most = min(_MOST_PEAKS, round(_PEAKS_PER_MINUTE * (timeline.block_minutes[chosen].sum() + 1)))
    steps = np.sort(steps[np.argsort(-timeline.track[steps], kind="stable")[:most]])
    sample = STRIDE * steps + STRIDE // 2
    wave = match(sample.astype(float), waves.sample, 2 * STRIDE)
    return np.sort(np.where(wave >= 0, np.rint(waves.sample[wave]), sample).astype(int))
