"""Matching a detector's events with marks. Every score of events rests on this."""

import numpy as np
from jaxtyping import Float, Int

Timed = Float[np.ndarray, "count ..."]
"""Points in time, or rows of a start and a stop, in any order."""


def match(
    events: Timed,
    marks: Timed,
    tolerance: float,
    priority: Float[np.ndarray, " events"] | None = None,
) -> Int[np.ndarray, " events"]:
    """Give each event the nearest mark within `tolerance` of it.

    Of several marks that an event overlaps, the nearest is the one whose middle is nearest.

    Args:
        events: What was detected.
        marks: What is known, in the same unit of time.
        tolerance: The longest gap between an event and its mark.
        priority: If given, each mark is taken once, so a second detection of it is left without.
            Events choose from the highest priority down, so one matching serves every threshold.

    Returns:
        The index of each event's mark, or -1.

    >>> events, marks = np.array([0.95, 1.08, 5.0]), np.array([1.0])
    >>> match(events, marks, 0.1), match(events, marks, 0.1, priority=np.array([1, 2, 3]))
    (array([ 0,  0, -1]), array([-1,  0, -1]))
    """
    events, marks = (np.stack([x, x], axis=1) if x.ndim == 1 else x for x in (events, marks))
    reach, by_start = tolerance + 1e-9, np.argsort(events[:, 0], kind="stable")
    longest = np.max(events[:, 1] - events[:, 0], initial=0)
    firsts = np.searchsorted(events[by_start, 0], marks[:, 0] - reach - longest)
    counts = np.searchsorted(events[by_start, 0], marks[:, 1] + reach, side="right") - firsts

    # Every pair of an event and a mark that may lie within reach.
    mark = np.repeat(np.arange(len(marks)), counts)
    event = by_start[np.arange(len(mark)) - (np.cumsum(counts) - counts - firsts)[mark]]
    (start, stop), (low, high) = events[event].T, marks[mark].T
    gap = np.maximum(np.maximum(low - stop, start - high), 0)
    rank = np.zeros(len(event)) if priority is None else -priority[event]
    order = np.lexsort((low, np.abs(start + stop - low - high), gap, event, rank))
    order = order[gap[order] <= reach]

    matched, taken = np.full(len(events), -1), set[int]()
    for chooser, chosen in zip(event[order].tolist(), mark[order].tolist(), strict=True):
        if matched[chooser] < 0 and (priority is None or chosen not in taken):
            matched[chooser] = chosen
            taken.add(chosen)
    return matched


def highest_at(
    matched: Int[np.ndarray, " events"], level: Float[np.ndarray, " events"], count: int
) -> Float[np.ndarray, " count"]:
    """The highest level of the events that `match` gave each of `count` marks, or -inf."""
    levels = np.full(count, -np.inf)
    np.maximum.at(levels, matched[matched >= 0], level[matched >= 0])
    return levels
