"""Settings of the unsupervised embeddings."""

import dataclasses

from s2ijax.config.schema import Section, setting
from s2ijax.config.training import Training
from s2ijax.errors import InputError

POOLING = 16
"""The encoder halves the time axis four times."""
LEAST_PEOPLE = 4
"""In each group, so that every fold has one to train on and one to stop on."""


@dataclasses.dataclass(frozen=True)
class Embedding(Training):
    """What the two networks share."""

    batch_size: int = 32
    steps: int = 400
    round_steps: int = 50
    code: int = setting(16, "Values in an epoch's code.", least=1)
    seconds: float = setting(1.0, "The length of an epoch.", above=0, most=60)


@dataclasses.dataclass(frozen=True)
class Infomax(Embedding):
    seconds: float = 2.0
    final_rate: float = 1.0
    estimator: str = setting(
        "jsd",
        "The bound on mutual information: Jensen-Shannon, Donsker-Varadhan or noise-contrastive.",
        choices=("jsd", "dv", "nce"),
    )
    global_weight: float = setting(
        0.5, "The weight of the information in a code about its whole map.", least=0, traced=True
    )
    local_weight: float = setting(
        1.0, "The weight of the information about each place in the map.", least=0, traced=True
    )
    prior_weight: float = setting(
        0.01, "The weight of the code's divergence from a standard normal.", least=0, traced=True
    )

    def check(self) -> None:
        if self.batch_size < 2:
            raise InputError(
                "config.clustering.infomax.batch_size must be at least 2: "
                "an epoch is contrasted with the others in its batch."
            )


@dataclasses.dataclass(frozen=True)
class Grid(Section):
    """Deep InfoMax at every learning rate and decay, on the first fold."""

    rates: tuple[float, ...] = setting(
        (1e-4, 0.0032, 0.1, 3.16, 100.0), "The learning rates. Empty: no grid.", above=0
    )
    decays: tuple[float, ...] = setting(
        (0.5, 0.625, 0.75, 0.875, 1.0), "The values of final_rate.", least=0, most=1
    )
    steps: int = setting(100, "The steps at each point.", least=1)


@dataclasses.dataclass(frozen=True)
class Clustering(Section):
    group_column: str = setting("group", "The participants table's column of the two groups.")
    control: str = setting("auto", "The control group's name in that column.")
    max_seconds: float = setting(300.0, "The most signal used from one person.", least=10)
    simulated_people: int = setting(
        24, "How many people to simulate if there is no data.path.", least=2 * LEAST_PEOPLE
    )
    channels: tuple[str, ...] = setting(
        ("T3",), "The channels that the networks see. all: every electrode that all files have."
    )
    pair: tuple[str, ...] = setting(("T3", "T4"), "The channels of conv_autoencoder_pair.")
    joint: bool = setting(
        False, "Give an epoch's channels one code together, rather than a code each."
    )
    scaling: str = setting(
        "copula",
        "Into [0, 1] by each channel's ranks, by its median and quartiles, or by a fixed scale.",
        choices=("copula", "robust", "fixed"),
    )
    folds: int = setting(5, "Folds of people.", least=2)
    probe_penalty: float = setting(1.0, "The L2 penalty (1 / C) of every linear probe.", above=0)
    map_epochs: int = setting(400, "The most epochs in a t-SNE map.", least=10)
    conv_autoencoder: Embedding = Embedding()
    infomax: Infomax = Infomax()
    grid: Grid = Grid()

    def check(self) -> None:
        for key in ("channels", "pair"):
            if not getattr(self, key):
                raise InputError(f"config.clustering.{key} is empty. Name at least one channel.")
