"""The detectors, each behind the contract of `methods.base.Method`."""

import importlib
from typing import TYPE_CHECKING

from s2ijax.errors import InputError, suggest

if TYPE_CHECKING:
    from s2ijax.methods.base import Method

# Named rather than imported, so that a run loads only the libraries of its own methods.
METHODS: dict[str, "str | type[Method]"] = {
    "ae": "ae.Ae",
    "linear": "linear.Linear",
    "tf": "tf.Tf",
    "aae_cnn": "asae.AaeCnn",
    "asae_cnn": "asae.AsaeCnn",
    "asae_ensemble": "asae.AsaeEnsemble",
    "scalp_cnn": "direct.ScalpCnn",
    "ieeg_cnn": "direct.IeegCnn",
    "pooled": "pooled.Pooled",
    "glace": "glace.Glace",
}


def get_method(name: str, key: str = "methods") -> "type[Method]":
    """`key` is the setting that gave `name`."""
    if name not in METHODS:
        raise InputError(f"config.{key}: there is no method '{name}'. {suggest(name, METHODS)}")
    if isinstance(entry := METHODS[name], str):
        module, _, attribute = entry.partition(".")
        return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    return entry


def register_method(name: str, method: "type[Method]") -> None:
    """Make a `Method` of your own available to `config.methods`."""
    if isinstance(METHODS.get(name), str) or not name.isidentifier():
        raise InputError(
            f"'{name}' cannot name a method. Use letters, digits and _, and a new name."
        )
    METHODS[name] = method
