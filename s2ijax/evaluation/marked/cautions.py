"""What a reader must know before trusting a detector's scores on a marked cohort."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from s2ijax.datasets.marked.declarations import optional_columns
from s2ijax.datasets.marked.digest import is_among
from s2ijax.datasets.marked.recordings import MarkedCohort, MarkedRecording
from s2ijax.datasets.marked.reported import Reported
from s2ijax.detector.model import Detector
from s2ijax.evaluation.rates import FEWEST_PEOPLE
from s2ijax.io import tables
from s2ijax.matching import match

_FEW_FALSE = 10
_SAME_SECONDS, _FEWEST_SAME, _SHARE_SAME = 6e-4, 4, 0.9
"""Marks are a finder's own if this many, and this share, repeat its times to the millisecond."""


def seen_by(detector: Detector, cohort: MarkedCohort) -> list[str]:
    """The names of the recordings that a model was trained or tuned on."""
    return [one.name for one in cohort.recordings if is_among(one.digest, detector.tuned_on)]


def is_model_labelled(recording: MarkedRecording, detector: Detector, reported: Reported) -> bool:
    """Whether a recording's marks are a scan's events that nobody has reviewed.

    A scan's table says so by its columns. Events that were saved in any other way, such as
    annotations, are known by their times, which no reader would repeat so exactly.
    """
    marks, table = recording.truth.discharges.mean(axis=1), recording.session.scalp.events
    if recording.reviewed or not len(marks):
        return False
    is_table = table and table.suffix.lower() in tables.SUFFIXES
    if table and is_table and optional_columns(table, {"trained on": ()}).headings:
        return True
    # A model without a finder reports whole samples, as exact marks do too.
    same = np.sum(match(marks, reported.events, _SAME_SECONDS) >= 0) if detector.finder else 0
    return bool(same >= max(_FEWEST_SAME, _SHARE_SAME * len(marks)))


def cautions(
    cohort: MarkedCohort,
    detector: Detector,
    model_labelled: Sequence[str],
    scores: Mapping[str, Any],
) -> list[str]:
    """The `cautions` of `results.json`.

    Args:
        cohort: What was scored on.
        detector: The model, or the one that tuning started from.
        model_labelled: The names of the recordings of which `is_model_labelled` holds.
        scores: The model's part of `results.json`.
    """
    events, rows = scores["events"], scores["by_recording"]
    reviewed = [
        one.name
        for one in cohort.recordings
        if one.reviewed and not one.truth.complete and len(one.truth.discharges)
    ]
    noisy, short = (
        [row["recording"] for row in rows if row["status"] == status]
        for status in ("too noisy", "too short")
    )
    seen, lost = seen_by(detector, cohort), 60 * events["unjudged_hours"]
    said = [
        model_labelled
        and f"The marks of {_some(model_labelled)} are model-labelled: they are a scan's own "
        "events, so the figures show only that the model agrees with itself. Review the events "
        "and give the review's export, or give a reader's marks.",
        seen
        and f"The model was tuned on {_some(seen)}, or trained on them, so its figures are too "
        "good. Score it on other people, or read the report of the run that made it.",
        reviewed
        and f"The marks of {_some(reviewed)} come from the review page. They lack the discharges "
        "that the reviewed scan missed, so they flatter the sensitivity of the model that made it.",
        noisy
        and f"The model found {_some(noisy)} too noisy to judge. Their verdicts are left out of "
        "the figures of whole recordings.",
        short
        and f"The model found {_some(short)} too short to judge. Their verdicts are scored, but a "
        "negative one says little.",
        lost >= 0.1
        and f"{lost:,.1f} minutes could not be judged. They do not count towards the rate of false "
        "detections, and the discharges in them count as missed.",
    ]
    if 0 < events["people"] < FEWEST_PEOPLE:
        said.append(
            f"The rate of false detections is from {events['people']} person(s), which is too few "
            f"for an interval. That needs {FEWEST_PEOPLE}, as the rate differs widely among people."
        )
    elif events["people"] and events["false_in_hours"] < _FEW_FALSE:
        said.append(
            f"The rate of false detections rests on {events['false_in_hours']} of them, which is "
            "too few to measure it. Read only the upper limit of its interval."
        )
    return [text for text in said if isinstance(text, str)]


def _some(names: Sequence[str]) -> str:
    listed = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
    return f"{len(names)} of these recordings ({listed})"
