"""The whole config, typed, and its ml-collections form."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from s2ijax.config.asae import Cnn, SubjectMapper, Symmetric
from s2ijax.config.baselines import AeSettings, EegnetSettings, LinearSettings, TfSettings
from s2ijax.config.clustering import Clustering
from s2ijax.config.data import Data
from s2ijax.config.detect import Detect
from s2ijax.config.evaluate import Evaluate
from s2ijax.config.finder import FinderSettings, Pretrain
from s2ijax.config.focus import FocusSettings
from s2ijax.config.glace import GlaceSettings
from s2ijax.config.mapping import Mapping as MappingOnly
from s2ijax.config.pooled import PooledSettings
from s2ijax.config.schema import Section, setting, update
from s2ijax.config.simulator import Simulator
from s2ijax.config.study import Statistics, Synthetic
from s2ijax.config.sweep import Sweep
from s2ijax.config.training import Execution
from s2ijax.config.tune import Tune


def _of_methods(default: Section) -> Any:
    """Declare a section that methods read, and so one that every experiment on methods takes."""
    return dataclasses.field(default=default, metadata={"method": True})


@dataclasses.dataclass(frozen=True)
class Settings(Section):
    experiment: str = setting("study", "What to run.")
    seed: int = setting(0, "Seeds weights, batches and validation splits.", least=0, traced=True)
    methods: tuple[str, ...] = setting(("asae_cnn",), "The methods to train.", free=True)
    protocols: tuple[str, ...] = setting(("loso",), "How data is held out.", free=True)
    data: Data = Data()
    simulator: Simulator = Simulator()
    mapper: SubjectMapper = _of_methods(SubjectMapper())
    symmetric: Symmetric = _of_methods(Symmetric())
    cnn: Cnn = _of_methods(Cnn())
    pooled: PooledSettings = _of_methods(PooledSettings())
    tf: TfSettings = _of_methods(TfSettings())
    linear: LinearSettings = _of_methods(LinearSettings())
    ae: AeSettings = _of_methods(AeSettings())
    eegnet: EegnetSettings = _of_methods(EegnetSettings())
    glace: GlaceSettings = _of_methods(GlaceSettings())
    finder: FinderSettings = FinderSettings()
    pretrain: Pretrain = Pretrain()
    tune: Tune = Tune()
    detect: Detect = Detect()
    evaluate: Evaluate = Evaluate()
    statistics: Statistics = Statistics()
    synthetic: Synthetic = Synthetic()
    mapping: MappingOnly = MappingOnly()
    sweep: Sweep = Sweep()
    focus: FocusSettings = FocusSettings()
    clustering: Clustering = Clustering()
    execution: Execution = Execution()


METHOD_SECTIONS = tuple(f.name for f in dataclasses.fields(Settings) if "method" in f.metadata)


def default_config() -> ConfigDict:
    """Every setting at its default, for a config file or a notebook to change.

    Keys and values are checked when the config is used.

    Returns:
        A new config, which the caller may change.
    """
    return ConfigDict(dataclasses.asdict(Settings()), type_safe=False)


def resolve(config: ConfigDict | Mapping[str, Any] | Settings) -> Settings:
    """The checked, typed form of a config. Keys that it lacks keep their defaults."""
    if isinstance(config, Settings):
        config = dataclasses.asdict(config)
    return update(Settings(), config.to_dict() if isinstance(config, ConfigDict) else config)
