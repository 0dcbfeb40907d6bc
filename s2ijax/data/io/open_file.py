"""Any recording file, or an MNE Raw -> `Source`."""

import contextlib
import datetime
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from s2ijax.data.io import edf, emotiv
from s2ijax.data.io.annotations import Marks, annotation_marks, bad_spans
from s2ijax.data.io.raw_source import Channel, Piece, Source, check_size, decoded
from s2ijax.data.io.units import MICROVOLTS, unit_name
from s2ijax.errors import InputError

if TYPE_CHECKING:  # MNE is slow to import, and an EDF file does not need it
    import mne

Readable: TypeAlias = Union[str, os.PathLike[str], "mne.io.BaseRaw", Source]

_JOINS = re.compile(r"edge\b|boundary$|new segment", re.IGNORECASE)
"""How MNE, EEGLAB and BrainVision mark the place where two stretches were joined."""
_KINDS = {"seeg": "ieeg", "ecog": "ieeg", "dbs": "ieeg", "eeg": "", "eog": "", "misc": ""}
"""By MNE's type. Its readers guess the last three, and most call every channel EEG."""
_COMPANIONS = (".21E", ".LOG", ".PNT", ".fdt", ".head", ".vmrk", ".eeg", ".dat")
"""The extensions of further files, in the case that MNE's readers look for."""
_OPTIONS = {".eeg": {"encoding": "latin-1"}, ".data": {"ch_type": "eeg"}}
_SIZES = {".vhdr": rb"NumberOfChannels\s*=\s*(\d+)", ".lay": rb"WaveformCount\s*=\s*(\d+)"}


def open_source(recording: Readable) -> Source:
    """Read a recording's header and annotations. BAD stretches and joins divide its pieces."""
    if isinstance(recording, Source):
        return recording
    if not isinstance(recording, str | os.PathLike):
        import mne

        if isinstance(recording, mne.io.BaseRaw):
            _refuse_closed_gaps(recording)
            return raw_source(recording, "the Raw object")
        raise InputError(
            f"A recording must be a path or an MNE Raw, not {type(recording).__name__}. "
            "Wrap an array in mne.io.RawArray."
        )
    path = Path(recording).expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    with _reading(str(path)):
        if path.suffix.lower() in edf.SUFFIXES:
            source = edf.read_edf(path)
            return divided(source, source.marks)
        if emotiv.is_emotiv(path):
            return emotiv.read_emotiv(path)
        return _read_with_mne(path)


def raw_source(raw: "mne.io.BaseRaw", name: str, keep: object = None) -> Source:
    """A view of `raw`, which is never changed. `keep` lives for as long as the view."""
    sfreq, start = raw.info["sfreq"], raw.info["meas_date"]
    duration = raw.n_times / sfreq
    check_size(name, len(raw.ch_names), sfreq, duration)

    def fetch(picks: Sequence[int], start: int, stop: int, _: object = keep) -> np.ndarray:
        with _reading(name):
            return raw.get_data(list(picks), start, stop, verbose="error")

    fetch([0], raw.n_times - 1, raw.n_times)  # a header may claim more than the file holds
    source = Source(
        name,
        info_channels(raw.info, getattr(raw, "_orig_units", None)),
        (Piece(0.0, duration),),
        duration,
        fetch,
        annotation_marks(raw.annotations, name, raw.first_time),
        start and start + datetime.timedelta(seconds=raw.first_time),
        patient=" ".join(map(str, (raw.info["subject_info"] or {}).values())),
    )
    return divided(source, source.marks)


def info_channels(info: "mne.Info", units: dict[str, str] | None = None) -> tuple[Channel, ...]:
    """MNE's channels, whose values are volts. `units` are those that their file stated."""
    channels = []
    for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True):
        unit = unit_name((units or {}).get(name, ""))
        unit = unit if unit in ("uV", "mV") else "V"
        # MNE numbers the channels that share a name, which would hide that they do.
        stem = re.sub(r"-\d$", "", name)
        repeated = f"{stem}-0" in info.ch_names and f"{stem}-1" in info.ch_names
        channels.append(
            Channel(
                stem if repeated else name,
                info["sfreq"],
                unit,
                gain=MICROVOLTS["V"] / MICROVOLTS[unit],
                kind=_KINDS.get(kind, "other"),
                bad=name in info["bads"],
            )
        )
    return tuple(channels)


