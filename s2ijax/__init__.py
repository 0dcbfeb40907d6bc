"""Estimate intracranial EEG from the scalp, and find epileptiform discharges with it."""

import importlib
from typing import Any

# Each name is imported on first use, so that `--help` and `inspect` do not wait for JAX.
_PUBLIC = {
    "InputError": "errors",
    "check_variant": "config.loading",
    "default_config": "config.settings",
    "load_config": "config.loading",
    "run": "experiments",
    "redraw": "experiments",
    "sweep": "experiments.sweep",
    "load_cohort": "data.load",
    "make_subject": "data.objects",
    "make_cohort": "data.objects",
    "load_model": "methods.detector",
    "detect": "experiments.detect",
    "Method": "methods.base",
    "Prediction": "methods.base",
    "register_method": "methods",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 's2ijax' has no attribute '{name}'")
    return getattr(importlib.import_module(f"s2ijax.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_PUBLIC)
