"""What every model's verdict shares: its side, and whether the recording could be judged."""

from collections.abc import Sequence
from typing import Literal

from s2ijax.detector.findings import Focus

LEAST_MINUTES = 1.0
"""With less than this to judge, finding nothing means nothing."""
LEAST_CLEAN_SHARE = 0.5
LEANS = 1.5
"""A field with this many times the power on one side is not generalised."""


def sides(foci: Sequence[Focus], first: str) -> str:
    """`first`, or both if a focus on the other side is convincing and is not dwarfed."""
    rivals = [f for f in foci if f.probability > 0.5 and 3 * f.count > foci[0].count]
    return "both" if {"left", "right"} <= {focus.side for focus in rivals} else first


def status(clean: float, scanned: float) -> Literal["judged", "too short", "too noisy"]:
    if clean < LEAST_CLEAN_SHARE * scanned:
        return "too noisy"
    return "too short" if clean < 0.95 * LEAST_MINUTES else "judged"
