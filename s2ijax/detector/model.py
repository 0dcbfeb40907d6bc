"""A trained model with its calibration and threshold: what is saved, and what `detect` runs."""

import dataclasses
import functools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from s2ijax.config.data import KINDS
from s2ijax.config.schema import update, walk
from s2ijax.config.settings import METHOD_SECTIONS, Settings
from s2ijax.detector.calibration import Calibration
from s2ijax.detector.finder import Finder
from s2ijax.detector.legacy.finder import LegacyFinder
from s2ijax.detector.search import Searcher
from s2ijax.errors import InputError
from s2ijax.methods import METHODS, get_method, model_folder

if TYPE_CHECKING:
    from s2ijax.methods.base import Method

TASK = "detecting discharges"
FINDER = "finder"
"""The name of a model that has no method."""
SHIPPED = Path(__file__).resolve().parent / "shipped"
_SIGNAL = ("channels", "contacts", "sfreq", "l_freq", "h_freq", "n_times", "context")
"""The part of `config.data` that a model fixes. The rest describes files, and may name people."""


@dataclasses.dataclass(frozen=True, eq=False)
class Detector:
    """A trained model, as `load_model` returns it."""

    name: str
    """The method's, or `finder`."""
    method: "Method | None" = dataclasses.field(repr=False)
    """What was fitted to a paired cohort's trials. It makes the estimate."""
    calibration: Calibration
    kind: str
    """What it was trained on: simulated, semi-synthetic or real data."""
    tuned_on: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    """A digest of each recording that it learned from, from which no signal can be recovered."""
    finder: Finder | None = dataclasses.field(default=None, repr=False)
    """What detects the events. Without one, the method does."""

    @property
    def settings(self) -> Settings:
        """What it was trained with, and how recordings are to be read for it."""
        leading = self.method or self.finder
        assert leading, "A detector has a method, a finder or both."
        return leading.settings

    @property
    def searcher(self) -> Searcher:
        if self.finder:
            return self.finder
        from s2ijax.detector.windows import WindowSearch  # the shipped model needs none of it

        assert self.method
        return WindowSearch(self.method)

    @functools.cached_property
    def fingerprint(self) -> str:
        """The same for two detectors that give the same results, wherever they are stored."""
        weights = [part.weights for part in (self.method, self.finder) if part]
        # A model without a shift keeps the fingerprint that its stored scans carry.
        calibration = f"{self.calibration!r}{self.calibration.verdict_shift or ''}"
        return model_folder.digest((calibration.encode(), weights))[:16]

    def configured(self, changes: Mapping[str, Any]) -> Self:
        """The same detector, with changes to the settings that describe recordings or outputs."""
        parts: dict[str, Any] = {"method": self.method, "finder": self.finder}
        changed = {
            name: dataclasses.replace(part, settings=update(part.settings, changes))
            for name, part in parts.items()
            if part
        }
        return dataclasses.replace(self, **changed)

    def origin(self) -> str:
        return f"s2ijax {self.name}, trained on {self.kind} data"


def save_detector(path: Path, detector: Detector) -> None:
    """Write a model folder. Defaults are stored too, so that a later release may change them."""
    method, finder = detector.method, detector.finder
    sections = ("seed", "detect", *((method.sections or METHOD_SECTIONS) if method else ()))
    config = {
        key: value
        for key, value, rule in walk(detector.settings)
        if key.removeprefix("data.") in _SIGNAL or (key.split(".")[0] in sections and not rule.free)
    }
    if finder:
        config |= {key: value for key, value, _ in walk(finder.settings.finder, "finder.")}
    description = {
        "method": detector.name,
        "kind": detector.kind,
        "subjects": len(method.subjects) if method else 0,
        "calibration": dataclasses.asdict(detector.calibration),
        "tuned_on": detector.tuned_on,
        "config": config,
    }
    weights = (part.weights if part else None for part in (method, finder))
    model_folder.save_model(path, TASK, description, *weights)


def load_model(path: str | os.PathLike[str] | None = None) -> Detector:
    """Open a model.

    Args:
        path: The `model/` folder of a `train`, `tune` or `pretrain` run. None: the shipped model.

    Returns:
        The model, for `detect`, `scan` and `evaluate`.

    >>> load_model().kind
    'semi-synthetic'
    """
    folder = SHIPPED if path is None else Path(path).expanduser()
    description, weights = model_folder.load_model(folder, TASK)
    try:
        return _detector(folder, description, weights)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _damaged(folder, f"{type(error).__name__}: {error}") from error


def _detector(folder: Path, description: dict[str, Any], weights: dict[str, Any]) -> Detector:
    name, kind, config = (description[key] for key in ("method", "kind", "config"))
    finder_alone = name == FINDER and "finder" in description and not weights
    if name not in METHODS and not finder_alone:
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
    stored = {"verdict_shift": 0.0} | description["calibration"]
    line = Calibration(**{f.name: stored[f.name] for f in dataclasses.fields(Calibration)})
    finite = math.isfinite(line.slope + line.intercept + line.false_per_minute + line.verdict_shift)
    if not (finite and line.slope > 0 and 0 <= line.threshold <= 1 and kind in KINDS):
        raise _damaged(folder, "its calibration or its kind of data is impossible")
    subjects = tuple(f"subject-{i + 1}" for i in range(description["subjects"]))
    method = None if finder_alone else get_method(name)(settings, weights, subjects)
    finder = None
    if "finder" in description:
        stored = model_folder.load_finder(folder, description)
        finder = (LegacyFinder if "repetition" in stored else Finder)(settings, stored)
    return Detector(name, method, line, kind, tuple(description.get("tuned_on", ())), finder)


def _damaged(folder: Path, cause: str) -> InputError:
    return InputError(
        f"{folder / 'model.json'} is damaged ({cause}). Restore it from a copy, or train again."
    )
