"""Settings of the finder, the network that detects discharges in continuous scalp EEG."""

import dataclasses

from s2ijax.config.data import SCALP_CHANNELS
from s2ijax.config.schema import Section, setting
from s2ijax.config.training import Training

ELECTRODES = SCALP_CHANNELS[:19]
"""The 10-20 system without the ears, which most clinical files lack."""
SFREQ = 128.0
BAND = (1.0, 45.0)
ORIGINS = (
    *(("deep", "left"), ("deep", "right")),
    *(("cortical", "left"), ("cortical", "right"), ("cortical", "both")),
)
"""The depths and sides that the finder tells apart."""


@dataclasses.dataclass(frozen=True)
class FinderSettings(Section):
    patterns: int = setting(
        40, "Scalp patterns that are looked for in the whitened signal.", least=1
    )
    maps: int = setting(80, "Feature maps of the temporal convolutions.", least=1)
    dilations: tuple[int, ...] = setting(
        (1, 2, 4, 8, 16, 1),
        "The reach of each residual block, in steps of 31 ms.",
        least=1,
        most=32,
    )


@dataclasses.dataclass(frozen=True)
class FinderTraining(Training):
    """What pretraining and tuning share."""

    hard_share: float = setting(
        0.25,
        "The share of a batch that is drawn around the worst false detections.",
        least=0,
        most=1,
    )
    learning_rate: float = 2e-3
    final_rate: float = 0.02
    weight_decay: float = 0.05
    batch_size: int = 8
    steps: int = 8000
    round_steps: int = 8000
    patience: int = 0


@dataclasses.dataclass(frozen=True)
class RepetitionTraining(Training):
    """The fit of the evidence. Of a network's keys, only `weight_decay` and `steps` change it."""

    episodes: int = setting(
        600, "Simulated recordings, of up to 40 minutes, to fit the evidence to.", least=8
    )
    learning_rate: float = 5e-3
    weight_decay: float = 0.1
    batch_size: int = 8
    steps: int = 6000
    round_steps: int = 1000
    patience: int = 0


@dataclasses.dataclass(frozen=True)
class Pretrain(Section):
    stages: int = setting(16, "How many times fresh signal is simulated, and trained on.", least=1)
    hours: float = setting(20.0, "The simulated signal of one stage.", above=0)
    held_out: float = setting(
        0.25, "The share of the people who only validate and calibrate.", above=0, below=1
    )
    false_per_hour: float = setting(
        5.0, "The rate of false detections that the threshold aims at.", above=0
    )
    calibration_episodes: int = setting(
        300, "Simulated recordings of the held-out people that are scanned to calibrate.", least=4
    )
    simulated_people: int = setting(
        24, "The people whose backgrounds are simulated when data.path is empty.", least=2
    )
    network: FinderTraining = FinderTraining(
        precision="bfloat16", batch_size=16, steps=5000, round_steps=5000
    )
    repetition: RepetitionTraining = RepetitionTraining()
