"""The cheapest method that trains through the loop, for tests of sweeps and of devices."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.special import expit

import s2ijax
from s2ijax.methods import arrays
from s2ijax.training.task import Rows, Task, pad_rows

CHANGES = {
    "experiment": "sweep",
    "methods": "logistic",
    "cnn": {"steps": 6, "round_steps": 2, "batch_size": 8, "patience": 0},
    "sweep.space": "cnn.learning_rate = 1e-4, 0.3, 0.01",
    "statistics.permutations": 19,
}


class LogisticTask(Task):
    train: Rows

    def init(self, key, data):
        return {"params": {"weights": jax.random.normal(key, (3,)) / 10}}

    def error(self, variables, rows, data):
        logits = data[0][rows] @ variables["params"]["weights"]
        return optax.sigmoid_binary_cross_entropy(logits, data[1][rows])

    def loss(self, variables, key, data):
        return self.error(variables, self.train.draw(key, self.settings.batch_size), data).mean()

    def validate(self, variables, data):
        return {"loss": jnp.mean(self.error(variables, self.train.index[:32], data))}


class Logistic(s2ijax.Method):
    """On each channel's middle sample, with the settings of `cnn`."""

    @classmethod
    def fit(cls, jobs, trainer):
        subjects = arrays.distinct_subjects(jobs)
        x, rows = arrays.stack_rows({k: s.scalp.trials[..., 32] for k, s in subjects.items()})
        labels = np.concatenate([s.labels for s in subjects.values()]).astype(np.float32)
        own = pad_rows([np.concatenate([rows[s.key] for s in job.subjects]) for job in jobs])
        members = [
            job.member(LogisticTask(job.settings.cnn, train), "cnn")
            for job, train in zip(jobs, own, strict=True)
        ]
        fitted = trainer.fit("logistic", members, (x, labels))
        return [
            cls(job.settings, one.variables["params"], arrays.names(job.subjects), one.diverged)
            for job, one in zip(jobs, fitted, strict=True)
        ]

    def adapt(self, scalp):
        weights = self.weights["weights"]
        return lambda windows: s2ijax.Prediction(expit(windows.trials[..., 32] @ weights))
