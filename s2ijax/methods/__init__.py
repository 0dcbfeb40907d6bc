"""The detectors, each behind the contract of `methods.base.Method`."""

import importlib
from typing import TYPE_CHECKING

from s2ijax.errors import InputError, suggest

if TYPE_CHECKING:
    from s2ijax.methods.base import Method

# Named rather than imported, so that a run loads only the libraries of its own methods.
METHODS: dict[str, "str | type[Method]"] = {
    "ae": "s2ijax.methods.baselines.denoising_ae.Ae",
    "linear": "s2ijax.methods.baselines.linear.Linear",
    "tf": "s2ijax.methods.baselines.time_frequency.Tf",
    "eegnet": "s2ijax.methods.baselines.eegnet.Eegnet",
    "aae_cnn": "s2ijax.methods.asae.method.AaeCnn",
    "asae_cnn": "s2ijax.methods.asae.method.AsaeCnn",
    "asae_ensemble": "s2ijax.methods.asae.method.AsaeEnsemble",
    "scalp_cnn": "s2ijax.methods.baselines.unmapped_cnn.ScalpCnn",
    "ieeg_cnn": "s2ijax.methods.baselines.unmapped_cnn.IeegCnn",
    "pooled": "s2ijax.methods.pooled.method.Pooled",
    "glace": "s2ijax.papers.glace.method.Glace",
}


def get_method(name: str, key: str = "methods") -> "type[Method]":
    """Look a method up.

    Args:
        name: The method's name.
        key: The setting that gave the name, for the message if there is no such method.

    Returns:
        The method's class.
    """
    if name not in METHODS:
        raise InputError(f"config.{key}: there is no method '{name}'. {suggest(name, METHODS)}")
    if isinstance(entry := METHODS[name], str):
        module, _, attribute = entry.rpartition(".")
        return getattr(importlib.import_module(module), attribute)
    return entry


def register_method(name: str, method: "type[Method]") -> None:
    """Make a `Method` of your own available to `config.methods`.

    Args:
        name: The name to call it by: letters, digits and underscores, and no built-in method's.
        method: The subclass of `Method`.

    Returns:
        Nothing. The method stays registered until Python exits.
    """
    if isinstance(METHODS.get(name), str) or not name.isidentifier():
        raise InputError(
            f"'{name}' cannot name a method. Use letters, digits and _, and a new name."
        )
    METHODS[name] = method
