"""Settings of the competing methods."""

import dataclasses

from s2ijax.config.schema import Section


@dataclasses.dataclass(frozen=True)
class Tf(Section):
    pass


@dataclasses.dataclass(frozen=True)
class Linear(Section):
    pass


@dataclasses.dataclass(frozen=True)
class Ae(Section):
    pass
