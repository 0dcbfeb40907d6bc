"""Settings of the competing methods."""

import dataclasses

from s2ijax.config.schema import Section, setting
from s2ijax.config.training import Training
from s2ijax.errors import InputError


def _require(key: str, values: tuple[float, ...]) -> None:
    if not values:
        raise InputError(f"config.{key} is empty. Give at least one value.")


@dataclasses.dataclass(frozen=True)
class TfSettings(Section):
    window: int = setting(16, "Samples in the spectrogram's Hann window.", least=2)
    overlap: float = setting(0.5, "The share of a window that the next covers.", least=0, below=1)
    # Above 1 the weights shrink so far that the intercept alone decides the class.
    penalties: tuple[float, ...] = setting(
        (1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001),
        "L2 penalties a trial for the logistic regression. One is chosen on training subjects.",
        above=0,
    )

    def check(self) -> None:
        _require("tf.penalties", self.penalties)


@dataclasses.dataclass(frozen=True)
class LinearSettings(Section):
    penalties: tuple[float, ...] = setting(
        (300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001),
        "Ridge penalties a trial for the mapping. One is chosen on training subjects.",
        above=0,
    )
    enter: float = setting(0.10, "A feature enters below this p-value.", above=0, below=1)
    remove: float = setting(0.15, "A feature leaves above this p-value.", above=0, most=1)
    features: int = setting(60, "The most features in the discriminant.", least=1)

    def check(self) -> None:
        _require("linear.penalties", self.penalties)
        if self.remove < self.enter:
            raise InputError(
                f"config.linear.remove is {self.remove}, so a feature could enter and leave for "
                f"ever. It must be at least config.linear.enter ({self.enter})."
            )


@dataclasses.dataclass(frozen=True)
class AeSettings(Training):
    """`steps` and `learning_rate` are those of fine-tuning, which follows pre-training."""

    hidden: tuple[int, ...] = setting((1500, 780, 500, 100, 50), "Each layer's units.", least=1)
    noise: float = setting(
        0.5,
        "The size of the noise added to the input in training, relative to the input.",
        least=0,
        traced=True,
    )
    pretraining_steps: int = setting(100, "The most steps of denoising, without labels.", least=1)
    pretraining_rate: float = setting(1e-3, "Their peak learning rate.", above=0, traced=True)
    learning_rate: float = 2e-4
    steps: int = 160
    round_steps: int = 20

    def check(self) -> None:
        _require("ae.hidden", self.hidden)


@dataclasses.dataclass(frozen=True)
class EegnetSettings(Training):
    """EEGNet (Lawhern et al. 2018)."""
