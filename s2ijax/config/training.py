"""Settings that every trained network has, and those that say how a run executes."""

import dataclasses
import math
import re

from s2ijax.config.schema import Section, setting
from s2ijax.errors import InputError


@dataclasses.dataclass(frozen=True)
class Training(Section):
    """What the fit loop reads. Each network's section extends it."""

    optimizer: str = setting(
        "adam",
        "Adam, or SGD with momentum. The main paper uses SGD, and the thesis Adam.",
        choices=("adam", "sgd"),
    )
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
        "The type of matrix products' inputs, on a GPU too. Sums and weights stay float32.",
        choices=("float32", "bfloat16"),
    )

    @property
    def rounds(self) -> int:
        return math.ceil(self.steps / self.round_steps)


@dataclasses.dataclass(frozen=True)
class Execution(Section):
    """None of these changes a result beyond rounding."""

    chunk: int = setting(
        0, "Members in one vmap batch on each device. 0: suit the device.", least=0, free=True
    )
    checkpoint_seconds: float = setting(
        60.0, "Time between checkpoints of unfinished members.", least=0, free=True
    )
    keep_checkpoints: bool = setting(
        True,
        "False deletes checkpoints/ when the run has ended. Results and saved models stay.",
        free=True,
    )
    progress: bool = setting(True, "Show progress bars.", free=True)
    processes: int = setting(
        0, "Processes that share the run. 0: the tasks of a SLURM step, or one.", least=0, free=True
    )
    process_id: int = setting(
        -1, "This process's number, from 0. -1: as SLURM says.", least=-1, free=True
    )
    coordinator: str = setting("", "HOST:PORT of process 0. Empty: as SLURM says.", free=True)
    coordinator_bind_address: str = setting(
        "",
        "HOST:PORT on which process 0 listens. Empty: every interface, unless the coordinator is "
        "127.0.0.1 or localhost.",
        free=True,
    )

    def check(self) -> None:
        for key in ("coordinator", "coordinator_bind_address"):
            address = getattr(self, key)
            match = re.fullmatch(r"[^\s/]+:([0-9]+)", address)
            if address and not (match and 0 < int(match[1]) < 2**16):
                raise InputError(
                    f"config.execution.{key} is '{address}'. Give HOST:PORT, as in node01:29500."
                )
        if 0 < self.processes <= self.process_id:
            raise InputError(
                f"config.execution.process_id is {self.process_id}. "
                f"Number {self.processes} process(es) from 0 to {self.processes - 1}."
            )
