"""Any page of a scan's own recording: all its channels, at their own rates, as a reader filters."""

import contextlib
import dataclasses
import glob
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.signal
import scipy.sparse
from jaxtyping import Float

from s2ijax.config.data import Data
from s2ijax.datasets.privacy import blanked
from s2ijax.errors import InputError
from s2ijax.files import readable
from s2ijax.io.archive import list_recordings, recording_digest
from s2ijax.io.clock import Pause
from s2ijax.io.raw_source import Source, first_sample, stored_range
from s2ijax.io.units import MICROVOLTS, to_microvolts, unit_name
from s2ijax.preprocessing import caps
from s2ijax.preprocessing.channel_names import electrode, is_electrode, montage_names
from s2ijax.preprocessing.derivations import derive, find_links
from s2ijax.preprocessing.montage import open_recording
from s2ijax.preprocessing.quality import probe
from s2ijax.preprocessing.scalp import recorded_electrodes
from s2ijax.review import places
from s2ijax.review.montages import head_map, montages
from s2ijax.review.stored import StoredScan

_NOTCH_HERTZ = 2.0
"""The notch's width."""
_SETTLED = 6
"""A filter is run for this many of its time constants before the page starts."""


class Filters(NamedTuple):
    """Frequencies in Hz. 0 is off, and so is one that a channel's rate cannot hold."""

    highpass: float = 0.0
    lowpass: float = 0.0
    notch: float = 0.0

    @property
    def reach(self) -> float:
        """The seconds beside a page that change it."""
        return max(1.0, _SETTLED / (2 * math.pi * self.highpass) if self.highpass else 0.0)

    def __call__(self, values: Float[np.ndarray, "channels time"], sfreq: float) -> np.ndarray:
        """The high-pass is an EEG machine's time constant. The others delay no peak."""
        high, low, notch = (hertz if hertz < sfreq / 2 else 0 for hertz in self)
        lost = ~np.isfinite(values)
        for row in np.flatnonzero(lost.any(axis=1)):
            known = np.flatnonzero(~lost[row])
            every = np.arange(values.shape[1])
            values[row] = np.interp(every, known, values[row, known]) if len(known) else 0
        if high:
            # Starting from the level nearby spares the filter the step of an electrode's offset.
            level = values[:, : math.ceil(sfreq / high / 2)].mean(axis=1, keepdims=True)
            values = scipy.signal.lfilter(
                *scipy.signal.butter(1, high, "high", fs=sfreq), values - level
            )
        sections = [scipy.signal.butter(2, low, fs=sfreq)] if low else []
        sections += [scipy.signal.iirnotch(notch, notch / _NOTCH_HERTZ, sfreq)] if notch else []
        for b, a in sections:
            values = scipy.signal.filtfilt(b, a, values, padlen=min(values.shape[1] - 1, 9))
        return np.where(lost, np.nan, values)


class Sheet(NamedTuple):
    """Channels between two times, with NaN where the file has nothing."""

    first: int
    """The number of the first sample, counted from the recording's start."""
    sfreq: float
    values: Float[np.ndarray, "channels time"]


def read_sheet(
    source: Source, picks: Sequence[int], start: float, stop: float, filters: Filters
) -> Sheet:
    """Stored channels that share a rate. No filter reaches across a gap or a pause."""
    sfreq = source.channels[picks[0]].sfreq
    first, last = math.floor(start * sfreq), math.ceil(stop * sfreq) + 1
    values, margin = np.full((len(picks), last - first), np.nan), math.ceil(filters.reach * sfreq)
    for piece in (p for p in source.pieces if p.start <= stop and p.stop >= start):
        begin, end = stored_range(piece, sfreq)
        lag = first_sample(piece.start, sfreq) - begin
        low, high = max(first - lag, begin), min(last - lag, end)
        if low < high:
            begin, end = max(low - margin, begin), min(high + math.ceil(sfreq), end)
            filtered = filters(source.fetch(picks, begin, end), sfreq)
            values[:, low + lag - first : high + lag - first] = filtered[
                :, low - begin : high - begin
            ]
    return Sheet(first, sfreq, values)


