"""GLACE's mapper (Section II-B): one for all of a fold's subjects, started from two autoencoders.

Unlike a subject's own mapper, no stage of it can be shared between folds.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from s2ijax.config.glace import Pretraining
from s2ijax.methods import arrays
from s2ijax.methods.asae.mappers import (
    AsymmetricTask,
    FittedMapper,
    Mirror,
    Pairs,
    SymmetricTask,
    stack_pairs,
)
from s2ijax.methods.base import Job
from s2ijax.models.autoencoders import SymmetricAutoencoder
from s2ijax.papers.glace.sequences import split_chains
from s2ijax.preprocessing.mirror import mirror_matrix, mirrored_contacts
from s2ijax.training.loop import Fitted, Trainer
from s2ijax.training.task import FromScratch, Rows, Task, Variables, pad_rows


def contact_error(errors: Float[Array, "n contacts time"], ieeg: Array) -> Float[Array, " n"]:
    """Each trial's mean over its real contacts. A slot with no contact holds zeros."""
    seen = (ieeg != 0).any(axis=-1)
    return jnp.sum(errors.mean(axis=-1) * seen, axis=-1) / jnp.maximum(seen.sum(axis=-1), 1)


class PretrainingTask(FromScratch):
    """Figure 1 or 2: a tied autoencoder of one signal, whose outputs are on the mapper's scale."""

    settings: Pretraining
    train: Rows
    valid: Rows
    squash: float
    signal: str = struct.field(pytree_node=False)
    hidden: int = struct.field(pytree_node=False)

    @property
    def model(self) -> SymmetricAutoencoder:
        return SymmetricAutoencoder(self.hidden, precision=self.settings.precision)

    def init(self, key: PRNGKeyArray, data: Pairs) -> Variables:
        trial = data.cut(getattr(data, self.signal), jnp.zeros(1, int))
        # These weights will start the mapper, so they begin as small as its own random ones.
        return jax.tree.map(lambda leaf: 0.1 * leaf, self.model.init(key, trial.reshape(1, -1)))

    def errors(self, variables: Variables, given: Array, clean: Array) -> Float[Array, " batch"]:
        output = jnp.asarray(self.model.apply(variables, given.reshape(len(given), -1)))
        return contact_error((self.squash * output.reshape(clean.shape) - clean) ** 2, clean)

    def loss(self, variables: Variables, key: PRNGKeyArray, data: Pairs) -> Scalar:
        k_rows, k_noise = jax.random.split(key)
        rows = self.train.draw(k_rows, self.settings.batch_size)
        clean = data.cut(getattr(data, self.signal), rows)
        noisy = clean + self.settings.noise * jax.random.normal(k_noise, clean.shape)
        return self.errors(variables, noisy, clean).mean()

    def validate(self, variables: Variables, data: Pairs) -> dict[str, Scalar]:
        def score(rows: Array) -> dict[str, Array]:
            clean = data.cut(getattr(data, self.signal), rows)
            return {"loss": self.errors(variables, clean, clean)}

        return self.valid.mean(score)


def joined_autoencoders(scalp: Variables, ieeg: Variables) -> Variables:
    """Figure 3: the scalp autoencoder's first half, then the intracranial one's second."""
    tied = ieeg["params"]
    decoder = {"kernel": tied["encoder"]["kernel"].T, "bias": tied["decoder_bias"]}
    return {"params": {"encoder": scalp["params"]["encoder"], "decoder": decoder}}


class _SharedTask(AsymmetricTask):
    """The first stage for many subjects, whose contacts differ from trial to trial."""

    def errors(
        self, variables: Variables, scalp: Array, ieeg: Array, seen: Any, data: Pairs
    ) -> Float[Array, " batch"]:
        return super().errors(variables, scalp, ieeg, seen & (ieeg != 0).any(axis=-1), data)


class _PretrainedTask(_SharedTask):
    """The first stage, started from the weights of the two autoencoders."""

    start: Variables

    def init(self, key: PRNGKeyArray, data: Pairs) -> Variables:
        return self.start


class _SecondTask(_SharedTask, SymmetricTask):
    """The symmetric stage for many subjects."""


