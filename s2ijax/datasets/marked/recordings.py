"""A marked cohort -> its recordings, each with what is known of it. No signal is kept."""

import dataclasses
import hashlib
from collections import Counter
from pathlib import Path

import numpy as np

from s2ijax.config.data import Data
from s2ijax.datasets.alignment import Opened, open_pair, open_stored
from s2ijax.datasets.labelling import Meaning, label_counts, label_lines
from s2ijax.datasets.listing import list_cohort
from s2ijax.datasets.load import cohort_kind
from s2ijax.datasets.manifest import Problems, Session
from s2ijax.datasets.marked.declarations import Listed, optional_columns, with_declarations
from s2ijax.datasets.marked.digest import digest, is_among
from s2ijax.datasets.marked.truth import Truth, each_once, marked_as
from s2ijax.errors import InputError
from s2ijax.intervals import Stretches, in_order, inside
from s2ijax.io.annotations import Marks
from s2ijax.preprocessing.filtered_stream import Stream
from s2ijax.preprocessing.montage import scalp_stream, warn

TAKEN_FOR = {
    Meaning.DISCHARGE: "Taken for discharges",
    Meaning.NON_DISCHARGE: "Taken for no discharge",
    Meaning.IGNORED: "Taken for doubtful, and not scored",
}


@dataclasses.dataclass(frozen=True, eq=False)
class MarkedRecording:
    """One scalp recording of a marked cohort."""

    session: Session
    name: str
    """The file's stem, with the person in front where two people's files share it."""
    truth: Truth
    holds: bool | None
    """Whether it holds discharges. False is a control, and None is unknown."""
    side: str | None
    reviewed: bool
    """Whether its marks are a review page's export, and so only what a detector proposed."""
    digest: str
    labels: Counter[tuple[Meaning, str]] = dataclasses.field(default_factory=Counter)
    """How each label was read. They may name a person, so they are shown but never stored."""

    @property
    def person(self) -> str:
        return self.session.subject

    @property
    def path(self) -> Path:
        return Path(str(self.session.scalp.recording))


@dataclasses.dataclass(frozen=True, eq=False)
class MarkedCohort:
    recordings: tuple[MarkedRecording, ...]
    kind: str
    """simulated, semi-synthetic or real."""
    notes: tuple[str, ...]
    """What was assumed or left out. They name no folder, as a folder may name a patient."""
    left_out: tuple[MarkedRecording, ...] = ()
    """The recordings of which nothing is known."""

    @property
    def people(self) -> list[str]:
        return list(dict.fromkeys(recording.person for recording in self.recordings))

    def fingerprint(self) -> str:
        """A digest of the recordings and of all that is known of them."""
        whole = hashlib.sha256()
        for one in self.recordings:
            truth = dataclasses.astuple(one.truth)
            known = [np.round(part, 6).tolist() for part in truth[:-1]]
            whole.update(repr((one.person, one.digest, one.holds, one.side, truth[-1])).encode())
            whole.update(repr(known).encode())
        return whole.hexdigest()


def read_marked(data: Data, same_mark: float) -> MarkedCohort:
    """Check every recording of a cohort and read its marks.

    Args:
        data: The cohort's `path`, how its labels are read, and the channels that a model needs.
        same_mark: Marks within this many seconds are one event.

    Returns:
        The recordings of which anything is known. One error holds every problem found.
    """
    root, problems, notes = Path(data.path).expanduser(), Problems(), list[str]()
    listed = with_declarations(root, list_cohort(root, problems, notes, paired=False), problems)
    stems = Counter(entry.session.name for entry in listed)
    recordings, left_out = list[MarkedRecording](), []
    for entry in listed:
        session, remarks = entry.session, list[str]()
        name = session.name if stems[session.name] == 1 else f"{session.subject}/{session.name}"
        with problems.collected():
            recording, _ = read_recording(entry, name, data, same_mark, remarks)
            if recording.holds is None and not len(recording.truth.rejected):
                left_out.append(recording)
                remarks.append(
                    "left out, as it has no marks and no declaration. If it is free of "
                    "discharges, write no in a column headed discharges."
                )
            else:
                remarks += _copies(recording, recordings)
                recordings.append(recording)
        notes += [f"{name}: {remark}" for remark in remarks]
    problems.raise_any()
    labels = sum((recording.labels for recording in recordings), Counter[tuple[Meaning, str]]())
    warn([*notes, *label_lines(labels, TAKEN_FOR)])
    if not recordings:
        raise InputError(
            f"Nothing is known of any recording in {root}. Give each its marks under events, or "
            "yes or no in a column headed discharges."
        )
    return MarkedCohort(tuple(recordings), cohort_kind(data), tuple(notes), tuple(left_out))


def open_marked(session: Session, data: Data) -> Stream:
    """The scalp signal of a recording that `read_marked` has checked. It logs no warning."""
    return _opened(session, data)[1]


def _opened(session: Session, data: Data) -> tuple[Opened, Stream]:
    problems = Problems()
    opened = open_stored(session.scalp, data, problems)
    problems.raise_any()
    assert opened
    data = dataclasses.replace(data, unit=session.scalp.unit or data.unit)
    return opened, scalp_stream(opened.source, data)


