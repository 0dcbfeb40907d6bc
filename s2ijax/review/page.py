"""The page on which detections are accepted or rejected: one file, or what the viewer serves."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int

from s2ijax.datasets.cohort import Signal
from s2ijax.detector.findings import Candidates, Findings
from s2ijax.files import FORMAT, plain
from s2ijax.intervals import Stretches, gaps, without
from s2ijax.io.edf_writer import estimate_labels
from s2ijax.preprocessing.mirror import SIDES, contact_sides
from s2ijax.report.findings.events_tsv import Detections
from s2ijax.report.findings.summary import CAUTIONS, CONVINCING, lasting, rounded
from s2ijax.review import traces
from s2ijax.review.html import TEMPLATES
from s2ijax.review.index import alarms
from s2ijax.review.montages import head_map, montages
from s2ijax.review.traces import Track
from s2ijax.simulation.head import template_head

_SPARE = 100
"""The page holds as many candidates under the threshold as events above it, and at least this."""
_EXAMPLES = 20
"""This many of each focus's likeliest events get their traces before any other event does."""
_SPREAD_SFREQ = 40.0
_MARKUP_BYTES = 120_000
"""More than the page takes without its data."""
_NUMBERS, _WORDS = ("onset", "probability", "focus"), ("side", "electrode", "depth")

Listed = dict[str, np.ndarray]
"""The columns of the candidates that a page lists, the likeliest first."""


def review_page(
    path: Path, name: str, digest: str, found: Detections, about: dict[str, Any], estimate: Signal
) -> None:
    """Write one recording's page.

    Args:
        path: The HTML file to write.
        name: What to call the recording.
        digest: What tells its content from any other.
        found: What the scan found.
        about: Its summary.
        estimate: The scan's estimate of the model's contacts.
    """
    findings, detector = found.findings, found.detector
    candidates = findings.candidates
    ranked = ranking(candidates, min(found.threshold, detector.calibration.threshold))
    tracks = _tracks(found, estimate)
    data: dict[str, Any] = {
        "format": FORMAT,
        "name": name,
        # Decisions are kept under this key, which no name, model or threshold changes.
        "key": digest,
        "kind": detector.kind,
        "threshold": found.threshold,
        "calibration": detector.calibration.origin(),
        "complete": len(ranked) == len(candidates),
        "candidates": packed_columns(columns(candidates, ranked)),
        "tracks": {kind: track.layout() for kind, track in tracks.items()},
        **_time_line(findings),
        **_layout(found, "ecg" in tracks),
    }
    room = 1e6 * detector.settings.detect.review_megabytes - _MARKUP_BYTES
    room -= len(_json(_with_summary(data, about)))
    cells = int(room / sum(track.cell_characters for track in tracks.values()))
    runs = traces.runs_of(_held(found, ranked, cells))
    data |= {"cell": traces.CELL_SECONDS, "page": traces.PAGE_SECONDS, "runs": runs.tolist()}
    packed = {kind: track.packed(runs) for kind, track in tracks.items()}
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(rendered(data, about, packed))


def rendered(
    data: dict[str, Any],
    about: dict[str, Any],
    packed: dict[str, str],
    nonce: str = "",
    problems: Sequence[str] = (),
) -> Iterator[str]:
    """The text of a page.

    Args:
        data: The candidates, the time line and the layout. The viewer adds `served`.
        about: The scan's summary.
        packed: The signals that the page itself holds.
        nonce: What the viewer's policy asks of a script.
        problems: What the viewer could not read.

    Returns:
        Its parts, in order.
    """
    return TEMPLATES.get_template("review.html").generate(
        data=data,
        data_text=_json(_with_summary(data, about)),
        packed=packed,
        about=about,
        headline=about["finding"].partition(" This is")[0],
        alarms=alarms(about["notes"]),
        problems=problems,
        convincing=CONVINCING,
        rounded=rounded,
        lasting=lasting,
        caution=CAUTIONS[data["kind"]],
        nonce=nonce,
    )


def _with_summary(data: dict[str, Any], about: dict[str, Any]) -> dict[str, Any]:
    """Earlier releases' summaries have no sleep, no source and nothing dismissed."""
    placed = "served" in data or any(focus.get("position") for focus in about["foci"])
    return data | {
        "convincing": CONVINCING,
        "foci": with_maps(about["foci"]),
        "dismissed": about.get("dismissed", []),
        "sleep": about.get("sleep"),
        "judged": judged_time(data).tolist(),
        "cortex": np.rint(template_head().cortex).astype(int).tolist() if placed else [],
    }


