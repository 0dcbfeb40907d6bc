"""What would be read from a file or cohort, and every problem with it."""

import contextlib
import dataclasses
import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from s2ijax.config.data import SCALP_CHANNELS, Data
from s2ijax.config.evaluate import Evaluate
from s2ijax.config.finder import ELECTRODES
from s2ijax.datasets import bids, copies
from s2ijax.datasets.alignment import find_slots, open_stored
from s2ijax.datasets.cutting import Run
from s2ijax.datasets.labelling import Meaning, Selection, label_counts, label_lines, select_events
from s2ijax.datasets.listing import list_cohort
from s2ijax.datasets.load import cohort_kind, open_subjects
from s2ijax.datasets.manifest import Problems, Session, Stored
from s2ijax.datasets.marked.declarations import with_declarations
from s2ijax.datasets.marked.recordings import TAKEN_FOR, MarkedRecording, read_recording
from s2ijax.errors import InputError
from s2ijax.io import tables
from s2ijax.io.archive import FOLDER_SUFFIXES, list_recordings
from s2ijax.io.raw_source import Source
from s2ijax.io.trial_files import PRECUT_SUFFIXES
from s2ijax.io.vendors import emotiv
from s2ijax.preprocessing.electrodes import open_ecg, open_electrodes
from s2ijax.preprocessing.filtered_stream import Stream, cut_windows
from s2ijax.preprocessing.montage import contact_stream, open_recording, open_scalp
from s2ijax.preprocessing.picking import recorded
from s2ijax.preprocessing.scalp import scalp_stream

_GAPS_SHOWN = 5
_TRIALS_COMPARED = 6
_READINGS = {
    Meaning.DISCHARGE: "read as IED",
    Meaning.NON_DISCHARGE: "read as non-IED",
    Meaning.IGNORED: "ignored",
    Meaning.BAD: "read as bad",
    Meaning.UNMATCHED: "unmatched",
}


@dataclasses.dataclass(frozen=True)
class Inspection:
    """The report that `s2ijax inspect` prints."""

    lines: tuple[str, ...]
    warnings: tuple[str, ...]
    problems: tuple[str, ...]
    """What would stop a scan or a run."""

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def text(self) -> str:
        lines = list(self.lines)
        for title, items in (("Warnings", self.warnings), ("Problems", self.problems)):
            lines += ["", f"{title}: {len(items) or 'none'}", *(f"  - {item}" for item in items)]
        # Labels come from files, and must not drive the terminal.
        printable = ("".join(c if c.isprintable() else "?" for c in line) for line in lines)
        return "\n".join(printable).strip()


def inspect(
    path: str | os.PathLike[str], data: Data | None = None, paired: bool | None = None
) -> Inspection:
    """Open a recording, a folder or a cohort as the commands would.

    Args:
        path: What to open.
        data: How to read it.
        paired: Read it as a study does, but only its first few trials. False reads the scalp alone,
            as `detect`, `evaluate` and `tune` do. None: by whether it has intracranial contacts.

    Returns:
        The report.
    """
    path = Path(path).expanduser()
    data = dataclasses.replace(data or Data(), path=str(path))
    problems, notes, lines = Problems(), list[str](), list[str]()
    is_folder = path.is_dir() and path.suffix.lower() not in FOLDER_SUFFIXES
    with problems.collected():
        is_list = path.suffix.lower() in (*tables.SUFFIXES, *PRECUT_SUFFIXES)
        if not is_folder and (not is_list or emotiv.is_emotiv(path)):
            _recording(path, data, paired, lines, notes, problems)
        elif is_folder and not paired and (found := _loose_recordings(path)):
            _archive(found, _scanned(data), lines, notes, problems)
        elif not (_is_paired(path, data) if paired is None else paired):
            _marked_cohort(path, _scanned(data), lines, notes, problems)
        else:
            _cohort(data, lines, notes, problems)
            if problems and not paired:
                lines += [
                    "",
                    "It was read as a study would. For its scalp alone, add --config=tune.",
                ]
    return Inspection(tuple(lines), tuple(dict.fromkeys(notes)), tuple(problems))


def _scanned(data: Data) -> Data:
    """With the electrodes that the shipped model reads, unless the user has chosen others."""
    return (
        dataclasses.replace(data, channels=ELECTRODES) if data.channels == SCALP_CHANNELS else data
    )


def _loose_recordings(folder: Path) -> list[Path]:
    """The recordings in a folder that is neither BIDS nor one of ready-cut trials."""
    precut = [file.suffix.lower() in PRECUT_SUFFIXES for file in folder.glob("[!.]*")]
    if bids.is_bids(folder) or sum(precut) > len(precut) / 2:
        return []
    return [each.path for each in list_recordings([folder])[0]]