def _copies(recording: MarkedRecording, earlier: list[MarkedRecording]) -> list[str]:
    return [
        f"seems to be a copy of {other.name}, which is listed under another person."
        for other in earlier
        if other.person != recording.person and is_among(recording.digest, [other.digest])
    ][:1]


def read_recording(
    entry: Listed, name: str, data: Data, same_mark: float, notes: list[str]
) -> tuple[MarkedRecording, Stream]:
    """Read a listed recording's marks, and open its scalp. `notes` gains what was assumed."""
    session, events = entry.session, entry.session.scalp.events
    opened, stream = _opened(session, data)
    if not stream.spans:
        raise InputError(f"{opened.source.name} has no time that is not marked bad. Leave it out.")
    spans, marks, patient = stream.spans, opened.marks, opened.source.patient
    unlabelled = marks.source == str(events) and marks.text and not any(marks.text)
    if events and unlabelled and _holds_times_and_channels_alone(events):
        notes.append("its marks have no labels, so each is taken for a discharge.")
        marks = dataclasses.replace(marks, text=("IED",) * len(marks.text))
    said = _meanings(marks, data)
    if marks.source != str(events) and Meaning.DISCHARGE in said:
        notes.append("its marks are the file's own annotations.")
    if _marks_may_be_intracranial(entry, said):
        pair = open_pair(session, data, as_recorded=True)
        if Meaning.DISCHARGE in (paired := _meanings(pair.marks, data)):
            spans, marks, said = pair.scalp.spans, pair.marks, paired
            patient += f" {pair.ieeg.source.patient}"
    if unmatched := int(np.sum(said == Meaning.UNMATCHED)):
        # The labels are not quoted, as an annotation may name the patient.
        notes.append(
            f"{unmatched} mark(s) match no pattern. If they are discharges, set "
            "config.data.events.discharge, or config.data.events.label_column."
        )

    usable = np.array(spans) / stream.sfreq
    every = np.stack([marks.onset, marks.onset + marks.duration], axis=1)
    discharges = _discharges(every[said == Meaning.DISCHARGE], usable, same_mark, notes)
    _check_declaration(entry, len(discharges), marks.source)
    holds = True if len(discharges) else entry.discharges
    # A review judges only what was proposed, and Temple's corpus marks only clear examples.
    selective, reviewed = bool(marks.made_by), marks.made_by == "review"
    if entry.complete is None:
        complete = holds is False or (len(discharges) > 0 and not selective)
    else:
        complete = entry.complete or holds is False
    if complete and not len(discharges):
        holds = False
    if selective and not complete and entry.complete is None:
        notes.append(
            "its unmarked time is taken to be unknown. If every discharge in it is marked, write "
            "yes in a column headed complete."
        )
    rejected = every[said == Meaning.NON_DISCHARGE]
    rejected = each_once(rejected[inside(rejected.mean(axis=1), usable)], same_mark)
    # A declaration that there is no discharge settles every doubt.
    doubtful = in_order(every[(said == Meaning.IGNORED) & (holds is not False)])
    truth = Truth(usable, discharges, rejected, doubtful, complete)
    side = entry.side if holds else None
    labels = label_counts(zip(said.tolist(), marks.text, strict=True), patient)
    return MarkedRecording(
        session, name, truth, holds, side, reviewed, digest(stream), labels
    ), stream


def _holds_times_and_channels_alone(path: Path) -> bool:
    table = optional_columns(path, {"channel": ("channels", "electrode", "derivation")})
    lengths = ("duration", "end", "stop")
    return sum(not heading.casefold().startswith(lengths) for heading in table.others) == 1


def _meanings(marks: Marks, data: Data) -> np.ndarray:
    by_text = {text: marked_as(text, data.events) for text in set(marks.text)}
    return np.array([by_text[text] for text in marks.text], int)


def _marks_may_be_intracranial(entry: Listed, said: np.ndarray) -> bool:
    scalp, ieeg = entry.session.scalp, entry.session.ieeg
    return ieeg is not None and ieeg.recording != scalp.recording and Meaning.DISCHARGE not in said


def _discharges(
    marks: Stretches, usable: Stretches, same_mark: float, notes: list[str]
) -> Stretches:
    distinct = each_once(marks, same_mark)
    if len(distinct) < len(marks):
        notes.append(f"{len(marks)} marks of discharges are {len(distinct)} without their repeats.")
    recorded = inside(distinct.mean(axis=1), usable)
    if not recorded.all():
        notes.append(
            f"dropped {np.sum(~recorded)} discharge(s) in a gap, in a bad stretch or outside it."
        )
    if len(distinct) >= 5 and np.all(distinct % 1 == 0) and not np.diff(distinct).any():
        notes.append(
            "every discharge is marked on a whole second. If the times were rounded, set "
            "config.evaluate.tolerance to 1."
        )
    return distinct[recorded]


def _check_declaration(entry: Listed, marked: int, source: str) -> None:
    recording = entry.session.scalp.recording
    if marked and entry.discharges is False:
        raise InputError(
            f"{recording} is declared free of discharges, but {source} marks {marked}. Correct "
            "one of the two."
        )
    if not marked and entry.discharges and entry.complete:
        raise InputError(
            f"{recording} is declared to hold discharges and to be completely marked, but none is "
            "marked. Give its marks, or leave complete empty."
        )
