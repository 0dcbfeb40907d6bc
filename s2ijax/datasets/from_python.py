"""Subjects and cohorts from MNE objects and NumPy arrays."""

import dataclasses
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np

from s2ijax.config.data import KINDS, Data
from s2ijax.config.loading import Config, to_settings
from s2ijax.datasets.alignment import open_pair
from s2ijax.datasets.cohort import Cohort, Subject
from s2ijax.datasets.copies import refuse_copied_subjects
from s2ijax.datasets.cutting import Run, choose_trials, cut_subject
from s2ijax.datasets.manifest import Session, Stored, contact_table
from s2ijax.datasets.precut_trials import (
    Epoched,
    epoched_run,
    from_array,
    from_epochs,
    label_texts,
)
from s2ijax.errors import InputError, suggest
from s2ijax.io.annotations import Marks
from s2ijax.io.open_file import Readable, open_source
from s2ijax.io.raw_source import Channel, Piece, Source, check_size
from s2ijax.preprocessing.montage import warn

Signals: TypeAlias = Readable | mne.BaseEpochs | np.ndarray


def make_subject(
    name: str,
    scalp: Signals | list[Signals],
    ieeg: Signals | list[Signals] | None = None,
    *,
    labels: Any = None,
    onsets: Any = None,
    ch_names: Sequence[str] | None = None,
    contacts: Sequence[str] | None = None,
    sfreq: float | None = None,
    slots: Mapping[str, str] | None = None,
    config: Config | None = None,
) -> Subject:
    """One subject's trials, preprocessed as files are. The inputs are never changed.

    Args:
        name: The subject's name in every output.
        scalp: A path, an MNE Raw or Epochs, or an array in µV, either (channels, time) or
            (trials, channels, time). A list gives several recordings; `ieeg`, `labels` and `onsets`
            are then lists too.
        ieeg: The intracranial signal, likewise. None: `scalp` holds both.
        labels: 1, 0 or text for each trial or onset. None: the Epochs' event names, or the
            recording's annotations, or a discharge at each onset.
        onsets: For continuous signals, the events' times in seconds from the scalp's start.
        ch_names: The channels of a `scalp` array.
        contacts: The channels of an `ieeg` array.
        sfreq: The arrays' sampling rate.
        slots: The contact in each of `config.data.contacts`. None: they have the same names.
        config: A config, of which `data` is read. None: the defaults.

    Returns:
        The subject, for `make_cohort`.
    """
    name, data = str(name), to_settings(config).data
    for slot in slots or ():
        if slot not in data.contacts:
            raise InputError(f"'{slot}' is not a slot. {suggest(slot, data.contacts)}")
    assigned = slots or contact_table(data, [name]).get(name)
    given: list[Any] = [scalp, ieeg, labels, onsets]
    if isinstance(scalp, list):
        given = [[None] * len(scalp) if values is None else values for values in given]
        if not all(isinstance(values, list) and len(values) == len(scalp) for values in given):
            raise InputError(f"{name}: give ieeg, labels and onsets as lists as long as scalp.")
    runs = []
    recordings = zip(*given, strict=True) if isinstance(scalp, list) else [given]
    for number, (outer, inner, run_labels, run_onsets) in enumerate(recordings, 1):
        run = f"run-{number}"
        first = _converted(f"{name}, {run}, scalp", outer, ch_names, sfreq, "")
        second = None
        if inner is not None and inner is not outer:
            second = _converted(f"{name}, {run}, ieeg", inner, contacts, sfreq, "ieeg")
        if isinstance(first, Epoched) and not isinstance(second, Source):
            run_labels = _epoch_labels(first.name, outer, inner, run_labels)
            runs.append(epoched_run(run, first, second or first, run_labels, data, assigned))
        elif isinstance(first, Source) and not isinstance(second, Epoched):
            apart = _stored(inner, second) if second else None
            session = Session(name, run, _stored(outer, first), apart)
            runs.append(_run(session, run_labels, run_onsets, data, assigned))
        else:
            raise InputError(f"{name}: give scalp and ieeg both as trials, or both continuous.")
    warn([note for run in runs for note in run.notes])
    return cut_subject(name, runs, data)


