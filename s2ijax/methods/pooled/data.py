"""From subjects to the shared data and the tasks that train `pooled`."""

import dataclasses

import jax
import numpy as np

from s2ijax.datasets.cohort import Subject
from s2ijax.errors import InputError
from s2ijax.methods import arrays
from s2ijax.methods.base import Job
from s2ijax.methods.pooled.task import PooledData, PooledTask
from s2ijax.methods.transplant import Donors, Library, subject_library
from s2ijax.preprocessing.mirror import mirror_matrix, mirrored_contacts
from s2ijax.training.task import Rows

SLIDE = 16
"""How far a background window may slide, in samples. Its centre stays clear of discharges."""


@dataclasses.dataclass(frozen=True, eq=False)
class _Share:
    """One subject's part of the data. It depends on no other subject."""

    scalp: np.ndarray
    ieeg: np.ndarray
    background: np.ndarray
    valid: np.ndarray
    library: Library


def _share(subject: Subject, job: Job) -> _Share:
    settings = job.settings.pooled
    scale, units = arrays.amplitude(subject.scalp), arrays.ieeg_amplitude(subject)
    scalp = arrays.scaled(subject.scalp, scale, settings.margin + SLIDE).astype(np.float16)
    valid = arrays.held_out(subject, settings.validation, job.settings.seed)

    background = scalp[:0]
    if subject.background is not None:
        background = arrays.scaled(subject.background, scale, settings.margin + SLIDE)

    library = subject_library(subject, (subject.labels == 1) & ~valid, subject.scalp.context)
    ieeg = arrays.scaled(subject.ieeg, units).astype(np.float16)
    return _Share(scalp, ieeg, background.astype(np.float16), valid, library)


def prepare(jobs: list[Job]) -> tuple[PooledData, list[PooledTask]]:
    """Stack the subjects' windows and signatures once for all jobs.

    Args:
        jobs: Jobs that agree on the seed, `pooled.margin` and `pooled.validation`.

    Returns:
        The data that the jobs share, and each one's task.
    """
    subjects = arrays.distinct_subjects(jobs)
    shares = {key: _share(subject, jobs[0]) for key, subject in subjects.items()}
    scalp, rows = arrays.stack_rows(
        {("trials", key): share.scalp for key, share in shares.items()}
        | {("background", key): share.background for key, share in shares.items()}
    )
    labels, valid = np.zeros(len(scalp), np.float32), np.zeros(len(scalp), bool)
    slack = np.zeros(len(scalp), np.float32)
    seen = np.zeros((len(scalp), len(jobs[0].subjects[0].contact_mask)), bool)
    for key, subject in subjects.items():
        trial_rows = rows["trials", key]
        labels[trial_rows], valid[trial_rows] = subject.labels, shares[key].valid
        seen[trial_rows] = subject.contact_mask
        spare = subject.scalp.context - jobs[0].settings.pooled.margin
        slack[rows["background", key]] = np.clip(spare, 0, SLIDE)
    library = jax.tree.map(lambda *p: np.concatenate(p), *(s.library for s in shares.values()))
    _, signature_rows = arrays.stack_rows({k: s.library.scalp for k, s in shares.items()})
    ieeg = np.concatenate([share.ieeg for share in shares.values()])

    # No size follows the validation split, so that every seed shares one compilation.
    spare_rows = int(labels.sum()) - len(library.scalp)
    library = jax.tree.map(lambda part: np.pad(part, ((0, spare_rows), (0, 0))), library)

    def task(job: Job) -> PooledTask:
        job_rows = np.concatenate(
            [rows[k, s.key] for k in ("trials", "background") for s in job.subjects]
        )
        train, names = job_rows[~valid[job_rows]], job.settings.data
        positives, negatives = train[labels[train] == 1], train[labels[train] == 0]
        if not (len(positives) and len(negatives)):
            raise InputError(
                f"{job.name} has too few trials of one class to train `pooled`. Check the events."
            )
        donors = np.concatenate([signature_rows[s.key] for s in job.subjects])
        return PooledTask(
            job.settings.pooled,
            Rows.padded(positives, len(scalp)),
            Rows.padded(negatives, len(scalp)),
            Rows.padded(job_rows[valid[job_rows]], int(valid.sum())),
            Donors(
                Rows.padded(donors, len(scalp)),
                mirror_matrix(names.channels, library.scalp[donors]).astype(np.float32),
                mirrored_contacts(names.channels, names.contacts),
            ),
        )

    return PooledData(scalp, ieeg, seen, labels, slack, library), [task(job) for job in jobs]
