"""What would be read from a file or cohort, and every problem with it."""

import dataclasses
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from s2ijax.config.data import Data
from s2ijax.data.assembly import bids
from s2ijax.data.assembly.alignment import find_slots, open_stored
from s2ijax.data.assembly.labelling import Selection, select_events
from s2ijax.data.assembly.load import cohort_kind, open_subjects
from s2ijax.data.assembly.manifest import Problems, Stored
from s2ijax.data.io import emotiv, tables
from s2ijax.data.io.raw_source import Source
from s2ijax.data.io.trial_files import PRECUT_SUFFIXES
from s2ijax.data.preprocessing.filtered_stream import Stream
from s2ijax.data.preprocessing.montage import contact_stream, scalp_stream

_GAPS_SHOWN = 5
_LABELS_SHOWN = 20
_DATE = r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}"


@dataclasses.dataclass(frozen=True)
class Inspection:
    lines: tuple[str, ...]
    warnings: tuple[str, ...]
    problems: tuple[str, ...]
    """What would stop a run."""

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


def inspect(path: str | os.PathLike[str], data: Data | None = None) -> Inspection:
    """Open a recording or a cohort as a run would, without cutting any trial."""
    path = Path(path).expanduser()
    data = dataclasses.replace(data or Data(), path=str(path))
    problems, notes, lines = Problems(), list[str](), list[str]()
    folder = bids.is_bids(path) or (path.is_dir() and not path.suffix)
    with problems.collected():
        listing = path.suffix.lower() in (*tables.SUFFIXES, *PRECUT_SUFFIXES)
        if folder or (listing and not emotiv.is_emotiv(path)):
            _cohort(data, lines, notes, problems)
        else:
            _recording(path, data, lines, notes, problems)
    return Inspection(tuple(lines), tuple(dict.fromkeys(notes)), tuple(problems))


def _cohort(data: Data, lines: list[str], notes: list[str], problems: Problems) -> None:
    subjects, selections, shown = 0, list[Selection](), dict[str, str]()
    for name, runs in open_subjects(data, problems, notes):
        subjects += 1
        selections += [run.selection for run in runs]
        lines += ["", f"{name}: {_trials(run.selection for run in runs)}"]
        for run in runs:
            lines.append(f"  {run.pair.name}: {_trials([run.selection])}")
            sources = (run.pair.scalp.source, run.pair.ieeg.source)
            lines += [f"    {line}" for line in _unmatched(run.selection, *sources)]
            for role, stream in (("scalp", run.pair.scalp), ("ieeg", run.pair.ieeg)):
                lines.append(f"    {role:5} {_signal(stream, run.continuous)}")
                # A match is spelt out where it differs from the recording before.
                if shown.get(role) != (matches := _matches(stream)):
                    lines.append(f"          {matches}")
                shown[role] = matches
    kind = "kind unknown"
    with problems.collected():
        kind = cohort_kind(data)
    lines[:0] = [f"{data.path} ({kind}): {subjects} subject(s), {_trials(selections)}"]


def _recording(
    path: Path, data: Data, lines: list[str], notes: list[str], problems: Problems
) -> None:
    opened = open_stored(Stored.at(path), data, problems)
    if opened is None:
        return
    source, streams = opened.source, {}
    notes += source.notes
    lines.append(f"{path}: {len(source.channels)} channel(s), {_time(source)}")
    slots = dict(find_slots(source, data, None, own=False, one_file=True))
    taken = [index for index in slots.values() if index is not None]
    with problems.collected():
        streams["scalp"] = scalp_stream(source, data, taken)
    with problems.collected():
        if taken:
            streams["ieeg"] = contact_stream(source, slots, data)

    uses: dict[int, str] = {}
    for role, stream in streams.items():
        notes += stream.notes
        read = [n for n, origin in zip(stream.ch_names, stream.origins, strict=True) if origin]
        uses |= {pick: f"{role} {name}" for pick, name in zip(stream.picks, read, strict=True)}
    lines += ["", f"  {'label':18}{'Hz':>8}  {'unit':8}read as"]
    for index, channel in enumerate(source.channels):
        use = uses.get(index, "- (intracranial)" if channel.kind == "ieeg" else "-")
        lines.append(f"  {channel.name:18}{channel.sfreq:8g}  {channel.unit or '?':8}{use}")
    lines.append("")
    lines += [f"{role}: {_signal(stream, True)}" for role, stream in streams.items()]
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
        lines += _unmatched(selection, source)


def _unmatched(selection: Selection, *sources: Source) -> list[str]:
    """The labels that match no pattern, without dates or the words that name the patient."""
    names = re.findall(r"[^\W\d_]{2,}", " ".join(source.patient for source in sources))
    words = (rf"(?<![^\W\d_]){name}(?![^\W\d_])" for name in names)
    private = re.compile("|".join([_DATE, *words]), re.IGNORECASE)
    common = Counter(selection.unmatched).most_common()
    shown = [f"{private.sub('***', text) or '(no label)'!r} ×{n}" for text, n in common]
    if len(shown) > _LABELS_SHOWN:
        shown[_LABELS_SHOWN:] = [f"and {len(shown) - _LABELS_SHOWN} more"]
    return [f"unmatched: {', '.join(shown)}"] if shown else []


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
    text = f"{len(channels)} of {len(stream.ch_names)} channels, {rates} Hz, {units}"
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
