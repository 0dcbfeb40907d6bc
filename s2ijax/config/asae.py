"""Settings of the paper's mappers and CNN."""

import dataclasses

from s2ijax.config.schema import setting
from s2ijax.config.training import Training
from s2ijax.errors import InputError


@dataclasses.dataclass(frozen=True)
class Stage(Training):
    """What the mapper's two stages share."""

    hidden: int = setting(1500, "Hidden units.", least=1)
    loss: str = setting("cross_entropy", "Eq. 7, or MSE.", choices=("cross_entropy", "mse"))
    noise: float = setting(
        1.0,
        "The size of the noise added to the scalp signal in training, relative to the signal.",
        least=0,
        traced=True,
    )
    mirror: float = setting(
        0.4,
        "The share of training trials with left and right swapped, so that a mapper serves both.",
        least=0,
        most=1,
        traced=True,
    )
    shift: int = setting(
        10, "Training trials move by up to this many samples, within data.context.", least=0
    )


@dataclasses.dataclass(frozen=True)
class Mapper(Stage):
    """The asymmetric autoencoder."""

    squash: float = setting(
        5.0,
        "Targets are sigmoid(intracranial / (squash x its standard deviation)).",
        above=0,
        traced=True,
    )
    weight_decay: float = 5.0
    steps: int = 200
    round_steps: int = 100
    batch_size: int = 64


@dataclasses.dataclass(frozen=True)
class SubjectMapper(Mapper):
    """The asymmetric autoencoder of one subject."""

    transplant: float = setting(
        1.5,
        "The size of the subject's own discharge signatures that both stages add to their trials.",
        least=0,
        traced=True,
    )


@dataclasses.dataclass(frozen=True)
class Symmetric(Stage):
    """The ASAE's second stage. It is validated on the same trials as the first."""

    tied: bool = setting(True, "Tie the decoder to the encoder. Table 2 counts them untied.")
    hidden: int = 500
    learning_rate: float = 2e-3
    weight_decay: float = 1.0
    steps: int = 120
    round_steps: int = 60
    batch_size: int = 64


@dataclasses.dataclass(frozen=True)
class Cnn(Training):
    filters: tuple[int, ...] = setting((32, 16, 8, 4), "Each layer's length in samples.", least=1)
    maps: int = setting(8, "Feature maps in each layer.", least=1)
    hidden: int = setting(64, "Units of the fully connected layer.", least=1)
    max_trials: int = setting(
        200_000,
        "The most (mapper, trial) pairs in a fold's training set. More are sampled down to it.",
        least=1,
    )
    max_epochs: int = setting(
        20,
        "Steps and rounds are halved, up to four times, until they make no more passes than this.",
        least=1,
    )
    mirror_scalp: bool = setting(
        True, "Given several subjects, scalp_cnn also trains on each trial's mirror image."
    )
    learning_rate: float = 3e-3
    steps: int = 1000
    patience: int = 4

    def check(self) -> None:
        if not self.filters:
            raise InputError("config.cnn.filters is empty. Give lengths, as in 32,16,8,4.")

    def check_fits(self, n_times: int, key: str = "data.n_times") -> None:
        """Refuse filters that are longer, in all, than a trial."""
        if (needed := sum(self.filters) - len(self.filters) + 1) > n_times:
            raise InputError(
                f"config.cnn.filters {self.filters} need trials of {needed} samples, and "
                f"config.{key} is {n_times}. Shorten the filters, or lengthen the trials."
            )
