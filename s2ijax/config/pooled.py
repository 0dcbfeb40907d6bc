"""Settings of the pooled mapper and detector."""

import dataclasses
from typing import Any

from s2ijax.config.schema import setting
from s2ijax.config.training import Training


def _share(default: float, doc: str) -> Any:
    return setting(default, doc, least=0, most=1, traced=True)


@dataclasses.dataclass(frozen=True)
class PooledSettings(Training):
    margin: int = setting(16, "Samples of context seen on each side of a trial.", least=0)
    spatial: int = setting(16, "Learned spatial filters.", least=1)
    maps: int = setting(48, "Feature maps of the temporal convolutions.", least=1)
    blocks: int = setting(3, "Residual blocks. Each reaches twice as far as the last.", least=0)
    ensemble: int = setting(1, "Networks, from different seeds, to average.", least=1)
    mapping_weight: float = setting(
        6.0, "The weight of the intracranial error in the loss.", least=0, traced=True
    )
    hard_weight: float = setting(
        0.2, "The weight of the loss that dwells on the hardest negatives.", least=0, traced=True
    )
    transplant: float = _share(
        0.8, "The share of training discharges that are a signature added to another background."
    )
    mirror: float = _share(0.5, "The share of transplants moved to the other hemisphere.")
    recombine: float = _share(
        0.7, "The share of transplants whose place and waveform come from different discharges."
    )
    off_centre: float = _share(
        0.05, "The share of negatives that hold a discharge away from their centre."
    )
    adaptation: float = _share(
        0.6, "The weight, against the network's, of the filters found for a new person."
    )
    learning_rate: float = 4e-3
    weight_decay: float = 0.3
    steps: int = 1200
    round_steps: int = 200
    patience: int = 0
    validation: float = 0.1
