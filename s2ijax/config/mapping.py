"""Settings of the mapping-only experiment."""

import dataclasses

from s2ijax.config.schema import Section


@dataclasses.dataclass(frozen=True)
class Mapping(Section):
    pass
