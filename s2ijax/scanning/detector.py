"""A fitted method with its calibration and threshold: what `train` saves and `detect` runs."""

import dataclasses
import functools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from s2ijax.config.data import KINDS
from s2ijax.config.schema import update, walk
from s2ijax.config.settings import METHOD_SECTIONS, Settings
from s2ijax.errors import InputError
from s2ijax.methods import METHODS, get_method, model_folder
from s2ijax.methods.base import Method

TASK = "detecting discharges"
_SIGNAL = ("channels", "contacts", "sfreq", "l_freq", "h_freq", "n_times", "context")
"""The part of `config.data` that a model fixes. The rest describes files, and may name people."""
_DECIMALS = 6


@dataclasses.dataclass(frozen=True)
class Calibration:
    """From a peak's score to the probability that it is a discharge, and where to draw the line."""

    slope: float
    intercept: float
    threshold: float
    false_per_minute: float
    """What the threshold was chosen to allow in held-out training subjects."""
    basis: str
    """What they were scored on: `recordings`, or `trials`, which makes the rate a rough guess."""

    def probability(self, score: Float[np.ndarray, " peaks"]) -> Float[np.ndarray, " peaks"]:
        # Rounded here, so that every output and every comparison has the same number.
        return expit(self.slope * score + self.intercept).round(_DECIMALS)

    def origin(self) -> str:
        """How the threshold was chosen, as a sentence."""
        start = f"The model's threshold, {self.threshold:.3g},"
        rate = f"{self.false_per_minute:g} false detection(s) a minute"
        if self.basis == "recordings":
            return f"{start} allowed {rate} in held-out training subjects."
        return (
            f"{start} is a rough guess at {rate}: it was set on ready-cut trials, with no "
            "continuous recording, and its probabilities are too high where discharges are rare."
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Detector:
    """A trained model, as `load_model` returns it."""

    name: str
    """The method's."""
    method: Method = dataclasses.field(repr=False)
    calibration: Calibration
    kind: str
    """What it was trained on: simulated, semi-synthetic or real data."""
    tuned_on: tuple[str, ...] = ()
    """A digest of each recording that it was tuned on, from which no signal can be recovered."""

    @property
    def settings(self) -> Settings:
        """What it was trained with, and how recordings are to be read for it."""
        return self.method.settings

    @functools.cached_property
    def fingerprint(self) -> str:
        """The same for two detectors that give the same results, wherever they are stored."""
        return model_folder.digest((repr(self.calibration).encode(), self.method.weights))[:16]

    def configured(self, changes: Mapping[str, Any]) -> Self:
        """The same detector, with changes to the settings that describe recordings or outputs."""
        method = dataclasses.replace(self.method, settings=update(self.settings, changes))
        return dataclasses.replace(self, method=method)

    def origin(self) -> str:
        return f"s2ijax {self.name}, trained on {self.kind} data"


def save_detector(path: Path, detector: Detector) -> None:
    """Write a model folder. Defaults are stored too, so that a later release may change them."""
    sections = ("seed", "detect", *(detector.method.sections or METHOD_SECTIONS))
    config = {
        key: value
        for key, value, rule in walk(detector.method.settings)
        if key.removeprefix("data.") in _SIGNAL or (key.split(".")[0] in sections and not rule.free)
    }
    description = {
        "method": detector.name,
        "kind": detector.kind,
        "subjects": len(detector.method.subjects),
        "calibration": dataclasses.asdict(detector.calibration),
        "config": config,
    }
    model_folder.save_model(path, TASK, description, detector.method.weights)


def load_model(path: str | os.PathLike[str]) -> Detector:
    """Open the `model/` folder that `configs/train.py` wrote."""
    folder = Path(path).expanduser()
    description, weights = model_folder.load_model(folder, TASK)
    try:
        return _detector(folder, description, weights)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _damaged(folder, f"{type(error).__name__}: {error}") from error


def _detector(folder: Path, description: dict[str, Any], weights: dict[str, Any]) -> Detector:
    name, kind, config = (description[key] for key in ("method", "kind", "config"))
    if name not in METHODS:
        raise InputError(
            f"{folder} holds the unknown method '{name}'. Upgrade s2ijax or, if the method is "
            "your own, call s2ijax.register_method first."
        )
    if unknown := sorted(config.keys() - {key for key, _, _ in walk(Settings())}):
        raise InputError(
            f"{folder} has the setting {unknown[0]}, which this release lacks. Upgrade s2ijax."
        )
    try:
        # A setting that is newer than the model keeps its default. The signal's never can.
        settings = update(Settings(), config | {f"data.{k}": config[f"data.{k}"] for k in _SIGNAL})
    except InputError as error:
        raise _damaged(folder, str(error).rstrip(".")) from error
    stored = description["calibration"]
    own = Calibration(**{f.name: stored[f.name] for f in dataclasses.fields(Calibration)})
    finite = math.isfinite(own.slope + own.intercept + own.false_per_minute)
    if not (finite and own.slope > 0 and 0 <= own.threshold <= 1 and kind in KINDS):
        raise _damaged(folder, "its calibration or its kind of data is impossible")
    subjects = tuple(f"subject-{i + 1}" for i in range(description["subjects"]))
    return Detector(name, get_method(name)(settings, weights, subjects), own, kind)


def _damaged(folder: Path, cause: str) -> InputError:
    return InputError(
        f"{folder / 'model.json'} is damaged ({cause}). Restore it from a copy, or train again."
    )
