"""Any recording file, or an MNE Raw -> `Source`."""

import contextlib
import dataclasses
import datetime
import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from s2ijax.errors import InputError
from s2ijax.io import clock, edf, mne_files
from s2ijax.io.companions import siblings
from s2ijax.io.raw_source import Source
from s2ijax.io.unreadable import check_content, check_fetched, check_format
from s2ijax.io.vendors import emotiv
from s2ijax.io.vendors.brainvision import read_brainvision
from s2ijax.io.vendors.micromed import read_micromed
from s2ijax.io.vendors.nihon_kohden import read_nihon_kohden, refuse_eeg_1200
from s2ijax.io.vendors.persyst import read_persyst

if TYPE_CHECKING:  # MNE is slow to import, and an EDF file does not need it
    import mne

Readable: TypeAlias = Union[str, os.PathLike[str], "mne.io.BaseRaw", Source]

_READERS = {
    **dict.fromkeys(edf.SUFFIXES, edf.read_edf),
    ".vhdr": read_brainvision,
    ".lay": read_persyst,
    ".eeg": read_nihon_kohden,
    ".trc": read_micromed,
    ".data": lambda path: mne_files.read_file(path, ch_type="eeg"),
}
_FURTHER_FILES = {
    ".vhdr": (".eeg", ".dat", ".vmrk"),
    ".set": (".fdt",),
    ".lay": (".dat",),
    ".eeg": (".21e", ".log", ".pnt"),
    ".data": (".head",),
}
"""The extensions of the files that go with the one by which a recording is opened."""
_MOST_SLIP = 0.02
"""The seconds by which a Raw's last sample may be mistimed."""


def open_source(recording: Readable, whole: bool = False) -> Source:
    """Read a recording's header and annotations, but none of its samples.

    Args:
        recording: A file, an MNE Raw, or a `Source`, which is returned as it is.
        whole: Keep the stretches of a file that are marked BAD, as a viewer does.

    Returns:
        The recording, whose pieces are divided at BAD stretches and joins.
    """
    if isinstance(recording, Source):
        return recording
    if not isinstance(recording, str | os.PathLike):
        import mne

        if isinstance(recording, mne.io.BaseRaw):
            return raw_source(recording, "the Raw object")
        raise InputError(
            f"A recording must be a path or an MNE Raw, not {type(recording).__name__}. "
            "Wrap an array in mne.io.RawArray."
        )
    path = Path(recording).expanduser()
    check_content(path)
    check_format(path)
    for ending in _FURTHER_FILES.get(path.suffix.lower(), ()):
        check_fetched(path.with_suffix(ending))
        check_fetched(path.with_suffix(ending.upper()))
    source = _read(path)
    return source if whole else source.divided(source.marks)


def raw_source(raw: "mne.io.BaseRaw", name: str) -> Source:
    """A view of `raw`, which is never changed, with what MNE dropped when it read the file."""
    source = mne_files.viewed(raw, name)
    for path in (Path(file) for file in raw.filenames if file and Path(file).is_file()):
        stored = None
        if path.suffix.lower() in edf.SUFFIXES:
            stored = _read(path)
            _refuse_mistimed(path, stored)
        elif path.suffix.lower() in (".eeg", ".dat"):
            refuse_eeg_1200(path)
            with contextlib.suppress(InputError):  # the header may have been moved since
                stored = _read(path)
        if stored and len(raw.filenames) == 1:
            source = _restored(source, stored, raw)
    return source.divided(source.marks)


def _read(path: Path) -> Source:
    with mne_files.reading(str(path)):
        if emotiv.is_emotiv(path):
            return emotiv.read_emotiv(path)
        if path.suffix.lower() in (".eeg", ".vmrk", ".dat", ".fdt", ".head"):
            files = siblings(path)
            headers = (f"{path.stem}{end}".lower() for end in (".vhdr", ".lay", ".set", ".data"))
            path = next((path.with_name(files[h].name) for h in headers if h in files), path)
        return _READERS.get(path.suffix.lower(), mne_files.read_file)(path)


def _refuse_mistimed(path: Path, stored: Source) -> None:
    gaps = len(stored.gaps)
    if gaps or abs(stored.drift) > _MOST_SLIP:
        fault = f"{gaps} gap(s), which MNE closed" if gaps else "a drift, which MNE ignored"
        raise InputError(
            f"{path} has {fault} when it made this Raw, so its times are wrong. "
            "Pass the file's path instead."
        )


def _restored(source: Source, stored: Source, raw: "mne.io.BaseRaw") -> Source:
    """Give a Raw its file's exact start, pauses and references, unless the user changed them."""
    start, exact = raw.info["meas_date"], stored.meas_date
    if exact and exact.date() == clock.UNDATED and (not start or start.date() == clock.UNDATED):
        start = exact.replace(microsecond=0)
    if start and exact and clock.time_of_day(start) == int(clock.time_of_day(exact)):
        fraction = exact.microsecond / 1e6 + raw.first_time
        source = dataclasses.replace(source, meas_date=start + datetime.timedelta(seconds=fraction))
    if source.meas_date:
        cropped = sum(p.seconds for p in stored.pauses if p.at <= raw.first_time and p.seconds > 0)
        later = source.meas_date + datetime.timedelta(seconds=cropped)
        source = dataclasses.replace(source, meas_date=later)
    if not raw.info["custom_ref_applied"]:
        references = {channel.name: channel.reference for channel in stored.channels}
        channels = (
            dataclasses.replace(c, reference=references.get(c.name, "")) for c in source.channels
        )
        source = dataclasses.replace(source, channels=tuple(channels))
    return source.paused(pause._replace(at=pause.at - raw.first_time) for pause in stored.pauses)