def make_cohort(
    subjects: Sequence[Subject], *, kind: str = "real", config: Config | None = None
) -> Cohort:
    """Gather subjects that were made with the same `config`.

    Args:
        subjects: What `make_subject` returned. No two may share a name or a signal.
        kind: Stated on every output: simulated, semi-synthetic or real.
        config: The config that the subjects were made with. None: the defaults.

    Returns:
        The cohort, to pass to `run`, `fit` or `sweep`.
    """
    data = to_settings(config).data
    kind = kind if data.kind == "auto" else data.kind
    if kind not in KINDS:
        raise InputError(f"A cohort's kind cannot be '{kind}'. {suggest(kind, KINDS)}")
    if not subjects:
        raise InputError("The cohort has no subjects. Make some with make_subject.")
    width = data.n_times + 2 * data.context
    names = Counter(subject.name for subject in subjects)
    for subject in subjects:
        if names[subject.name] > 1:
            raise InputError(
                f"Two subjects are named {subject.name}. Rename one, or give make_subject a list "
                "of that person's recordings."
            )
        shapes = subject.scalp.wide.shape[1:], subject.ieeg.wide.shape[1:]
        if shapes != ((len(data.channels), width), (len(data.contacts), width)):
            raise InputError(f"{subject.name} was made with other settings. Pass the same config.")
    refuse_copied_subjects(subjects)
    band = data.l_freq, data.h_freq
    return Cohort(tuple(subjects), data.channels, data.contacts, data.sfreq, kind, (), band)


def _converted(
    name: str, signal: Signals, ch_names: Sequence[str] | None, sfreq: float | None, kind: str
) -> Source | Epoched:
    if isinstance(signal, mne.BaseEpochs):
        return from_epochs(name, signal)
    if not isinstance(signal, np.ndarray):
        source = open_source(signal)
        return source if isinstance(signal, str | os.PathLike) else _renamed(source, name)
    if ch_names is None or sfreq is None:
        key = "contacts" if kind else "ch_names"
        raise InputError(f"{name} is an array, so it needs `sfreq` and its channels in `{key}`.")
    check_size(name, len(ch_names), sfreq)
    if signal.ndim != 2:
        return from_array(name, signal, ch_names, sfreq, kind)
    if len(signal) != len(ch_names) or not signal.size:
        raise InputError(
            f"{name} has shape {signal.shape}, and {len(ch_names)} channel names. "
            "Give it as (channels, time), with a name for each channel."
        )
    duration = signal.shape[1] / sfreq
    return Source(
        name,
        tuple(Channel(channel, sfreq, "uV", kind=kind) for channel in ch_names),
        (Piece(0.0, duration),),
        duration,
        lambda picks, start, stop: signal[list(picks), start:stop].astype(float),
        Marks(name, np.zeros(0), np.zeros(0), ()),
    )


def _renamed(source: Source, name: str) -> Source:
    return dataclasses.replace(
        source, name=name, marks=dataclasses.replace(source.marks, source=name)
    )


def _epoch_labels(name: str, scalp: Any, ieeg: Any, labels: Any) -> Any:
    if isinstance(scalp, mne.BaseEpochs):
        if isinstance(ieeg, mne.BaseEpochs) and not np.array_equal(scalp.selection, ieeg.selection):
            raise InputError(
                f"{name}: other epochs were dropped from it than from the intracranial ones. "
                "Keep the same in both, as their `selection` shows."
            )
        if labels is None:
            names = {code: text for text, code in scalp.event_id.items()}
            return [names[code] for code in scalp.events[:, 2]]
    if labels is None:
        raise InputError(f"{name} is an array of trials, so it needs `labels`.")
    return labels


def _stored(given: Signals, source: Source) -> Stored:
    """A file keeps its BIDS sidecars."""
    stored = Stored.at(Path(given)) if isinstance(given, str | os.PathLike) else Stored(source)
    return dataclasses.replace(stored, recording=source)


def _run(
    session: Session, labels: Any, onsets: Any, data: Data, assigned: Mapping[str, str] | None
) -> Run:
    pair = open_pair(session, data, assigned)
    name = pair.scalp.source.name
    if onsets is None and labels is None:
        return choose_trials(pair, data)
    times = np.ravel(np.asarray(onsets, dtype=float))
    texts, events = label_texts(np.ones(len(times)) if labels is None else labels, data.events)
    if len(times) != len(texts) or not np.isfinite(times).all():
        raise InputError(f"{name}: give `onsets` in seconds, one for each label.")
    marks = Marks(name, times, np.zeros(len(times)), texts)
    return choose_trials(
        dataclasses.replace(pair, marks=marks), dataclasses.replace(data, events=events)
    )
