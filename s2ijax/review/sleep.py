"""A recording's hypnogram, and each focus's rate in each stage of sleep."""

import contextlib
import dataclasses
import glob
import importlib.util
import logging
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from s2ijax import intervals
from s2ijax.config.data import Data, Events
from s2ijax.errors import InputError
from s2ijax.files import readable
from s2ijax.io import tables
from s2ijax.io.annotations import Marks, read_marks
from s2ijax.io.raw_source import Source
from s2ijax.preprocessing.channel_names import electrode
from s2ijax.preprocessing.montage import open_recording
from s2ijax.preprocessing.scalp import scalp_stream
from s2ijax.report.findings.events_tsv import Detections
from s2ijax.review.traces import Track

logger = logging.getLogger(__name__)

STAGES = ("W", "N1", "N2", "N3", "REM")
EPOCH_SECONDS = 30
_NAMES = {
    **dict.fromkeys(("w", "wake", "0"), "W"),
    **dict.fromkeys(("r", "rem", "5"), "REM"),
    **{f"{letter}{n}": f"N{min(n, 3)}" for letter in ("", "n", "s", "nrem") for n in (1, 2, 3, 4)},
    **dict.fromkeys(("?", "unscored", "uns", "art", "movementtime", "mt"), ""),
}
"""The stages 3 and 4 of Rechtschaffen and Kales are both N3. An empty stage is unscored."""
_PLAIN = ("wake", "n1", "n2", "n3", "rem", "movementtime")
"""What is a stage even among other annotations, where `1` or `R` may be a trigger."""
_COLUMNS = {"stage": ("sleep stage", "stages", "hypnogram"), "epoch": ()}
_LEAST_MINUTES = 5
"""YASA's own advice. It smooths its features over longer than that."""
_YASA_SFREQ = 100
_DAY_EPOCHS = 2880


@dataclasses.dataclass(frozen=True)
class Hypnogram:
    origin: str
    """Where the stages come from, for a reader."""
    stages: Sequence[tuple[float, float, str]]
    """The start, stop and stage of each scored stretch, in time order."""

    def summary(self, judged: intervals.Stretches) -> dict[str, Any]:
        """The summary's `sleep`. Its minutes count only the time that was `judged`."""
        minutes = {
            stage: round(intervals.seconds(self._time_in(stage, judged)) / 60, 3)
            for stage in STAGES
        }
        return {"origin": self.origin, "judged_minutes": minutes, "stages": self.stages}

    def rates(
        self, onsets: Float[np.ndarray, " events"], judged: intervals.Stretches
    ) -> dict[str, float | None]:
        """Events an hour in each stage, or None if none of that stage was judged."""
        rates = dict.fromkeys(STAGES)
        for stage in STAGES:
            if seconds := intervals.seconds(time := self._time_in(stage, judged)):
                rates[stage] = round(3600 * int(intervals.inside(onsets, time).sum()) / seconds, 2)
        return rates

    def _time_in(self, stage: str, judged: intervals.Stretches) -> intervals.Stretches:
        return intervals.overlap(judged, [row[:2] for row in self.stages if row[2] == stage])


def with_sleep(about: dict[str, Any], found: Detections, recording: Path) -> dict[str, Any]:
    """A scan's summary with `sleep`, and `per_hour_by_stage` in each focus. Both may be None."""
    findings, settings, hypnogram = found.findings, found.detector.settings, None
    try:
        hypnogram = scored_hypnogram(recording, findings.stream.source)
        if not hypnogram and settings.detect.stage_sleep:
            hypnogram = staged_hypnogram(recording, settings.data)
    except InputError as error:  # The scan is worth keeping, and the viewer can add the stages.
        logger.warning("Sleep is left out. %s", readable(error))
    lost = [(s.onset, s.onset + s.duration) for s in findings.set_aside if not s.channel]
    judged = intervals.without(np.array(findings.signal.spans) / findings.signal.sfreq, lost)
    candidates = findings.candidates
    is_event = candidates.probability >= about["model"]["threshold"]
    foci = []
    for focus in about["foci"]:
        onsets = candidates.onset[is_event & (candidates.focus == focus["number"])]
        foci.append(focus | {"per_hour_by_stage": hypnogram and hypnogram.rates(onsets, judged)})
    return about | {"foci": foci, "sleep": hypnogram and hypnogram.summary(judged)}


def scored_hypnogram(recording: Path, source: Source) -> Hypnogram | None:
    """The stages in a table `STEM_hypnogram.*` beside a recording, or else in its annotations."""
    beside = recording.parent.glob(f"{glob.escape(recording.stem)}_hypnogram.*")
    if table := next((p for p in sorted(beside) if p.suffix.lower() in tables.SUFFIXES), None):
        return read_hypnogram(table, source)
    return _from_marks("the recording's annotations", source.marks, source.duration, False)


