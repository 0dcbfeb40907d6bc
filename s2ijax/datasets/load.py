"""A cohort from BIDS, a table, ready-cut trials or the simulator."""

import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import mne
import numpy as np

from s2ijax.config.data import Data
from s2ijax.config.loading import Config, to_settings
from s2ijax.config.schema import update
from s2ijax.config.simulator import Simulator
from s2ijax.datasets import bids, copies
from s2ijax.datasets.alignment import Pair, open_pair
from s2ijax.datasets.cohort import Cohort, Subject
from s2ijax.datasets.cutting import Run, choose_trials, cut_subject, usable_runs
from s2ijax.datasets.listing import list_cohort
from s2ijax.datasets.manifest import Problems, Session, Stored, contact_table
from s2ijax.datasets.precut_trials import epoched_run, from_array
from s2ijax.errors import InputError
from s2ijax.intervals import without
from s2ijax.io.open_file import raw_source
from s2ijax.io.trial_files import read_precut
from s2ijax.parallel import in_order
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.montage import warn
from s2ijax.preprocessing.picking import keep_channels
from s2ijax.simulation.cohort import simulate_subject


class _Covered:
    """The time of each file that a subject's earlier rows use, as a file may be in several."""

    def __init__(self) -> None:
        self._seconds: dict[Path, list[tuple[float, float]]] = {}

    def rest(self, session: Session, pair: Pair) -> Pair:
        """`pair` without that time, so that no trial is cut twice."""
        spans, sfreq = pair.scalp.spans, pair.scalp.sfreq
        first, last = spans[0][0], spans[-1][1]
        files = {
            stored.recording.resolve(): stream.offset
            for stored, stream in ((session.scalp, pair.scalp), (session.ieeg, pair.ieeg))
            if stored and isinstance(stored.recording, Path)
        }
        for file, offset in files.items():
            for times in self._seconds.setdefault(file, []):
                start, stop = (round((time + offset) * sfreq) for time in times)
                spans = without(spans, [(start, stop)])
            self._seconds[file].append((first / sfreq - offset, last / sfreq - offset))
        if not spans:
            raise InputError(
                f"{pair.scalp.source.name} and {pair.ieeg.source.name} cover only time that an "
                "earlier row covers. If they follow it, give the row its offset."
            )
        return dataclasses.replace(
            pair, scalp=dataclasses.replace(pair.scalp, within=spans)
        ).trimmed()


def load_cohort(
    path: str | os.PathLike[str] | None = None, *, config: Config | None = None
) -> Cohort:
    """The trials that a run would read.

    Args:
        path: A BIDS folder, a cohort table or a folder of ready-cut trials, in place of
            `config.data.path`. With neither, the cohort is simulated.
        config: A config, of which `data` and `simulator` are read. None: the defaults.

    Returns:
        Each subject's trials, with the warnings that reading them raised.
    """
    settings = update(to_settings(config), {} if path is None else {"data.path": path})
    return read_cohort(settings.data, settings.simulator)


def read_cohort(data: Data, simulator: Simulator | None = None) -> Cohort:
    """Read the trials at `data.path`, or simulate them if that is empty."""
    kind, notes = cohort_kind(data), list[str]()
    subjects: list[Subject] = []
    if data.path:
        # Every header is checked before any signal is filtered.
        problems = Problems()
        opened = list(open_subjects(data, problems, notes))
        problems.raise_any()
        subjects = [cut_subject(name, runs, data) for name, runs in opened]
        copies.refuse_copied_subjects(subjects)
    else:
        for subject, runs in _cut_simulated(simulator or Simulator(), data):
            notes += [note for run in runs for note in run.notes]
            subjects.append(subject)
    warn(notes)
    shape, band = (data.channels, data.contacts, data.sfreq), (data.l_freq, data.h_freq)
    return Cohort(tuple(subjects), *shape, kind, tuple(notes), band)


def cohort_kind(data: Data) -> str:
    """simulated, semi-synthetic or real."""
    if not data.path:
        if data.kind not in ("auto", "simulated"):
            raise InputError(
                f"config.data.kind is {data.kind}, but with no config.data.path the cohort is "
                "simulated. Give the path, or leave the kind as auto."
            )
        return "simulated"
    return bids.stated_kind(Path(data.path).expanduser()) if data.kind == "auto" else data.kind


def open_subjects(
    data: Data, problems: Problems, notes: list[str]
) -> Iterator[tuple[str, list[Run]]]:
    """Each subject's runs that can be opened. What stops the others is added to `problems`."""
    for name, sessions, assigned in _listed(data, problems, notes):
        runs, covered = [], _Covered()
        for session in sessions:
            with problems.collected():
                runs.append(_run(session, data, assigned, covered))
        notes += [note for run in runs for note in run.notes]
        if len(runs) == len(sessions):
            with problems.collected():
                used, _ = usable_runs(name, runs, data)
                labels = np.concatenate([run.selection.label for run in used])
                if labels.min() == labels.max():
                    notes.append(f"{name}: every trial is {'an IED' if labels[0] else 'non-IED'}.")
        yield name, runs


