"""One subject's ready-cut trials, from a NumPy .npz or MATLAB .mat file."""

import dataclasses
import itertools
import logging
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from s2ijax.config.data import AXES, Precut
from s2ijax.config.schema import flatten
from s2ijax.errors import InputError, suggest
from s2ijax.io.units import MICROVOLTS

logger = logging.getLogger(__name__)

PRECUT_SUFFIXES = (".npz", ".mat")
_SETTING = "config.data.precut"


@dataclasses.dataclass(frozen=True, eq=False)
class PrecutTrials:
    """Trials in µV, with the channels, the rate and the reference that they were stored with."""

    scalp: Float[np.ndarray, "trials channels time"]
    ieeg: Float[np.ndarray, "trials contacts time"]
    labels: Int[np.ndarray, " trials"]
    ch_names: tuple[str, ...]
    contacts: tuple[str, ...]
    sfreq: float


def read_precut(
    path: Path, settings: Precut, *, channels: Sequence[str], contacts: Sequence[str], sfreq: float
) -> PrecutTrials:
    """Read 3-D arrays, or matrices of flattened trials such as the paper's 1300 x trials.

    `channels`, `contacts` and `sfreq` are the model's own. The names are only ever suggested, as
    channels are never matched by position. The rate is assumed, with a warning, if none is known.
    """
    stored = _Variables(path)
    labels = _labels(path, stored.chosen(settings, "labels"))
    scalp, ieeg = stored.chosen(settings, "scalp"), stored.chosen(settings, "ieeg")
    ch_names = _names(stored, ("ch_names", "channels"), settings.channels, "channels", channels)
    sites = _names(stored, ("contacts", "ieeg_ch_names"), settings.contacts, "contacts", contacts)
    scalp = _trials(f"{path}: '{settings.scalp}'", scalp, len(labels), len(ch_names), settings)
    ieeg = _trials(f"{path}: '{settings.ieeg}'", ieeg, len(labels), len(sites), settings)
    if scalp.shape[-1] != ieeg.shape[-1]:
        raise InputError(
            f"{path}: a trial has {scalp.shape[-1]} samples on each of {len(ch_names)} scalp "
            f"channels but {ieeg.shape[-1]} on each of {len(sites)} contacts. Check both lists of "
            "names, and store both signals at one rate."
        )
    return PrecutTrials(scalp, ieeg, labels, ch_names, sites, _rate(stored, settings, sfreq))


