"""The page on which a recording's detections are accepted or rejected. It needs no server."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int

from s2ijax.datasets.cohort import Signal
from s2ijax.detector.findings import Findings
from s2ijax.files import plain
from s2ijax.intervals import gaps
from s2ijax.io.edf_writer import estimate_labels
from s2ijax.preprocessing.mirror import SIDES, contact_sides
from s2ijax.report.findings.events_tsv import Detections
from s2ijax.report.findings.summary import CAUTIONS, CONVINCING, headline, lasting, rounded
from s2ijax.review import traces
from s2ijax.review.html import TEMPLATES
from s2ijax.review.montages import head_map, montages
from s2ijax.review.traces import Track

_SPARE = 100
"""The page holds as many candidates under the threshold as events above it, and at least this."""
_EXAMPLES = 20
"""This many of each focus's likeliest events get their traces before any other event does."""
_SPREAD_SFREQ = 40.0
_RATE_BINS, _LEAST_BIN_SECONDS = 24, 30.0
_MARKUP_BYTES = 100_000
"""More than the page takes without its data."""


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
    lowest = min(found.threshold, detector.calibration.threshold)
    events = int(np.sum(candidates.probability >= lowest))
    ranked = np.lexsort((-candidates.score, -candidates.probability))[
        : events + max(events, _SPARE)
    ]
    tracks = _tracks(found, estimate)
    data: dict[str, Any] = {
        "name": name,
        # Decisions are stored in the browser under this key, which no threshold changes.
        "key": digest,
        "kind": detector.kind,
        "threshold": found.threshold,
        "complete": len(ranked) == len(candidates),
        "candidates": _columns(findings, ranked),
        "foci": about["foci"],
        "rates": _rates(findings, detector.calibration.threshold),
        "tracks": {kind: track.layout() for kind, track in tracks.items()},
        **_time_line(findings),
        **_layout(found),
    }
    room = 1e6 * detector.settings.detect.review_megabytes - _MARKUP_BYTES - len(_json(data))
    cells = int(room / sum(track.cell_characters for track in tracks.values()))
    runs = traces.runs_of(_held(found, ranked, cells))
    data |= {"cell": traces.CELL_SECONDS, "page": traces.PAGE_SECONDS, "runs": runs.tolist()}
    page = TEMPLATES.get_template("review.html").stream(
        data=data,
        data_text=_json(data),
        packed={kind: track.packed(runs) for kind, track in tracks.items()},
        about=about,
        headline=headline(findings.verdict),
        convincing=CONVINCING,
        rounded=rounded,
        lasting=lasting,
        detector=detector,
        caution=CAUTIONS[detector.kind],
        band=findings.stream.band,
    )
    page.dump(str(path), "utf-8")


def _json(data: dict[str, Any]) -> str:
    """Compact JSON that cannot end the script element that holds it."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def _tracks(found: Detections, estimate: Signal) -> dict[str, Track]:
    findings, contacts = found.findings, len(found.detector.settings.data.contacts)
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


def _columns(findings: Findings, ranked: Int[np.ndarray, " listed"]) -> dict[str, Any]:
    """The listed candidates. Words are stored once, since a day may have 200,000 of them."""
    candidates = findings.candidates
    columns: dict[str, Any] = {
        "onset": candidates.onset[ranked].tolist(),
        "probability": candidates.probability[ranked].tolist(),
        "amplitude": np.rint(candidates.amplitude[ranked]).astype(int).tolist(),
        "focus": candidates.focus[ranked].tolist(),
    }
    for name in ("side", "electrode", "depth"):
        words, index = np.unique(getattr(candidates, name)[ranked], return_inverse=True)
        columns[name] = {"words": words.tolist(), "index": index.tolist()}
    return columns


def _time_line(findings: Findings) -> dict[str, Any]:
    stream, signal, start = findings.stream, findings.signal, findings.stream.meas_date
    lost = gaps(signal.spans, int(stream.duration * signal.sfreq))
    midnight = start and start.replace(hour=0, minute=0, second=0, microsecond=0)
    return {
        "duration": stream.duration,
        "minutes": findings.judged_minutes,
        "clock": (start - midnight).total_seconds() if start and midnight else None,
        "pauses": plain(stream.source.pauses),
        "gaps": (np.array(lost) / signal.sfreq).round(4).tolist(),
        "setAside": [
            [round(stretch.onset, 3), round(stretch.onset + stretch.duration, 3), stretch.channel]
            for stretch in findings.set_aside
        ],
    }


def _layout(found: Detections) -> dict[str, Any]:
    stream, slots = found.findings.stream, found.detector.settings.data.contacts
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
        "montages": montages(stream.ch_names, labels),
        "head": head_map(stream.ch_names),
        "contacts": sorted(contacts, key=lambda contact: str(contact["side"])),
    }


def _rates(findings: Findings, threshold: float) -> list[list[float | None]]:
    """Each focus's events an hour, in equal parts of the recording. None: too little was judged."""
    duration, candidates = findings.stream.duration, findings.candidates
    count = int(np.clip(duration / _LEAST_BIN_SECONDS, 1, _RATE_BINS))
    edges = np.linspace(0, duration, count + 1)

    def seconds_in_bins(stretches: Any) -> np.ndarray:
        starts, stops = np.reshape(stretches, (-1, 2)).T[:, :, None]
        return (np.minimum(stops, edges[1:]) - np.maximum(starts, edges[:-1])).clip(0).sum(axis=0)

    noisy = [(s.onset, s.onset + s.duration) for s in findings.set_aside if not s.channel]
    judged = seconds_in_bins(np.array(findings.signal.spans) / findings.signal.sfreq)
    judged -= seconds_in_bins(noisy)
    rates = []
    for focus in findings.verdict.foci:
        members = (candidates.focus == focus.number) & (candidates.probability >= threshold)
        counts, _ = np.histogram(candidates.onset[members], edges)
        rates.append(
            [
                round(3600 * events / seconds, 1) if seconds > edges[1] / 4 else None
                for events, seconds in zip(counts.tolist(), judged.tolist(), strict=True)
            ]
        )
    return rates
