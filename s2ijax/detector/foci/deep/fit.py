"""Learning deep sources from the signal around their foci, by expectation and maximisation.

A focus's events are its largest discharges, and mostly those that spread outwards. They only give
the start. The fields, waveforms and rates are then fitted to every sample of the richest blocks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import fft, linalg, ndimage

from s2ijax.config.finder import SFREQ
from s2ijax.detector.candidates import Block
from s2ijax.detector.foci import source
from s2ijax.detector.foci.background import Noise, band_products
from s2ijax.detector.foci.deep import inference
from s2ijax.detector.foci.deep.favour import Favour, Start
from s2ijax.detector.foci.deep.inference import SHAPES, DeepSource, Inferred
from s2ijax.detector.foci.templates import LENGTH, SLACK, Stretches, Template, fitted
from s2ijax.detector.foci.timeline import Timeline
from s2ijax.parallel import in_order

_TRIAL_ROUNDS, _ROUNDS = 4, 12
"""These and the settings below were compared on simulated patients and the reference cohort."""
_START_RATES, _START_SIZES = np.array([2.0, 0.05]), np.array([[0.7], [1.5]])
"""Relative to the events. Few spread at first, or the outer cortex would claim every event."""
_LEAD, _FAINT = round(0.025 * SFREQ), 3.0
"""A hidden discharge is first guessed to lead its spread by so many samples, and to have this z."""
_OUTER = 0.6
"""The power of the outer cortex in the events' average, relative to that of the deep source."""
_FIELD_PRIORS = (0.5, 1.0)
"""How firmly each part's field is held to those that its place can give."""
_FASTEST = 60.0
"""The highest rate, in discharges a minute."""


class Learnt(NamedTuple):
    source: DeepSource
    field: Float[np.ndarray, " channels"]
    """That of its deep part, without the pull of any prior. It is of about unit length."""
    covariance: Float[np.ndarray, "channels channels"]
    course: Float[np.ndarray, " time"]
    """The deep part's usual waveform, timed against the events and not against its own peak."""
    hidden: bool
    """Whether most of the events that it began from are its spread, and it also fires without."""


class _Sums(NamedTuple):
    """One source's sufficient statistics."""

    counts: Float[np.ndarray, " 2"]
    weights: Float[np.ndarray, "2 shapes"]
    seen: Float[np.ndarray, "2 channels"]
    """`P x` times each part's expected signal."""
    information: Float[np.ndarray, "2 channels 2 channels"]
    evidence: float

    @property
    def fires_alone(self) -> bool:
        """Only the discharges that stay deep tell the two parts apart, so there must be some."""
        return bool(self.counts[0] > self.counts[1] / 4)


def learnt(favour: Favour) -> list[Learnt]:
    """A source for each of `favour.starts`."""
    timeline, rows = favour.timeline, favour.richest
    blocks, minutes = [timeline.blocks[row] for row in rows], timeline.block_minutes[rows].sum()
    prepared = list(in_order(lambda b: (b, timeline.background(b), favour(b)), blocks))
    priors = [source.temporal_fields(timeline.montage, each.left) for each in favour.starts]
    starts = [_within(timeline, rows, start) for start in favour.starts]

    def improved(
        sources: Sequence[DeepSource], rounds: int
    ) -> tuple[Sequence[DeepSource], list[_Sums]]:
        def expectation(piece: tuple[Block, Noise, np.ndarray]) -> list[_Sums]:
            block, noise, favoured = piece
            found = inference.inferred(sources, noise, favoured)
            return [_sums(each, noise, block) for each in found]

        for _ in range(rounds):
            by_source = zip(*in_order(expectation, prepared), strict=True)
            totals = [_Sums(*(np.sum(x, 0) for x in zip(*each, strict=True))) for each in by_source]
            each_source = zip(sources, totals, priors, strict=True)
            sources = [_maximised(*each, minutes) for each in each_source]
        return sources, totals

    guesses = [_guesses(timeline, *each, minutes) for each in zip(starts, priors, strict=True)]
    trials = [improved(each, _TRIAL_ROUNDS) for each in zip(*guesses, strict=True)]
    merits = [[s.evidence if s.fires_alone else -np.inf for s in totals] for _, totals in trials]
    best = np.argmax(merits, axis=0)
    sources, totals = improved([trials[at][0][row] for row, at in enumerate(best)], _ROUNDS)
    results = []
    for found, start, sums in zip(sources, starts, totals, strict=True):
        covariance = np.linalg.pinv(sums.information[0, :, 0], hermitian=True)
        field = covariance @ (sums.seen[0] - sums.information[0, :, 1] @ found.fields[1])
        hidden = sums.fires_alone and sums.counts[1] > start.weight.sum() / 2
        course = _timed(timeline, start, found, min(sums.counts[1] / start.weight.sum(), 1))
        results.append(Learnt(found, field, covariance, course, bool(hidden)))
    return results


