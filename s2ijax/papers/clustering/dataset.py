"""Continuous EEG with one label a person: read from a folder, or simulated."""

import dataclasses
import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import mne
import numpy as np
from jaxtyping import Float, Int

from s2ijax.config.clustering import LEAST_PEOPLE, Clustering
from s2ijax.config.data import SCALP_CHANNELS, Data
from s2ijax.datasets.load import cohort_kind
from s2ijax.errors import InputError
from s2ijax.io.bids_sidecars import with_channels
from s2ijax.io.open_file import open_source, raw_source
from s2ijax.io.raw_source import Source
from s2ijax.papers.clustering.participants import find_participants
from s2ijax.preprocessing import channel_names
from s2ijax.preprocessing.montage import open_signal, warn
from s2ijax.simulation import sources as patient

ALL = "all"
_BLOCK_SECONDS = 30.0
_SIMULATED_SECONDS = 60
_SIMULATED_GAIN = 4.0
"""The simulator's discharges barely reach the scalp. Times this, they can be seen there."""


@dataclasses.dataclass(frozen=True, eq=False)
class PersonExcerpt:
    """What is used of one recording: unbroken stretches, end to end, in µV."""

    person: int
    recording: str
    signal: Float[np.ndarray, "channels time"]
    spans: tuple[tuple[int, int], ...]
    """Each stretch's samples in the recording."""


@dataclasses.dataclass(frozen=True, eq=False)
class People:
    """Everyone in a run, with their group and their signal."""

    names: tuple[str, ...]
    labels: Int[np.ndarray, " people"]
    """0 for a control."""
    groups: tuple[str, str]
    excerpts: tuple[PersonExcerpt, ...]
    ch_names: tuple[str, ...]
    sfreq: float
    kind: str
    notes: tuple[str, ...] = ()

    def picks(self, names: Sequence[str]) -> list[int]:
        """The rows of the named channels, each once. T3 is T7, and `all` is every channel."""
        if ALL in names:
            return list(range(len(self.ch_names)))
        sites = [_site(name) for name in self.ch_names]
        return list(dict.fromkeys(sites.index(_site(name)) for name in names))

    def fingerprint(self) -> str:
        described = (self.names, self.labels.tolist(), self.ch_names)
        digest = hashlib.sha256(repr(described).encode())
        for excerpt in self.excerpts:
            digest.update(repr((excerpt.person, excerpt.spans)).encode())
            digest.update(excerpt.signal.tobytes())
        return digest.hexdigest()


def load_people(data: Data, settings: Clustering, wanted: Sequence[str]) -> People:
    """Read or simulate the people, leaving each signal on the reference that it has.

    Args:
        data: Where the recordings are, and their rate and band. An empty path simulates them.
        settings: The names of the groups, and the most signal to take from a person.
        wanted: The channels that the networks need.

    Returns:
        The people, with the `wanted` channels and every electrode that all recordings have.
    """
    kind = cohort_kind(data)
    if not data.path:
        count = settings.simulated_people
        names, labels = [f"sub-{n + 1:02d}" for n in range(count)], np.arange(count) % 2
        sources = [{"simulated": _simulated(n, bool(labels[n]))} for n in range(count)]
        groups, notes = ("control", "epilepsy"), []
    else:
        folder = Path(data.path).expanduser()
        roster = find_participants(folder, settings)
        warn(roster.notes)
        groups, notes = roster.groups, list(roster.notes)
        names = [person.name for person in roster.participants]
        labels = np.array([groups.index(person.group) for person in roster.participants])
        for group, count in zip(groups, np.bincount(labels), strict=True):
            if count < LEAST_PEOPLE:
                raise InputError(
                    f"{folder} has {count} person(s) in the group '{group}', and cross-validation "
                    f"needs {LEAST_PEOPLE} in each. Add recordings."
                )
        sources = [
            {file.relative_to(folder).as_posix(): _opened(file) for file in person.files}
            for person in roster.participants
        ]
    ch_names = _channels(
        (source for recordings in sources for source in recordings.values()), wanted, data
    )
    excerpts = []
    for person, recordings in enumerate(sources):
        streams = [open_signal(source, ch_names, data) for source in recordings.values()]
        notes += [note for stream in streams for note in stream.notes]
        chosen = _spread([stream.spans for stream in streams], settings.max_seconds, data.sfreq)
        for recording, stream, spans in zip(recordings, streams, chosen, strict=True):
            if spans:
                signal = np.hstack([stream.read(*span) for span in spans])
                excerpts.append(PersonExcerpt(person, recording, signal, tuple(spans)))
    return People((*names,), labels, groups, (*excerpts,), ch_names, data.sfreq, kind, (*notes,))


