"""One recording -> the signals that models see."""

import dataclasses
import logging
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from s2ijax.config.data import Data
from s2ijax.data.io.bids_sidecars import inherited, nearest, with_channels, with_sidecars
from s2ijax.data.io.open_file import Readable, open_source
from s2ijax.data.io.raw_source import Source
from s2ijax.data.io.units import to_microvolts
from s2ijax.data.preprocessing import channel_names as labels
from s2ijax.data.preprocessing.filtered_stream import Stream
from s2ijax.data.preprocessing.interpolation import acts_as_reference, spline_weights
from s2ijax.data.preprocessing.quality import Quality, assess
from s2ijax.errors import InputError

logger = logging.getLogger(__name__)

MIN_SFREQ = 20.0


def open_scalp(recording: Readable, data: Data) -> Stream:
    """`data.channels` of a file or MNE Raw: resampled, band-passed and on an average reference.

    Nothing is held in memory, and the stream's `notes` are logged as warnings.
    """
    stream = scalp_stream(_identified(recording, data), data)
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
    """
    source = _identified(recording, data)
    if picks is None:
        if not (contacts := every_contact(source, beside_scalp=False)):
            raise InputError(
                f"{source.name} has no intracranial contact. It has {_listed(source)}. Give an "
                "intracranial recording, or name its contacts in config.data.contacts."
            )
        stream = contact_stream(source, contacts, data)
        stream = keep_channels(stream, recorded(stream))
    else:
        found = {name: labels.find_named(source, name, ("", "scalp", "ieeg")) for name in picks}
        indices = [index for index in found.values() if index is not None]
        if absent := [name for name, index in found.items() if index is None]:
            raise InputError(
                f"{source.name} has no channel {', '.join(absent)}. It has {_listed(source)}. "
                "Choose among those, or set config.data.rename."
            )
        if not picks:
            raise InputError(f"No channel of {source.name} was asked for. Name at least one.")
        quality = assess(source, indices)
        unit = "unit" if all(map(labels.is_electrode, picks)) else "ieeg_unit"
        faults = _faults(quality, indices, [*found], flat_above=0.99)
        notes = [f"{n} is marked bad, and used as it is." for n in faults if faults[n] != "flat"]
        if quality.empty.any():
            raise InputError(f"{source.name}: {_described(faults)}. Choose other channels.")
        quality = dataclasses.replace(quality, source=quality.source.noting(*notes))
        stream = _stream(quality, dict(zip(found, indices, strict=True)), (), [*found], data, unit)
    if native:
        rate = max(source.channels[pick].sfreq for pick in stream.picks)
        if filtered and data.h_freq >= rate / 2:
            raise InputError(
                f"{source.name} is sampled at {rate:g} Hz. Set config.data.h_freq under half that."
            )
        stream = dataclasses.replace(stream, sfreq=rate)
    warn(stream.notes)
    return stream if filtered else dataclasses.replace(stream, band=None)


def _identified(recording: Readable, data: Data) -> Source:
    source = open_source(recording)
    if channels := nearest(recording, "channels.tsv"):
        source = with_channels(source, channels)
    if sidecars := inherited(recording, ".json"):
        source, _ = with_sidecars(source, sidecars)
    return labels.identify(source, data.rename)


def warn(notes: Sequence[str]) -> None:
    for note in notes:
        logger.warning("%s", note)


def scalp_stream(
    source: Source, data: Data, taken: Collection[int] = (), own: bool = False
) -> Stream:
    """The scalp signal, never from the channels `taken` as contacts.

    With `own`, its channels are the recording's good electrodes instead of `data.channels`.
    """
    electrodes, reference = labels.find_electrodes(source, taken)
    spelling = {labels.electrode(name): name for name in data.channels}
    names = list(data.channels)
    if own:
        names = [spelling.get(e) or labels.montage_names().get(e, e.upper()) for e in electrodes]
    picks = _matched(source, names, electrodes)
    if len(picks) < min(2, len(data.channels)):
        raise _too_few(source, {n: labels.why_absent(source, n) for n in data.channels}, data)

    quality = assess(source, [*picks.values()])
    faults = {name: labels.why_absent(source, name) for name in names if name not in picks}
    faults |= _faults(quality, [*picks.values()], [*picks], flat_above=0.5)
    if len(faults) == len(names):
        raise _too_few(source, faults, data)
    stream = _stream(quality, picks, faults, names, data, "unit")
    zero, notes = _reference(stream, faults, reference, data)
    faults.pop(zero, None)

    known = tuple(name for name in names if name not in faults)
    if own:
        stream = keep_channels(stream, known)
        notes += [f"left out scalp channels: {_described(faults)}."] if faults else []
    elif faults:
        placed = all(map(labels.is_electrode, names))
        if len(faults) > data.max_interpolated or len(known) < 4 or not placed:
            raise _too_few(source, faults, data)
        mix = stream.mix.copy()
        weights = spline_weights(known, tuple(faults))
        mix[[names.index(name) for name in faults]] = weights @ keep_channels(stream, known).mix
        stream = dataclasses.replace(stream, mix=mix)
        notes.append(f"interpolated {_described(faults)}.")
    return dataclasses.replace(stream, average=True, source=stream.source.noting(*notes))


def contact_stream(source: Source, slots: Mapping[str, int | None], data: Data) -> Stream:
    """The intracranial signal. A slot whose contact is absent, bad or flat holds zeros."""
    picks = {slot: index for slot, index in slots.items() if index is not None}
    if not picks:
        raise InputError(
            f"{source.name} has none of the contacts {', '.join(slots) or 'that were expected'}. "
            f"It has {_listed(source)}. Assign contacts to slots in config.data.contact_table."
        )
    quality = assess(source, [*picks.values()])
    faults = {slot: "missing" for slot in slots if slot not in picks}
    faults |= _faults(quality, [*picks.values()], [*picks], flat_above=0.99)
    if len(faults) == len(slots):
        raise InputError(
            f"{source.name} has no usable contact: {_described(faults)}. "
            "Assign others in config.data.contact_table, or leave the recording out."
        )
    stream = _stream(quality, picks, faults, [*slots], data, "ieeg_unit")
    notes = [f"masked the contacts {_described(faults)}."] if faults else []
    return dataclasses.replace(stream, source=stream.source.noting(*notes))


def every_contact(source: Source, beside_scalp: bool) -> dict[str, int]:
    indices = labels.own_contacts(source, beside_scalp)
    names = [source.channels[index].name for index in indices]
    return {
        name: labels.only(source, name, [i for i in indices if source.channels[i].name == name])
        for name in names
    }


def recorded(stream: Stream) -> list[str]:
    """The channels that are read from the file, rather than interpolated or left at zero."""
    return [name for name, origin in zip(stream.ch_names, stream.origins, strict=True) if origin]


def keep_channels(stream: Stream, names: Sequence[str]) -> Stream:
    rows = [stream.ch_names.index(name) for name in names]
    origins = tuple(stream.origins[row] for row in rows)
    return dataclasses.replace(stream, mix=stream.mix[rows], ch_names=(*names,), origins=origins)


def _matched(
    source: Source, names: Sequence[str], electrodes: Mapping[str, list[int]]
) -> dict[str, int]:
    picks = {}
    for name in names:
        if candidates := electrodes.get(labels.electrode(name)):
            declared = [index for index in candidates if source.channels[index].kind == "scalp"]
            picks[name] = labels.only(source, name, declared or candidates)
        elif not labels.is_electrode(name):  # a cap with names of its own, such as E17
            index = labels.find_named(source, name, ("", "scalp"))
            picks |= {} if index is None else {name: index}
    return picks


def _faults(
    quality: Quality, picks: Sequence[int], names: Sequence[str], flat_above: float
) -> dict[str, str]:
    faults = {}
    for row, (name, pick) in enumerate(zip(names, picks, strict=True)):
        if quality.source.channels[pick].bad:
            faults[name] = "marked bad"
        elif quality.empty[row]:
            faults[name] = "NaN"
        elif quality.flat[row] > flat_above:
            faults[name] = "flat"
    return faults


def _stream(
    quality: Quality,
    picks: Mapping[str, int],
    faults: Collection[str],
    names: Sequence[str],
    data: Data,
    unit: str,
) -> Stream:
    source = quality.source
    good = {name: pick for name, pick in picks.items() if name not in faults}
    channels = [source.channels[pick] for pick in good.values()]
    levels = quality.level[[name in good for name in picks]]
    gains, notes = to_microvolts(channels, levels, getattr(data, unit), f"config.data.{unit}")
    slowest = min(channels, key=lambda channel: channel.sfreq)
    if slowest.sfreq < MIN_SFREQ:
        raise InputError(
            f"{source.name}: {slowest.name} is sampled at {slowest.sfreq:g} Hz, and the least is "
            f"{MIN_SFREQ:g} Hz. Export it again, or set it aside with config.data.rename."
        )
    if slowest.sfreq < 2 * data.h_freq:
        notes.append(f"at {slowest.sfreq:g} Hz it lacks part of the band up to {data.h_freq:g} Hz.")
    shares = dict(zip(picks, quality.flat, strict=True))
    if fitful := [name for name in good if shares[name] > 0.1]:
        notes.append(
            f"{', '.join(fitful)}: flat for part or all of the recording, and used as it is."
        )
    mix = np.zeros((len(names), len(good)))
    mix[[names.index(name) for name in good], np.arange(len(good))] = gains
    origins = tuple(source.channels[good[name]].name if name in good else "" for name in names)
    band = (data.l_freq, data.h_freq)
    return Stream(
        source.noting(*notes), (*good.values(),), mix, (*names,), origins, data.sfreq, band
    )


def _reference(
    stream: Stream, faults: Mapping[str, str], labelled: str, data: Data
) -> tuple[str, list[str]]:
    """The missing or flat channel that is the recording's reference, so that it is truly zero."""
    if data.reference == "none":
        return "", []
    if data.reference != "auto" and not labels.is_electrode(data.reference):
        raise InputError(
            f"config.data.reference is '{data.reference}'. It must be auto, none or the name of a "
            "scalp electrode, such as Cz."
        )
    claims = (data.reference, labelled, stream.source.reference)
    if stated := next(
        (c for c in claims if labels.is_electrode(c) and not labels.parse(c).reference), ""
    ):
        same = (n for n in faults if labels.electrode(n) == labels.electrode(stated))
        return next((name for name in same if faults[name] in ("missing", "flat")), ""), []
    flat, known = [name for name in faults if faults[name] == "flat"], tuple(recorded(stream))
    if len(flat) == 1 and len(known) >= 8 and all(map(labels.is_electrode, [*known, *flat])):
        good = keep_channels(stream, known)
        spans = sorted(good.spans, key=lambda span: span[0] - span[1])[:40]
        reach = round(120 * good.sfreq / len(spans))
        values = np.hstack([good.read(start, min(stop, start + reach)) for start, stop in spans])
        if acts_as_reference(flat[0], known, values):
            return flat[0], [
                f"{flat[0]} is flat and behaves as the reference electrode, so it is kept. "
                "If it is dead instead, set config.data.reference=none."
            ]
        return "", [
            f"if {flat[0]} is the reference electrode, set config.data.reference={flat[0]}."
        ]
    return "", []


