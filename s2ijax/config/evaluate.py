"""Settings for scoring a detector on marked scalp recordings."""

import dataclasses

from s2ijax.config.schema import Section


@dataclasses.dataclass(frozen=True)
class Evaluate(Section):
    """How marks and detections are matched and shown."""
