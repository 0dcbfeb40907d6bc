"""One recording -> the signals that models see."""

import dataclasses
import logging
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

from s2ijax.config.data import Data
from s2ijax.errors import InputError
from s2ijax.files import readable, without_folder
from s2ijax.intervals import united
from s2ijax.io.annotations import Marks
from s2ijax.io.bids_sidecars import bad_lines, nearest, with_bids
from s2ijax.io.mark_files import read_mark_file
from s2ijax.io.open_file import Readable, open_source
from s2ijax.io.raw_source import Source
from s2ijax.preprocessing import channel_names as labels
from s2ijax.preprocessing.dead_signal import recorded_seconds
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.picking import (
    channel_stream,
    described,
    faulty_channels,
    in_slots,
    keep_channels,
    listed,
    recorded,
)
from s2ijax.preprocessing.quality import assess, leave_out
from s2ijax.preprocessing.scalp import scalp_stream

logger = logging.getLogger(__name__)

_MOST_BAD = 0.1
"""A contact that is bad for a larger share of the time is left out, rather than that time."""


def open_scalp(recording: Readable, data: Data, *, quiet: bool = False) -> Stream:
    """`data.channels` of a file or MNE Raw: resampled, band-passed and on an average reference.

    Args:
        recording: What to read.
        data: The electrodes, rate and band, and the settings that describe the recording.
        quiet: Whether the recording's warnings have been given already.

    Returns:
        A stream that holds no samples. Its `notes` are logged as warnings.
    """
    stream = scalp_stream(open_recording(recording, data), data)
    if not quiet:
        warn(stream.notes)
    return dataclasses.replace(stream, fast=True)


def open_signal(
    recording: Readable,
    picks: Sequence[str] | None,
    data: Data,
    *,
    native: bool = False,
    filtered: bool = True,
) -> Stream:
    """Any channels of a file or MNE Raw, on the recording's own reference.

    Args:
        recording: What to read.
        picks: The channels' names, or None for every intracranial contact that is not bad or flat.
        data: The rate, band, renames and units.
        native: Keep the rate of the fastest picked channel instead of `data.sfreq`.
        filtered: Whether to band-pass.

    Returns:
        A stream that has a gap wherever one of its channels is marked bad, or most are dead.
    """
    source = open_recording(recording, data)
    if picks is None:
        if not (contacts := every_contact(source, beside_scalp=False)):
            raise InputError(
                f"{source.name} has no intracranial contact. It has {listed(source)}. Give an "
                "intracranial recording, or name its contacts in config.data.contacts."
            )
        stream = steady_contacts(_keeping_flat_time(contact_stream(source, contacts, data), source))
    else:
        stream = _named_stream(source, picks, data)
    if native:
        rate = max(source.channels[pick].sfreq for pick in stream.picks)
        if filtered and data.h_freq >= rate / 2:
            raise InputError(
                f"{source.name} is sampled at {rate:g} Hz. Set config.data.h_freq under half that."
            )
        stream = dataclasses.replace(stream, sfreq=rate)
    warn(stream.notes)
    return stream if filtered else dataclasses.replace(stream, band=None)


def open_recording(recording: Readable, data: Data, whole: bool = False) -> Source:
    """A recording with its sidecars and renames applied, to open several signals from.

    With `whole`, it keeps the stretches that its annotations or its events.tsv mark BAD.
    """
    source = open_source(recording, whole)
    if source.identified:
        return source
    source = with_bids(source, recording)
    return labels.identify(source if whole else without_bad(source, recording, data), data.rename)


def without_bad(source: Source, recording: object, data: Data) -> Source:
    """Leave out what a recording's BIDS events.tsv marks BAD, and cut at its joins."""
    if not (events := nearest(recording, "events.tsv")):
        return source
    try:
        if not bad_lines(events):
            return source
        # BIDS fixes the headings and the unit, whatever those of a model's own cohort were.
        return source.divided(read_events(events, source, Data(rename=data.rename)))
    except InputError as error:
        cause = without_folder(error, events)
        return source.noting(f"any BAD stretch in its events is used like the rest. {cause}")


def read_events(
    path: Path, source: Source, data: Data, recording: Path | None = None, subject: str = ""
) -> Marks:
    """The marks that a file of events has for a recording, on that recording's time line."""
    source = labels.identify(source, data.rename)
    scalp = [source.channels[index] for index in labels.on_scalp(source, ())]
    contacts = [channel for channel in source.channels if channel.kind == "ieeg"]
    # Sample numbers count the EEG's samples, however fast an ECG beside it is.
    kinds = [kind for kind in (scalp, contacts) if kind] or [list(source.channels)]
    rates = {statistics.mode(channel.sfreq for channel in kind) for kind in kinds}
    return read_mark_file(path, data.events, source, list(rates), recording, subject)


def warn(notes: Sequence[str]) -> None:
    """Log each note as a warning."""
    for note in notes:
        logger.warning("%s", readable(note))


