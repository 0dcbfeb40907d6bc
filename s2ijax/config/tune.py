"""Settings for tuning the finder on a user's own marked recordings."""

import dataclasses

from s2ijax.config.finder import FinderTraining
from s2ijax.config.schema import setting


@dataclasses.dataclass(frozen=True)
class Tune(FinderTraining):
    model: str = setting("", "The model to start from. Empty: the shipped one.")
    methods: tuple[str, ...] = setting(
        ("pooled",), "In train, the methods that get a tuned finder to detect their events."
    )
    false_per_hour: float = setting(
        10.0, "In tune, the rate of false detections that sets the threshold.", above=0
    )
    reach: float = setting(
        0.1, "In tune, how far a mark may be moved to its peak, in seconds.", above=0, most=1
    )
    hours: float = setting(2.0, "The training signal that is made from the recordings.", above=0)
    learning_rate: float = 4e-4
    weight_decay: float = 0.0
    steps: int = 600
    round_steps: int = 200
