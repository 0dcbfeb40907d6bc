"""What a recording holds beyond a model's channels: its other electrodes, and its ECG."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from s2ijax.config.data import Data
from s2ijax.io.open_file import Readable
from s2ijax.io.raw_source import Source
from s2ijax.io.units import MICROVOLTS, unit_name
from s2ijax.preprocessing import caps, picking, positions
from s2ijax.preprocessing import channel_names as labels
from s2ijax.preprocessing.dead_signal import LARGEST
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.montage import open_recording, open_scalp
from s2ijax.preprocessing.quality import assess, probe

_NOT_EEG = re.compile(r"e[ckmo]g")
_LOUDEST = 10.0
"""A further electrode with this many times the median amplitude is loose, or is not plugged in."""
_ON_SCALP = (0.7, 1.35)
"""The `positions.heights` of a cap's sensors, which reach the cheeks and may lie on a sphere."""
_ABOVE_THE_BRAIN = 0.92
"""The median height that shows channels named like a depth electrode's to be on the scalp."""


@dataclasses.dataclass(frozen=True, eq=False)
class Electrodes:
    """Every good scalp electrode of a recording whose place is known."""

    stream: Stream
    """In µV on their average reference. One that fails for a while is estimated for that while."""
    positions: Float[np.ndarray, "electrodes xyz"]
    """In MNI millimetres, near fsaverage's scalp."""
    note: str
    """Which are used, and where their positions came from."""


def open_electrodes(
    recording: Readable, data: Data, scalp: Stream | None = None
) -> Electrodes | None:
    """All the electrodes of a recording that `open_scalp` accepts. It gives no warning.

    Args:
        recording: What to read.
        data: The rate and band, and the settings that describe the recording.
        scalp: What `open_scalp` gave for both, which saves reading the signal for it again.

    Returns:
        The electrodes, with the spans of `scalp`. None if they add nothing to `data.channels`.
    """
    source = open_recording(recording, data)
    cap, sensors = caps.cap_of(source, data, ())
    sites, reference = _sites(source, data, sensors)
    usual = {labels.electrode(name) for name in data.channels}
    if set(sites.values()) <= usual:
        return None
    scalp = scalp or open_scalp(source, data, quiet=True)
    places, origin = _places(source, sites, cap, sensors)
    slowest = min(2 * data.h_freq, *(source.channels[pick].sfreq for pick in scalp.picks))
    assessed = [index for index in places if source.channels[index].sfreq >= slowest]
    if not assessed:
        return None

    cut = dataclasses.replace(source, pieces=scalp.source.pieces)
    quality = assess(cut, assessed, keeping_time=True)
    faulty = picking.faulty_channels(quality, assessed, flat_above=0.5)
    sizes = quality.level * [_microvolts(source, index) for index in assessed]
    for index in np.array(assessed)[sizes > _LOUDEST * np.median(sizes)].tolist():
        if index not in scalp.picks:
            faulty.setdefault(index, "too noisy")
    good = [index for index in assessed if index not in faulty]
    # With fewer, the usual electrodes are on several references, and these are only some of them.
    if len(good) <= len(scalp.picks) or {sites[index] for index in good} <= usual:
        return None

    spelling = labels.montage_names() | {labels.electrode(name): name for name in data.channels}
    spelling |= {name: name.upper() for name in ("t1", "t2")}
    names = {
        index: spelling.get("" if index in sensors.values() else site, source.channels[index].name)
        for index, site in sites.items()
    }
    stream = picking.channel_stream(quality, assessed, good, data, on_scalp=True)
    stream = dataclasses.replace(stream, ch_names=tuple(names[index] for index in good))
    points = [places[index] for index in good]
    zero = _reference_electrode(scalp, (data.reference, reference, source.reference), data)
    at_zero = [
        index
        for index in assessed
        if sites[index] == zero or (zero == "cz" and index == sensors.get(caps.VERTEX))
    ]
    if zero and all(faulty.get(index) == "flat" for index in at_zero):
        stream = picking.in_slots(stream, [*stream.ch_names, spelling[zero]])
        points.append(places[at_zero[0]] if at_zero else positions.template()[zero])
        faulty = {index: fault for index, fault in faulty.items() if index not in at_zero}

    outwards = np.array(points) - positions.CENTRE
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    stream = dataclasses.replace(
        stream,
        source=_zero_for_nan(stream.source),
        average=True,
        fast=True,
        mends=True,
        directions=tuple(map(tuple, outwards.tolist())),
    )
    added = [names[index] for index in good if sites[index] not in usual]
    among = f", with {', '.join(added)}" if len(added) <= 12 else ""
    note = f"{len(points)} electrodes are used{among}. Their positions are {origin}."
    if faulty:
        note += f" Left out: {picking.described({names[i]: faulty[i] for i in faulty})}."
    return Electrodes(stream, np.array(points), note)