class _Variables:
    """A file's variables, found whatever their case and whatever struct holds them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._values = flatten(self._load())
        except Exception as error:  # zipfile, NumPy, SciPy and h5py each raise their own kinds
            cause = "it holds Python objects" if "allow_pickle" in str(error) else error
            raise InputError(
                f"{path} cannot be read ({cause}). Check the path, or save it again with only "
                "arrays of numbers and text."
            ) from error

    def _load(self) -> Mapping[str, Any]:
        if self.path.suffix.lower() == ".npz":
            with self.path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
                return dict(arrays)
        import pymatreader  # loads HDF5, which most runs do not need

        with warnings.catch_warnings(action="ignore"):  # about classes in unrelated variables
            values = pymatreader.read_mat(self.path)
        return {name: value for name, value in values.items() if not name.startswith("__")}

    def find(self, *names: str) -> Any:
        for name in names:
            if name in self._values:
                return self._values[name]
            keys = [key for key in self._values if f".{key}".lower().endswith(f".{name.lower()}")]
            if len(keys) > 1:
                raise InputError(
                    f"{self.path}: {' and '.join(keys)} could each be '{name}'. "
                    "Save one subject to a file, with one of each variable."
                )
            if keys:
                return self._values[keys[0]]
        return None

    def chosen(self, settings: Precut, key: str) -> np.ndarray:
        name = getattr(settings, key)
        value = self.find(name)
        if value is None:
            raise InputError(
                f"{self.path} has no variable '{name}'. Set {_SETTING}.{key}. "
                + suggest(name, self._values)
            )
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "biuf" + ("US" if key == "labels" else ""):
            raise InputError(
                f"{self.path}: '{name}' is not one array of real numbers. "
                "Stack the trials, all of one length, into a numeric array."
            )
        return array


def _labels(path: Path, values: np.ndarray) -> Int[np.ndarray, " trials"]:
    if values.size == 0 or values.size != max(values.shape, default=1):
        raise InputError(f"{path}: the labels have shape {values.shape}. Store one for each trial.")
    values = values.ravel()
    if values.dtype.kind in "US":
        values = np.char.lower(np.char.strip(values.astype(str)))
    found = np.unique(values).tolist()
    for negative, positive in ((0, 1), (-1, 1), ("non-ied", "ied")):
        if set(found) <= {negative, positive}:
            return (values == positive).astype(int)
    raise InputError(
        f"{path}: the labels include {', '.join(map(str, found[:6]))}. "
        "Store 1 for a discharge and 0 for none."
    )


def _names(
    stored: _Variables,
    variables: tuple[str, ...],
    stated: tuple[str, ...],
    key: str,
    usual: Sequence[str],
) -> tuple[str, ...]:
    value = stored.find(*variables)
    array = np.ravel(np.array([] if value is None else value, dtype=object))
    texts = [item.decode("latin-1") if isinstance(item, bytes) else item for item in array]
    names = tuple(t.strip() for t in texts) if all(isinstance(t, str) for t in texts) else ()
    if names and stated and names != stated:
        raise InputError(
            f"{stored.path} names its {key} {','.join(names)}, but {_SETTING}.{key} differs. "
            "Leave that setting empty, or correct the file."
        )
    if not names and not stated:
        raise InputError(
            f"{stored.path} does not name its {key}. Store the names as '{variables[0]}', or list "
            f"them in their stored order, such as --{_SETTING}.{key}={','.join(usual)}"
        )
    return names or stated


def _rate(stored: _Variables, settings: Precut, assumed: float) -> float:
    value = stored.find("sfreq", "fs", "srate", "fsample")
    if value is None:
        if not settings.sfreq:
            logger.warning(
                "%s states no sampling rate, so %g Hz is assumed. Set %s.sfreq to confirm it.",
                *(stored.path, assumed, _SETTING),
            )
        return settings.sfreq or assumed
    rate = np.ravel(value)
    if rate.size != 1 or rate.dtype.kind not in "iuf" or not 0 < rate[0] < np.inf:
        raise InputError(f"{stored.path}: its sampling rate is not one number above 0. Correct it.")
    if settings.sfreq and not np.isclose(settings.sfreq, rate[0]):
        raise InputError(
            f"{stored.path} is at {rate[0]:g} Hz, but {_SETTING}.sfreq is {settings.sfreq:g}. "
            "Set that to 0, or correct the file."
        )
    return float(rate[0])


def _trials(
    where: str, array: np.ndarray, n_trials: int, n_channels: int, settings: Precut
) -> Float[np.ndarray, "trials channels time"]:
    array = array.astype(np.float32) * np.float32(MICROVOLTS[settings.unit])
    fits = [
        axes
        for axes in itertools.permutations(range(array.ndim if array.ndim in (2, 3) else 0))
        if axes and array.size and array.shape[axes[0]] == n_trials
        if (array.shape[axes[1]] % n_channels == 0)
        if array.ndim == 2 or array.shape[axes[1]] == n_channels
    ]
    if settings.axes and (array.ndim == 3 or len(fits) > 1):
        stored = [name for name in settings.axes if array.ndim == 3 or name != "time"]
        stated = tuple(stored.index(name) for name in AXES[: array.ndim])
        fits = [axes for axes in fits if axes == stated]
    if not fits:
        raise InputError(
            f"{where} has shape {array.shape}, which does not fit {n_trials} labels and "
            f"{n_channels} channel names. Check those two, and {_SETTING}.axes if it is set."
        )
    if len(fits) > 1:
        raise InputError(
            f"{where} has shape {array.shape}, whose axes cannot be told apart by size. "
            f"State them, such as --{_SETTING}.axes=trials,channels,time"
        )
    array = array.transpose(fits[0])
    if array.ndim == 2:
        array = _unflattened(where, array, n_channels, settings.order)
    return np.ascontiguousarray(array)


def _unflattened(
    where: str, flat: Float[np.ndarray, "trials values"], n_channels: int, order: str
) -> Float[np.ndarray, "trials channels time"]:
    readings = {
        "by_channel": flat.reshape(len(flat), n_channels, -1),
        "by_time": flat.reshape(len(flat), -1, n_channels).swapaxes(1, 2),
    }
    if n_channels == 1:
        return readings["by_channel"]
    if order not in readings:
        raise InputError(
            f"{where} holds flattened trials of {flat.shape[1]} values. Set {_SETTING}.order to "
            "by_channel if a trial starts with all of the first channel's samples, or to by_time "
            "if it starts with every channel's first sample."
        )
    # EEG changes less from one sample to the next than from one channel to the next.
    steps = {name: np.nansum(np.abs(np.diff(trials))) for name, trials in readings.items()}
    smoothest = min(steps, key=steps.__getitem__)
    if steps[order] > 1.25 * steps[smoothest]:
        logger.warning(
            "%s looks scrambled when read %s, and smoother when read %s. Check %s.order.",
            *(where, order, smoothest, _SETTING),
        )
    return readings[order]
