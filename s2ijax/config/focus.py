"""Settings of focus localisation."""

import dataclasses
import itertools

from s2ijax.config.schema import Section, setting
from s2ijax.config.training import Training
from s2ijax.errors import InputError

MODELS = ("entropy_fcnn", "stft_fcnn", "image_fcnn", "image_cnn")
BASELINE = "band_power"


@dataclasses.dataclass(frozen=True)
class Features(Section):
    edges: tuple[float, ...] = setting(
        (0.5, 4.0, 8.0, 13.0, 30.0, 80.0, 150.0), "The edges of the bands, in Hz.", above=0
    )
    window: float = setting(1.0, "Seconds in a frame of the STFT and the bispectrum.", above=0)
    renyi: float = setting(2.0, "The order of the Rényi entropy.", above=0, most=20)
    tsallis: float = setting(0.5, "The order of the generalised entropy.", above=0, most=20)
    template: int = setting(
        2, "Samples in a template of approximate and sample entropy.", least=1, most=10
    )
    tolerance: float = setting(
        0.2, "How far matching templates may differ, in standard deviations.", above=0
    )
    pattern: int = setting(3, "Samples in a pattern of permutation entropy.", least=2, most=8)

    def check(self) -> None:
        if len(self.edges) < 2 or any(a >= b for a, b in itertools.pairwise(self.edges)):
            raise InputError(
                f"config.focus.features.edges is {self.edges}. Give two or more, in rising order."
            )


@dataclasses.dataclass(frozen=True)
class Network(Training):
    """What the four models share."""

    learning_rate: float = 3e-3
    weight_decay: float = 0.05
    batch_size: int = 32
    steps: int = 3000
    round_steps: int = 200
    patience: int = 0
    validation: float = 0.11
    min_epochs: int = setting(
        30, "The fewest passes over the training rows. Rounds lengthen to reach it.", least=0
    )
    hidden: tuple[int, ...] = setting((128, 128), "Units in each hidden dense layer.", least=1)
    dropout: float = setting(0.2, "The share of hidden units dropped.", least=0, below=1)
    mixup: float = setting(
        0.5,
        "The largest share of another segment, and of its label, blended into a training one.",
        least=0,
        most=0.5,
        traced=True,
    )


@dataclasses.dataclass(frozen=True)
class StftNetwork(Network):
    """What the three models that see the spectrogram share."""

    dropout: float = 0.1
    shift: bool = setting(True, "Rotate each training spectrogram by a random number of frames.")


@dataclasses.dataclass(frozen=True)
class MaxPoolSettings(StftNetwork):
    hidden: tuple[int, ...] = (64, 64, 32, 32)
    pool: tuple[int, ...] = setting((1, 24), "The rows and columns of the max-pool.", least=1)

    def check(self) -> None:
        if len(self.pool) != 2:
            raise InputError(f"A pool of config.focus is {self.pool}. Give rows and columns: 1,24.")


@dataclasses.dataclass(frozen=True)
class ImageNetwork(MaxPoolSettings):
    steps: int = 800
    round_steps: int = 80
    pool: tuple[int, ...] = (4, 28)


@dataclasses.dataclass(frozen=True)
class ConvNetwork(StftNetwork):
    steps: int = 500
    round_steps: int = 50
    hidden: tuple[int, ...] = (128, 64)
    maps: tuple[int, ...] = setting((8, 16, 32, 32), "Maps in each convolution.", least=1)
    stride: int = setting(
        4, "The size and stride of the first convolution. The others are 3 x 3.", least=1, most=32
    )


@dataclasses.dataclass(frozen=True)
class FocusSettings(Section):
    folds: int = setting(10, "Folds of the cross-validation.", least=2)
    seconds: float = setting(
        20.0, "The length of a segment that is simulated or cut from a recording.", least=1
    )
    segments: int = setting(
        15, "The most segments taken from a contact, spread evenly over a recording.", least=1
    )
    patients: int = setting(10, "How many patients to simulate.", least=3)
    cache: str = setting(
        "", "A folder of features that runs share. Empty: the workdir's own.", free=True
    )
    features: Features = Features()
    entropy_fcnn: Network = Network()
    stft_fcnn: MaxPoolSettings = MaxPoolSettings()
    image_fcnn: ImageNetwork = ImageNetwork()
    image_cnn: ConvNetwork = ConvNetwork()