def open_ecg(recording: Readable, data: Data) -> Stream | None:
    """The first live ECG channel, band-passed and in µV, on the time line of `open_scalp`."""
    source = _zero_for_nan(open_recording(recording, data))
    for index, channel in enumerate(source.channels):
        usable = channel.is_ecg and not channel.bad and channel.sfreq >= picking.MIN_SFREQ
        if usable and source.pieces and np.median(probe(source, [index])) > 0:
            mix, names = np.array([[_microvolts(source, index)]]), (channel.name,)
            band = data.l_freq, data.h_freq
            return Stream(source, (index,), mix, names, names, data.sfreq, band, fast=True)
    return None


def _sites(source: Source, data: Data, sensors: Mapping[str, int]) -> tuple[dict[int, str], str]:
    """The channels on the main reference that may have a place, by name, and that reference."""
    reference = labels.find_electrodes(caps.with_cap(source, data, ()))[1]
    members = {index: sensor for sensor, index in sensors.items()}
    found = defaultdict(list)
    for index, channel in enumerate(source.channels):
        if labels.reference_of(channel) != reference or channel.is_ecg:
            continue
        site, on_scalp = labels.electrode(channel.name), channel.kind in ("", "scalp")
        placed = channel.position and (on_scalp or channel.guessed) and not _NOT_EEG.search(site)
        if index in members or placed or (on_scalp and labels.has_place(site)):
            found[site].append(index)

    def claim(index: int) -> tuple[bool, bool]:
        channel = source.channels[index]
        return bool(labels.parse(channel.name).reference), channel.kind == "scalp"

    sites = {}
    for site, indices in found.items():
        # Of several channels for one electrode, none is used unless one has the better claim.
        best, *rivals = sorted(indices, key=claim, reverse=True)
        if not rivals or claim(best) > claim(rivals[0]):
            sites[best] = site
    return sites, reference


def _places(
    source: Source, sites: Mapping[int, str], cap: str, sensors: Mapping[str, int]
) -> tuple[dict[int, np.ndarray], str]:
    """Where each channel lies that can be placed, and the words for how that is known."""
    channels, members = source.channels, {index: sensor for sensor, index in sensors.items()}
    standard = {
        index: positions.cap_template(cap)[members[index]]
        if index in members
        else positions.template()[site]
        for index, site in sites.items()
        if index in members or (labels.has_place(site) and not channels[index].guessed)
    }
    words = f"those of a {cap} cap" if members else "the standard ones for their names"
    stated = [index for index in sites if channels[index].position]
    points = np.array([channels[index].position for index in stated]).reshape(-1, 3)
    anchors = [row for row, index in enumerate(stated) if index in standard]
    wanted = np.array([standard[stated[row]] for row in anchors])
    moved = positions.fitted(points, points[anchors], wanted)
    if len(anchors) < positions.LEAST_NAMED and stated and source.landmarks:
        moved = positions.by_landmarks(points, source.landmarks)
    if moved is None:
        return standard, words

    heights = positions.heights(moved)
    fits = (_ON_SCALP[0] < heights) & (heights < _ON_SCALP[1])
    shafts = np.array([channels[index].guessed and index not in members for index in stated])
    if shafts.any() and np.median(heights[shafts]) < _ABOVE_THE_BRAIN:
        fits &= ~shafts
    measured = {index: moved[row] for row, index in enumerate(stated) if fits[row]}
    if measured:
        rest = f", and otherwise {words}" if standard.keys() - measured.keys() else ""
        words = f"the recording's own, fitted to a template head{rest}"
    return dict(sorted((standard | measured).items())), words


def _reference_electrode(scalp: Stream, claims: Sequence[str], data: Data) -> str:
    """The electrode that the others were measured against, and whose signal is therefore zero."""
    zeros = [name for name, row in zip(scalp.ch_names, scalp.mix, strict=True) if not row.any()]
    for claim in (*zeros, *(() if data.reference == "none" else claims)):
        if labels.is_electrode(claim) and not labels.parse(claim).reference:
            return labels.electrode(claim)
    return ""


def _microvolts(source: Source, index: int) -> float:
    channel = source.channels[index]
    return channel.gain * MICROVOLTS.get(unit_name(channel.unit), 1.0)


def _zero_for_nan(source: Source) -> Source:
    """The filters would spread a NaN over a whole block."""

    def fetch(picks: Sequence[int], start: int, stop: int) -> np.ndarray:
        values = source.fetch(picks, start, stop)
        return np.where(np.abs(values) < LARGEST, values, 0.0)

    return source if source.finite else dataclasses.replace(source, fetch=fetch, finite=True)