def with_maps(foci: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give each focus the voltage map at its peak, from whichever electrodes its average has."""

    def peak_map(average: dict[str, Any]) -> dict[str, Any] | None:
        if not (head := head_map([*average["channels"]], average.get("positions"))):
            return None
        values = np.array([*average["channels"].values()])[head["channels"], average["peak"]]
        weights = (head["solve"] @ values).tolist()
        return {"places": head["places"], "weights": weights, "limit": np.abs(values).max()}

    return [f | {"map": peak_map(f["average"])} if f.get("average") else f for f in foci]


def judged_time(data: dict[str, Any]) -> Stretches:
    """The time in which the scan could have detected a discharge."""
    noisy = [(start, stop) for start, stop, channel in data["setAside"] if not channel]
    return without(np.array([[0.0, data["duration"]]]), [*data["gaps"], *noisy])


def ranking(candidates: Candidates, threshold: float) -> Int[np.ndarray, " listed"]:
    """The events, and then the candidates under the threshold that are worth listing."""
    events = int(np.sum(candidates.probability >= threshold))
    return np.lexsort((-candidates.score, -candidates.probability))[: events + max(events, _SPARE)]


def columns(candidates: Candidates, rows: Int[np.ndarray, " listed"]) -> Listed:
    return {name: getattr(candidates, name)[rows] for name in (*_NUMBERS, *_WORDS)}


def packed_columns(listed: Listed) -> dict[str, Any]:
    """Words are stored once, since a day may have 200,000 candidates."""
    packed: dict[str, Any] = {name: listed[name].tolist() for name in _NUMBERS}
    for name in _WORDS:
        words, index = np.unique(listed[name], return_inverse=True)
        packed[name] = {"words": words.tolist(), "index": index.tolist()}
    return packed


def unpacked_columns(packed: dict[str, Any]) -> Listed:
    numbers = {name: np.array(packed[name], int if name == "focus" else float) for name in _NUMBERS}
    return numbers | {n: np.array(packed[n]["words"], str)[packed[n]["index"]] for n in _WORDS}


def _json(data: dict[str, Any]) -> str:
    """Compact JSON that cannot end the script element that holds it."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def _tracks(found: Detections, estimate: Signal) -> dict[str, Track]:
    findings, contacts = found.findings, len(found.contacts)
    tracks = {
        "scalp": Track.of_signal(len(findings.stream.ch_names), findings.signal),
        "estimate": Track.of_signal(contacts, estimate),
    }
    if findings.spread:
        tracks["spread"] = Track.of_signal(contacts, findings.spread).slowed(_SPREAD_SFREQ)
    if ecg := traces.ecg_track(findings.stream.source):
        tracks["ecg"] = ecg
    return tracks


def _held(found: Detections, ranked: Int[np.ndarray, " listed"], room: int) -> np.ndarray:
    """The cells to hold: the whole recording if it fits, or else those around the candidates."""
    candidates, duration = found.findings.candidates, found.findings.stream.duration
    most = found.detector.settings.detect.review_traces
    cells = math.ceil(duration / traces.CELL_SECONDS)
    if cells <= room and len(ranked) <= most:
        return np.ones(cells, bool)
    later = np.ones(len(ranked), bool)
    is_event = candidates.probability[ranked] >= found.threshold
    for focus in found.findings.verdict.foci:
        members = np.flatnonzero(is_event & (candidates.focus[ranked] == focus.number))
        later[members[:_EXAMPLES]] = False
    wanted = ranked[np.argsort(later, kind="stable")[:most]]
    return traces.held_cells(candidates.onset[wanted], duration, room)


def _time_line(findings: Findings) -> dict[str, Any]:
    stream, signal, start = findings.stream, findings.signal, findings.stream.meas_date
    lost = gaps(signal.spans, int(stream.duration * signal.sfreq))
    midnight = start and start.replace(hour=0, minute=0, second=0, microsecond=0)
    return {
        "duration": stream.duration,
        "clock": (start - midnight).total_seconds() if start and midnight else None,
        "pauses": plain(stream.source.pauses),
        "gaps": (np.array(lost) / signal.sfreq).round(4).tolist(),
        "setAside": [
            [round(stretch.onset, 3), round(stretch.onset + stretch.duration, 3), stretch.channel]
            for stretch in findings.set_aside
        ],
    }


def _layout(found: Detections, has_ecg: bool) -> dict[str, Any]:
    stream, slots = found.findings.stream, found.contacts
    shown = {*stream.picks, traces.ecg_channel(stream.source) if has_ecg else None}
    labels = [
        name if origin else f"{name}*"
        for name, origin in zip(stream.ch_names, stream.origins, strict=True)
    ]
    sides = [SIDES[side] for side in contact_sides(slots).tolist()]
    contacts = [
        {"label": label, "side": side, "channels": [row]}
        for row, (label, side) in enumerate(zip(estimate_labels(slots), sides, strict=True))
    ]
    return {
        "channels": stream.ch_names,
        "band": stream.band,
        "omitted": {
            "channels": [c.name for i, c in enumerate(stream.source.channels) if i not in shown],
            "annotations": len(stream.source.marks.text),
        },
        "montages": montages(stream.ch_names, labels),
        "head": head_map(stream.ch_names),
        "contacts": sorted(contacts, key=lambda contact: str(contact["side"])),
    }
