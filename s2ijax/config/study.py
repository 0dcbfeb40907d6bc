"""Settings of the study's statistics and of the paper's synthetic experiment."""

import dataclasses

from s2ijax.config.schema import Section


@dataclasses.dataclass(frozen=True)
class Statistics(Section):
    pass


@dataclasses.dataclass(frozen=True)
class Synthetic(Section):
    pass
