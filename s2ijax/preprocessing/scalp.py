"""A recording's channels -> the scalp electrodes that a model needs, on an average reference."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from s2ijax.config.data import Data
from s2ijax.errors import InputError
from s2ijax.intervals import crowded
from s2ijax.io.raw_source import Source, stored_range
from s2ijax.preprocessing import caps, picking
from s2ijax.preprocessing import channel_names as labels
from s2ijax.preprocessing.dead_signal import recorded_seconds
from s2ijax.preprocessing.derivations import Derivation, Link, derive, find_links
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.interpolation import acts_as_reference, spline_weights
from s2ijax.preprocessing.picking import described, keep_channels, recorded
from s2ijax.preprocessing.polarity import looks_inverted
from s2ijax.preprocessing.quality import assess, leave_out, spread_stretches

_USUAL_CHAINS = 3
"""The double banana's left, right and midline. Each further chain counts as a missing electrode."""


def scalp_stream(
    source: Source, data: Data, taken: Collection[int] = (), as_recorded: bool = False
) -> Stream:
    """The scalp signal of a recording in any montage.

    Args:
        source: The recording, with the user's renames applied.
        data: The electrodes, rate and band, and the settings that describe the recording.
        taken: The channels that are contacts, which are never used.
        as_recorded: Give the recording's good electrodes, instead of `data.channels`.

    Returns:
        The stream, whose notes say what was estimated or left out.
    """
    stored_names = [channel.name for channel in source.channels]
    source = caps.with_cap(source, data, taken)
    names = recorded_electrodes(source, data, taken) if as_recorded else list(data.channels)
    links = find_links(source, names, taken)
    if len(derive(links, names).names) < min(2, len(data.channels)):
        raise _too_few(source, {n: labels.why_absent(source, n) for n in data.channels}, data)
    _refuse_unnamed_references(source, links)

    assessed = [link.channel for link in links]
    quality = assess(source, assessed)
    faulty = picking.faulty_channels(quality, assessed, flat_above=0.5)
    derivation = derive(links, names, faulty)
    faults = _lacking(source, [n for n in names if n not in derivation.names], links, faulty)
    if not derivation.picks:
        raise _too_few(source, faults, data)
    good = [index for index in assessed if index not in faulty]
    channels = picking.channel_stream(quality, assessed, good, data, on_scalp=True)
    stream = dataclasses.replace(
        channels,
        source=channels.source.noting(*_open_loops(channels, links, derivation)),
        picks=derivation.picks,
        mix=derivation.matrix * channels.mix.diagonal()[[*map(good.index, derivation.picks)]],
        ch_names=derivation.names,
        origins=tuple("" if index is None else stored_names[index] for index in derivation.nearest),
    )
    stream = picking.in_slots(stream, names)
    zero, notes = _reference(stream, faults, labels.find_electrodes(source, taken)[1], data)
    faults.pop(zero, None)
    if derivation.chains > 1:
        notes.append(
            f"its bipolar montage has {derivation.chains} chains that do not touch, so the offsets "
            "between them are estimated from the field's smoothness. A referential export is exact."
        )

    known = tuple(name for name in names if name not in faults)
    spare = data.max_interpolated - max(derivation.chains - _USUAL_CHAINS, 0)
    can_interpolate = len(known) >= 4 and all(map(labels.is_electrode, names))
    if as_recorded:
        stream = keep_channels(stream, known)
        notes += [f"left out scalp channels: {described(faults)}."] if faults else []
    elif (spare := spare - len(faults)) < 0 or (faults and not can_interpolate):
        raise _too_few(source, faults, data)
    elif faults:
        mix, rows = stream.mix.copy(), [names.index(name) for name in faults]
        mix[rows] = spline_weights(known, tuple(faults)) @ keep_channels(stream, known).mix
        stream = dataclasses.replace(stream, mix=mix)
        notes.append(f"interpolated {described(faults)}.")

    stream = _mending(stream, min(spare, len(known) - 4) if can_interpolate else 0)
    if looks_inverted(stream):
        other = "normal" if data.polarity == "inverted" else "inverted"
        notes.append(
            "its blinks are negative at Fp1 and Fp2, so the signal is probably upside down. "
            f"If so, set config.data.polarity={other}."
        )
    # Sensors of a cap get their own labels back.
    pairs = zip(stream.source.channels, stored_names, strict=True)
    source = dataclasses.replace(
        stream.source, channels=tuple(dataclasses.replace(c, name=name) for c, name in pairs)
    )
    return dataclasses.replace(stream, average=True, source=source.noting(*notes))


def recorded_electrodes(source: Source, data: Data, taken: Collection[int]) -> list[str]:
    """Those on the main reference or, in a bipolar montage, all that it joins."""
    places = list(labels.find_electrodes(source, taken)[0])
    if len(places) <= labels.MOST_IN_A_CHAIN:
        channels = [source.channels[index] for index in labels.on_scalp(source, taken)]
        ends = [end for c in channels for end in (labels.electrode(c.name), labels.reference_of(c))]
        places = [end for end in dict.fromkeys(ends) if labels.is_electrode(end)]
    spelling = labels.montage_names() | {labels.electrode(name): name for name in data.channels}
    return [spelling.get(place, place.upper()) for place in places]


