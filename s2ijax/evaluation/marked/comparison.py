"""A site's threshold, and whether tuning helped, from held-out recordings."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats

from s2ijax.evaluation.marked.outcome import MarkedOutcome
from s2ijax.evaluation.marked.scores import threshold_for
from s2ijax.evaluation.rates import bar, mean_interval

ENOUGH_FALSE = 3
"""A rate can be measured in a time in which it allows this many false detections."""
ENOUGH_MARKS = 10
"""With fewer discharges in completely marked recordings, planted ones help to judge a model."""
CHANCE = 0.05
"""How often tuning that brings no gain may be said to have helped."""
_ROUNDING = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class HeldOut:
    """What a model, or its folds, gave on recordings that they had not learned from."""

    outcomes: Sequence[MarkedOutcome]
    probes: Sequence[Float[np.ndarray, " probes"]]
    """For each outcome, the highest probability at each discharge that was planted there."""


class SiteThreshold(NamedTuple):
    value: float
    basis: str
    """`controls`, `marked recordings`, `little time` or `no time`."""
    minutes: float
    low: float
    """How low it might have been set, had chance given fewer false detections."""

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
            # The most false detections that an equal model makes by chance above this threshold.
            most = stats.nbinom.ppf(1 - CHANCE, int(per_hour * hours + 1e-9) + 1, 0.5)
            rates = (per_hour, most / hours)
            value, low = (_rounded_up(threshold_for(chosen, rate)) for rate in rates)
            return SiteThreshold(value, basis, 60 * hours, low)
    if not hours:
        return SiteThreshold(usual, "no time", 0.0, usual)
    by_chance = stats.poisson.ppf(0.9, per_hour * hours)
    raised = _rounded_up(threshold_for(outcomes, by_chance / hours))
    freer = _rounded_up(threshold_for(outcomes, (by_chance + 1) / hours))
    return SiteThreshold(max(usual, raised), "little time", 60 * hours, max(usual, freer))


def no_freer_than(
    tuned: Sequence[MarkedOutcome], start: Sequence[MarkedOutcome], usual: float, per_hour: float
) -> float:
    """The threshold at which `tuned` adds at most `per_hour` detections that nobody has judged.

    Where no time is known to be free, a model that detects everything would seem to have gained.
    """
    before = sum(int(np.sum(outcome.unknown >= usual)) for outcome in start)
    allowed = before + per_hour * sum(outcome.judged_hours for outcome in start)
    levels = np.concatenate([outcome.unknown for outcome in tuned])
    return _rounded_up(float(np.nextafter(bar(levels, allowed), np.inf)))


def _rounded_up(threshold: float) -> float:
    """The lowest stored probability that is barred by no less than `threshold`."""
    nearest = round(max(threshold, 0.0), 6)
    return min(nearest if nearest >= threshold else round(nearest + _ROUNDING, 6), 1.0)


def compare(
    start: HeldOut,
    tuned: HeldOut,
    thresholds: tuple[SiteThreshold, SiteThreshold],
    units: Sequence[str],
) -> dict[str, Any]:
    """Test whether tuning mends more mistakes than it makes, in people and not only in events.

    Each person's gain is the mistakes mended less those made, as a share of their discharges and
    false detections. Tuning helped if the mean gain is above zero by Student's t, and the counts
    are beyond chance too. An error in a threshold moves everyone alike, which no test over people
    can see, so the starting model is credited with the discharges above its `low` threshold.

    Args:
        start: The starting model.
        tuned: The folds, on the same recordings in the same order.
        thresholds: That of each.
        units: For each recording its person, or its fold where time was held out.

    Returns:
        The `comparison` of `results.json`.
    """
    unbiased = sum(len(o.found) for o in start.outcomes if not o.recording.reviewed)
    uses_probes, member = unbiased < ENOUGH_MARKS, np.unique(units)[:, None] == np.array(units)

    def levels(model: HeldOut) -> list[np.ndarray]:
        pairs = zip(model.outcomes, model.probes, strict=True)
        return [np.append(o.found, planted) if uses_probes else o.found for o, planted in pairs]

    def changes(start_at: float) -> np.ndarray:
        """Each unit's discharges, and how many of them tuning gained and lost."""
        pairs = zip(levels(start), levels(tuned), strict=True)
        found = [(old >= start_at, new >= thresholds[1].value) for old, new in pairs]
        return (member @ [(len(a), np.sum(b & ~a), np.sum(a & ~b)) for a, b in found]).T

    false_before, false_after = (
        member @ [np.sum(outcome.false >= at.value) for outcome in model.outcomes]
        for model, at in zip((start, tuned), thresholds, strict=True)
    )
    discharges, gained, lost = changes(thresholds[0].low)
    fewer = false_before - false_after
    size = discharges + np.maximum(false_before, false_after)
    # The thresholds hold the false detections of controls equal, so those show no gain.
    tested = (size if uses_probes else discharges) > 0
    gain = mean_interval((gained - lost + fewer)[tested] / size[tested], 1 - 2 * CHANCE, (-1, 1))
    mended, made = gained.sum() + max(fewer.sum(), 0), lost.sum() + max(-fewer.sum(), 0)
    _, gained, lost = changes(thresholds[0].value)
    return {
        "helped": bool(gain.low > 0 and stats.binom.sf(mended - 1, mended + made, 0.5) <= CHANCE),
        "gained": int(gained.sum()),
        "lost": int(lost.sum()),
        "false_before": int(false_before.sum()),
        "false_after": int(false_after.sum()),
        "uses_planted": uses_probes,
        "tested": int(tested.sum()),
        "better": int(np.sum((gained - lost + fewer)[tested] > 0)),
        "worse": int(np.sum((gained - lost + fewer)[tested] < 0)),
    }
