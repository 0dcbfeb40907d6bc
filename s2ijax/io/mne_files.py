"""Recordings that MNE reads: its Raw objects, its readers, and their errors in plain words."""

import contextlib
import datetime
import re
import tempfile
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from s2ijax.errors import InputError
from s2ijax.io.annotations import annotation_marks
from s2ijax.io.companions import siblings
from s2ijax.io.raw_source import Channel, Piece, Point, Source, check_size, point
from s2ijax.io.units import MICROVOLTS, unit_name
from s2ijax.io.unreadable import opening

if TYPE_CHECKING:  # MNE is slow to import, and an EDF file does not need it
    import mne

_KINDS = {"seeg": "ieeg", "ecog": "ieeg", "dbs": "ieeg", "eeg": "", "eog": "", "misc": ""}
"""By MNE's type. Its readers guess the last three, and most call every channel EEG."""
_COMPANIONS = (".21E", ".LOG", ".PNT", ".fdt", ".head", ".vmrk", ".eeg", ".dat")
"""The extensions of further files, in the case that MNE's readers look for."""
_PACKAGES = ("antio", "curryreader", "defusedxml", "h5py", "mffpy", "neo", "pymatreader", "pymef")
"""What MNE's readers import only when they need it."""


def viewed(raw: "mne.io.BaseRaw", name: str, keep: object = None) -> Source:
    """A view of `raw`, which is never changed. `keep` lives for as long as the view."""
    sfreq, start = raw.info["sfreq"], raw.info["meas_date"]
    duration = raw.n_times / sfreq
    check_size(name, len(raw.ch_names), sfreq, duration)

    def fetch(picks: Sequence[int], start: int, stop: int, _: object = keep) -> np.ndarray:
        with reading(name):
            return raw.get_data(list(picks), start, stop, verbose="error")

    fetch([0], raw.n_times - 1, raw.n_times)  # a header may claim more than the file holds
    return Source(
        name,
        info_channels(raw.info, getattr(raw, "_orig_units", None)),
        (Piece(0.0, duration),),
        duration,
        fetch,
        annotation_marks(raw.annotations, name, raw.first_time),
        start and start + datetime.timedelta(seconds=raw.first_time),
        patient=" ".join(map(str, (raw.info["subject_info"] or {}).values())),
        landmarks=_landmarks(raw.info),
        cropped=raw.first_time,
    )


def _landmarks(info: "mne.Info") -> tuple[Point, ...]:
    """FIF's cardinal points are of kind 1, and are numbered from the left ear."""
    found = {
        int(each["ident"]): point(each["r"]) for each in info["dig"] or () if each["kind"] == 1
    }
    points = tuple(place for number in (2, 1, 3) if (place := found.get(number)))
    return points if len(points) == 3 else ()


def info_channels(info: "mne.Info", units: dict[str, str] | None = None) -> tuple[Channel, ...]:
    """MNE's channels, whose values are volts. `units` are those that their file stated."""
    channels = []
    for stored, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        name = stored["ch_name"]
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
                is_ecg=kind == "ecg",
                position=point(stored["loc"][:3]) if kind == "eeg" else None,
            )
        )
    return tuple(channels)


def read_file(path: Path, **options: Any) -> Source:
    """Open a file with the reader that MNE has for its extension, which is given `options`."""
    import mne

    name, files = str(path), siblings(path)
    suffix = ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    stem = path.name[: len(path.name) - len(suffix)]
    wanted = {stem + end: files.get(f"{stem}{end}".lower()) for end in (*_COMPANIONS, suffix)}
    links = {
        link: file for link, file in wanted.items() if file and not file.with_name(link).exists()
    }
    folder = None
    if links:
        # MNE finds each file by one spelling of its extension, and without a Nihon Kohden .21E
        # file it would name the channels wrongly. It is shown links that are spelt its way.
        folder = tempfile.TemporaryDirectory(prefix="s2ijax-")
        for link, target in ({file.name: file for file in files.values()} | links).items():
            Path(folder.name, link).symlink_to(target)
        path = Path(folder.name, stem + suffix)

    # Where makers share an extension, MNE tries each reader and hides what they lack.
    reader: Any = mne.io.read_raw
    if suffix == ".cnt" and opening(path).startswith((b"RIFF", b"RF64")):
        reader = mne.io.read_raw_ant
    elif suffix == ".dat" and f"{stem}.dap".lower() in files:
        reader = mne.io.read_raw_curry
    return viewed(reader(path, verbose="error", **options), name, keep=folder)


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever goes wrong in a reader into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each of MNE's readers fails in its own way
        raise InputError(_explained(name, error)) from error


def _explained(name: str, error: Exception) -> str:
    said = " ".join(str(error).split())[:300]
    package = error.name if isinstance(error, ImportError) else None
    if not package and re.search(r"import|install", said, re.IGNORECASE):
        package = next((each for each in _PACKAGES if re.search(rf"\b{each}\b", said)), None)
    if package:
        package = package.partition(".")[0]
        return (
            f"{name} is in a format that needs the package {package}. Run `pip install {package}`, "
            "or export the recording as EDF+."
        )
    if said.startswith("Unsupported file type"):
        return f"{name} is in a format that cannot be read. Export the recording as EDF+."

    # Only what MNE says on purpose is worded for a user. The rest is a parser tripping up.
    origin = traceback.extract_tb(error.__traceback__)[-1]
    on_purpose = "mne" in Path(origin.filename).parts and (origin.line or "").startswith("raise ")
    if isinstance(error, OSError) and error.strerror:
        cause = f"{Path(str(error.filename or name)).name}: {error.strerror.lower()}"
    elif on_purpose and said and "mne." not in said:
        cause = re.sub(r"'[^'/]*\d+([-/.])\w+\1\d+[^'/]*'", "a date", said)  # perhaps of birth
        cause = re.sub(r"\w+Path\('(.*?)'\)", r"\1", cause).rstrip(".")
    else:
        cause = "its contents are not what its extension stands for"
    return (
        f"{name} cannot be read as a recording ({cause}). Check that it is whole and that the "
        "files that belong to it lie beside it, or export it as EDF+."
    )
