"""Settings for scanning continuous recordings."""

import dataclasses

from s2ijax.config.schema import Section, setting


@dataclasses.dataclass(frozen=True)
class Detect(Section):
    hop: int = setting(3, "Samples from one scanned window to the next.", least=1)
    stride: int = setting(3, "One window in this many is scored first. 1: all are.", least=1)
    promising: float = setting(
        0.15, "The share of those first windows whose neighbours are scored too.", least=0, most=1
    )
    separation: float = setting(0.4, "The least time between two events, in seconds.", above=0)
    survey_minutes: float = setting(
        20.0, "The most of a recording, evenly spread, that a model adapts to.", least=1
    )
    false_per_minute: float = setting(
        1.0, "The rate of false detections that sets the threshold and is scored at.", above=0
    )
    tolerance: float = setting(
        0.1, "How far a true detection may lie from its discharge, in seconds.", above=0
    )
    scored_minutes: float = setting(
        10.0, "The most of each held-out subject's recordings that is scanned.", least=1
    )
    methods: tuple[str, ...] = setting(
        ("pooled",), "The methods, among those that a study runs, that also scan recordings."
    )
    folds: int = setting(
        3, "Groups of training subjects, each held out once to calibrate a saved model.", least=2
    )
    chunk: int = setting(
        1024, "Windows scored at once. It changes nothing beyond rounding.", least=1, free=True
    )
    review_traces: int = setting(
        4000, "The most events whose traces the review page holds.", least=1, free=True
    )
    review_megabytes: float = setting(
        36.0,
        "The size to which the review page's traces may fill it.",
        least=1,
        most=400,
        free=True,
    )
    stage_sleep: bool = setting(
        False, "Stage sleep with YASA in recordings that have no hypnogram.", free=True
    )
    bids: bool = setting(
        False, "Write the outputs of BIDS recordings as a BIDS derivative.", free=True
    )

    @property
    def step(self) -> int:
        """Samples between the windows that are scored first."""
        return self.hop * self.stride
