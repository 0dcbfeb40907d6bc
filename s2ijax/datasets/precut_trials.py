"""Ready-cut trials -> a recording with a gap after each, to be read like any other."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import mne
import numpy as np
from jaxtyping import Float

from s2ijax.config.data import PATTERNS, Data, Events
from s2ijax.datasets.alignment import open_pair
from s2ijax.datasets.cutting import Run, choose_trials
from s2ijax.datasets.manifest import Session, Stored
from s2ijax.errors import InputError
from s2ijax.io.annotations import Marks
from s2ijax.io.mne_files import info_channels
from s2ijax.io.raw_source import Channel, Piece, Source
from s2ijax.preprocessing.filters import band_pass


@dataclasses.dataclass(frozen=True, eq=False)
class Epoched:
    """Ready-cut trials of one kind of signal, as they were given."""

    name: str
    values: Float[np.ndarray, "trials channels time"]
    channels: tuple[Channel, ...]
    before: float
    """The seconds from each trial's first sample to its event."""

    @property
    def seconds(self) -> float:
        return self.values.shape[-1] / self.channels[0].sfreq


def from_array(
    name: str, values: np.ndarray, ch_names: Sequence[str], sfreq: float, kind: str
) -> Epoched:
    """Trials in µV, each centred on its event."""
    if values.ndim != 3 or values.shape[1] != len(ch_names) or not values.size:
        raise InputError(
            f"{name} has shape {values.shape}, and {len(ch_names)} channel names. "
            "Give it as (trials, channels, time), with a name for each channel."
        )
    channels = tuple(Channel(channel, sfreq, "uV", kind=kind) for channel in ch_names)
    return Epoched(name, values, channels, values.shape[-1] // 2 / sfreq)


def from_epochs(name: str, epochs: mne.BaseEpochs) -> Epoched:
    """Trials whose event is at time 0, or in the middle if they start at 0."""
    values = epochs.get_data(verbose="error")
    if not len(values):
        raise InputError(f"{name} holds no epochs. Check their drop_log.")
    middle = values.shape[-1] // 2 / epochs.info["sfreq"]
    return Epoched(name, values, info_channels(epochs.info), -epochs.tmin or middle)


def epoched_run(
    name: str,
    scalp: Epoched,
    ieeg: Epoched,
    labels: Sequence[str] | np.ndarray,
    data: Data,
    assigned: Mapping[str, str] | None,
) -> Run:
    """`labels` are 1 and 0, or text for the patterns of `data.events`."""
    texts, events = label_texts(labels, data.events)
    if not len(scalp.values) == len(ieeg.values) == len(texts):
        raise InputError(
            f"{scalp.name} has {len(scalp.values)} trials, {ieeg.name} has {len(ieeg.values)}, and "
            f"there are {len(texts)} labels. Give the same trials in each."
        )
    reach = math.ceil(max(abs(part.before) + part.seconds for part in (scalp, ieeg)) * data.sfreq)
    onsets = (2 * np.arange(len(texts)) + 1) * (reach + 1) / data.sfreq
    marks = Marks(scalp.name, onsets, np.zeros(len(texts)), texts)
    outer = Stored(_source(scalp, marks))
    inner = None if ieeg is scalp else Stored(_source(ieeg, marks))
    pair = open_pair(Session("", name, outer, inner, offset=0.0), data, assigned)

    filter_seconds = len(band_pass(data.sfreq, (data.l_freq, data.h_freq))) / data.sfreq
    streams = []
    for part, stream in ((scalp, pair.scalp), (ieeg, pair.ieeg)):
        if part.seconds < filter_seconds:
            note = (
                f"trials under {filter_seconds:.1f} s are too short to band-pass, so they are "
                f"taken as already filtered to {data.l_freq:g}-{data.h_freq:g} Hz."
            )
            stream = dataclasses.replace(stream, band=None, source=stream.source.noting(note))
        streams.append(stream)
    pair = dataclasses.replace(pair, scalp=streams[0], ieeg=streams[1])
    if max(stop - start for start, stop in pair.scalp.spans) < data.n_times:
        raise InputError(
            f"{scalp.name}: its trials last {min(scalp.seconds, ieeg.seconds):g} s, under the "
            f"{data.n_times} samples at {data.sfreq:g} Hz of config.data.n_times. Lower that, or "
            "cut longer trials."
        )
    run = choose_trials(
        pair, dataclasses.replace(data, events=dataclasses.replace(events, draw="never"))
    )
    return Run(run.pair, dataclasses.replace(run.selection, cautions=()), continuous=False)


def label_texts(
    labels: Sequence[str] | np.ndarray, events: Events
) -> tuple[tuple[str, ...], Events]:
    """Labels as text, with the settings whose patterns read it."""
    array = np.ravel(labels)
    if array.dtype.kind in "USO":
        return tuple(map(str, array)), events
    if not np.isin(array, (0, 1)).all():
        raise InputError("Labels must be 1 for a discharge and 0 for none, or text. Recode them.")
    usual = dataclasses.replace(events, **{key: getattr(Events(), key) for key in PATTERNS})
    return tuple("IED" if label else "non-IED" for label in array), usual


def _source(part: Epoched, marks: Marks) -> Source:
    length = part.values.shape[-1]

    def fetch(picks: Sequence[int], start: int, stop: int) -> np.ndarray:
        trial, first = divmod(start, length)
        return part.values[trial, list(picks), first : first + stop - start].astype(float)

    starts = (marks.onset - part.before).tolist()
    pieces = tuple(Piece(t, t + part.seconds, t - i * part.seconds) for i, t in enumerate(starts))
    finite = bool(np.isfinite(part.values).all())
    return Source(part.name, part.channels, pieces, pieces[-1].stop, fetch, marks, finite=finite)
