"""What scalp and intracranial streams share: faulty channels, units, and the words for both."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from s2ijax.config.data import Data
from s2ijax.errors import InputError
from s2ijax.io.raw_source import Source
from s2ijax.io.units import to_microvolts
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.quality import Quality

MIN_SFREQ = 20.0


def faulty_channels(quality: Quality, picks: Sequence[int], flat_above: float) -> dict[int, str]:
    """What is wrong with each of the assessed channels that cannot be used."""
    faults = {}
    for row, pick in enumerate(picks):
        if quality.source.channels[pick].bad or quality.marked[row] > 0.5:
            faults[pick] = "marked bad"
        elif quality.empty[row]:
            faults[pick] = "NaN"
        elif quality.flat[row] > flat_above:
            faults[pick] = "flat"
    return faults


def channel_stream(
    quality: Quality, assessed: Sequence[int], picks: Sequence[int], data: Data, on_scalp: bool
) -> Stream:
    """Channels as they were recorded, in µV and the right way up.

    Args:
        quality: The recording and what was found in it.
        assessed: The channels that `quality` describes.
        picks: Those of them to read.
        data: The rate, band, units and polarity.
        on_scalp: Whether the scalp's unit and polarity apply, or the intracranial ones.

    Returns:
        A stream with a row for each pick.
    """
    source, rows = quality.source, [assessed.index(pick) for pick in picks]
    channels = [source.channels[pick] for pick in picks]
    key, unit = ("unit", data.unit) if on_scalp else ("ieeg_unit", data.ieeg_unit)
    gains, notes = to_microvolts(channels, quality.level[rows], unit, f"config.data.{key}")
    follows_scalp = on_scalp or data.ieeg_polarity == "same"
    if (data.polarity if follows_scalp else data.ieeg_polarity) == "inverted":
        gains = -gains
    slowest = min(channels, key=lambda channel: channel.sfreq)
    if slowest.sfreq < MIN_SFREQ:
        raise InputError(
            f"{source.name}: {slowest.name} is sampled at {slowest.sfreq:g} Hz, and the least is "
            f"{MIN_SFREQ:g} Hz. Export it again, or set it aside with config.data.rename."
        )
    if slowest.sfreq < 2 * data.h_freq:
        notes.append(f"at {slowest.sfreq:g} Hz it lacks part of the band up to {data.h_freq:g} Hz.")
    shares = zip(channels, quality.flat[rows], strict=True)
    if faint := [channel.name for channel, flat in shares if flat > 0.1 and not channel.bad_spans]:
        notes.append(
            f"{', '.join(faint)}: flat for part or all of the recording, and used as it is."
        )
    names, band = tuple(channel.name for channel in channels), (data.l_freq, data.h_freq)
    return Stream(source.noting(*notes), (*picks,), np.diag(gains), names, names, data.sfreq, band)


def recorded(stream: Stream) -> list[str]:
    """The channels that are read from the file, rather than interpolated or left at zero."""
    return [name for name, origin in zip(stream.ch_names, stream.origins, strict=True) if origin]


def keep_channels(stream: Stream, names: Sequence[str]) -> Stream:
    """The named channels alone, in that order."""
    rows = [stream.ch_names.index(name) for name in names]
    origins = tuple(stream.origins[row] for row in rows)
    return dataclasses.replace(stream, mix=stream.mix[rows], ch_names=(*names,), origins=origins)


def in_slots(stream: Stream, slots: Sequence[str]) -> Stream:
    """The stream with a row for each slot. One that it lacks holds zeros."""
    mix, origins = np.zeros((len(slots), len(stream.picks))), [""] * len(slots)
    for name, weights, origin in zip(stream.ch_names, stream.mix, stream.origins, strict=True):
        mix[slots.index(name)], origins[slots.index(name)] = weights, origin
    return dataclasses.replace(stream, mix=mix, ch_names=(*slots,), origins=(*origins,))


def described(faults: Mapping[str, str]) -> str:
    """Names grouped by their fault, as in `T3, T4 (missing); Fp1 (flat)`."""
    kinds = dict.fromkeys(faults.values())
    return "; ".join(f"{', '.join(n for n in faults if faults[n] == k)} ({k})" for k in kinds)


def listed(source: Source) -> str:
    """The recording's channels, for a message."""
    names = [channel.name for channel in source.channels]
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")
