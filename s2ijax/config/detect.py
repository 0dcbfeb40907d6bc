"""Settings for scanning continuous recordings."""

import dataclasses

from s2ijax.config.schema import Section


@dataclasses.dataclass(frozen=True)
class Detect(Section):
    pass
