"""Settings of the competing methods."""

import dataclasses
from typing import Any

from s2ijax.config.schema import Section, setting
from s2ijax.config.training import Training
from s2ijax.errors import InputError


def _require(key: str, values: tuple[float, ...]) -> None:
    if not values:
        raise InputError(f"config.{key} is empty. Give at least one value.")


def _mirror() -> Any:
    return setting(True, "Given several subjects, also train on each trial's mirror image.")


@dataclasses.dataclass(frozen=True)
class TfSettings(Section):
    window: int = setting(16, "Samples in the spectrogram's Hann window.", least=2)
    overlap: float = setting(0.5, "The share of a window that the next covers.", least=0, below=1)
    # Above 1 the weights shrink so far that the intercept alone decides the class.
    penalties: tuple[float, ...] = setting(
        (1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001),
        "The logistic regression's L2 penalties, per trial. One is chosen on training subjects.",
        above=0,
    )
    mirror: bool = _mirror()

    def check(self) -> None:
        _require("tf.penalties", self.penalties)


@dataclasses.dataclass(frozen=True)
class LinearSettings(Section):
    penalties: tuple[float, ...] = setting(
        (300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001),
        "The mapping's ridge penalties, per trial. One is chosen on training subjects.",
        above=0,
    )
    enter: float = setting(0.10, "A feature enters below this p-value.", above=0, below=1)
    remove: float = setting(0.15, "A feature leaves above this p-value.", above=0, most=1)
    features: int = setting(60, "The most features in the discriminant.", least=1)
    mirror: bool = _mirror()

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
    mirror: bool = _mirror()
    learning_rate: float = 2e-4
    steps: int = 160
    round_steps: int = 20

    def check(self) -> None:
        _require("ae.hidden", self.hidden)


@dataclasses.dataclass(frozen=True)
class EegnetSettings(Training):
    """EEGNet (Lawhern et al. 2018). The kernel and the pools suit trials of a third of a second."""

    temporal: int = setting(8, "Temporal filters: the paper's F1.", least=1)
    depth: int = setting(2, "Spatial filters for each temporal one: the paper's D.", least=1)
    kernel: int = setting(32, "Samples in a temporal filter.", least=1)
    separable_kernel: int = setting(16, "Steps in the separable convolution.", least=1)
    pools: tuple[int, ...] = setting((2, 4), "The lengths of the two average pools.", least=1)
    dropout: float = setting(
        0.25, "The share of units dropped after each pool.", least=0, below=1, traced=True
    )
    mirror: bool = _mirror()
    learning_rate: float = 1e-2
    batch_size: int = 64
    steps: int = 1200
    round_steps: int = 200
    patience: int = 0
    validation: float = 0.1

    def check(self) -> None:
        if len(self.pools) != 2:
            raise InputError(f"config.eegnet.pools is {self.pools}. Give two lengths, as in 2,4.")
