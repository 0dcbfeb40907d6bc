"""Micromed's .TRC files. Neo reads the header, and the samples are mapped a stretch at a time."""

import datetime
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from s2ijax.errors import InputError
from s2ijax.io import clock
from s2ijax.io.annotations import Marks
from s2ijax.io.raw_source import Channel, Piece, Source, check_size, decoded, mapped
from s2ijax.io.unreadable import opening

_LAYOUT = struct.Struct("<64x42s32xIHxxxxHH23xB")
"""The patient's name, where the samples start, channels, bytes a sample, compression, version."""
_NOTES = 1
"""Neo's event channel for what was typed during the recording."""
_AMPLIFIER_INPUTS = ("G1", "G2")


def read_micromed(path: Path) -> Source:
    """Open a .TRC file, without reading its samples."""
    from neo.rawio.micromedrawio import MicromedRawIO  # slow to import

    name, offset, count, width, compressed, version = _LAYOUT.unpack(opening(path, _LAYOUT.size))
    if version != 4 or compressed:
        raise InputError(
            f"{path} is not an uncompressed Micromed TRC file with a header of type 4. "
            "Export it as EDF+ from the system's own software."
        )
    check_size(str(path), count)
    reader = MicromedRawIO(str(path))
    reader.parse_header()
    signals, sfreq = reader.header["signal_channels"], reader.get_signal_sampling_rate(0)
    segments = range(reader.segment_count(0))
    edges = np.cumsum([0, *(reader.get_signal_size(0, index, 0) for index in segments)])
    check_size(str(path), count, sfreq)
    if np.diff(edges).min() <= 0:
        raise InputError(f"{path} was cut short, and lacks some of its samples. Copy it again.")
    duration, file = float(edges[-1] / sfreq), path.absolute()
    check_size(str(path), count, sfreq, duration)

    def fetch(picks: Sequence[int], start: int, stop: int) -> np.ndarray:
        rows = mapped(file, offset + start * count * width, stop - start, count * width)
        chosen = signals[list(picks)]
        return (rows.view(f"<u{width}")[:, picks] * chosen["gain"] + chosen["offset"]).T.copy()

    about = reader.raw_annotations["blocks"][0]
    references = about["segments"][0]["signals"][0]["__array_annotations__"]["ground"].tolist()
    channels = tuple(
        Channel(
            signal["name"].strip(),
            sfreq,
            "V" if signal["units"] == "1" else str(signal["units"]),
            reference="" if reference.upper() in _AMPLIFIER_INPUTS else reference,
        )
        for signal, reference in zip(signals, references, strict=True)
    )
    # A file that was reduced to some stretches says when each began in the original.
    starts = np.array([reader.segment_t_start(0, index) for index in segments])
    began = about["rec_datetime"].replace(tzinfo=datetime.UTC)
    return Source(
        str(path),
        channels,
        (Piece(0.0, duration),),
        duration,
        fetch,
        _notes(reader, str(path), sfreq),
        began + datetime.timedelta(seconds=float(starts[0])),
        finite=True,
        patient=decoded(name.replace(b"\0", b" ")),
    ).paused(clock.stated_pauses(edges[:-1] / sfreq, starts, 0.5 / sfreq))


def _notes(reader: Any, name: str, sfreq: float) -> Marks:
    """Neo counts their samples as they are stored, and adds the first stretch's start."""
    onset, texts = list[float](), list[str]()
    for index in range(reader.segment_count(0)):
        samples, _, labels = reader.get_event_timestamps(0, index, _NOTES)
        onset += (samples / sfreq - reader.segment_t_start(0, 0)).tolist()
        texts += [label.partition("\0")[0].strip() for label in labels.tolist()]
    return Marks(name, np.array(onset), np.zeros(len(onset)), tuple(texts))
