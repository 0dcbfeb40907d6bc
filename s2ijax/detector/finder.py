"""The finder: a network that judges each wave alone, and templates that learn what repeats."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Float, Int

from s2ijax.config.data import CONTACTS, Data
from s2ijax.config.finder import BAND, ELECTRODES, SFREQ
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Signal
from s2ijax.detector import candidates
from s2ijax.detector.findings import Findings, Focus
from s2ijax.detector.foci import description, estimate, timeline, weighing
from s2ijax.detector.foci.conclusion import conclusions
from s2ijax.detector.foci.deep.activity import Activity, Members, activities
from s2ijax.detector.foci.description import Contacts
from s2ijax.detector.foci.timeline import Montage, Timeline
from s2ijax.detector.network import FinderNetwork
from s2ijax.detector.search import Recording, Request
from s2ijax.errors import InputError
from s2ijax.intervals import inside, overlap, united
from s2ijax.preprocessing.electrodes import open_ecg, open_electrodes
from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.tiling import Excerpt, excerpt, minutes, spread
from s2ijax.simulation import head
from s2ijax.training import devices

_SEARCHING, _MATCHING, _FOLLOWING = 0.6, 0.2, 0.2
"""The shares of a scan's time that the network, the templates and any deep sources take."""
_SNAP, _ECG_REACH = round(0.1 * SFREQ), round(0.35 * SFREQ)