def read_hypnogram(path: Path, source: Source) -> Hypnogram:
    """Read an events table of stages, or a `stage` column with a row for each epoch."""
    table = None
    with contextlib.suppress(InputError):  # An events table has other headings.
        table = tables.read_table(path, _COLUMNS, optional=("epoch",))
    if table and not table.others:
        numbers = [r.number("epoch") if r["epoch"] else k for k, r in enumerate(table.rows)]
        if numbers[:1] not in ([0], [1]):
            raise InputError(f"{path} does not start at the first epoch. Give each row's onset.")
        onset = EPOCH_SECONDS * (np.array(numbers, float) - numbers[0])
        text = tuple(row["stage"] for row in table.rows)
        marks = Marks(str(path), onset, np.full(len(onset), EPOCH_SECONDS), text)
    else:
        marks = read_marks(
            path,
            Events(label_column=table.headings["stage"] if table else ""),
            sfreq=[channel.sfreq for channel in source.channels],
            duration=source.duration,
            start=source.meas_date,
            pauses=source.pauses,
            gaps=source.gaps,
        )
    # Programs disagree on the numbers: 4 is REM in some, and deep sleep in others.
    unknown = [t for t in marks.text if t and (_stage(t, True) is None or t.isdecimal())]
    if table and unknown:
        raise InputError(f"{path} has the stage '{unknown[0]}'. Write {', '.join(STAGES)} or ?.")
    if not (hypnogram := _from_marks("a table", marks, source.duration, bool(table))):
        raise InputError(
            f"{path} holds no stages of this recording. Give a table with the columns onset and "
            f"stage, and the stages {', '.join(STAGES)}."
        )
    return hypnogram


def is_stage(annotation: str) -> bool:
    return _stage(annotation, False) is not None


def _stage(text: str, expected: bool) -> str | None:
    """The stage that a label names, an empty string for unscored time, or else None."""
    word = re.sub(r"[\s_:/-]", "", text.casefold())
    bare = re.sub(r"^(sleep)?stage", "", word)
    return _NAMES.get(bare) if expected or bare != word or word in _PLAIN else None


def _from_marks(origin: str, marks: Marks, duration: float, expected: bool) -> Hypnogram | None:
    """A stage with no duration lasts until the next. One mark among others is no hypnogram."""
    rows = sorted(
        (onset, length, stage)
        for onset, length, text in zip(marks.onset, marks.duration, marks.text, strict=True)
        if (stage := _stage(text, expected)) is not None
    )
    if len(rows) < (1 if expected else 2):
        return None
    onsets = [onset for onset, _, _ in rows]
    # The last stage lasts to the end where only changes are marked, and otherwise for its epoch.
    every_epoch = len(rows) > 1 and np.allclose(np.diff(onsets), EPOCH_SECONDS, atol=0.1)
    last = onsets[-1] + (rows[-1][1] or (EPOCH_SECONDS if every_epoch else duration))
    stages: list[tuple[float, float, str]] = []
    for (onset, length, stage), following in zip(rows, [*onsets[1:], last], strict=True):
        stop = min(onset + length if length else following, following, duration)
        start, stop = round(max(float(onset), 0.0), 3), round(float(stop), 3)
        if stage and start < stop:
            if stages and stages[-1][1:] == (start, stage):
                start = stages.pop()[0]
            stages.append((start, stop, stage))
    return Hypnogram(origin, stages) if stages else None


def check_yasa() -> None:
    if not importlib.util.find_spec("yasa"):
        raise InputError("Staging sleep needs YASA. Install it with: pip install 's2ijax[sleep]'.")


def staged_hypnogram(recording: Path, data: Data) -> Hypnogram:
    """Stage sleep with YASA (Vallat and Walker, 2021), from one central derivation."""
    check_yasa()
    import mne
    import yasa

    scalp = scalp_stream(open_recording(recording, data), data, as_recorded=True)
    rows = {electrode(name): row for row, name in enumerate(scalp.ch_names)}
    # YASA learnt from a central electrode against the far mastoid. T7 and T8 lie next to those.
    pairs = [("c4", "m1"), ("c4", "a1"), ("c3", "m2"), ("c3", "a2"), ("c4", "t7"), ("c3", "t8")]
    pair = next(([rows[a], rows[b]] for a, b in pairs if a in rows and b in rows), None)
    if not pair or scalp.duration < 60 * _LEAST_MINUTES:
        raise InputError(
            f"YASA cannot stage {scalp.source.name}: it needs {_LEAST_MINUTES} minutes of C3 or C4 "
            "and the opposite ear or temple. Give a hypnogram instead."
        )
    name = "-".join(scalp.ch_names[row] for row in pair)
    mix = scalp.mix[pair[:1]] - scalp.mix[pair[1:]]
    plain: dict[str, Any] = {"sfreq": _YASA_SFREQ, "band": None, "average": False, "mends": False}
    track = Track.of_signal(1, dataclasses.replace(scalp, mix=mix, ch_names=(name,), **plain))
    epochs, size = np.arange(int(scalp.duration / EPOCH_SECONDS)), EPOCH_SECONDS * _YASA_SFREQ
    text: list[str] = []
    # A day at a time bounds the memory, and still holds a night for YASA to standardise by.
    for day in np.array_split(epochs, math.ceil(len(epochs) / _DAY_EPOCHS)):
        microvolts = track.read(int(day[0]) * size, int(day[-1] + 1) * size)
        info = mne.create_info([name], _YASA_SFREQ, "eeg")
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            stages = yasa.SleepStaging(mne.io.RawArray(1e-6 * microvolts, info), name).predict()
        recorded = np.mean(microvolts.reshape(-1, size) != 0, axis=1) > 0.5
        text += np.where(recorded, stages.hypno.astype(str), "?").tolist()
    marks = Marks(name, EPOCH_SECONDS * epochs, np.full(len(epochs), EPOCH_SECONDS), (*text,))
    origin = f"YASA on {name}, model-labelled"
    return _from_marks(origin, marks, scalp.duration, True) or Hypnogram(origin, [])