def divided(source: Source, marks: Marks) -> Source:
    """`source` without the stretches that `marks` call bad, and cut at their joins."""
    joins = [t for t, text in zip(marks.onset, marks.text, strict=True) if _JOINS.match(text)]
    opening = 1.5 / source.channels[0].sfreq  # BrainVision marks a file's first segment too
    return _joined(source.without(bad_spans(marks)), [time for time in joins if time > opening])


def _joined(source: Source, joins: Sequence[float]) -> Source:
    if not joins:
        return source
    return source.without(zip(joins, joins, strict=True)).noting(
        f"stretches are joined in {len(joins)} place(s). No trial crosses a join, and times count "
        "without the pauses."
    )


def _persyst_pauses(path: Path, sfreq: float) -> list[float]:
    """Where [SampleTimes], which MNE does not read, shows that the clock jumped."""
    section = re.search(rb"\[SampleTimes\]([^\[]*)", path.read_bytes(), re.IGNORECASE)
    rows = re.findall(rb"(\d+) *= *([\d.]+)", section[1] if section else b"")
    samples, clock = np.array(rows, dtype=float).reshape(-1, 2).T
    jumps = np.abs(np.diff(clock - samples / sfreq)) > 0.1
    return (samples[1:][jumps] / sfreq).tolist()


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each of MNE's readers fails in its own way
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        cause = re.sub(r"'[^'/]*\d+([-/.])\w+\1\d+[^'/]*'", "a date", cause)  # perhaps of birth
        raise InputError(
            f"{name} cannot be read as a recording ({cause}). Check that it is whole and that the "
            "files that belong to it lie beside it, or export it as EDF+."
        ) from error


def _read_with_mne(path: Path) -> Source:
    import mne

    name = str(path)
    siblings = {file.name.lower(): file for file in path.absolute().parent.iterdir()}
    if path.suffix.lower() in (".eeg", ".vmrk", ".dat", ".fdt", ".head"):
        headers = (f"{path.stem}{suffix}".lower() for suffix in (".vhdr", ".lay", ".set", ".data"))
        path = next((siblings[header] for header in headers if header in siblings), path)
    suffix = ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    if suffix in _SIZES:
        with path.open("rb") as file:
            if claim := re.search(_SIZES[suffix], file.read(2**20), re.IGNORECASE):
                check_size(name, int(claim[1]))

    stem = path.name[: len(path.name) - len(suffix)]
    wanted = {stem + end: siblings.get(f"{stem}{end}".lower()) for end in (*_COMPANIONS, suffix)}
    links = {
        link: file for link, file in wanted.items() if file and not file.with_name(link).exists()
    }
    folder = None
    if links:
        # MNE finds each file by one spelling of its extension, and without a Nihon Kohden .21E
        # file it would name the channels wrongly. It is shown links that are spelt its way.
        folder = tempfile.TemporaryDirectory(prefix="s2ijax-")
        for link, target in ({file.name: file for file in siblings.values()} | links).items():
            Path(folder.name, link).symlink_to(target)
        path = Path(folder.name, stem + suffix)

    nihon = suffix == ".eeg"
    raw = mne.io.read_raw(path, verbose="error", **_OPTIONS.get(suffix, {}))
    if nihon:
        texts = set(raw.annotations.description)
        raw.annotations.rename({text: decoded(text.encode("latin-1")) for text in texts})
    source = raw_source(raw, name, keep=folder)
    if suffix == ".lay":
        return _joined(source, _persyst_pauses(path, raw.info["sfreq"]))
    if nihon and not wanted[f"{stem}.21E"]:
        return source.noting("no .21E file lies beside it, so channels have their factory names.")
    return source


def _refuse_closed_gaps(raw: "mne.io.BaseRaw") -> None:
    for file in filter(None, raw.filenames):
        path = Path(file)
        if path.suffix.lower() in edf.SUFFIXES and path.is_file():
            with _reading(str(path)):
                gaps = len(edf.read_edf(path).pieces) - 1
            if gaps:
                raise InputError(
                    f"{path} has {gaps} gap(s), which MNE closed when it made this Raw, so its "
                    "times are wrong. Pass the file's path instead."
                )
