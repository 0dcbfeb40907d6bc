"""Estimate intracranial EEG from the scalp, and find epileptiform discharges with it."""

import importlib
from typing import TYPE_CHECKING, Any

# Each name is imported on first use, so that `--help` and `inspect` do not wait for JAX.
_PUBLIC = {
    "InputError": "errors",
    "check_variant": "config.loading",
    "default_config": "config.settings",
    "load_config": "config.loading",
    "load_cohort": "datasets.load",
    "make_subject": "datasets.from_python",
    "make_cohort": "datasets.from_python",
    "simulate_recordings": "simulation.cohort",
    "run": "experiments",
    "redraw": "experiments",
    "sweep": "experiments.sweep",
    "fit": "experiments.fit",
    "load_model": "detector.model",
    "load_glace": "papers.glace.model_folder",
    "detect": "experiments.detect",
    "scan": "experiments.detect",
    "evaluate": "experiments.evaluate",
    "Method": "methods.base",
    "Prediction": "methods.base",
    "Task": "training.task",
    "register_method": "methods",
}

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from s2ijax.config.loading import check_variant as check_variant
    from s2ijax.config.loading import load_config as load_config
    from s2ijax.config.settings import default_config as default_config
    from s2ijax.datasets.from_python import make_cohort as make_cohort
    from s2ijax.datasets.from_python import make_subject as make_subject
    from s2ijax.datasets.load import load_cohort as load_cohort
    from s2ijax.detector.model import load_model as load_model
    from s2ijax.errors import InputError as InputError
    from s2ijax.experiments import redraw as redraw
    from s2ijax.experiments import run as run
    from s2ijax.experiments.detect import detect as detect
    from s2ijax.experiments.detect import scan as scan
    from s2ijax.experiments.evaluate import evaluate as evaluate
    from s2ijax.experiments.fit import fit as fit
    from s2ijax.experiments.sweep import sweep as sweep
    from s2ijax.methods import register_method as register_method
    from s2ijax.methods.base import Method as Method
    from s2ijax.methods.base import Prediction as Prediction
    from s2ijax.papers.glace.model_folder import load_glace as load_glace
    from s2ijax.simulation.cohort import simulate_recordings as simulate_recordings
    from s2ijax.training.task import Task as Task
else:
    __all__ = list(_PUBLIC)

    def __getattr__(name: str) -> Any:
        if name not in _PUBLIC:
            raise AttributeError(f"module 's2ijax' has no attribute '{name}'")
        return getattr(importlib.import_module(f"s2ijax.{_PUBLIC[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(_PUBLIC)
