"""Settings of the simulated cohort."""

import dataclasses

from s2ijax.config.schema import Section, setting


@dataclasses.dataclass(frozen=True)
class Simulator(Section):
    seed: int = setting(0, "Seeds the simulated cohort, apart from training.", least=0)
    subjects: int = setting(18, "How many subjects to simulate.", least=1)
    trial_scale: float = setting(
        1.0, "Multiplies the paper's Table 1 trial counts.", above=0, most=20
    )
    burstiness: float = setting(
        0.0,
        "The correlation of successive trials' labels. Above 0, discharges come in bursts.",
        least=0,
        below=1,
    )
    backgrounds: str = setting(
        "", "A folder of real scalp recordings for `s2ijax simulate` to plant its discharges in."
    )
