"""Settings that every trained network has, and those that say how a run executes."""

import dataclasses

from s2ijax.config.schema import Section, setting


@dataclasses.dataclass(frozen=True)
class Training(Section):
    """What the fit loop reads. Each network's section extends it."""

    optimizer: str = setting("adam", "The papers use sgd.", choices=("adam", "sgd"))
    learning_rate: float = setting(1e-3, "The peak learning rate.", above=0, traced=True)
    final_rate: float = setting(
        0.05,
        "The share of the peak rate that a cosine decay ends on. 1: a constant rate.",
        least=0,
        most=1,
        traced=True,
    )
    weight_decay: float = setting(0.0, "Decoupled weight decay.", least=0, traced=True)
    batch_size: int = setting(128, "Examples in a step.", least=1)
    steps: int = setting(1000, "The most steps, rounded up to whole rounds.", least=1)
    round_steps: int = setting(100, "Steps in a round. Validation follows each.", least=1)
    patience: int = setting(
        3, "Stop after this many rounds with no better validation loss. 0: never.", least=0
    )
    validation: float = setting(
        0.15, "The share of the training data held out for stopping.", above=0, below=1
    )
    precision: str = setting(
        "float32",
        "The inputs of matrix products. Sums and weights stay float32.",
        choices=("float32", "bfloat16"),
    )

    @property
    def rounds(self) -> int:
        return -(-self.steps // self.round_steps)


@dataclasses.dataclass(frozen=True)
class Execution(Section):
    """None of these changes a result beyond rounding."""

    chunk: int = setting(
        0, "Members in one vmap batch on each device. 0: suit the device.", least=0, free=True
    )
    checkpoint_seconds: float = setting(
        60.0, "Time between checkpoints of unfinished members.", least=0, free=True
    )
    progress: bool = setting(True, "Show progress bars.", free=True)
