"""A model folder: `model.json` beside Orbax weights. It holds no path, so it can be moved."""

import hashlib
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import unflatten_dict

from s2ijax.config.schema import flatten
from s2ijax.errors import InputError
from s2ijax.files import read_arrays, read_json, write_arrays, write_json
from s2ijax.training import checkpoints

_FINDER = "finder.npz"


def save_model(
    path: Path,
    task: str,
    description: Mapping[str, Any],
    weights: dict[str, Any] | None,
    finder: dict[str, Any] | None = None,
) -> None:
    """Write nested dictionaries of arrays, and their description. `task` says what they are for.

    A finder's weights go in an .npz file, which opens in less time than Orbax takes to import.
    The folder appears whole, in place of any that an earlier pass of the same run wrote.
    """
    scratch, old = (path.with_name(f".{state}-{path.name}") for state in ("partial", "old"))
    for leftover in (scratch, old):
        shutil.rmtree(leftover, ignore_errors=True)
    contents: dict[str, Any] = {}
    if weights is not None:
        weights = jax.tree.map(np.asarray, weights)
        checkpoints.save(scratch / "weights", weights)
        layout = jax.tree.map(lambda leaf: [leaf.dtype.name, *leaf.shape], weights)
        contents["weights"] = {"layout": layout, "sha256": digest(weights)}
    if finder is not None:
        write_arrays(scratch / _FINDER, flatten(finder))
        contents["finder"] = {"sha256": digest(finder)}
    write_json(scratch / "model.json", {"task": task, **description, **contents})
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
    if (purpose := description.pop("task", None)) != task:
        raise InputError(f"{path} is a model for {purpose}. Give a model for {task}.")
    if "finder" in description and "weights" not in description:
        return description, {}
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
        raise _damaged(path) from error
    if not intact:
        raise _damaged(path)
    return description, weights


def load_finder(path: Path, description: Mapping[str, Any]) -> dict[str, Any]:
    """The `finder` that `save_model` was given, checked against what `load_model` returned."""
    weights = unflatten_dict(read_arrays(path / _FINDER), sep=".")
    if digest(weights) != description["finder"]["sha256"]:
        raise _damaged(path)
    return weights


def _damaged(path: Path) -> InputError:
    return InputError(f"The model {path} is damaged. Restore it from a copy, or train it again.")


def digest(weights: Any) -> str:
    sha = hashlib.sha256()
    for leaf in jax.tree.leaves(weights):
        sha.update(np.ascontiguousarray(leaf).tobytes())
    return sha.hexdigest()
