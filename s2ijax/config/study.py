"""Settings of the study's statistics and of the paper's synthetic experiment."""

import dataclasses

from s2ijax.config.schema import Section, setting
from s2ijax.errors import InputError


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
    """Section 7.1 of the paper, which gives none of these values."""

    snrs: tuple[float, ...] = setting(
        (-20.0, -15.0, -10.0, -5.0, 0.0, 5.0, 10.0),
        "The signal's power over the noise's, in dB.",
        least=-60,
        most=60,
    )
    chirp_rate: float = setting(0.002, "k of Eq. 10, in cycles a sample squared.")
    n_times: int = setting(65, "Samples in a trial.", least=2)
    trials: int = setting(2000, "Trials in each training set and in each test set.", least=20)
    repeats: int = setting(5, "Networks for each SNR, each with noise of its own.", least=1)

    def check(self) -> None:
        if not self.snrs or len(set(self.snrs)) < len(self.snrs):
            raise InputError("config.synthetic.snrs needs one or more values, each given once.")
