"""A site's threshold, and whether tuning helped, from held-out recordings."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats

from s2ijax.evaluation.marked.outcome import MarkedOutcome
from s2ijax.evaluation.marked.scores import threshold_for
from s2ijax.intervals import seconds

ENOUGH_FALSE = 3
"""A rate can be measured in a time in which it allows this many false detections."""
ENOUGH_MARKS = 10
"""With fewer discharges in completely marked recordings, planted ones help to judge a model."""
_ROUNDING = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class HeldOut:
    """What a model, or its folds, gave on recordings that they had not learned from."""

    outcomes: Sequence[MarkedOutcome]
    probes: Float[np.ndarray, " probes"]
    """The highest probability at each discharge that was planted in them."""


class SiteThreshold(NamedTuple):
    value: float
    basis: str
    """`controls`, `marked recordings`, `little time` or `no time`."""
    minutes: float

    @property
    def measured(self) -> bool:
        """Whether there was enough time to set it at the rate that was asked for."""
        return self.basis not in ("little time", "no time")


def site_threshold(
    outcomes: Sequence[MarkedOutcome], per_hour: float, usual: float
) -> SiteThreshold:
    """The threshold that allows `per_hour` false detections.

    Controls are preferred, since a discharge that was overlooked in marking counts as false. With
    too little time to measure the rate, the `usual` threshold is raised if it is plainly too low,
    and is never lowered.
    """
    controls = [outcome for outcome in outcomes if outcome.recording.holds is False]
    for basis, chosen in (("controls", controls), ("marked recordings", outcomes)):
        hours = sum(outcome.hours for outcome in chosen)
        if per_hour * hours >= ENOUGH_FALSE:
            return SiteThreshold(_rounded_up(threshold_for(chosen, per_hour)), basis, 60 * hours)
    if not hours:
        return SiteThreshold(usual, "no time", 0.0)
    by_chance = stats.poisson.ppf(0.9, per_hour * hours)
    raised = _rounded_up(threshold_for(outcomes, by_chance / hours))
    return SiteThreshold(max(usual, raised), "little time", 60 * hours)


def no_freer_than(
    tuned: Sequence[MarkedOutcome], start: Sequence[MarkedOutcome], usual: float, per_hour: float
) -> float:
    """The threshold at which `tuned` adds at most `per_hour` detections that nobody has judged.

    Where no time is known to be free, a model that detects everything would seem to have gained.
    """
    hours = sum(seconds(outcome.recording.truth.usable) for outcome in start) / 3600
    allowed = sum(int(np.sum(outcome.unknown >= usual)) for outcome in start) + int(
        per_hour * hours
    )
    levels = np.sort(np.concatenate([outcome.unknown for outcome in tuned]))[::-1]
    return _rounded_up(np.nextafter(levels[allowed], np.inf)) if allowed < len(levels) else 0.0


def _rounded_up(threshold: float) -> float:
    """The lowest stored probability that is barred by no less than `threshold`."""
    nearest = round(max(threshold, 0.0), 6)
    return min(nearest if nearest >= threshold else round(nearest + _ROUNDING, 6), 1.0)


def compare(start: HeldOut, tuned: HeldOut, thresholds: tuple[float, float]) -> dict[str, Any]:
    """Count the mistakes that tuning mended and made.

    Tuning helped if it mended more than it made by over the standard error of that difference.

    Args:
        start: The starting model.
        tuned: The folds, on the same recordings in the same order.
        thresholds: That of each.

    Returns:
        The `comparison` of `results.json`.
    """
    pairs = list(zip((start, tuned), thresholds, strict=True))
    marked = [np.concatenate([o.found for o in each.outcomes]) >= at for each, at in pairs]
    planted = [each.probes >= at for each, at in pairs]
    false = [sum(int(np.sum(o.false >= at)) for o in each.outcomes) for each, at in pairs]
    unbiased = sum(len(o.found) for o in start.outcomes if not o.recording.reviewed)
    uses_probes = unbiased < ENOUGH_MARKS
    before, after = np.hstack([marked, planted]) if uses_probes else marked
    gained, lost = int(np.sum(after & ~before)), int(np.sum(before & ~after))
    mended, made = gained + max(false[0] - false[1], 0), lost + max(false[1] - false[0], 0)
    return {
        "helped": bool(len(before)) and mended - made > math.sqrt(mended + made),
        "gained": gained,
        "lost": lost,
        "false_before": false[0],
        "false_after": false[1],
        "uses_planted": uses_probes,
    }
