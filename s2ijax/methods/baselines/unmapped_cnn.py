"""The paper's CNN with no mapping: on the scalp, and on true intracranial EEG (the ceiling)."""

from collections.abc import Sequence
from typing import Self

from s2ijax.datasets.cohort import Windows
from s2ijax.methods import arrays
from s2ijax.methods.base import Job, Method, Prediction, Predictor
from s2ijax.methods.baselines.mirroring import labelled_trials
from s2ijax.methods.cnn_task import classify, cnn_tasks
from s2ijax.training.loop import Trainer


class ScalpCnn(Method):
    description = "The CNN on scalp EEG, with no mapping"
    sections = ("cnn",)
    estimates = False

    @classmethod
    def fit(cls, jobs: Sequence[Job], trainer: Trainer) -> list[Self]:
        cnns = [job.settings.cnn for job in jobs]
        mirror = [cnn.mirror_scalp and cls.reads == "scalp" for cnn in cnns]
        data, splits = labelled_trials(jobs, [cnn.validation for cnn in cnns], mirror, cls.reads)
        tasks = cnn_tasks(cnns, splits)
        members = [job.member(task, "cnn") for job, task in zip(jobs, tasks, strict=True)]
        fitted = trainer.fit(f"{cls.reads}_cnn", members, data)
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