def _mirror(job: Job, share: float) -> Mirror:
    names = job.settings.data
    partners = mirrored_contacts(names.channels, names.contacts)
    if not (share and (partners >= 0).any()):
        return Mirror(0.0, np.eye(len(names.channels)), partners, partners >= 0)
    samples = [s.scalp.trials[..., ::16] / arrays.amplitude(s.scalp) for s in job.subjects]
    patterns = np.concatenate(samples).swapaxes(1, 2).reshape(-1, len(names.channels))
    return Mirror(share, mirror_matrix(names.channels, patterns), partners, partners >= 0)


def fit_shared_mappers(
    jobs: Sequence[Job], trainer: Trainer, pretrained: bool = True
) -> list[FittedMapper]:
    """Train one mapper, of two stages, on all the subjects of each job.

    Args:
        jobs: The folds or sweep points.
        trainer: Runs the training, and keeps the checkpoints.
        pretrained: Start the first stage from the two autoencoders, rather than at random.

    Returns:
        A mapper for each job.
    """
    glaces = [job.settings.glace for job in jobs]
    margin = max(max(glace.mapper.shift, glace.symmetric.shift) for glace in glaces)
    data, rows = stack_pairs(arrays.distinct_subjects(jobs), margin)
    diverged = np.zeros(len(jobs), bool)

    def splits(section: str) -> list[dict[str, Any]]:
        """Each job's fields that every task has, for the stage that `section` sets."""
        stages, train, valid = [getattr(glace, section) for glace in glaces], [], []
        for job, training in zip(jobs, stages, strict=True):
            shared = np.concatenate([rows[subject.key] for subject in job.subjects])
            first, second = split_chains(job, training.validation)
            train.append(shared[first.rows])
            valid.append(shared[second.rows])
        return [
            {"settings": training, "train": first, "valid": second, "squash": glace.mapper.squash}
            for glace, training, first, second in zip(
                glaces, stages, pad_rows(train), pad_rows(valid), strict=True
            )
        ]

    def mapping(section: str) -> list[dict[str, Any]]:
        """The same, with the further fields of the mapper's two stages."""
        return [
            {
                **fields,
                "contacts": np.ones(data.ieeg.shape[1], bool),
                "mirror": _mirror(job, fields["settings"].mirror),
                "shift": min(
                    fields["settings"].shift,
                    *(arrays.usable_context(subject.scalp) for subject in job.subjects),
                ),
            }
            for job, fields in zip(jobs, splits(section), strict=True)
        ]

    def fit(stage: str, tasks: Sequence[Task]) -> list[Fitted]:
        members = [job.member(task, "glace") for job, task in zip(jobs, tasks, strict=True)]
        fitted = trainer.fit(stage if pretrained else f"{stage}_random_start", members, data)
        diverged[:] |= [network.diverged for network in fitted]
        return fitted

    tasks: list[Task]
    if pretrained:
        scalp, ieeg = (
            fit(
                f"glace_{signal}_ae",
                [
                    PretrainingTask(**fields, signal=signal, hidden=glace.mapper.hidden)
                    for glace, fields in zip(glaces, splits("pretraining"), strict=True)
                ],
            )
            for signal in ("scalp", "ieeg")
        )
        tasks = [
            _PretrainedTask(**fields, start=joined_autoencoders(a.variables, b.variables))
            for fields, a, b in zip(mapping("mapper"), scalp, ieeg, strict=True)
        ]
    else:
        tasks = [_SharedTask(**fields) for fields in mapping("mapper")]
    firsts = fit("glace_aae", tasks)
    tasks = [
        _SecondTask(**fields, first=first.variables)
        for fields, first in zip(mapping("symmetric"), firsts, strict=True)
    ]
    seconds = fit("glace_symmetric", tasks)
    return [
        FittedMapper(
            {"stages": {"aae": a.variables, "symmetric": b.variables}, "microvolts": _units(job)},
            bool(failed),
        )
        for job, a, b, failed in zip(jobs, firsts, seconds, diverged, strict=True)
    ]


def _units(job: Job) -> Float[np.ndarray, " contacts"]:
    """Microvolts for each unit of the mapper's output. 0 for a slot that nobody taught it."""
    typical = np.median([arrays.ieeg_amplitude(subject) for subject in job.subjects])
    taught = np.any([subject.contact_mask for subject in job.subjects], axis=0)
    return (job.settings.glace.mapper.squash * typical * taught).astype(np.float32)
