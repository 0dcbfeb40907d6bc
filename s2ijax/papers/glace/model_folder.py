"""A GLACE model as a folder. It classifies trials, and is no detector for `s2ijax detect`."""

import os
from pathlib import Path

from s2ijax.config.schema import update, walk
from s2ijax.config.settings import Settings
from s2ijax.errors import InputError
from s2ijax.methods import model_folder
from s2ijax.papers.glace.method import Glace

TASK = "classifying sequences of trials"
FIXED = ("contacts", "sfreq", "l_freq", "h_freq", "n_times")
"""The part of `config.data` that no transfer can change."""
_KEPT = ("seed", "glace.", "cnn.", "data.channels", *(f"data.{key}" for key in FIXED))


def save_glace(path: Path, model: Glace, kind: str) -> None:
    """Write the model with its settings, but no path and no subject's name.

    Args:
        path: The folder to write.
        model: A trained model.
        kind: The kind of data that it was trained on.
    """
    config = {
        key: value
        for key, value, _ in walk(model.settings)
        if key.startswith(_KEPT) and key != "glace.transfer.model"
    }
    description = {"kind": kind, "subjects": len(model.subjects), "config": config}
    model_folder.save_model(path, TASK, description, model.weights)


def load_glace(path: str | os.PathLike[str]) -> Glace:
    """Open a saved GLACE model.

    Args:
        path: The `model/` folder that `configs/glace.py` wrote.

    Returns:
        The model. Its `predict` takes a subject's `scalp`, on the model's own channels.
    """
    folder = Path(path).expanduser()
    description, weights = model_folder.load_model(folder, TASK)
    try:
        config = description["config"]
        # A setting that is newer than the model keeps its default. Those that describe the signal
        # must be in the file, because a default in their place would misread it.
        signal = {f"data.{key}": config[f"data.{key}"] for key in ("channels", *FIXED)}
        settings = update(Settings(), config | signal)
        subjects = tuple(f"subject-{i + 1}" for i in range(description["subjects"]))
        kernel = weights["mapper"]["stages"]["aae"]["params"]["encoder"]["kernel"]
        if len(kernel) != len(settings.data.channels) * settings.data.n_times:
            raise ValueError("its channels do not fit its weights")
    except (InputError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder / 'model.json'} is damaged, or from a newer release ({error}). Restore it "
            "from a copy, or upgrade s2ijax."
        ) from error
    return Glace(settings, weights, subjects)
