"""Settings of GLACE."""

import dataclasses

from s2ijax.config.schema import Section


@dataclasses.dataclass(frozen=True)
class Glace(Section):
    pass