def _named_stream(source: Source, names: Sequence[str], data: Data) -> Stream:
    """The channels that were asked for by name are used even if they are faulty."""
    found = {name: labels.find_named(source, name, ("", "scalp", "ieeg")) for name in names}
    picks = {name: index for name, index in found.items() if index is not None}
    if absent := [name for name in found if name not in picks]:
        raise InputError(
            f"{source.name} has no channel {', '.join(absent)}. It has {listed(source)}. "
            "Choose among those, or set config.data.rename."
        )
    if not picks:
        raise InputError(f"No channel of {source.name} was asked for. Name at least one.")
    indices = [*picks.values()]
    quality = assess(source, indices)
    faulty = faulty_channels(quality, indices, flat_above=0.5)
    faults = {name: faulty[index] for name, index in picks.items() if index in faulty}
    if quality.empty.any():
        raise InputError(f"{source.name}: {described(faults)}. Choose other channels.")
    stream = channel_stream(quality, indices, indices, data, all(map(labels.is_electrode, names)))
    stream = _keeping_flat_time(stream, source)
    source = stream.source.noting(
        *(f"{name} is marked bad, and used as it is." for name in faults if faults[name] != "flat"),
        *_mixed_references(source, picks),
    )
    stream = dataclasses.replace(stream, ch_names=(*picks,), source=source)
    return without_outages(stream, [name for name in picks if faults.get(name, "flat") == "flat"])


def _keeping_flat_time(stream: Stream, unassessed: Source) -> Stream:
    """Leave one channel's dead stretches in, so that they cost the other channels nothing."""
    channels = stream.source.channels
    flat = [
        channels[pick].name
        for pick in stream.picks
        if channels[pick].bad_spans != united(unassessed.channels[pick].bad_spans)
    ]
    source = dataclasses.replace(stream.source, channels=unassessed.channels)
    note = f"{', '.join(flat)}: flat for part or all of the recording, and used as it is."
    return dataclasses.replace(stream, source=source.noting(note) if flat else source)


def contact_stream(source: Source, slots: Mapping[str, int | None], data: Data) -> Stream:
    """The intracranial signal.

    Args:
        source: The recording.
        slots: The channel in each slot, or None.
        data: The rate, band, unit and polarity.

    Returns:
        A stream in which a slot holds zeros if its contact is absent, bad or flat. A contact that
        is so for a shorter time is in its `outages`, for the caller to weigh.
    """
    picks = {slot: index for slot, index in slots.items() if index is not None}
    if not picks:
        raise InputError(
            f"{source.name} has none of the contacts {', '.join(slots) or 'that were expected'}. "
            f"It has {listed(source)}. Assign contacts to slots in config.data.contact_table."
        )
    assessed = [*picks.values()]
    quality = assess(source, assessed)
    faulty = faulty_channels(quality, assessed, flat_above=0.99)
    derived = [
        i for i in assessed if labels.parse(source.channels[i].name).reference in labels.DERIVED
    ]
    if len(derived) < len(assessed) / 2:
        faulty |= dict.fromkeys(derived, "not on the common reference")
    faults = {slot: "missing" for slot in slots if slot not in picks}
    faults |= {slot: faulty[index] for slot, index in picks.items() if index in faulty}
    if len(faults) == len(slots):
        raise InputError(
            f"{source.name} has no usable contact: {described(faults)}. "
            "Assign others in config.data.contact_table, or leave the recording out."
        )
    good = {slot: index for slot, index in picks.items() if slot not in faults}
    stream = channel_stream(quality, assessed, [*good.values()], data, on_scalp=False)
    notes = [f"masked the contacts {described(faults)}."] if faults else []
    source = stream.source.noting(*notes, *_mixed_references(source, good))
    return in_slots(dataclasses.replace(stream, ch_names=(*good,), source=source), [*slots])


def _mixed_references(source: Source, picks: Mapping[str, int]) -> list[str]:
    """A note if names without a reference were found on several."""
    channels = [source.channels[i] for name, i in picks.items() if not labels.parse(name).reference]
    examples = {labels.reference_of(channel): channel.name for channel in channels}
    if len(examples) < 2:
        return []
    first, second = [*examples.values()][:2]
    return [f"{first} and {second} have different references. Each keeps its own."]


def steady_contacts(stream: Stream) -> Stream:
    """The recorded contacts that are seldom bad, with a gap wherever one of them is."""
    whole = recorded_seconds(stream.source)
    shares = {
        name: 1 - recorded_seconds(stream.source, _bad_spans(stream, name)) / whole
        for name in recorded(stream)
    }
    steady = [name for name in shares if shares[name] <= max(_MOST_BAD, min(shares.values()))]
    if fitful := [name for name in shares if name not in steady]:
        note = f"left out {', '.join(fitful)}: dead or marked bad for much of the time."
        stream = dataclasses.replace(stream, source=stream.source.noting(note))
    return without_outages(keep_channels(stream, steady), steady)


def without_outages(stream: Stream, names: Sequence[str]) -> Stream:
    """Leave out the time in which any of the named channels is dead or marked bad."""
    spans = [span for name in names for span in _bad_spans(stream, name)]
    source = leave_out(stream.source, spans, "in which a channel is dead or marked bad")
    return dataclasses.replace(stream, source=source)


def _bad_spans(stream: Stream, name: str) -> list[tuple[float, float]]:
    (columns,) = stream.mix[stream.ch_names.index(name)].nonzero()
    return [span for i in columns for span in stream.source.channels[stream.picks[i]].bad_spans]


def every_contact(source: Source, beside_scalp: bool) -> dict[str, int]:
    """Each intracranial channel, by its label."""
    indices = labels.all_contacts(source, beside_scalp)
    names = [source.channels[index].name for index in indices]
    return {
        name: labels.only(source, name, [i for i in indices if source.channels[i].name == name])
        for name in names
    }
