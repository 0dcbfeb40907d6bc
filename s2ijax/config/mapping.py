"""Settings of the mapping-only experiment."""

import dataclasses

from s2ijax.config.schema import Section, setting


@dataclasses.dataclass(frozen=True)
class Mapping(Section):
    minutes: float = setting(
        10.0, "The most signal used per subject, spread over its recordings.", least=0.5
    )
    test_share: float = setting(
        0.25, "The share of each recording, at its end, that is held out.", above=0, below=1
    )
    lags: int = setting(
        8, "Ridge regression sees this many scalp samples before and after.", least=0, most=64
    )
