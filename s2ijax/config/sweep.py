"""Settings of a sweep."""

import dataclasses

from s2ijax.config.schema import Section


@dataclasses.dataclass(frozen=True)
class Sweep(Section):
    pass
