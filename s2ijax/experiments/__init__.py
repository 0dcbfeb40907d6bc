"""Config + workdir -> one whole run.

An experiment is a module with `run(settings, workdir)`, which writes `results.json` and the other
result files, and `draw(folder)`, which makes the report from those files alone.
"""

import importlib
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from s2ijax.config.data import RECORDING_KEYS
from s2ijax.config.loading import Config, to_settings
from s2ijax.config.schema import changed, update, walk
from s2ijax.config.settings import METHOD_SECTIONS, Settings
from s2ijax.errors import InputError, suggest
from s2ijax.experiments.workdir import claim
from s2ijax.files import read_json

if TYPE_CHECKING:
    from s2ijax.datasets.cohort import Cohort

_COHORT = ("data", "simulator")
_FILES = tuple(f"data.{key}" for key in ("path", "kind", "sfreq", "rename", "unit", "ieeg_unit"))
_MAPPERS = ("mapper", "symmetric")
_BASELINES = ("tf", "linear", "ae", "eegnet")
_METHODS = ("methods", *METHOD_SECTIONS)

EXPERIMENTS = {
    "study": (*_COHORT, *_METHODS, "protocols", "detect", "statistics"),
    "synthetic": ("synthetic", "cnn"),
    "mapping": (*_COHORT, *_MAPPERS, "mapping"),
    "sweep": (*_COHORT, "methods", *_MAPPERS, "cnn", "pooled", *_BASELINES, "sweep", "statistics"),
    "train": (*_COHORT, *_METHODS, "detect", "tune"),
    "pretrain": ("data.path", "data.kind", *RECORDING_KEYS, "finder", "pretrain"),
    "tune": ("data", "tune", "evaluate", "detect", "statistics"),
    "glace": (*_COHORT, *_METHODS, "protocols", "detect", "statistics"),
    "focus": (*_FILES, "methods", "protocols", "focus"),
    "clustering": (*_FILES, "data.l_freq", "data.h_freq", "methods", "protocols", "clustering"),
}
"""Each experiment, and the sections and keys of the config that it reads."""
_PAPERS = ("glace", "focus", "clustering")
"""The experiments that live in a package of `s2ijax.papers`. The others are modules of this one."""


def used_keys(settings: Settings) -> list[str]:
    """The keys that the chosen experiment reads. A change to any other is refused."""
    name = settings.experiment
    if name not in EXPERIMENTS:
        raise InputError(f"config.experiment cannot be '{name}'. {suggest(name, EXPERIMENTS)}")
    parts = ("experiment", "seed", "execution", *EXPERIMENTS[name])
    used = [key for key, _, _ in walk(settings) if key in parts or key.split(".")[0] in parts]
    for key in changed(settings):
        if key not in used:
            intended = f"{name}.{key.rpartition('.')[2]}"
            remedy = f"Set config.{intended} instead." if intended in used else "Remove it."
            raise InputError(f"config.{key} has no effect on the experiment '{name}'. {remedy}")
    return used


def _module(name: str) -> ModuleType:
    path = f"s2ijax.papers.{name}.experiment" if name in _PAPERS else f"{__name__}.{name}"
    return importlib.import_module(path)


def run(config: Config, workdir: str | Path, cohort: "Cohort | None" = None) -> dict[str, Any]:
    """Run an experiment, or resume it.

    Args:
        config: A config, or the name or file of one, such as `"loso:quick"`.
        workdir: The folder for results and checkpoints.
        cohort: Trials made in Python, to use in place of `config.data.path`.

    Returns:
        The content of `results.json`: the figures, by protocol and then by method.
    """
    settings = to_settings(config)
    if cohort is not None:
        if "simulator" not in EXPERIMENTS.get(settings.experiment, ()):
            raise InputError(f"The experiment '{settings.experiment}' takes no cohort. Omit it.")
        settings = describing(settings, cohort)
    with claim(Path(workdir).expanduser(), settings, used_keys(settings), cohort) as claimed:
        experiment = _module(settings.experiment)
        experiment.run(claimed.settings, claimed)
        if claimed.writer:
            experiment.draw(claimed.path)
        return read_json(claimed.path / "results.json")


def redraw(workdir: str | Path) -> Path:
    """Make `report.html` and its figures again from a finished run's result files.

    Args:
        workdir: The run's folder.

    Returns:
        The path of the report.
    """
    folder = Path(workdir).expanduser()
    if not (folder / "results.json").is_file():
        raise InputError(f"{folder} holds no results.json. Give the workdir of a finished run.")
    name = read_json(folder / "config.json")["config"]["experiment"]
    if name not in (*EXPERIMENTS, "evaluate"):
        raise InputError(f"{folder} holds the unknown experiment '{name}'. Upgrade s2ijax.")
    _module(name).draw(folder)
    return folder / "report.html"


def describing(settings: Settings, cohort: "Cohort") -> Settings:
    """`settings` with the cohort's own shape, which methods and saved models rely on."""
    scalp = cohort.subjects[0].scalp
    shape: dict[str, Any] = {
        "channels": cohort.ch_names,
        "contacts": cohort.contacts,
        "sfreq": cohort.sfreq,
        "n_times": scalp.trials.shape[-1],
        "context": scalp.context,
    }
    if cohort.band:
        shape["l_freq"], shape["h_freq"] = cohort.band
    return update(settings, {"data": shape})