def paired_recordings(
    data: Data, simulator: Simulator | None = None, notes: list[str] | None = None
) -> dict[str, list[tuple[str, Stream, Stream]]]:
    """Each subject's named scalp and intracranial signals, which need no labels.

    The two signals of a recording have the same spans. Their channels are the subject's own
    electrodes and contacts that are good in all of its recordings, so none is interpolated.
    Warnings are logged, and added to `notes`.
    """
    problems, notes = Problems(), [] if notes is None else notes
    if data.path:
        listed = _listed(data, problems, notes)
    else:
        simulator = simulator or Simulator()
        made = map(_simulation(simulator), range(simulator.subjects))
        listed = ((name, sessions, None) for name, sessions in made)
    subjects = {}
    for name, sessions, assigned in listed:
        pairs, covered = [], _Covered()
        for session in sessions:
            with problems.collected():
                if session.precut:
                    raise InputError(f"{session.precut} holds cut trials. Give whole recordings.")
                pairs.append(covered.rest(session, open_pair(session, data, assigned, True)))
        notes += [note for pair in pairs for note in pair.notes]
        with problems.collected():
            subjects[name] = _on_shared_channels(name, pairs, notes) if pairs else []
    problems.raise_any()
    if data.path:
        scalps = {name: [scalp for _, scalp, _ in subjects[name]] for name in subjects}
        copies.refuse_copies({name: [*map(copies.openings, scalps[name])] for name in scalps})
    warn(notes)
    return subjects


def _on_shared_channels(
    name: str, pairs: Sequence[Pair], notes: list[str]
) -> list[tuple[str, Stream, Stream]]:
    sides = []
    contacts = [pair.ieeg for pair in pairs]
    for streams, least in (([pair.scalp for pair in pairs], 2), (contacts, 1)):
        names = [stream.ch_names for stream in streams]
        shared = [channel for channel in names[0] if all(channel in each for each in names)]
        if len(shared) < least:
            raise InputError(
                f"{name}'s recordings have too few channels in common. Match their names with "
                "config.data.rename, or leave one out."
            )
        if rest := sorted({channel for each in names for channel in each} - {*shared}):
            notes.append(f"{name}: left out {', '.join(rest)}, which some recordings lack.")
        sides.append([keep_channels(stream, shared) for stream in streams])
    return list(zip([pair.name for pair in pairs], *sides, strict=True))


def _listed(
    data: Data, problems: Problems, notes: list[str]
) -> Iterator[tuple[str, list[Session], Mapping[str, str] | None]]:
    """Each subject, its sessions, and its rows of the contact table."""
    sessions = list_cohort(Path(data.path).expanduser(), problems, notes, paired=True)
    names = list(dict.fromkeys(session.subject for session in sessions))
    assigned: Mapping[str, Mapping[str, str]] = {}
    with problems.collected():
        assigned = contact_table(data, names)
    for name in names:
        if data.contact_table and name not in assigned:
            notes.append(f"{name} is not in {data.contact_table}: contacts are matched by name.")
        yield name, [s for s in sessions if s.subject == name], assigned.get(name)


def _run(
    session: Session, data: Data, assigned: Mapping[str, str] | None, covered: _Covered
) -> Run:
    if (path := session.precut) is None:
        return choose_trials(covered.rest(session, open_pair(session, data, assigned)), data)
    cut = read_precut(
        path, data.precut, channels=data.channels, contacts=data.contacts, sfreq=data.sfreq
    )
    scalp = from_array(str(path), cut.scalp, cut.ch_names, cut.sfreq, "scalp")
    ieeg = from_array(str(path), cut.ieeg, cut.contacts, cut.sfreq, "ieeg")
    return epoched_run(session.name, scalp, ieeg, cut.labels, data, assigned)


def _cut_simulated(simulator: Simulator, data: Data) -> list[tuple[Subject, list[Run]]]:
    make = _simulation(simulator)

    def cut(index: int) -> tuple[Subject, list[Run]]:
        name, sessions = make(index)
        runs = [_run(session, data, None, _Covered()) for session in sessions]
        return cut_subject(name, runs, data), runs

    # MNE's calls each set its log level and put it back, which goes wrong in threads.
    with mne.use_log_level("error"):
        return list(in_order(cut, range(simulator.subjects)))


def _simulation(simulator: Simulator) -> Callable[[int], tuple[str, list[Session]]]:
    """Makes a subject's sessions. Their samples are not kept, but simulated again when read."""
    thread = threading.local()  # each keeps the samples of the subject that it read last

    def make(index: int) -> tuple[str, list[Session]]:
        thread.latest = {}
        name, recordings = simulate_subject(simulator, index)
        sessions, samples = list[Session](), []
        while recordings:  # each float64 Raw is freed as soon as it is copied
            run, raw = recordings.pop(0)
            source = dataclasses.replace(
                raw_source(raw, f"{name}, {run}"),
                fetch=functools.partial(fetch, index, len(sessions)),
                finite=True,
            )
            sessions.append(Session(name, run, Stored(source)))
            samples.append(raw.get_data().astype(np.float32))
        thread.latest[index] = samples
        return name, sessions

    def fetch(index: int, run: int, picks: Sequence[int], start: int, stop: int) -> np.ndarray:
        if index not in getattr(thread, "latest", ()):
            make(index)
        return thread.latest[index][run][list(picks), start:stop].astype(float)

    return make
