"""Settings for scoring a detector on marked scalp recordings."""

import dataclasses

from s2ijax.config.schema import Section, setting


@dataclasses.dataclass(frozen=True)
class Evaluate(Section):
    """How marks and detections are matched and shown."""

    tolerance: float = setting(
        0.15, "How far a true detection may lie from its mark, in seconds.", above=0
    )
    same_mark: float = setting(
        0.1,
        "Marks within this many seconds are one discharge, marked on several channels.",
        least=0,
    )
    traces: int = setting(
        6,
        "How many false detections, and how many misses, the report draws.",
        least=0,
        most=30,
        free=True,
    )
