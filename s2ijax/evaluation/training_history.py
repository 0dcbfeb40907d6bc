"""The sizes and learning curves of trained networks, kept for the report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from s2ijax.files import read_json, write_json

if TYPE_CHECKING:
    from s2ijax.training.loop import Trainer

Networks = dict[str, dict[str, dict[str, Any]]]
"""By stage, then by member: its `parameters`, `best_step` and `curves`."""


def store_networks(folder: Path, protocol: str, trainer: "Trainer") -> None:
    """Add all that `trainer` has fitted to the protocol's part of `networks.json`."""
    import jax  # It is imported here, so that a report can read the history without JAX.

    stored = load_networks(folder)
    for (stage, label), fitted in trainer.fitted.items():
        stored.setdefault(protocol, {}).setdefault(stage, {})[label] = {
            "parameters": sum(leaf.size for leaf in jax.tree.leaves(fitted.variables["params"])),
            "best_step": fitted.best_step,
            "curves": fitted.curves,
        }
    write_json(folder / "networks.json", stored)


def load_networks(folder: Path) -> dict[str, Networks]:
    """The networks of each protocol."""
    return read_json(folder / "networks.json") if (folder / "networks.json").exists() else {}
