"""A model folder: `model.json` beside Orbax weights. It holds no path, so it can be moved."""

import hashlib
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from s2ijax.errors import InputError
from s2ijax.files import read_json, write_json
from s2ijax.training import checkpoints


def save_model(
    path: Path, task: str, description: Mapping[str, Any], weights: dict[str, Any]
) -> None:
    """Write nested dictionaries of arrays, and their description. `task` says what they are for.

    The folder appears whole, in place of any that an earlier pass of the same run wrote.
    """
    weights = jax.tree.map(np.asarray, weights)
    scratch, old = (path.with_name(f".{state}-{path.name}") for state in ("partial", "old"))
    for leftover in (scratch, old):
        shutil.rmtree(leftover, ignore_errors=True)
    checkpoints.save(scratch / "weights", weights)
    layout = jax.tree.map(lambda leaf: [leaf.dtype.name, *leaf.shape], weights)
    contents = {"layout": layout, "sha256": digest(weights)}
    write_json(scratch / "model.json", {"task": task, **description, "weights": contents})
    if path.exists():
        path.rename(old)
    scratch.rename(path)
    shutil.rmtree(old, ignore_errors=True)


def load_model(path: Path, task: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The description and the weights that `save_model` was given."""
    if not (path / "model.json").exists():
        nested = (path / "model" / "model.json").exists()
        remedy = (
            f"Give {path / 'model'}." if nested else "Give the model/ folder of a training run."
        )
        raise InputError(f"{path} is not a model: it has no model.json. {remedy}")
    description = read_json(path / "model.json")
    if (own := description.pop("task", None)) != task:
        raise InputError(f"{path} is a model for {own}. Give a model for {task}.")
    damaged = InputError(f"The model {path} is damaged. Restore it from a copy, or train it again.")
    try:
        contents = description.pop("weights")
        like = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf[1:], np.dtype(leaf[0])),
            contents["layout"],
            is_leaf=lambda node: isinstance(node, list),
        )
        weights = checkpoints.restore(path / "weights", like)
        intact = digest(weights) == contents["sha256"]
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise damaged from error
    if not intact:
        raise damaged
    return description, weights


def digest(weights: Any) -> str:
    sha = hashlib.sha256()
    for leaf in jax.tree.leaves(weights):
        sha.update(np.ascontiguousarray(leaf).tobytes())
    return sha.hexdigest()