def _lacking(
    source: Source, names: Sequence[str], links: Sequence[Link], faulty: Mapping[int, str]
) -> dict[str, str]:
    """Why each of these electrodes is not known. Those that have no channel come first."""
    spoilt = {link.place: faulty[link.channel] for link in links if link.channel in faulty}
    spoilt = {
        link.reference: faulty[link.channel] for link in links if link.channel in faulty
    } | spoilt
    absent = {n: labels.why_absent(source, n) for n in names if labels.electrode(n) not in spoilt}
    return absent | {n: spoilt[labels.electrode(n)] for n in names if n not in absent}


def _mending(stream: Stream, most: int) -> Stream:
    """Interpolate channels for as long as each is bad. More than `most` at once make a gap."""
    channels = [stream.source.channels[pick] for pick in stream.picks]
    crowds = crowded((channel.bad_spans for channel in channels), max(most, 0))
    source = leave_out(stream.source, crowds, "in which too many channels are dead or marked bad")
    stream = dataclasses.replace(stream, source=source, mends=most > 0)
    if mended := [channels[column] for column in sorted({o.column for o in stream.outages})]:
        whole = recorded_seconds(source)
        each = (f"{c.name} ({whole - recorded_seconds(source, c.bad_spans):.6g} s)" for c in mended)
        source = source.noting(f"interpolated where dead or marked bad: {', '.join(each)}.")
    return dataclasses.replace(stream, source=source)


def _refuse_unnamed_references(source: Source, links: Sequence[Link]) -> None:
    for link in links:
        if re.search(r"bipolar|ipsi|contra", link.reference):
            channel = source.channels[link.channel]
            raise InputError(
                f"{source.name}: the reference of {channel.name} is given as "
                f"'{link.reference[1:]}', which does not name an electrode. Write each channel's "
                "own reference, or give labels such as Fp1-F7 with config.data.rename."
            )


def _open_loops(channels: Stream, links: Sequence[Link], derivation: Derivation) -> list[str]:
    """A note if channels that the others determine differ from what those give."""
    source, places = channels.source, [labels.electrode(name) for name in derivation.names]
    spare = [link for link in links if link.channel in {*channels.picks} - {*derivation.picks}]
    spare = [link for link in spare if link.place in places and link.reference in places]
    if not spare or len(source.rows_by_rate(channels.picks)) > 1:
        return []
    rate = source.channels[channels.picks[0]].sfreq
    ranges = (stored_range(piece, rate) for piece in spread_stretches(source, 16, 1.0))
    parts = [channels.mix @ source.fetch(channels.picks, a, b) for a, b in ranges if b > a]
    rows = [channels.picks.index(pick) for pick in derivation.picks]
    differing = []
    for channel, place, reference in spare:
        weights = (
            derivation.matrix[places.index(place)] - derivation.matrix[places.index(reference)]
        )
        pairs = [(part[channels.picks.index(channel)], weights @ part[rows]) for part in parts]
        if (
            sum(np.std(stored - given) > 0.3 * np.std(stored) for stored, given in pairs)
            > len(parts) / 2
        ):
            differing.append(source.channels[channel].name)
    if not differing:
        return []
    return [
        f"{', '.join(differing)}: not what the other channels add up to, and not used. Check the "
        "labels, and that every channel was exported with the same filters."
    ]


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
    channels = [source.channels[index] for index in labels.on_scalp(source, ())]
    against = {labels.reference_of(c): c.name for c in channels}
    against = {place: name for place, name in against.items() if labels.is_electrode(place)}
    paired = sum(labels.reference_of(channel) in against for channel in channels)
    if paired > len(channels) / 2 and len(against) > 1:
        examples = ", ".join([*against.values()][:3])
        cause = f"has several references ({examples}), and no channel joins them"
        if len(against) > 3:
            cause = f"is bipolar ({examples}), and its chains are too broken to give each electrode"
        return InputError(
            f"{source.name} {cause}. It lacks {described(faults) or 'the links between them'}. "
            "Export it against one common reference. If only the labels are wrong, correct them "
            "with config.data.rename."
        )
    remedy = "Match names with config.data.rename, or train on fewer with config.data.channels."
    if cap := caps.likely_cap(source):
        remedy = f"If these are the sensors of a {cap} cap, set config.data.cap={cap}."
    return InputError(
        f"{source.name} lacks {len(faults)} of the {len(data.channels)} scalp channels, too many "
        f"to interpolate (config.data.max_interpolated is {data.max_interpolated}): "
        f"{described(faults)}. It has {picking.listed(source)}. {remedy}"
    )