def _opened(file: Path) -> Source:
    source = open_source(file)
    described = file.with_name(f"{file.stem.removesuffix('_eeg')}_channels.tsv")
    return with_channels(source, described) if described.is_file() else source


def _site(name: str) -> tuple[str, str]:
    return channel_names.electrode(name), channel_names.parse(name).reference


def _channels(sources: Iterable[Source], wanted: Sequence[str], data: Data) -> tuple[str, ...]:
    found = (
        channel_names.find_electrodes(channel_names.identify(s, data.rename))[0] for s in sources
    )
    shared = set.intersection(
        *({e for e in electrodes if len(electrodes[e]) == 1} for electrodes in found)
    )
    names = [channel_names.montage_names().get(e, e.upper()) for e in sorted(shared)]
    by_site = {_site(name): name for name in (*wanted, *names) if name != ALL}
    if not by_site:
        raise InputError(
            f"The recordings in {data.path} have no scalp electrode in common. "
            "Name the channels in config.clustering.channels."
        )
    return tuple(sorted(by_site.values()))


def _spread(
    recordings: Sequence[Sequence[tuple[int, int]]], seconds: float, sfreq: float
) -> list[list[tuple[int, int]]]:
    """Each recording's spans. If they exceed `seconds` in all, evenly spaced blocks of them."""
    if sum(stop - start for spans in recordings for start, stop in spans) <= seconds * sfreq:
        return [list(spans) for spans in recordings]
    size = round(min(_BLOCK_SECONDS, seconds) * sfreq)
    blocks = [
        (index, (first, min(first + size, stop)))
        for index, spans in enumerate(recordings)
        for start, stop in spans
        for first in range(start, stop, size)
    ]
    longest = max(stop - start for _, (start, stop) in blocks)
    blocks = [(index, span) for index, span in blocks if 2 * (span[1] - span[0]) >= longest]
    count = min(len(blocks), max(1, int(seconds * sfreq / longest)))
    # Of `count` equal stretches of the list, each gives its middle block.
    kept = [blocks[(2 * n + 1) * len(blocks) // (2 * count)] for n in range(count)]
    return [
        [span for index, span in kept if index == recording] for recording in range(len(recordings))
    ]


def _simulated(number: int, epilepsy: bool) -> Source:
    """A simulated patient's scalp, with a discharge every few seconds or with none."""
    rng = np.random.default_rng(number)
    person = patient.draw_patient(rng)
    person = dataclasses.replace(person, fields=_SIMULATED_GAIN * person.fields)
    seconds = rng.choice(np.arange(1, _SIMULATED_SECONDS - 1), 20 * epilepsy, replace=False)
    peaks = ((seconds + rng.random(len(seconds))) * patient.SFREQ).astype(int)
    signal = patient.record(person, peaks, round(_SIMULATED_SECONDS * patient.SFREQ), rng)
    info = mne.create_info(list(SCALP_CHANNELS), patient.SFREQ, "eeg")
    raw = mne.io.RawArray(1e-6 * signal[: len(SCALP_CHANNELS)], info, verbose="error")
    return raw_source(raw, f"simulated person {number + 1}")
