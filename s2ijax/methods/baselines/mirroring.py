"""Training the baselines on both hemispheres, as the mappers and `pooled` do."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from s2ijax.config.data import Data
from s2ijax.datasets.cohort import Subject
from s2ijax.methods import arrays
from s2ijax.methods.base import Job
from s2ijax.preprocessing.mirror import can_mirror, mirrored_contacts, trial_mirror

Split = tuple[np.ndarray, np.ndarray]
"""The rows that train, and those that validate."""


def mirrors(job: Job, wanted: bool) -> bool:
    """Whether a job trains on mirror images. A model of one person has no use for them."""
    return wanted and len(job.subjects) > 1 and can_mirror(job.settings.data.channels)


def mirror_image(subject: Subject, names: Data) -> Subject:
    """A subject with left and right exchanged.

    Args:
        subject: The subject.
        names: The settings that name the channels and the slots.

    Returns:
        The mirrored trials. A slot whose opposite holds no contact is empty.
    """
    matrix = trial_mirror(names.channels, subject.scalp.trials).astype(np.float32)
    partners = mirrored_contacts(names.channels, names.contacts)
    seen = subject.contact_mask[partners] & (partners >= 0)
    scalp = dataclasses.replace(subject.scalp, wide=matrix @ subject.scalp.trials, context=0)
    ieeg = subject.ieeg.trials[:, partners] * seen[:, None]
    return Subject(subject.name, scalp, dataclasses.replace(scalp, wide=ieeg), seen, subject.labels)


def labelled_trials(
    jobs: Sequence[Job],
    validation: Sequence[float],
    mirror: Sequence[bool],
    reads: str = "scalp",
    centred: bool = False,
) -> tuple[tuple[np.ndarray, np.ndarray], list[Split]]:
    """The data that the jobs' classifiers share, and each job's part of it.

    Args:
        jobs: The jobs.
        validation: For each job, the share of the trials that validate.
        mirror: For each job, whether it asks to train on mirror images too.
        reads: The signal to take: "scalp" or "ieeg".
        centred: Whether to subtract each subject's mean trial.

    Returns:
        The scaled trials with their labels, and each job's rows. No mirror image validates, and
        none of a validation trial trains.
    """
    subjects, scaled = arrays.distinct_subjects(jobs), {}
    for key, subject in subjects.items():
        windows = getattr(subject, reads)
        values = arrays.scaled(windows, arrays.amplitude(windows))
        scaled[key] = (values - values.mean(axis=0) if centred else values).astype(np.float16)
    trials, rows = arrays.stack_rows(scaled)
    labels = np.concatenate([subject.labels for subject in subjects.values()]).astype(np.float32)
    splits = [arrays.split_rows(j, rows, share) for j, share in zip(jobs, validation, strict=True)]

    mirrored = [mirrors(job, wanted) for job, wanted in zip(jobs, mirror, strict=True)]
    if not any(mirrored):
        return (trials, labels), splits
    channels, count = jobs[0].settings.data.channels, len(trials)
    images = [
        (trial_mirror(channels, subject.scalp.trials) @ scaled[key]).astype(np.float16)
        for key, subject in subjects.items()
    ]
    return (np.concatenate([trials, *images]), np.tile(labels, 2)), [
        (np.concatenate([train, count + train]) if both else train, valid)
        for both, (train, valid) in zip(mirrored, splits, strict=True)
    ]
