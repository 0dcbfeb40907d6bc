"""Pytrees on disk, through Orbax. Each member has its own, so any device layout can resume."""

import logging
import shutil
from pathlib import Path
from typing import Any

import jax
import numpy as np

from s2ijax.errors import InputError
from s2ijax.files import FORMAT


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # slow to import, and unused by a run in memory

    logging.getLogger("absl").setLevel(logging.ERROR)
    return ocp.Checkpointer(ocp.StandardCheckpointHandler())


def save(path: Path, tree: Any) -> None:
    """Write `tree` to a new folder, which appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _checkpointer().save(path.resolve(), {"format": np.asarray(FORMAT, np.int32), "tree": tree})


def restore(path: Path, like: Any) -> Any:
    """The tree at `path` as NumPy arrays. `like` gives its structure, shapes and types."""
    blank = jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), like)
    try:
        stored = _checkpointer().restore(
            path.resolve(), {"format": np.zeros((), np.int32), "tree": blank}
        )
    except Exception as error:  # Orbax and TensorStore raise many kinds
        raise InputError(
            f"The checkpoint {path} is damaged ({type(error).__name__}). "
            "Restore it from a copy, or delete it and train again."
        ) from error
    if stored["format"] > FORMAT:
        raise InputError(f"The checkpoint {path} is from a newer release. Upgrade s2ijax.")
    return stored["tree"]


class MemberFolder:
    """`round-N/` holds a member's state while it trains, and `done/` its outcome."""

    def __init__(self, path: Path | None) -> None:
        """With no path, nothing is stored."""
        self._path = path

    def outcome(self, like: Any) -> Any | None:
        if self._path is None or not (self._path / "done").exists():
            return None
        return restore(self._path / "done", like)

    def state(self, like: Any) -> Any | None:
        saved = list(self._path.glob("round-" + "[0-9]" * 6)) if self._path else []
        return restore(max(saved), like) if saved else None

    def save_outcome(self, outcome: Any) -> None:
        self._replace("done", outcome)

    def save_state(self, state: Any, rounds: int) -> None:
        self._replace(f"round-{rounds:06d}", state)

    def _replace(self, name: str, tree: Any) -> None:
        if self._path is None or (self._path / name).exists():
            return
        save(self._path / name, tree)
        for older in sorted(self._path.iterdir()):
            if older.name != name:
                shutil.rmtree(older)
