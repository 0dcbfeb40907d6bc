"""Settings of focus localisation."""

import dataclasses

from s2ijax.config.schema import Section


@dataclasses.dataclass(frozen=True)
class Focus(Section):
    pass