def _is_paired(path: Path, data: Data) -> bool:
    try:
        sessions = list_cohort(path, Problems(), [], paired=False)
    except InputError:  # Ready-cut trials, or no cohort at all.
        return not bids.is_bids(path)

    def has_contacts(session: Session) -> bool:
        if session.ieeg and session.ieeg.recording != session.scalp.recording:
            return True
        with contextlib.suppress(InputError):
            source = open_recording(session.scalp.recording, data)
            slots = find_slots(source, data, None, as_recorded=False, one_file=True).values()
            return any(c.kind == "ieeg" for c in source.channels) or set(slots) != {None}
        return False

    return bool(data.contact_table) or any(map(has_contacts, sessions))


def _archive(
    paths: list[Path], data: Data, lines: list[str], notes: list[str], problems: Problems
) -> None:
    lines += [f"{data.path}: {len(paths)} recording(s), of which `detect` reads", ""]
    for path in paths:
        with problems.collected():
            stream = open_scalp(path, data, quiet=True)
            lines.append(f"  {path.relative_to(data.path)}: {_signal(stream, True)}")
            notes += stream.notes


def _marked_cohort(
    path: Path, data: Data, lines: list[str], notes: list[str], problems: Problems
) -> None:
    listed = with_declarations(path, list_cohort(path, problems, notes, paired=False), problems)
    people, shown = {entry.session.subject for entry in listed}, ""
    lines.append(
        f"{path} ({cohort_kind(data)}): {len(people)} subject(s), {len(listed)} scalp "
        "recording(s), as `detect`, `evaluate` and `tune` read them"
    )
    for entry in listed:
        name, remarks = f"{entry.session.subject}/{entry.session.name}", list[str]()
        with problems.collected():
            recording, stream = read_recording(entry, name, data, Evaluate().same_mark, remarks)
            lines += ["", f"{name}: {_known(recording)}", f"  scalp {_signal(stream, True)}"]
            lines += [f"        {_matches(stream)}"] * (shown != _matches(stream))
            titles = TAKEN_FOR | {Meaning.UNMATCHED: "Unmatched"}
            lines += [f"  {line}" for line in label_lines(recording.labels, titles)]
            notes += [*stream.notes, *(f"{name}: {remark}" for remark in remarks)]
            shown = _matches(stream)


def _known(recording: MarkedRecording) -> str:
    truth = recording.truth
    if count := len(truth.discharges):
        return f"{count} discharge(s), and {'no others' if truth.complete else 'perhaps others'}"
    if recording.holds is not None:
        return "holds discharges, which are not marked" if recording.holds else "no discharges"
    if len(truth.rejected):
        return f"{len(truth.rejected)} mark(s) of no discharge"
    return "no marks and no declaration, so it can be scanned but not scored"


def _cohort(data: Data, lines: list[str], notes: list[str], problems: Problems) -> None:
    subjects, selections, shown = 0, list[Selection](), dict[str, str]()
    cuts: dict[str, list[copies.Cuts]] = {}
    for name, runs in open_subjects(data, problems, notes):
        with problems.collected():
            cuts[name] = [part for run in runs for part in _first_cuts(run, data)]
        subjects += 1
        selections += [run.selection for run in runs]
        lines += ["", f"{name}: {_trials(run.selection for run in runs)}"]
        for run in runs:
            lines.append(f"  {run.pair.name}: {_trials([run.selection])}")
            sources = (run.pair.scalp.source, run.pair.ieeg.source)
            lines += [f"    {line}" for line in _labels(run.selection, *sources)]
            for role, stream in (("scalp", run.pair.scalp), ("ieeg", run.pair.ieeg)):
                lines.append(f"    {role:5} {_signal(stream, run.continuous)}")
                # A match is spelt out where it differs from the recording before.
                if shown.get(role) != (matches := _matches(stream)):
                    lines.append(f"          {matches}")
                shown[role] = matches
    with problems.collected():
        copies.refuse_copies(cuts)
    kind = "kind unknown"
    with problems.collected():
        kind = cohort_kind(data)
    lines[:0] = [f"{data.path} ({kind}): {subjects} subject(s), {_trials(selections)}"]


def _first_cuts(run: Run, data: Data) -> list[copies.Cuts]:
    """Enough of a recording to recognise a copy of it."""
    centres = run.selection.centre[:_TRIALS_COMPARED]
    if not len(centres):
        return []
    trials = [
        cut_windows(side, centres, data.n_times).trials for side in (run.pair.scalp, run.pair.ieeg)
    ]
    return [*trials, copies.openings(run.pair.scalp)]


