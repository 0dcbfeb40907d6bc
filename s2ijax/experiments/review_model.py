"""What the viewer asks of the model. A question comes on standard input, as JSON."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Any

from s2ijax.detector.model import Detector, load_model
from s2ijax.detector.scan import focus_at
from s2ijax.errors import InputError
from s2ijax.files import plain
from s2ijax.report.findings.summary import focus_summary
from s2ijax.review import places


def model_of(fingerprint: str) -> Detector:
    """The model that made a scan or, if that is not to be found, the shipped one."""
    with contextlib.suppress(InputError):
        if (folder := places.recall(fingerprint)) and (
            model := load_model(folder)
        ).fingerprint == fingerprint:
            return model
    return load_model()


def answer(
    model: str, recording: str, changes: dict[str, Any], question: str, argument: Any
) -> Any:
    """The foci of some lists of onsets."""
    detector = model_of(model).configured(changes)
    summaries = (focus_summary(focus_at(detector, Path(recording), onsets)) for onsets in argument)
    # The reader chose these events, so the model's probability says nothing of them.
    return [{key: s[key] for key in s if key != "probability"} for s in summaries]


def main() -> None:
    try:
        reply = {"answer": answer(**json.load(sys.stdin))}
    except InputError as error:
        reply = {"error": str(error)}
    print(json.dumps(plain(reply)))
