"""What the viewer asks of the model. A question comes on standard input, as JSON."""

import contextlib
import json
import sys
from collections.abc import Sequence
from typing import Any

from s2ijax.detector.finder import Finder
from s2ijax.detector.model import Detector, load_model
from s2ijax.detector.scan import focus_at
from s2ijax.errors import InputError
from s2ijax.experiments.detect import scan
from s2ijax.files import plain
from s2ijax.report.findings.summary import focus_summary
from s2ijax.review import places
from s2ijax.review.page import columns, packed_columns, ranking


def model_of(fingerprint: str) -> Detector:
    """The model that made a scan, or the shipped one if that is gone or has no templates."""
    with contextlib.suppress(InputError):
        model = load_model(places.recall(fingerprint))
        if model.fingerprint == fingerprint and type(model.finder) is Finder:
            return model
    return load_model()


def foci(
    detector: Detector, recording: str, groups: Sequence[Sequence[float]], contacts: Any
) -> list[Any]:
    """A summary of each group of onsets. A reader chose them, so it has no probability."""
    summaries = (
        focus_summary(focus_at(detector, recording, onsets, contacts)) for onsets in groups
    )
    return [{key: s[key] for key in s if key not in ("probability", "seeded")} for s in summaries]


def like(detector: Detector, recording: str, onset: float, contacts: Any) -> dict[str, Any]:
    """The focus that grows from the wave at a time, and its candidates."""
    findings = scan(detector, recording, like=[onset], contacts=contacts)
    if not (focus := next((focus for focus in findings.verdict.foci if focus.seeded), None)):
        raise InputError("The search found no other wave like that one.")
    candidates = findings.candidates
    rows = ranking(candidates, detector.calibration.threshold)
    rows = rows[candidates.focus[rows] == focus.number]
    return {"focus": focus_summary(focus), "candidates": packed_columns(columns(candidates, rows))}


def main() -> None:
    asked = json.load(sys.stdin)
    try:
        detector = model_of(asked["model"]).configured(asked["changes"])
        answer: Any = {"foci": foci, "like": like}[asked["question"]]
        reply = {
            "answer": answer(detector, asked["recording"], asked["argument"], asked["contacts"])
        }
    except InputError as error:
        reply = {"error": str(error)}
    print(json.dumps(plain(reply)))
