"""Pytrees on disk, through Orbax. Each member has its own, so any device layout can resume."""

import contextlib
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from s2ijax.errors import InputError
from s2ijax.files import FORMAT
from s2ijax.training import processes


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # slow to import, and unused by a run in memory

    logging.getLogger("absl").setLevel(logging.ERROR)
    # The trees are NumPy arrays, whole on each process, so Orbax need wait for no other.
    process = processes.index()
    alone = ocp.options.MultiprocessingOptions(primary_host=process, active_processes={process})
    handler = ocp.StandardCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


@contextlib.contextmanager
def _spelt_plainly(path: Path) -> Iterator[Path]:
    """An absolute path to the same place, through a link if it has a wildcard or a backslash.

    Orbax finds what it has written by a glob of the path. In `run [2]/` it would find nothing,
    and finish a checkpoint that cannot be read.
    """
    path = path.resolve()
    if not re.search(r"[\[*?\\]", path.parent.as_posix()):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="s2ijax-") as folder:
        Path(folder, "link").symlink_to(path.parent, target_is_directory=True)
        yield Path(folder, "link", path.name)


def save(path: Path, tree: Any) -> None:
    """Write `tree` to a new folder, which appears whole or not at all.

    Of several processes the writer saves, and each other gets a copy at a `path` of its own.
    """
    if processes.is_writer():
        _write(path, tree)
    processes.mirror(path)


def _write(path: Path, tree: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with _spelt_plainly(path) as plain:
        _checkpointer().save(plain, {"format": np.asarray(FORMAT, np.int32), "tree": tree})
    # Orbax's marker of a finished write holds the folder's path. Only its presence counts.
    for marker in path.glob("commit_success.txt"):
        marker.write_bytes(b"")


def restore(path: Path, like: Any) -> Any:
    """The tree at `path` as NumPy arrays. `like` gives its structure, shapes and types."""
    try:
        with _spelt_plainly(path) as plain:
            target = {"format": np.zeros((), np.int32), "tree": _blank(like)}
            stored = _checkpointer().restore(plain, target)
    except Exception as error:  # Orbax and TensorStore raise many kinds
        raise InputError(
            f"The checkpoint {path} is damaged ({type(error).__name__}). "
            "Restore it from a copy, or delete it and train again."
        ) from error
    if stored["format"] > FORMAT:
        raise InputError(f"The checkpoint {path} is from a newer release. Upgrade s2ijax.")
    return stored["tree"]


def _blank(like: Any) -> Any:
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), like)


class MemberFolder:
    """`round-N/` holds a member's state while it trains, and `done/` its outcome.

    Only the writer touches the folder. It hands what it reads to the other processes.
    """

    def __init__(self, path: Path | None) -> None:
        """With no path, nothing is stored."""
        self._path = path

    def outcome(self, like: Any) -> Any | None:
        return self._latest("done", like)

    def state(self, like: Any) -> Any | None:
        return self._latest("round-" + "[0-9]" * 6, like)

    def save_outcome(self, outcome: Any) -> None:
        self._replace("done", outcome)

    def save_state(self, state: Any, rounds: int) -> None:
        self._replace(f"round-{rounds:06d}", state)

    def _latest(self, pattern: str, like: Any) -> Any | None:
        if self._path is None:
            return None
        with processes.together():
            saved = list(self._path.glob(pattern)) if processes.is_writer() else []
            tree = restore(max(saved), like) if saved else None
        if not processes.broadcast(bool(saved)):
            return None
        return processes.broadcast(tree if saved else _blank(like))

    def _replace(self, name: str, tree: Any) -> None:
        if self._path is None or not processes.is_writer() or (self._path / name).exists():
            return
        _write(self._path / name, tree)
        for older in sorted(self._path.iterdir()):
            if older.name != name and older.is_dir():
                shutil.rmtree(older)