@dataclasses.dataclass(frozen=True, eq=False)
class Original:
    """The file that was scanned. Nothing in it is mended, interpolated or left out."""

    path: Path
    source: Source
    names: tuple[str, ...]
    """The scalp electrodes."""
    picks: tuple[int, ...]
    mix: Float[np.ndarray, "names picks"]
    """From the picks in µV to the electrodes."""
    gains: Float[np.ndarray, " channels"]
    """From each channel's fetched values to µV, or to its own unit if it is no voltage."""
    sound: tuple[bool, ...]
    """Which electrodes enter the average and the map: not those that the scan found faulty."""

    @classmethod
    def open(cls, path: Path, scan: StoredScan) -> "Original":
        data = scan.settings
        pauses = (Pause(at, math.nan) for at, _ in scan.data["pauses"])
        source = open_recording(path, data, whole=True).paused(pauses)
        named = caps.with_cap(source, data, ())
        wanted = recorded_electrodes(named, data, ()) or data.channels
        derived = derive(find_links(named, wanted, ()), wanted)
        names, picks, mix = derived.names, derived.picks, derived.matrix
        if not picks:
            raise InputError(f"{readable(path)} has no scalp channel. Check that it is whole.")
        rows = (row for chain in scan.data["montages"]["Average"] for row in chain)
        faulty = {electrode(row["label"][:-1]) for row in rows if row["label"].endswith("*")}
        sound = [electrode(name) not in faulty for name in names]
        stated = (e for e in map(electrode, (data.reference, named.reference)) if is_electrode(e))
        zero, referential = next(stated, ""), np.count_nonzero(mix) == len(picks)
        if referential and zero in montage_names() and zero not in map(electrode, names):
            names, mix = (*names, montage_names()[zero]), np.vstack([mix, np.zeros(len(picks))])
            sound.append(True)
        return cls(path, source, names, picks, mix, _gains(source, picks, data), tuple(sound))

    @property
    def sfreq(self) -> float:
        """The rate of the fastest electrode."""
        return max(self.source.channels[pick].sfreq for pick in self.picks)

    def layout(self) -> dict[str, Any]:
        """What takes the place of the model's view of the recording, in the page's data."""
        source, marks = self.source, self.source.marks
        labels = [
            name if ok else f"{name}*" for name, ok in zip(self.names, self.sound, strict=True)
        ]
        texts = {text: blanked(text, source.patient) for text in set(marks.text)}
        notes = zip(marks.onset.tolist(), marks.duration.tolist(), marks.text, strict=True)
        return {
            "channels": self.names,
            "sfreq": self.sfreq,
            "montages": montages(self.names, labels),
            "head": head_map([label.replace("*", "?") for label in labels]),
            "stored": [
                {
                    "label": channel.name,
                    "sfreq": channel.sfreq,
                    "unit": "µV" if _is_voltage(source, index, self.picks) else channel.unit,
                    "ecg": channel.is_ecg,
                }
                for index, channel in enumerate(source.channels)
            ],
            "annotations": sorted((onset, length, texts[text]) for onset, length, text in notes),
        }

    def electrodes(self, start: float, stop: float, filters: Filters) -> Sheet:
        """The scalp in µV, on the average of its sound electrodes."""
        sfreq = self.sfreq
        samples = np.arange(math.floor(start * sfreq), math.ceil(stop * sfreq) + 1)
        values = np.empty((len(self.picks), len(samples)))
        for rate, rows in self.source.rows_by_rate(self.picks).items():
            picks = [self.picks[row] for row in rows]
            first, _, read = read_sheet(self.source, picks, start, stop, filters)
            if rate != sfreq:
                times = (first + np.arange(read.shape[1])) / rate
                read = np.array([np.interp(samples / sfreq, times, row) for row in read])
            values[rows] = self.gains[picks, None] * read
        # A sparse product keeps one channel's NaN from the electrodes that do not need it.
        values = scipy.sparse.csr_array(self.mix) @ values
        counted = np.isfinite(values) & np.array(self.sound)[:, None]
        values -= np.sum(values, axis=0, where=counted) / np.maximum(counted.sum(axis=0), 1)
        return Sheet(int(samples[0]), sfreq, values)

    def channel(self, index: int, start: float, stop: float, filters: Filters) -> Sheet:
        """One channel as it was recorded. Only voltages are filtered."""
        filters = filters if _is_voltage(self.source, index, self.picks) else Filters()
        sheet = read_sheet(self.source, [index], start, stop, filters)
        return sheet._replace(values=self.gains[index] * sheet.values)


def _gains(source: Source, scalp: Sequence[int], data: Data) -> Float[np.ndarray, " channels"]:
    """A unit or a sign that is wrong for the scalp is as wrong for the file's other voltages."""
    channels = [source.channels[pick] for pick in scalp]
    factors, _ = to_microvolts(channels, np.median(probe(source, scalp), axis=0), data.unit, "")
    units = {c.unit: MICROVOLTS.get(unit_name(c.unit), 1.0) for c in source.channels}
    units |= {c.unit: factor / c.gain for c, factor in zip(channels, factors, strict=True)}
    gains = np.array([channel.gain * units[channel.unit] for channel in source.channels])
    if data.polarity == "inverted":
        gains[[_is_voltage(source, index, scalp) for index in range(len(gains))]] *= -1
    return gains


def _is_voltage(source: Source, index: int, scalp: Sequence[int]) -> bool:
    channel = source.channels[index]
    return bool(unit_name(channel.unit)) or channel.is_ecg or index in scalp


def locate(scan: StoredScan) -> Path | None:
    """The recording: where it was last seen, or else under its name beside the scan's folder."""
    beside = scan.out.parent.glob(f"{glob.escape(scan.stem.name)}.*")
    return _first_match([*filter(None, [places.recall(scan.digest)]), *beside], scan.digest)


def relocate(scan: StoredScan, place: str) -> None:
    """Take the recording's new place: the file itself, or a folder that holds it."""
    path = Path(place.strip())
    with contextlib.suppress(RuntimeError):  # There is no such user.
        path = path.expanduser()
    if not place.strip() or not path.exists():
        raise InputError(f"'{place}' does not exist where the viewer runs. Give the whole path.")
    found = _first_match([listed.path for listed in list_recordings([path])[0]], scan.digest)
    if not found:
        raise InputError(
            f"{readable(path)} does not hold the recording that was scanned: the content differs. "
            "Give the same file, unedited and with its sidecars."
        )
    places.remember(scan.digest, found)


def _first_match(paths: Sequence[Path], digest: str) -> Path | None:
    for path in paths:
        with contextlib.suppress(OSError, InputError):
            if recording_digest(path) == digest:
                return path
    return None
