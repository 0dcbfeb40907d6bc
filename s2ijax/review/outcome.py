"""What a reader's decisions make of a scan, and how far two readers agree."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2ijax.matching import match
from s2ijax.review.decisions import SAME_EVENT, Decision
from s2ijax.review.page import Listed

_SIDES = {
    **{"left": "on the left", "right": "on the right"},
    **{"both": "on both sides", "n/a": "with no side"},
}


@dataclasses.dataclass(frozen=True)
class ReviewedEvent:
    onset: float
    review: str = ""
    with_focus: bool = False
    comment: str = ""
    probability: float | None = None
    side: str = "n/a"
    focus: int = 0

    @property
    def is_discharge(self) -> bool:
        return self.review in ("accepted", "added")


def reviewed_events(
    listed: Listed, threshold: float, decisions: Sequence[Decision]
) -> list[ReviewedEvent]:
    """The detections and whatever was decided, each once and in time order.

    A decision belongs to a time, so it finds its candidate in a scan by another model too.
    """

    def described(row: int) -> dict[str, Any]:
        keys = ("probability", "side", "focus") if row >= 0 else ()
        return {key: listed[key][row].item() for key in keys}

    onsets = np.array([decision["onset"] for decision in decisions])
    rows = match(onsets, listed["onset"], SAME_EVENT, 1.0 * np.isin(onsets, listed["onset"]))
    events = [ReviewedEvent(**d, **described(row)) for d, row in zip(decisions, rows, strict=True)]
    for row in np.setdiff1d(np.flatnonzero(listed["probability"] >= threshold), rows):
        events.append(ReviewedEvent(listed["onset"][row].item(), **described(row)))
    return sorted(events, key=lambda event: event.onset)


def finding(events: Sequence[ReviewedEvent], foci: Sequence[dict[str, Any]]) -> str:
    """The review in a sentence or two. An event counts on the side of its focus, if it has one."""
    side_of = {focus["number"]: focus["side"] for focus in foci}
    sides = collections.Counter(side_of.get(e.focus, e.side) for e in events if e.is_discharge)
    rejected, left = (sum(event.review == word for event in events) for word in ("rejected", ""))
    rest = f" {left} detection{' is' if left == 1 else 's are'} unreviewed." if left else ""
    if not sides:
        return f"No discharge was accepted{' so far' * bool(left)}, and {rejected} rejected.{rest}"
    where = ", ".join(f"{sides[side]} {word}" for side, word in _SIDES.items() if sides[side])
    count = sides.total()
    where = f": {where}" if len(sides) > 1 else f", {where.partition(' ')[2]}"
    return f"{count} discharge{' was' if count == 1 else 's were'} accepted{where}.{rest}"


def agreement(mine: Sequence[Decision], theirs: Sequence[Decision]) -> dict[str, Any]:
    """Two readers' counts on the events that both decided, with Cohen's kappa.

    Kappa is None where it is undefined: both gave every such event the same one answer.
    """
    mine, theirs = ([d for d in decisions if d["review"]] for decisions in (mine, theirs))
    times = [np.array([d["onset"] for d in decisions]) for decisions in (mine, theirs)]
    rows = match(times[0], times[1], SAME_EVENT, 1.0 * np.isin(times[0], times[1]))
    table, differing = np.zeros((2, 2), int), []
    for decision, row in zip(mine, rows.tolist(), strict=True):
        if row >= 0:
            first, second = (int(d["review"] == "rejected") for d in (decision, theirs[row]))
            table[first, second] += 1
            differing += [decision["onset"]] * (first != second)
    count, by_chance = int(table.sum()), int(table.sum(axis=0) @ table.sum(axis=1))
    beyond_chance = count * int(table.trace()) - by_chance
    return {
        "both_accepted": table[0, 0],
        "both_rejected": table[1, 1],
        "differing": differing,
        "only_mine": len(mine) - count,
        "only_theirs": len(theirs) - count,
        "kappa": beyond_chance / (count**2 - by_chance) if count**2 > by_chance else None,
    }
