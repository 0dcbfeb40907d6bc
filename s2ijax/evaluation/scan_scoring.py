"""Scanning held-out subjects' recordings, each on its own, as `s2ijax detect` would."""

import dataclasses
import logging
from collections.abc import Callable, Sequence

import numpy as np
from tqdm import tqdm

from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import LabelledRecording, Subject
from s2ijax.detector.learning.scanning import scan_signal
from s2ijax.detector.model import Detector
from s2ijax.detector.windows import Scanner, scannable
from s2ijax.errors import InputError
from s2ijax.evaluation.event_metrics import ScanOutcome, figures
from s2ijax.evaluation.protocols import Fold
from s2ijax.evaluation.results import Evaluation
from s2ijax.intervals import inside
from s2ijax.methods import get_method
from s2ijax.methods.base import Method
from s2ijax.parallel import in_order
from s2ijax.preprocessing.tiling import minutes

logger = logging.getLogger(__name__)


def check_scan(settings: Settings, methods: Sequence[str], key: str) -> None:
    """Refuse a scan that cannot work, before anything is trained. `key` is what lists `methods`."""
    for name in methods:
        method = get_method(name, key)
        if method.sequential or method.reads != "scalp":
            reads = "a sequence of trials" if method.reads == "scalp" else "intracranial EEG"
            raise InputError(
                f"config.{key}: {name} reads {reads}, so it cannot scan a scalp recording. "
                "Choose another, such as pooled."
            )
    if set(methods) & set(settings.methods) and settings.detect.step > settings.data.n_times:
        raise InputError(
            f"config.detect.hop times config.detect.stride is {settings.detect.step}, which would "
            f"skip samples. It must be at most config.data.n_times ({settings.data.n_times})."
        )


def scan_subject(model: Method, subject: Subject) -> ScanOutcome | None:
    """Scan up to `detect.scored_minutes` of a subject's recordings, the longest first."""
    settings, outcomes = model.settings, []
    left = settings.detect.scored_minutes
    for recording in sorted(subject.recordings, key=lambda each: -minutes(each.scalp)):
        whole = scannable(recording.scalp, settings)
        # The model adapts to the recording itself, even where only a part of it is scored.
        part = scannable(whole, settings, left)
        if not part.spans:
            continue
        peaks = Scanner.adapted(model, whole).for_scoring().scan(part)
        discharges = recording.discharges[
            inside(recording.discharges, np.divide(part.spans, part.sfreq))
        ]
        onset, tolerance = peaks.sample / part.sfreq, settings.detect.tolerance
        outcomes.append(ScanOutcome.of(onset, peaks.score, discharges, minutes(part), tolerance))
        if minutes(whole) >= left:
            break
        left -= minutes(whole)
    return ScanOutcome.joined(outcomes) if outcomes else None


def scan_labelled(
    detector: Detector, recordings: Sequence[LabelledRecording], tolerance: float
) -> ScanOutcome | None:
    """Scan what `from_subject` gave with a model's finder. None if no time could be judged."""
    outcomes = []
    for recording in recordings:
        findings = scan_signal(detector, recording.scalp)
        found, judged = findings.candidates, findings.judged_minutes
        outcomes.append(
            ScanOutcome.of(found.onset, found.score, recording.discharges, judged, tolerance)
        )
    return ScanOutcome.joined(outcomes) if any(each.minutes for each in outcomes) else None


def with_events(
    evaluation: Evaluation,
    models: Sequence[Method],
    folds: Sequence[Fold],
    scan: Callable[[Method, Subject], ScanOutcome | None] = scan_subject,
) -> Evaluation:
    """`evaluation`, with the event scores of the test subjects who have continuous recordings.

    `scan` is given each fold's model and each of its test subjects.
    """
    settings, subjects = models[0].settings, dict(evaluation.subjects)
    pairs = [(m, s) for m, fold in zip(models, folds, strict=True) for s in fold.test]
    pairs = [(model, subject) for model, subject in pairs if subject.recordings]
    outcomes, owners = [], []
    quiet = None if settings.execution.progress and pairs else True
    scans = in_order(lambda pair: scan(*pair), pairs)
    # A scan in progress may be silencing warnings, so all are finished before any is given.
    finished = list(tqdm(scans, "scanning", len(pairs), False, disable=quiet))
    for (_, subject), outcome in zip(pairs, finished, strict=True):
        if outcome:
            subjects[subject.name] = {
                **subjects[subject.name],
                "events": figures(outcome, settings.detect),
            }
            outcomes.append(outcome)
            owners.append(np.full(len(outcome.score), list(subjects).index(subject.name)))
        else:
            logger.warning(
                "%s has no time that could be judged, so is not scored on events.", subject.name
            )
    if not outcomes:
        logger.info("Events are not scored: no test subject has a continuous recording.")
        return evaluation
    whole = ScanOutcome.joined(outcomes)
    peaks = {
        "peak_subject": np.concatenate(owners),
        "peak_score": whole.score,
        "peak_hit": whole.hit,
    }
    return dataclasses.replace(evaluation, subjects=subjects, arrays=evaluation.arrays | peaks)
