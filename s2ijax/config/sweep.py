"""Settings of a sweep."""

import dataclasses

from s2ijax.config.schema import Section, setting


@dataclasses.dataclass(frozen=True)
class Sweep(Section):
    space: str = setting(
        "",
        "The keys to vary, as KEY = VALUE, VALUE, with a new line or ; between keys. A random "
        "search also takes KEY = uniform(LOW, HIGH) and KEY = log_uniform(LOW, HIGH).",
    )
    samples: int = setting(0, "Points of a random search. 0: the whole grid.", least=0)
    metric: str = setting(
        "auc",
        "The mean over validation subjects that chooses the winner.",
        choices=("auc", "accuracy", "mapping_r"),
    )
    folds: int = setting(
        3, "Groups of test subjects. With fewer subjects than this, each is a group.", least=2
    )
    validation: float = setting(
        0.3, "The share of a fold's other subjects that choose its winner.", above=0, below=1
    )