def _timed(timeline: Timeline, start: Start, found: DeepSource, spreading: float) -> np.ndarray:
    """The deep waveform, moved to where the source best fits the events, of which some spread."""
    courses = found.weights @ inference.shapes().T * [[1], [spreading]]
    template = Template(found.fields[None], courses[None])
    (lag,) = Stretches.around(timeline, start.sample).matched(template)[2]
    return ndimage.shift(courses[0], np.bincount(lag, start.weight).argmax() - SLACK, order=0)


def _within(timeline: Timeline, blocks: Int[np.ndarray, " rows"], start: Start) -> Start:
    used = np.isin(timeline.block_of(start.sample), blocks)
    return Start(start.left, start.sample[used], start.weight[used])


def _guesses(
    timeline: Timeline, start: Start, priors: np.ndarray, minutes: float
) -> list[DeepSource]:
    """Sources to begin from, since the fit only finds the nearest good answer.

    In the first, the events are deep, and their average is divided between the two places by the
    fields that each can give. In the others they are the spread of a faint and slightly earlier
    discharge, which has the usual deep field and either sign.
    """
    lag = np.full((1, len(start.sample)), SLACK)
    sums = Stretches.around(timeline, start.sample).sums(start.weight[None], lag)
    field, course = (each[0, 0] for each in fitted(*sums, timeline.montage.usual_fields))
    (total,), (precision,) = sums
    known = np.tensordot(course @ band_products(LENGTH) @ course, precision, 1)
    either = priors[0] + _OUTER * priors[1]
    fields = priors @ np.linalg.solve(known @ either + np.eye(len(known)), total @ course)
    fields /= np.linalg.norm(fields, axis=1, keepdims=True) + 1e-30
    known = inference.information(fields, precision)
    known += np.eye(2 * SHAPES) / (course @ course + 1e-9)
    weights = np.linalg.solve(known, (fields @ total @ inference.shapes()).ravel())
    rate = max(start.weight.sum(), 3) / minutes
    guesses = [DeepSource(fields, _START_SIZES * weights.reshape(2, -1), _START_RATES * rate)]

    fields = np.stack([np.linalg.eigh(priors[0])[1][:, -1], field])
    earlier = np.append(course[_LEAD:], np.zeros(_LEAD))
    deep, outer = np.linalg.lstsq(inference.shapes(), np.c_[earlier, course])[0].T
    each_event = inference.information(fields[:1], precision / start.weight.sum())
    deep *= _FAINT / np.sqrt(deep @ each_event @ deep + 1e-30)
    rates = np.array([2, 1]) * rate
    return guesses + [DeepSource(fields, np.stack([s * deep, outer]), rates) for s in (1, -1)]


def _sums(found: Inferred, noise: Noise, block: Block) -> _Sums:
    quiet, part = inference.quietness(noise), block.part
    weights, moments = np.zeros(2 * SHAPES), np.zeros((2 * SHAPES, 2 * SHAPES))
    for (_, own, axes, variance), chance in zip(found.tried, found.probability, strict=True):
        at, rows = part.start + np.flatnonzero(chance[part] > 1e-4), slice(len(axes))
        own, trust = own[:, at], (chance * quiet)[at]
        weights[rows] += own @ chance[at]
        moments[rows, rows] += (own * trust) @ own.T + (axes * (variance[:, at] @ trust)) @ axes.T
    signals = fft.irfft(found.spectra, noise.size)[:, part] * quiet[part]
    powers = np.einsum(
        "bst,kslt->bkl", inference.shape_products(), moments.reshape(2, SHAPES, 2, SHAPES)
    )
    return _Sums(
        found.probability[:, part].sum(axis=1, dtype=float),
        weights.reshape(2, SHAPES),
        signals @ noise.filtered[:, part].T,
        np.einsum("bkl,bcd->kcld", powers, noise.precision),
        found.evidence[part].sum(),
    )


def _maximised(before: DeepSource, sums: _Sums, priors: np.ndarray, minutes: float) -> DeepSource:
    """A part that no discharge took stays as it was."""
    taking = np.array([[sums.counts.sum()], [sums.counts[1]]])
    weights = (sums.weights + 0.1 * before.weights) / (taking + 0.1)
    # The prior is on a field's direction, so its scale follows the field's.
    unusual = np.linalg.inv(priors)
    scales = len(unusual[0]) / np.einsum("kc,kcd,kd->k", before.fields, unusual, before.fields)
    held = linalg.block_diag(*(scales * _FIELD_PRIORS)[:, None, None] * unusual)
    fields = np.linalg.solve(sums.information.reshape(held.shape) + held, sums.seen.ravel())
    fields = fields.reshape(2, -1) + 1e-6 * before.fields
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    return DeepSource(fields, weights, np.minimum((sums.counts + 0.5) / minutes, _FASTEST))
