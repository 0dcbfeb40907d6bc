"""One recording's verdict, as the content of `STEM_summary.json` and in words."""

from typing import Any

import numpy as np

from s2ijax.detector.findings import Dismissed, Findings, Focus, Verdict
from s2ijax.detector.model import Detector
from s2ijax.report.findings.events_tsv import reading_notes, set_aside_rows

CAUTIONS = {
    "simulated": "It has never seen a patient, and its detections are no evidence about one.",
    "semi-synthetic": "It saw simulated discharges on real EEG, and is not clinically validated.",
    "real": "It is for research, and every detection needs a reader's judgement.",
}
"""What a reader should know of a model, by the kind of data that it was trained on."""
_PLACES = {"left": ", on the left", "right": ", on the right", "both": ", on both sides"}
CONVINCING = 0.5
"""A recording or a focus counts as holding discharges if its probability is above this."""
_LIKELY = 0.9


def summary(findings: Findings, detector: Detector) -> dict[str, Any]:
    """Describe a scan. Nothing here depends on `--threshold`.

    Args:
        findings: What the scan found.
        detector: The model that made it.

    Returns:
        The verdict, the foci, what was set aside and the model, in JSON's own types.
    """
    verdict, threshold = findings.verdict, detector.calibration.threshold
    return {
        "probability": verdict.probability,
        "side": verdict.side,
        "status": verdict.status,
        "finding": f"{headline(verdict)} This is a research finding, and not a diagnosis.",
        "events": int((findings.candidates.probability >= threshold).sum()),
        "minutes": round(findings.minutes, 3),
        "judged_minutes": round(findings.judged_minutes, 3),
        "foci": [focus_summary(focus) for focus in verdict.foci],
        "dismissed": [_dismissed(group) for group in findings.dismissed],
        "set_aside": _set_aside(findings),
        "notes": reading_notes(findings.stream),
        "model": {
            "method": detector.name,
            "trained_on": detector.kind,
            "fingerprint": detector.fingerprint,
            "threshold": threshold,
        },
    }


def headline(verdict: Verdict) -> str:
    """The verdict in a sentence. A recording that could not be judged is never called clear."""
    if verdict.probability <= CONVINCING:
        if verdict.status != "judged":
            return f"The recording is {verdict.status} to judge."
        return "The model found no convincing discharges."
    degree = "likely" if verdict.probability >= _LIKELY else "possible"
    doubt = (
        "" if verdict.status == "judged" else f", but the recording is {verdict.status} to judge"
    )
    return f"Discharges are {degree}{_PLACES.get(verdict.side, '')}{doubt}."


def rounded(probability: float) -> str:
    """A probability for a reader, who should not be shown certainty."""
    return (
        "> 0.99" if probability > 0.99 else "< 0.01" if probability < 0.01 else f"{probability:.2f}"
    )


def lasting(minutes: float) -> str:
    """A length of time, in the unit that suits it."""
    if minutes < 1.5:
        return f"{60 * minutes:.0f} s"
    return f"{minutes:.0f} min" if minutes < 100 else f"{minutes / 60:.1f} h"


def focus_summary(focus: Focus) -> dict[str, Any]:
    """One entry of `foci`. What a model cannot give is None."""

    def traces(names: tuple[str, ...], values: np.ndarray) -> dict[str, list[float]]:
        return dict(zip(names, values.astype(float).round(2).tolist(), strict=True))

    source, inside = focus.source, focus.intracranial
    time_line = {"unit": "uV", "sfreq": focus.sfreq, "peak": focus.average.shape[1] // 2}
    return {
        "number": focus.number,
        "probability": focus.probability,
        "count": focus.count,
        "per_hour": round(focus.per_hour, 2),
        "side": focus.side,
        "electrode": focus.electrode,
        "amplitude": round(focus.amplitude, 1),
        "depth": focus.depth,
        "noise": round(focus.noise, 2),
        "seeded": focus.seeded,
        "position": source and list(source.position),
        "region": source and source.region,
        "position_error": source and source.error,
        "source": source
        and {
            "head": "fsaverage template, not the patient's own",
            "rising": list(source.rising),
            "peak": list(source.peak),
            "moment": list(source.moment),
            "goodness": source.goodness,
        },
        "average": {
            **time_line,
            "channels": traces(focus.ch_names, focus.average),
            "positions": None if focus.positions is None else focus.positions.round(1).tolist(),
        },
        "intracranial": inside
        and {
            **time_line,
            "channels": traces(inside.contacts, inside.mean),
            "low": traces(inside.contacts, inside.low),
            "high": traces(inside.contacts, inside.high),
            "deep_source": inside.deep_source,
        },
    }


def _dismissed(group: Dismissed) -> dict[str, Any]:
    return {
        "cause": group.cause,
        "reason": group.reason,
        "electrode": group.electrode,
        "count": len(group.onset),
        "onsets": group.onset.round(3).tolist(),
    }


def _set_aside(findings: Findings) -> dict[str, Any]:
    """The stretches in which nothing was detected, and those in which one channel was replaced."""

    def tally(channel: str) -> dict[str, Any]:
        seconds = [s.duration for s in findings.set_aside if s.channel == channel]
        return {"count": len(seconds), "minutes": round(sum(seconds) / 60, 3)}

    replaced = sorted({stretch.channel for stretch in findings.set_aside} - {""})
    return {
        **tally(""),
        "channels": {channel: tally(channel) for channel in replaced},
        "stretches": set_aside_rows(findings),
    }
