"""Caps whose sensors are numbered: which sensor stands for which electrode of the 10-20 system."""

import dataclasses
import functools
from collections.abc import Collection

import numpy as np

from s2ijax.config.data import CAPS, SCALP_CHANNELS, Data
from s2ijax.errors import InputError
from s2ijax.io.raw_source import Source
from s2ijax.preprocessing import channel_names as labels
from s2ijax.preprocessing.interpolation import directions, head_positions

VERTEX = "vref"
_EGI_EQUIVALENTS = {
    32: (1, 2, 3, 4, 11, 12, 13, 14, 5, 6, 15, 16, 7, 8, 9, 10, 17, 0, 19),
    64: (10, 5, 12, 60, 18, 58, 24, 52, 20, 50, 30, 44, 28, 42, 35, 39, 6, 0, 34),
    128: (22, 9, 24, 124, 33, 122, 45, 108, 36, 104, 58, 96, 52, 92, 70, 83, 11, 0, 62),
    256: (37, 18, 36, 224, 47, 2, 69, 202, 59, 183, 96, 170, 87, 153, 116, 150, 21, 0, 101),
}
"""The sensors that EGI's users take for the first 19 of `SCALP_CHANNELS`. 0 is the vertex.

The nearest sensor in MNE's templates is one of these or its neighbour.
"""
_EGI_MONTAGES = {32: "32", 64: "64_1.0", 128: "128", 256: "256"}
_FARTHEST = np.cos(np.radians(12))
"""A sensor stands for an electrode only if it lies within about 2 cm of it."""
_LEAST_PRESENT = 0.75


def with_cap(source: Source, data: Data, taken: Collection[int]) -> Source:
    """Name a cap's sensors after the electrodes in `data.channels`, and set its others aside.

    Args:
        source: The recording, whose channels keep their places.
        data: The `cap` and the wanted `channels`.
        taken: The channels that are contacts.

    Returns:
        The recording, unchanged if it holds no such cap or the sensors are wanted by their numbers.
    """
    cap, members = cap_of(source, data, taken)
    if cap == "none" or not all(map(labels.is_electrode, data.channels)):
        return source
    names = sensor_names(cap)
    if len(members.keys() & names) < _LEAST_PRESENT * len(names):
        raise InputError(
            f"{source.name} lacks the channels {names[0].upper()} to {names[-1].upper()} of "
            f"config.data.cap={cap}. Choose its own cap, or auto."
        )
    channels = list(source.channels)
    for index in members.values():
        channels[index] = dataclasses.replace(channels[index], kind="other")
    for name in data.channels:
        sensor = _sensor_for(cap, labels.electrode(name))
        if sensor in members and channels[index := members[sensor]].kind == "other":
            reference = labels.reference_of(channels[index])
            channels[index] = dataclasses.replace(
                channels[index], name=name, kind="scalp", reference=reference
            )
    # A net's vertex is flat for as long as nobody has changed the reference.
    reference = source.reference if labels.is_electrode(source.reference) else ""
    reference = reference or ("Cz" if VERTEX in members else "")
    source = dataclasses.replace(source, channels=tuple(channels), reference=reference)
    if data.cap == "auto":
        return source.noting(f"read as a {cap} cap. If it is not one, set config.data.cap.")
    return source


def cap_of(source: Source, data: Data, taken: Collection[int]) -> tuple[str, dict[str, int]]:
    """The recording's cap or `none`, and the channel of each sensor that is present."""
    sensors = _sensors(source, taken)
    cap = _evident(source, sensors) if data.cap == "auto" else data.cap
    names = [] if cap == "none" else sensor_names(cap)
    members = {name: sensors[name] for name in names if name in sensors}
    if cap.startswith("GSN"):
        vertices = (VERTEX, f"e{len(names) + 1}", "vertexreference", "cz")
        if vertex := next((name for name in vertices if name in sensors), ""):
            members[VERTEX] = sensors[vertex]
    return cap, members


def montage_of(cap: str) -> str:
    """MNE's name for a cap."""
    return f"GSN-HydroCel-{_EGI_MONTAGES[_size(cap)]}" if cap.startswith("GSN") else cap


def egi_equivalents(cap: str) -> dict[str, str]:
    """The sensor of an EGI net for each electrode of the 10-20 system."""
    pairs = zip(SCALP_CHANNELS[:19], _EGI_EQUIVALENTS[_size(cap)], strict=True)
    return {labels.electrode(name): f"e{number}" if number else VERTEX for name, number in pairs}


def likely_cap(source: Source) -> str:
    """The largest cap whose names the recording has, for a hint. Empty if there is none."""
    sensors = _sensors(source, ())
    whole = [cap for cap in CAPS if sensors.keys() >= set(sensor_names(cap))]
    return max(whole, key=_size, default="")


def _sensors(source: Source, taken: Collection[int]) -> dict[str, int]:
    """The channels that nobody declared to be something else, by their bare names."""
    return {
        labels.parse(channel.name).site: index
        for index, channel in enumerate(source.channels)
        if index not in taken and (channel.kind in ("", "scalp") or channel.guessed)
    }


def _evident(source: Source, sensors: dict[str, int]) -> str:
    """The cap that the file shows. Contacts may be numbered in the same way."""
    if len(sensors.keys() & {"fp1", "fp2", "fz", "pz", "o1", "o2"}) > 1:
        return "none"
    cap = likely_cap(source)
    others = {labels.parse(channel.name).site for channel in source.channels}
    if not cap or not sensors.keys() >= set(sensor_names(cap)):
        return "none"
    size = _size(cap)
    if cap.startswith("GSN"):
        shown = size >= 128 or bool({VERTEX, "vertexreference"} & others)
        beyond = f"e{size + 2}"
    else:
        shown = "status" in others or "exg1" in others
        beyond = _biosemi_name(size)
    return cap if shown and beyond not in others else "none"


def _size(cap: str) -> int:
    return int(cap.removeprefix("GSN-HydroCel-").removeprefix("biosemi"))


def _biosemi_name(place: int) -> str:
    """BioSemi's inputs come in bundles of 32, from A1."""
    return f"{'abcdefghi'[place // 32]}{place % 32 + 1}"


def sensor_names(cap: str) -> list[str]:
    if cap.startswith("GSN"):
        return [f"e{place + 1}" for place in range(_size(cap))]
    return [_biosemi_name(place) for place in range(_size(cap))]


@functools.cache
def _sensor_for(cap: str, electrode: str) -> str:
    """The sensor at an electrode's place. Empty if none is near."""
    is_egi = cap.startswith("GSN")
    if is_egi and electrode in egi_equivalents(cap):
        return egi_equivalents(cap)[electrode]
    # All of BioSemi's caps are laid out on one sphere, and list their sensors in input order.
    sensors = head_positions(montage_of(cap))
    electrodes = head_positions() if is_egi else head_positions("biosemi64")
    if electrode not in electrodes:
        return ""
    closeness = directions(list(sensors.values())) @ directions([electrodes[electrode]])[0]
    return sensor_names(cap)[closeness.argmax()] if closeness.max() > _FARTHEST else ""