def _too_few(source: Source, faults: Mapping[str, str], data: Data) -> InputError:
    names = [c.name for c in source.channels if c.kind != "ieeg" and labels.is_electrode(c.name)]
    references = [labels.parse(name).reference for name in names]
    against = [reference for reference in references if labels.is_electrode(reference)]
    if len(against) > len(names) / 2 and len(set(against)) > 1:
        montage = "is bipolar" if len(set(against)) > 3 else "has several references"
        examples = dict(zip(references, names, strict=True))
        return InputError(
            f"{source.name} {montage} ({', '.join([*examples.values()][:3])}), so it does not "
            "give each electrode's own signal. Export it against one common reference. If only "
            "the labels are wrong, correct them with config.data.rename."
        )
    return InputError(
        f"{source.name} lacks {len(faults)} of the {len(data.channels)} scalp channels, too many "
        f"to interpolate (config.data.max_interpolated is {data.max_interpolated}): "
        f"{_described(faults)}. It has {_listed(source)}. Match names with "
        "config.data.rename, or train on fewer with config.data.channels."
    )


def _described(faults: Mapping[str, str]) -> str:
    kinds = dict.fromkeys(faults.values())
    return "; ".join(f"{', '.join(n for n in faults if faults[n] == k)} ({k})" for k in kinds)


def _listed(source: Source) -> str:
    names = [channel.name for channel in source.channels]
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "")
