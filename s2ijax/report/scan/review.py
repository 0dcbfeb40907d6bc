"""The page on which a recording's detections are accepted or rejected. It needs no server."""

import base64
import hashlib
from typing import Any

import numpy as np
from jaxtyping import Float

from s2ijax.data.io.raw_source import Source
from s2ijax.data.preprocessing.filtered_stream import cut_windows
from s2ijax.data.preprocessing.tiling import gaps, minutes
from s2ijax.features.mirror import scalp_partners
from s2ijax.report.html import TEMPLATES
from s2ijax.report.scan.events_tsv import Detections, reading_notes
from s2ijax.scanning.windows import SIDES, contact_sides

_SECONDS = 1.0
"""The length of an event's traces."""
_SPARE = 100
"""The page holds as many candidates under the threshold as events above it, and at least this."""
_WARNINGS = {
    "simulated": "It has never seen a patient, and its detections are no evidence about one.",
    "semi-synthetic": "Its discharges were simulated in part, and it is not clinically validated.",
    "real": "It is for research, and every detection needs a reader's judgement.",
}


def review_page(name: str, found: Detections, estimate: Source) -> str:
    """The HTML for one recording. `estimate` is its pseudo-intracranial file."""
    settings, candidates = found.detector.settings, found.findings.candidates
    stream, scanned = found.findings.stream, found.findings.signal
    events = int(np.sum(candidates.probability >= found.threshold))
    ranked = np.argsort(-candidates.score, kind="stable")[: events + max(events, _SPARE)]
    samples = np.rint(candidates.onset[ranked] * stream.sfreq).astype(int)

    n_times, traced = settings.data.n_times, samples[: settings.detect.review_traces]
    context = max(0, round((_SECONDS * stream.sfreq - n_times) / 2))
    width, peak = n_times + 2 * context, n_times // 2 + context
    scalp = cut_windows(scanned, traced, n_times, context).wide
    rows, tones = _scalp_rows(stream.ch_names)
    traces = [
        [*_packed(own[rows]), *_packed(_estimated(estimate, sample - peak, width))]
        for own, sample in zip(scalp, traced.tolist(), strict=True)
    ]
    names = [n + "*" * (not o) for n, o in zip(stream.ch_names, stream.origins, strict=True)]
    lost = gaps(scanned.spans, round(stream.duration * stream.sfreq))
    data: dict[str, Any] = {
        "name": name,
        # Decisions are stored in the browser under this key.
        "key": hashlib.sha256(repr((name, traces[:1])).encode()).hexdigest()[:16],
        "kind": found.detector.kind,
        "threshold": found.threshold,
        "complete": len(ranked) == len(candidates.probability),
        "duration": stream.duration,
        "minutes": minutes(scanned),
        "gaps": (np.array(lost) / stream.sfreq).tolist(),
        "onset": candidates.onset[ranked].tolist(),
        "probability": candidates.probability[ranked].tolist(),
        "side": candidates.side[ranked].tolist(),
        "sfreq": stream.sfreq,
        "width": width,
        "peak": peak,
        "groups": [
            {"names": [names[row] for row in rows], "sides": tones},
            {
                "names": [channel.name for channel in estimate.channels],
                "sides": [SIDES[side] for side in contact_sides(settings.data.contacts).tolist()],
            },
        ],
        "traces": traces,
    }
    return TEMPLATES.get_template("review.html").render(
        data=data,
        detector=found.detector,
        warning=_WARNINGS[found.detector.kind],
        band=(settings.data.l_freq, settings.data.h_freq),
        notes=reading_notes(stream),
    )


def _scalp_rows(ch_names: tuple[str, ...]) -> tuple[list[int], list[str]]:
    """The channels in the order left, midline, right, and the side of each in that order."""
    sides = [0] * len(ch_names)
    if np.any(scalp_partners(ch_names) >= 0):
        sides = [1 - 2 * (int(name[-1]) % 2) if name[-1].isdecimal() else 0 for name in ch_names]
    rows = sorted(range(len(sides)), key=sides.__getitem__)
    return rows, [SIDES[sides[row]] for row in rows]


def _estimated(estimate: Source, start: int, width: int) -> Float[np.ndarray, "contacts time"]:
    length = round(estimate.duration * estimate.channels[0].sfreq)
    low, high = max(start, 0), min(start + width, length)
    values = estimate.fetch(range(len(estimate.channels)), low, high)
    return np.pad(values, ((0, 0), (low - start, start + width - high)))


def _packed(values: Float[np.ndarray, "channels time"]) -> tuple[float, str]:
    """The µV in a step, and each value as a signed byte of steps."""
    step = float(np.abs(values).max()) / 127 or 1.0
    steps = np.rint(values / step).astype(np.int8)
    return float(f"{step:.4g}"), base64.b64encode(steps.tobytes()).decode()
