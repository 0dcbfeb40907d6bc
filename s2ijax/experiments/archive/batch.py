"""One command's way through its recordings."""

import functools
import logging
import os
import time
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from s2ijax.config.settings import Settings
from s2ijax.detector.findings import Findings
from s2ijax.detector.search import Recording
from s2ijax.errors import InputError
from s2ijax.experiments.archive.derivative import derivative_name, start_derivative
from s2ijax.experiments.archive.folder import OutputFolder
from s2ijax.experiments.archive.naming import Named, named, people
from s2ijax.experiments.archive.tasks import this_task
from s2ijax.experiments.each_recording import Failures, make_folder
from s2ijax.files import readable
from s2ijax.io.archive import ESTIMATE, list_recordings
from s2ijax.report.findings.summary import lasting
from s2ijax.review import index
from s2ijax.review.stored import REVIEWS

logger = logging.getLogger(__name__)

_INDEX_SECONDS = 120.0
"""The index is also written this often, so that a job that is killed leaves one."""
_OVERHEAD_BYTES = 2_000_000
"""Opening any recording and writing its outputs takes about as long as scanning this much."""
_UNOFFICIAL = (*(f"*_{e}" for e in (ESTIMATE, index.SUMMARY, index.PAGE)), *index.FILES, REVIEWS)


class Work(NamedTuple):
    """The steps of a scan. One person's recordings go through the second together."""

    open: Callable[[Named], Recording]
    scan: Callable[[Sequence[Recording]], Sequence[Findings]]
    write: Callable[[Named, Findings], None]
    together: bool | None = None
    """Whether all are one person's. None: those of one BIDS subject and session are."""
    one_person: bool = False
    """Whether the scan makes no sense for several people."""


def scan_all(
    paths: Sequence[Path],
    folder: OutputFolder,
    settings: Settings,
    origin: str,
    work: Work,
) -> int:
    """Scan this task's share of the unfinished recordings, and write the index.

    Args:
        paths: Recordings, and folders to search for them.
        folder: Where the outputs go.
        settings: How to divide the work and to name the outputs.
        origin: The model, and what it was trained on.
        work: What to do with each.

    Returns:
        The exit status. A recording that fails is reported, and the others go on.
    """
    task, tasks = this_task(settings.execution)
    failures = Failures()
    recordings = _recordings(paths, settings.detect.bids, failures)
    if not recordings:
        return failures.status
    everyone = people(recordings, work.together)
    if work.one_person and len(everyone) > 1:
        raise InputError(
            "--like gives times in one recording. Scan it alone, or give it first and add "
            "--together if all are one person's."
        )
    make_folder(folder.path)
    if settings.detect.bids:
        start_derivative(folder.path, origin, _UNOFFICIAL)
    share = [recording for person in everyone[task::tasks] for recording in person]
    if [recording.path for recording in recordings] == list(paths[:1]) and (
        not settings.execution.processes
    ):
        share = recordings  # A SLURM script may hand each task a single file of its own.
    elif tasks > 1:
        logger.info(
            "This is task %d of %d, with %d of the %d recordings.",
            *(task, tasks, len(share), len(recordings)),
        )

    total, waiting, finished = len(share) + len(failures.statuses), [], 0
    for recording in share:
        with failures.reported(recording.path):
            if folder.is_finished(recording):
                finished += 1
            else:
                waiting.append(recording)
    if finished:
        print(f"Skipped {finished} recording(s) that this model has scanned already.")

    expected = [(recording.name, *recording.other_names) for recording in recordings]
    write_index = functools.partial(index.write_index, folder.path, expected)
    progress, indexed_at = _Progress(waiting), time.monotonic()
    try:
        numbers = {recording: number for number, recording in enumerate(waiting)}
        for person in everyone:
            if not (due := [numbers[recording] for recording in person if recording in numbers]):
                continue
            if settings.execution.progress and len(waiting) > 1:
                logger.info("%s", progress.line(due[0]))
            if _scan_person(person, numbers, work, failures):
                progress.note_done(due)
            if time.monotonic() > indexed_at + _INDEX_SECONDS:
                write_index()
                indexed_at = time.monotonic()
    finally:
        has_index = write_index()
    if has_index and len(recordings) > 1:
        print(f"Open {readable(folder.path / index.INDEX)} for all the recordings.")
    return failures.conclude(total)


def _scan_person(
    person: Sequence[Named], waiting: Container[Named], work: Work, failures: Failures
) -> bool:
    """Write the outputs that are `waiting`. Finished recordings are read too, for the foci."""
    opened, found = {}, dict[Named, Findings]()
    for recording in person:
        with failures.reported(recording.path) if recording in waiting else suppress(InputError):
            opened[recording] = work.open(recording)
    if len(opened) > 1:
        logger.info("Learning one person's foci from %d recordings together.", len(opened))
        try:
            found = dict(zip(opened, work.scan(list(opened.values())), strict=True))
        except InputError as error:
            if work.one_person:
                raise
            logger.warning("They are scanned apart instead. %s", error)
    for recording in (each for each in opened if each in waiting):
        with failures.reported(recording.path):
            work.write(recording, found.get(recording) or work.scan([opened[recording]])[0])
    return bool(opened)


def _recordings(paths: Sequence[Path], bids: bool, failures: Failures) -> list[Named]:
    listed, problems = list_recordings(paths)
    for problem in problems:
        failures.add(InputError(problem))
    if not bids:
        return named(listed)
    recordings = []
    for path, _ in listed:
        with failures.reported(path):
            recordings.append(derivative_name(path))
    return recordings


class _Progress:
    """Tells the time left from the sizes of the files that are done and of those to come."""

    def __init__(self, recordings: Sequence[Named]) -> None:
        self._paths = [recording.path for recording in recordings]
        self._sizes = [_size(path) for path in self._paths]
        self._started = time.monotonic()
        self._timed: list[tuple[float, int]] = []

    def line(self, number: int) -> str:
        """What to say as recording `number`, counted from 0, starts."""
        self._started, left = time.monotonic(), ""
        # The first scan also compiles the model, so it counts only until there is another.
        if timed := self._timed[1:] or self._timed:
            seconds, size = map(sum, zip(*timed, strict=True))
            left = f", about {lasting(seconds / size * sum(self._sizes[number:]) / 60)} left"
        return (
            f"Recording {number + 1} of {len(self._paths)}{left}: {readable(self._paths[number])}"
        )

    def note_done(self, numbers: Sequence[int]) -> None:
        size = sum(self._sizes[number] for number in numbers)
        self._timed.append((time.monotonic() - self._started, size))


def _size(path: Path) -> int:
    """The bytes of a file and of those that may hold its samples, as a measure of work."""
    files = {path, *(path.parent / f"{path.stem}{end}" for end in (".eeg", ".dat", ".fdt"))}
    return _OVERHEAD_BYTES + sum(file.stat().st_size for file in files if os.path.isfile(file))  # noqa: PTH113