def _recording(
    path: Path,
    data: Data,
    paired: bool | None,
    lines: list[str],
    notes: list[str],
    problems: Problems,
) -> None:
    opened = open_stored(Stored.at(path), data, problems)
    if opened is None:
        return
    source, streams = opened.source, {}
    notes += source.notes
    lines.append(f"{path}: {len(source.channels)} channel(s), {_time(source)}")
    slots = dict(find_slots(source, data, None, as_recorded=False, one_file=True))
    taken = [index for index in slots.values() if index is not None and paired is not False]
    data = data if taken or paired else _scanned(data)
    with problems.collected():
        streams["scalp"] = scalp_stream(source, data, taken)
    with problems.collected():
        if taken:
            streams["ieeg"] = contact_stream(source, slots, data)

    uses: dict[int, str] = {}
    for role, stream in streams.items():
        notes += stream.notes
        for pick in stream.picks:
            rows = zip(stream.ch_names, stream.origins, strict=True)
            label = source.channels[pick].name
            names = [name for name, origin in rows if origin == label]
            uses[pick] = f"{role} {', '.join(names) or '(joins other channels)'}"
    further = (
        None if taken or paired or not streams else open_electrodes(source, data, streams["scalp"])
    )
    for pick in further.stream.picks if further else ():
        uses.setdefault(pick, "further electrode")
    if ecg := open_ecg(source, data):
        uses[ecg.picks[0]] = "ECG"
    lines += ["", f"  {'label':18}{'Hz':>8}  {'unit':8}read as"]
    for index, channel in enumerate(source.channels):
        use = uses.get(index, "- (intracranial)" if channel.kind == "ieeg" else "-")
        lines.append(f"  {channel.name:18}{channel.sfreq:8g}  {channel.unit or '?':8}{use}")
    lines.append("")
    lines += [f"{role}: {_signal(stream, True)}" for role, stream in streams.items()]
    lines += [f"with further electrodes: {further.note}"] if further else []
    if "scalp" in streams:
        selection = select_events(
            opened.marks,
            data.events if taken else dataclasses.replace(data.events, recentre=0.0),
            spans=streams["scalp"].spans,
            sfreq=data.sfreq,
            n_times=data.n_times,
            ieeg=streams.get("ieeg"),
        )
        notes += selection.notes()
        lines.append(f"{len(opened.marks.text)} mark(s) give {_trials([selection])}")
        lines += _labels(selection, source)


def _labels(selection: Selection, *sources: Source) -> list[str]:
    """How each label was read, without dates or what identifies the patient."""
    patient = " ".join(source.patient for source in sources)
    unmatched = {(Meaning.UNMATCHED, text): count for text, count in selection.unmatched.items()}
    read = Counter({**selection.matched, **unmatched}).elements()
    return label_lines(label_counts(read, patient), _READINGS)


def _trials(selections: Iterable[Selection]) -> str:
    counts: Counter[str] = Counter()
    for selection in selections:
        ieds = int(selection.label.sum())
        counts.update({"IED": ieds, "non-IED": len(selection.label) - ieds})
        counts.update(drawn=selection.drawn, dropped=sum(selection.dropped.values()))
        counts.update(unmatched=sum(selection.unmatched.values()))
    parts = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    return f"{counts['IED'] + counts['non-IED']} trials" + (f" ({parts})" if parts else "")


def _signal(stream: Stream, continuous: bool) -> str:
    channels = [stream.source.channels[pick] for pick in stream.picks]
    rates = "/".join(dict.fromkeys(f"{channel.sfreq:g}" for channel in channels))
    units = "/".join(dict.fromkeys(c.unit or c.sidecar_unit or "no unit" for c in channels))
    text = f"{len(recorded(stream))} of {len(stream.ch_names)} channels, {rates} Hz, {units}"
    return f"{text}, {_time(stream.source) if continuous else 'ready-cut'}"


def _time(source: Source) -> str:
    edges = [0.0, *(time for piece in source.pieces for time in piece[:2]), source.duration]
    gaps = list(zip(edges[::2], edges[1::2], strict=True))
    gaps = [gap for i, gap in enumerate(gaps) if gap[0] < gap[1] or 0 < i < len(gaps) - 1]
    shown = [f"{a:.7g}-{b:.7g} s" if a < b else f"at {a:.7g} s" for a, b in gaps[:_GAPS_SHOWN]]
    listed = ", ".join(shown + ["..."] * (len(gaps) > _GAPS_SHOWN))
    return f"{source.duration:.7g} s, " + (f"{len(gaps)} gap(s): {listed}" if gaps else "no gaps")


def _matches(stream: Stream) -> str:
    pairs = zip(stream.ch_names, stream.origins, strict=True)
    return ", ".join(n if n == origin else f"{n} <- {origin or '(none)'}" for n, origin in pairs)