def finder_data(data: Data) -> Data:
    """`data` with the electrodes, rate and band that the finder reads."""
    return dataclasses.replace(
        data, channels=ELECTRODES, sfreq=SFREQ, l_freq=BAND[0], h_freq=BAND[1]
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Finder:
    """A trained finder. It is a `search.Searcher`."""

    settings: Settings
    weights: dict[str, Any]
    """The `network`, the `evidence`, and after tuning with contacts the estimate's `transfer`."""

    @property
    def data(self) -> Data:
        return finder_data(self.settings.data)

    @property
    def shortest(self) -> int:
        return candidates.SHORTEST

    def network(self, precision: str = "float32") -> FinderNetwork:
        shape = self.settings.finder
        return FinderNetwork(shape.patterns, shape.maps, shape.dilations, precision)

    def having(self, **weights: Any) -> Self:
        """The same finder, with some of its weights replaced."""
        return dataclasses.replace(self, weights=self.weights | weights)

    def search(self, recordings: Sequence[Recording], request: Request) -> list[Findings]:
        """Every step of a scan, in order. The recordings share their foci."""
        total = 60 * sum(minutes(each.signal) for each in recordings)

        def told(share: float) -> Callable[[float], object]:
            return lambda seconds: request.advance(share * seconds / total)

        recordings, further = self._with_electrodes(recordings)
        scalps = [each.signal for each in recordings]
        searched = self.timeline(scalps, further, told(_SEARCHING))
        repeats = weighing.repeats(
            searched,
            _seeds(searched, recordings[0], request.like),
            self._ecg(searched, recordings),
            told(_MATCHING),
        )
        events = weighing.weighed(
            repeats, self.weights["evidence"], self.settings.detect.separation
        )
        describe = functools.partial(self._described, searched, recordings, request)
        placed = None if request.method and not request.contacts else self._contacts(request)

        def follow(foci: Sequence[Focus], members: Members) -> list[Activity]:
            wanted, dismissed = foci if request.estimating else (), repeats.dismissed_samples
            return activities(searched, wanted, members, dismissed, placed, told(_FOLLOWING))

        contacts = tuple(request.contacts or self.settings.data.contacts)
        return conclusions(
            searched, recordings, repeats, events, request.calibration, describe, follow, contacts
        )

    def timeline(
        self,
        scalps: Sequence[Signal],
        further: tuple[Montage, Sequence[Signal]] | None = None,
        advance: Callable[[float], object] = float,
    ) -> Timeline:
        """`timeline.searched` with this finder's network."""
        devices.use_compilation_cache()
        variables = jax.device_put(self.weights["network"])
        describe = functools.partial(candidates.described_evenly, self.network(), variables)
        return timeline.searched(
            describe, self.settings.detect.separation, scalps, further, advance
        )

    def focus_at(self, recording: Recording, request: Request) -> Focus:
        """The discharges at `request.like` as one focus, from the minutes around some of them."""
        (recording,), further = self._with_electrodes([recording])
        every = _checked(recording, request.like)
        sample = every[spread(len(every), 60)]
        around = united([(at - 2048, at + 2048) for at in sample.tolist()])
        near = Excerpt(recording.signal, overlap(recording.signal.spans, around))
        searched = self.timeline([excerpt(near, np.inf, self.shortest)], further)
        sample = every[inside(every, searched.signal.spans)]
        focus = self._described(searched, [recording], request, sample, np.ones(len(sample)))
        rate = 60 * len(every) / minutes(recording.signal)
        return dataclasses.replace(focus, number=1, count=len(every), per_hour=rate, seeded=True)

    def _with_electrodes(
        self, recordings: Sequence[Recording]
    ) -> tuple[Sequence[Recording], tuple[Montage, Sequence[Signal]] | None]:
        """The recordings with a note on their further electrodes, and those if all share them."""
        found = [open_electrodes(each.source, self.data, each.stream) for each in recordings]
        names = {each and each.stream.ch_names for each in found}
        if not (present := [each for each in found if each]):
            return recordings, None
        differing = "Its person's files have different electrodes, so templates use the usual 19."
        noted = []
        for recording, electrodes in zip(recordings, found, strict=True):
            note = electrodes.note if electrodes and len(names) == 1 else differing
            stream = dataclasses.replace(
                recording.stream, source=recording.stream.source.noting(note)
            )
            noted.append(dataclasses.replace(recording, stream=stream))
        montage = Montage(present[0].stream.ch_names, present[0].positions)
        return noted, (montage, [each.stream for each in present]) if len(names) == 1 else None

    def _ecg(self, searched: Timeline, recordings: Sequence[Recording]) -> weighing.Ecg:
        @functools.cache
        def channel(index: int) -> Signal | None:
            return open_ecg(recordings[index].source, self.data)

        def around(samples: np.ndarray) -> Float[np.ndarray, "stretches time"]:
            parts = [np.zeros((0, 2 * _ECG_REACH + 1))]
            for index, own in _by_recording(searched, samples):
                if ecg := channel(index):
                    parts.append(
                        cut_windows(ecg, own[inside(own, ecg.spans)], 1, _ECG_REACH).wide[:, 0]
                    )
            return np.vstack(parts)

        return around

    def _contacts(self, request: Request) -> Contacts:
        if request.contacts:
            return Contacts(request.contacts)
        return Contacts(head.foramen_ovale(), self.weights.get("transfer"))

    def _described(
        self,
        searched: Timeline,
        recordings: Sequence[Recording],
        request: Request,
        sample: Int[np.ndarray, " events"],
        weight: Float[np.ndarray, " events"],
    ) -> Focus:
        focus = description.described(searched, sample, weight, self._contacts(request))
        if request.contacts:
            return focus
        placed = self.settings.data.contacts == CONTACTS
        # A method has seen only discharges that reach its contacts, and takes any other for one.
        if not request.method or (
            placed and focus.source and "temporal" not in focus.source.region
        ):
            return focus
        likely = sample[weight >= min(0.5, weight.max())]
        index, own = max(_by_recording(searched, likely), key=lambda pair: len(pair[1]))
        mapped = estimate.mapped(request.method, recordings[index].mapped, focus, own / SFREQ)
        return dataclasses.replace(
            focus, intracranial=mapped or (focus.intracranial if placed else None)
        )


def _by_recording(searched: Timeline, samples: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each recording that holds some of the samples, and those on its own time line."""
    index = np.searchsorted(searched.offsets, samples, side="right") - 1
    return [
        (each, samples[index == each] - searched.offsets[each])
        for each in np.unique(index).tolist()
    ]


def _checked(recording: Recording, times: Sequence[float]) -> Int[np.ndarray, " times"]:
    samples = np.unique(np.rint(SFREQ * np.asarray(times, float)))
    if len(outside := samples[~inside(samples, recording.signal.spans)]):
        raise InputError(
            f"{recording.stream.source.name} has no signal at {outside[0] / SFREQ:g} s. Give the "
            "times of discharges, in seconds from the file's start."
        )
    return samples.astype(int)


def _seeds(searched: Timeline, recording: Recording, times: Sequence[float]) -> np.ndarray:
    """The user's times, each moved to the sharpest peak nearby, since a mark is seldom on it."""
    samples = _checked(recording, times)
    if not len(samples):
        return samples
    wide = cut_windows(searched.signal, samples, 1, _SNAP + 6).wide
    sharp = np.sum((2 * wide[..., 6:-6] - wide[..., :-12] - wide[..., 12:]) ** 2, axis=1)
    moved = samples + np.argmax(sharp * np.hanning(2 * _SNAP + 11)[5:-5], axis=1) - _SNAP
    return np.unique(np.where(inside(moved, recording.signal.spans), moved, samples))
