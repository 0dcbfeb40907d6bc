"""Protocols: which trials train a model, and which test it."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import Subject, Windows
from s2ijax.errors import InputError, suggest
from s2ijax.methods.base import Job

logger = logging.getLogger(__name__)

_LEAST_SHARED = 3
"""The fewest samples by which two ready-cut trials are seen to overlap."""


@dataclasses.dataclass(frozen=True, eq=False)
class Fold:
    """A subject is tested in at most one fold of a protocol."""

    name: str
    train: tuple[Subject, ...]
    test: tuple[Subject, ...]

    def job(self, settings: Settings, changes: dict[str, Any] | None = None) -> Job:
        """The model to fit on this fold. `changes` are the dotted keys of a sweep point."""
        changed = update(settings, changes) if changes else settings
        return Job(self.name, self.train, changed, changes or {})


def leave_subject_out(subjects: Sequence[Subject]) -> list[Fold]:
    """Each subject is tested on a model of all the others."""
    if len(subjects) < 2:
        raise InputError(
            f"Leave-subject-out needs at least 2 subjects, and the cohort has {len(subjects)}. "
            "Add subjects, or use --config.protocols=within."
        )
    folds = [
        Fold(f"loso-{test.key}", tuple(s for s in subjects if s is not test), (test,))
        for test in subjects
    ]
    for fold in folds:
        if not can_train(fold.train):
            raise InputError(
                f"Without {fold.test[0].name}, the cohort lacks two trials of each class to train "
                "on. Add subjects, or check the events with `s2ijax inspect`."
            )
    return folds


def held_out_groups(subjects: Sequence[Subject], count: int) -> list[Fold]:
    """Subjects dealt into `count` groups, each tested on a model of the others."""
    count = min(count, len(subjects))
    groups = [tuple(subjects[first::count]) for first in range(count)]
    folds = [
        Fold(f"fold-{number}", tuple(s for s in subjects if s not in group), group)
        for number, group in enumerate(groups, 1)
    ]
    if count < 2 or not all(can_train(fold.train) for fold in folds):
        raise InputError(
            "Training holds subjects out in turn, so it needs at least 2 subjects with two trials "
            "of each class. Add subjects, or check the events with `s2ijax inspect`."
        )
    return folds


def within_subject(subjects: Sequence[Subject]) -> list[Fold]:
    """The first half of each of a subject's recordings trains, and the second half tests."""
    folds, skipped = [], []
    for subject in subjects:
        first = elapsed(subject.scalp) < 0.5
        train = subject.take(clear_of_the_rest(subject, first), "first-half")
        test = subject.take(~first, "second-half")
        if can_train([train]) and len(test):
            folds.append(Fold(f"within-{subject.key}", (train,), (test,)))
        else:
            skipped.append(subject.name)
    cause = "the first halves of the recordings lack two trials of each class"
    if not folds:
        raise InputError(
            f"config.protocols: 'within' cannot run, as {cause}. "
            "Give the trials in time order, or use --config.protocols=loso."
        )
    if skipped:
        logger.warning("'within' leaves out %s: %s.", ", ".join(skipped), cause)
    return folds


class _PaperFold(Fold):
    def job(self, settings: Settings, changes: dict[str, Any] | None = None) -> Job:
        """GLACE and the CNN validate on 1 of the 85 parts that they are given."""
        stages = ("cnn", *(f"glace.{s}" for s in ("pretraining", "mapper", "symmetric", "lstm")))
        shares = {f"{stage}.validation": 1 / 85 for stage in stages}
        return super().job(update(settings, shares), changes)


def paper_split(subjects: Sequence[Subject]) -> list[Fold]:
    """GLACE's 84/1/15: one model of everyone, tested on the last 15% of each recording."""
    early = [elapsed(subject.scalp) < 0.85 for subject in subjects]
    pairs = list(zip(subjects, early, strict=True))
    train = tuple(s.take(clear_of_the_rest(s, rows), "first-85") for s, rows in pairs)
    test = tuple(subject.take(~rows, "last-15") for subject, rows in pairs if not rows.all())
    if not (test and can_train(train)):
        raise InputError(
            "config.protocols: 'split' needs a recording of 7 or more trials, and two of each "
            "class to train on. Give the trials in time order, or use --config.protocols=loso."
        )
    return [_PaperFold("split", train, test)]


def elapsed(windows: Windows) -> Float[np.ndarray, " trials"]:
    """The share of its recording's trials that come before each trial."""
    share = np.empty(len(windows))
    for name in np.unique(windows.recording):
        rows = np.flatnonzero(windows.recording == name)
        share[rows] = np.arange(len(rows)) / len(rows)
    return share


def clear_of_the_rest(
    subject: Subject, early: Bool[np.ndarray, " trials"]
) -> Bool[np.ndarray, " trials"]:
    """The `early` trials that share no sample with a later one, counting the context of both."""
    windows, clear = subject.scalp, early.copy()
    for name in np.unique(windows.recording[~early]):
        in_recording = windows.recording == name
        first_late = np.flatnonzero(in_recording & ~early)[0]
        if windows.sfreq:
            seconds = (windows.wide.shape[-1] - 0.5) / windows.sfreq
            clear[in_recording] &= windows.onset[in_recording] + seconds < windows.onset[first_late]
        if not subject.recordings:  # ready-cut trials have no true times
            for row in np.flatnonzero(in_recording & early)[::-1]:
                if not _runs_into(windows.trials[row], windows.trials[first_late]):
                    break
                clear[row] = False
    return clear


def _runs_into(
    first: Float[np.ndarray, "channels time"], second: Float[np.ndarray, "channels time"]
) -> bool:
    """Whether one trial ends as another begins, apart from each channel's baseline."""
    for shared in range(_LEAST_SHARED, first.shape[1] + 1):
        end, beginning = np.diff(first[:, -shared:]), np.diff(second[:, :shared])
        if np.linalg.norm(end - beginning) < 0.02 * np.linalg.norm(end):
            return True
    return False


def can_train(subjects: Sequence[Subject]) -> bool:
    """Whether there are two trials of each class: one may go to validation."""
    labels = np.concatenate([subject.labels for subject in subjects])
    return bool(np.bincount(labels, minlength=2).min() >= 2)


@dataclasses.dataclass(frozen=True)
class Protocol:
    """A way to divide subjects into folds, with its name in reports."""

    title: str
    folds: Callable[[Sequence[Subject]], list[Fold]]


PROTOCOLS = {
    "loso": Protocol("leave-subject-out", leave_subject_out),
    "within": Protocol("within-subject", within_subject),
    "split": Protocol("on the 84/1/15 split", paper_split),
}


def get_protocol(name: str) -> Protocol:
    """The protocol that `config.protocols` names."""
    if name not in PROTOCOLS:
        raise InputError(
            f"config.protocols: there is no protocol '{name}'. {suggest(name, PROTOCOLS)}"
        )
    return PROTOCOLS[name]
