"""The deep sources behind a person's temporal foci, and their signals through the whole scan."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from s2ijax.config.finder import ORIGINS, SFREQ
from s2ijax.datasets.cohort import Signal
from s2ijax.detector.candidates import Block
from s2ijax.detector.findings import Focus
from s2ijax.detector.foci import description, source
from s2ijax.detector.foci.deep import fit
from s2ijax.detector.foci.deep.favour import Favour, Start
from s2ijax.detector.foci.deep.fit import Learnt
from s2ijax.detector.foci.deep.inference import deep_signals
from s2ijax.detector.foci.description import Contacts
from s2ijax.detector.foci.timeline import Timeline
from s2ijax.detector.spool import Spool
from s2ijax.intervals import seconds
from s2ijax.parallel import in_order

_MOST_SOURCES = 4
"""Each adds about a tenth to a scan's time. Any further focus only repeats its average."""


class Members(NamedTuple):
    """Every candidate of a timeline, in time order."""

    sample: Int[np.ndarray, " candidates"]
    weight: Float[np.ndarray, " candidates"]
    """Its probability, or 0 if that is too low to count."""
    focus: Int[np.ndarray, " candidates"]


@dataclasses.dataclass(frozen=True, eq=False)
class Activity:
    """One deep source."""

    focus: Focus
    """The focus that it lies behind, with this source's average at the contacts."""
    pattern: Float[np.ndarray, " contacts"]
    """What each contact sees of 1 µV of `signal`."""
    signal: Signal
    largest: float


def activities(
    timeline: Timeline,
    foci: Sequence[Focus],
    members: Members,
    dismissed: Int[np.ndarray, " waves"],
    contacts: Contacts | None,
    advance: Callable[[float], object] = float,
) -> list[Activity]:
    """At most one for each convincing temporal focus.

    A focus in the outer cortex may be the visible share of a deep one, so those are tried too. A
    source is kept only if its field turns out to be deep and, behind a cortical focus, if it is
    `Learnt.hidden`.

    Args:
        timeline: What was scanned.
        foci: All that were found, the likeliest first.
        members: Their candidates.
        dismissed: The samples of the waves that are no discharges.
        contacts: Where to estimate. None keeps each focus's own average at the contacts.
        advance: Is told each block's seconds.
    """
    temporal = [f for f in foci if _temporal(f) and members.weight[members.focus == f.number].any()]
    groups = _grouped(temporal)[:_MOST_SOURCES]
    owned = [np.isin(members.focus, [f.number for f in own]) * members.weight for own in groups]
    starts = [
        Start(own[0].side == "left", members.sample[weight > 0], weight[weight > 0])
        for own, weight in zip(groups, owned, strict=True)
    ]
    total = seconds(timeline.signal.spans) / SFREQ
    if not starts:
        advance(total)
        return []
    elsewhere = members.sample[(members.weight > 0.5) & (sum(owned) == 0)]
    favour = Favour(timeline, starts, np.union1d(dismissed, elsewhere))
    learnt, kept = fit.learnt(favour), {}
    for row, (own, found) in enumerate(zip(groups, learnt, strict=True)):
        if described := _described(timeline, own[0], found, contacts):
            kept[row] = described
    if not kept:
        advance(total)
        return []

    sources = [each.source for each in learnt]
    spools = {row: Spool(1, SFREQ, timeline.signal.spans, "float32") for row in kept}
    largest = np.zeros(len(sources))

    def within(block: Block) -> np.ndarray:
        return deep_signals(sources, timeline.background(block), favour(block))[:, block.part]

    for block, signals in zip(timeline.blocks, in_order(within, timeline.blocks), strict=True):
        for row, spool in spools.items():
            spool.write(block.start, signals[row : row + 1])
        largest = np.maximum(largest, np.abs(signals).max(axis=1))
        advance((block.stop - block.start) / SFREQ)
    return [Activity(*kept[row], spools[row], float(largest[row])) for row in kept]


def _temporal(focus: Focus) -> bool:
    region = focus.source.region if focus.source else ""
    return focus.probability > 0.5 and focus.side != "both" and "temporal" in region


def _grouped(temporal: Sequence[Focus]) -> list[list[Focus]]:
    """Each deep focus has its own source. A cortical one is the spread of its side's first."""
    groups = [[focus] for focus in temporal if focus.depth == "deep"]
    for focus in temporal:
        if focus.depth != "deep":
            if beside := [own for own in groups if own[0].side == focus.side]:
                beside[0].append(focus)
            else:
                groups.append([focus])
    return groups


def _described(
    timeline: Timeline, focus: Focus, found: Learnt, contacts: Contacts | None
) -> tuple[Focus, np.ndarray] | None:
    """The first two fields of a source's `Activity`, or None if it is not deep after all."""
    course, deep = found.course, focus.depth == "deep"
    top = np.abs(course).max()
    field, covariance = top * found.field, top**2 * found.covariance
    origin = np.array([side == focus.side for _, side in ORIGINS]) / 2
    posterior = source.located(timeline.montage, field, covariance, origin, spread=source.RESIDUAL)
    if not (posterior.deep and (deep or found.hidden) and focus.intracranial and top):
        return None
    if contacts:
        average = description.intracranial(posterior, field, covariance, course / top, contacts)
        average = dataclasses.replace(average, deep_source=True)
        focus = dataclasses.replace(focus, intracranial=average)
    assert focus.intracranial
    pattern = focus.intracranial.mean @ description.centred(course) / (course @ course)
    return focus, pattern
