"""Settings of the pooled mapper and detector."""

import dataclasses

from s2ijax.config.training import Training


@dataclasses.dataclass(frozen=True)
class Pooled(Training):
    pass
