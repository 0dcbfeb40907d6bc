"""One subject's opened recordings -> labelled trials and background windows."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from s2ijax.config.data import Data
from s2ijax.datasets.alignment import Pair
from s2ijax.datasets.cohort import LabelledRecording, Subject, Windows
from s2ijax.datasets.labelling import Selection, draw_clear, select_events
from s2ijax.errors import InputError
from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.montage import without_outages
from s2ijax.preprocessing.picking import in_slots, keep_channels, recorded

_BACKGROUND_CLEARANCE = 0.25
"""The least time between a background window's centre and a discharge, in seconds."""
_BACKGROUND_STEP = 8
"""Background windows may overlap, but their centres are at least this many samples apart."""


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """A recording and its chosen trials."""

    pair: Pair
    selection: Selection
    continuous: bool = True
    """False for trials that came ready-cut."""

    @property
    def notes(self) -> list[str]:
        notes = self.pair.notes + self.selection.notes()
        if not len(self.selection.centre):
            notes.append(f"{self.pair.scalp.source.name}: left out, as it gives no trial.")
        return notes


def choose_trials(pair: Pair, data: Data) -> Run:
    """Select a recording's trials. A contact that is dead or marked bad in one of them is masked.

    If that would cost most of the contacts, the trials are dropped instead.
    """
    selection = _selected(pair, data)
    ieeg, reach = pair.ieeg, data.n_times // 2 + data.context
    columns = [
        column
        for column, start, stop in ieeg.outages
        if np.any((selection.centre + reach >= start) & (selection.centre - reach < stop))
    ]
    if not columns:
        return Run(pair, selection)
    spoilt = np.compress(ieeg.mix[:, columns].any(axis=1), ieeg.ch_names).tolist()
    good = [name for name in recorded(ieeg) if name not in spoilt]
    if len(good) >= len(spoilt):
        note = f"masked the contacts {', '.join(spoilt)} (dead or marked bad during trials)."
        ieeg = in_slots(keep_channels(ieeg, good), ieeg.ch_names)
        ieeg = dataclasses.replace(ieeg, source=ieeg.source.noting(note))
    else:
        ieeg = without_outages(ieeg, recorded(ieeg))
    pair = dataclasses.replace(pair, ieeg=ieeg).trimmed()
    return Run(pair, _selected(pair, data))


def _selected(pair: Pair, data: Data) -> Selection:
    return select_events(
        pair.marks,
        data.events,
        spans=pair.scalp.spans,
        sfreq=data.sfreq,
        n_times=data.n_times,
        ieeg=pair.ieeg,
    )


def usable_runs(name: str, runs: Sequence[Run], data: Data) -> tuple[list[Run], np.ndarray]:
    """The runs that give trials, and the slots that hold a contact in all of them."""
    # A recording that nobody marked is not known to be free of discharges.
    used = [run for run in runs if len(run.selection.centre)]
    if not used:
        reasons = " ".join(note for run in runs for note in run.selection.notes())
        raise InputError(
            f"{name} has no trials. {reasons or 'Its recordings hold no marks.'} Mark its "
            "discharges in an events table, or leave the subject out."
        )
    mask = np.all([np.isin(data.contacts, recorded(run.pair.ieeg)) for run in used], axis=0)
    if not mask.any():
        raise InputError(
            f"{name} has no contact that is usable in all of its recordings. "
            "Check config.data.contact_table, or leave a recording out."
        )
    return used, mask


def cut_subject(name: str, runs: Sequence[Run], data: Data) -> Subject:
    """Cut the trials and the background windows of one subject's runs."""
    runs, mask = usable_runs(name, runs, data)
    continuous = [run for run in runs if run.continuous]
    room = np.cumsum([0, *(np.diff(run.pair.scalp.spans).sum() for run in continuous)])
    shares = iter(np.diff(data.background * room // max(room[-1], 1)).tolist())
    scalp, ieeg, background = [], [], []
    for run in runs:
        pair, centres = run.pair, run.selection.centre
        extra = _background(run, next(shares), data) if run.continuous else centres[:0]
        # Cut together, so that the file is read and filtered once.
        both = cut_windows(pair.scalp, np.r_[centres, extra], data.n_times, data.context, pair.name)
        scalp.append(both.take(slice(len(centres))))
        background.append(both.take(slice(len(centres), None)))
        ieeg.append(cut_windows(pair.ieeg, centres, data.n_times, data.context, pair.name))
        ieeg[-1].wide[:, ~mask] = 0
    return Subject(
        name,
        joined(scalp),
        joined(ieeg),
        mask,
        np.concatenate([run.selection.label for run in runs]),
        joined(background, aligned=False) if any(map(len, background)) else None,
        tuple(
            LabelledRecording(r.pair.name, r.pair.scalp, r.selection.discharges) for r in continuous
        ),
    )


def _background(run: Run, count: int, data: Data) -> np.ndarray:
    half = data.n_times // 2
    inner = [(start + half, stop - half) for start, stop in run.pair.scalp.spans]
    clearance = max(_BACKGROUND_CLEARANCE, half / data.sfreq)
    return draw_clear(
        count,
        run.selection.avoid,
        dataclasses.replace(data.events, clearance=clearance),
        spans=tuple((start, stop) for start, stop in inner if start < stop),
        sfreq=data.sfreq,
        n_times=_BACKGROUND_STEP,
        taken=run.selection.centre,
    )


def joined(parts: Sequence[Windows], aligned: bool = True) -> Windows:
    """Windows of one shape, one part after another."""
    return Windows(
        np.concatenate([part.wide for part in parts]),
        parts[0].context,
        np.concatenate([part.recording for part in parts]),
        np.concatenate([part.onset for part in parts]),
        aligned,
        parts[0].sfreq,
    )
