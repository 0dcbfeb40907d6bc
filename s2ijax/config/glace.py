"""Settings of GLACE. Its convolution is `config.cnn`, so that all of Table I uses one CNN."""

import dataclasses

from s2ijax.config.asae import Mapper, Symmetric
from s2ijax.config.schema import Section, setting
from s2ijax.config.training import Training


@dataclasses.dataclass(frozen=True)
class Pretraining(Training):
    """The scalp and the intracranial autoencoder, each as wide as the mapper that they start."""

    noise: float = setting(
        0.5, "The size of the noise that they learn to remove.", least=0, traced=True
    )
    steps: int = 40
    round_steps: int = 20
    batch_size: int = 64


@dataclasses.dataclass(frozen=True)
class Sequential(Training):
    """A stage that trains on runs of successive trials. `batch_size` counts runs."""

    length: int = setting(32, "Successive trials in a training run.", least=1)
    noise: float = setting(0.5, "The size of the noise added to its input.", least=0, traced=True)


@dataclasses.dataclass(frozen=True)
class Lstm(Sequential):
    hidden: int = setting(32, "Units of the LSTM, and of the dense layer after it.", least=1)
    learning_rate: float = 5e-3
    batch_size: int = 16
    steps: int = 150
    round_steps: int = 25


@dataclasses.dataclass(frozen=True)
class Transfer(Sequential):
    """Adapting a trained model to other electrodes."""

    model: str = setting(
        "", "A saved GLACE model. If given, the run only adapts it to the cohort and data.channels."
    )
    channels: tuple[str, ...] = setting(
        ("F7", "F8", "T3", "T4", "T5", "T6", "C3", "C4"),
        "With no model: those of data.channels that transfer is tried on. Empty: skip it.",
    )
    folds: int = setting(2, "Groups of the new cohort's subjects, each tested once.", least=2)
    mapping_weight: float = setting(
        10.0, "The weight of the intracranial error in the loss.", least=0, traced=True
    )
    last_rate: float = setting(
        2e-3, "The learning_rate of the last layers, whose weights are far larger.", above=0
    )
    learning_rate: float = 3e-4
    length: int = 16
    batch_size: int = 4
    steps: int = 120
    round_steps: int = 20


@dataclasses.dataclass(frozen=True)
class GlaceSettings(Section):
    pretraining: Pretraining = Pretraining()
    mapper: Mapper = Mapper()
    symmetric: Symmetric = Symmetric()
    lstm: Lstm = Lstm()
    transfer: Transfer = Transfer()
