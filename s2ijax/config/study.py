"""Settings of the study's statistics and of the paper's synthetic experiment."""

import dataclasses

from s2ijax.config.schema import Section, setting


@dataclasses.dataclass(frozen=True)
class Statistics(Section):
    confidence: float = setting(
        0.95,
        "The coverage of intervals. Tests reject below 1 minus this.",
        above=0,
        below=1,
        free=True,
    )
    permutations: int = setting(4999, "Draws in each permutation test.", least=19)


@dataclasses.dataclass(frozen=True)
class Synthetic(Section):
    pass
