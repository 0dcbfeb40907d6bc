"""The paper's CNN with no mapping: on the scalp, and on true intracranial EEG (the ceiling)."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from s2ijax.data.cohort import Windows
from s2ijax.features.mirror import trial_mirror
from s2ijax.methods import arrays
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.cnn_task import classify, cnn_tasks
from s2ijax.training.loop import Trainer
from s2ijax.training.task import pad_rows


class ScalpCnn(Method):
    description = "The CNN on scalp EEG, with no mapping"
    sections = ("cnn",)
    estimates = False

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        subjects = arrays.distinct_subjects(jobs)
        signals = {key: getattr(subject, cls.reads) for key, subject in subjects.items()}
        trials, rows = arrays.stack_rows(
            {
                k: arrays.scaled(w, arrays.amplitude(w)).astype(np.float16)
                for k, w in signals.items()
            }
        )
        labels = np.concatenate([s.labels for s in subjects.values()]).astype(np.float32)
        splits = [arrays.split_rows(job, rows, job.settings.cnn.validation) for job in jobs]
        tasks = cnn_tasks([job.settings.cnn for job in jobs], splits)
        # The mappers train on both hemispheres, so a fair comparison must too. A network for one
        # person has no use for the other side.
        mirrored = [job.settings.cnn.mirror_scalp and len(job.subjects) > 1 for job in jobs]
        if cls.reads == "scalp" and any(mirrored):
            count, channels = len(trials), jobs[0].settings.data.channels
            trials, labels = np.concatenate([trials, trials]), np.tile(labels, 2)
            for key, own in rows.items():
                trials[count + own] = trial_mirror(channels, signals[key].trials) @ trials[own]
            both = pad_rows(
                [
                    np.r_[train, count + train] if wanted else train
                    for wanted, (train, _) in zip(mirrored, splits, strict=True)
                ]
            )
            tasks = [task.replace(train=own) for task, own in zip(tasks, both, strict=True)]
        members = [job.member(task, "cnn") for job, task in zip(jobs, tasks, strict=True)]
        fitted = trainer.fit(f"{cls.reads}_cnn", members, (trials, labels))
        return [
            cls(job.settings, {"cnn": cnn.variables}, arrays.names(job.subjects), cnn.diverged)
            for job, cnn in zip(jobs, fitted, strict=True)
        ]

    def adapt(self, scalp: Windows) -> Predictor:
        scale = arrays.amplitude(scalp)
        return lambda windows: Prediction(
            classify(self.settings.cnn, self.weights["cnn"], arrays.scaled(windows, scale))
        )


class IeegCnn(ScalpCnn):
    description = "The ceiling: the CNN on true intracranial EEG"
    reads = "ieeg"
