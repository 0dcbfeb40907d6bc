"""The paper's mappers: one for each subject, trained layer by layer, once for all folds.

Every statistic that a mapper uses is its own subject's, which is what lets folds share it.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from s2ijax.config.data import Data
from s2ijax.datasets.cohort import Subject
from s2ijax.methods import arrays
from s2ijax.methods.base import Job
from s2ijax.methods.transplant import Echoes
from s2ijax.models.autoencoders import AsymmetricAutoencoder, SymmetricAutoencoder
from s2ijax.preprocessing.mirror import mirrored_contacts, trial_mirror
from s2ijax.training.loop import Trainer
from s2ijax.training.task import FromScratch, Rows, Variables


class Pairs(struct.PyTreeNode):
    """All subjects' scaled trials, with `margin` samples on each side to shift into."""

    scalp: Float[Array, "trials channels wide"]
    ieeg: Float[Array, "trials contacts wide"]
    margin: int = struct.field(pytree_node=False)

    @property
    def n_times(self) -> int:
        return self.scalp.shape[-1] - 2 * self.margin

    def cut(self, wide: Array, rows: Int[Any, " batch"], shifts: Any = 0) -> Array:
        starts = jnp.broadcast_to(self.margin + shifts, rows.shape)
        return arrays.crop(wide, rows, starts, self.n_times)


class Mirror(struct.PyTreeNode):
    """How a subject's trials look from the other hemisphere, and the share that are shown so."""

    share: float
    scalp: Float[Array | np.ndarray, "channels channels"]
    partners: Int[Array | np.ndarray, " contacts"]
    seen: Bool[Array | np.ndarray, " contacts"]


def _mirror(subject: Subject, names: Data, share: float) -> Mirror:
    channels, mask = subject.scalp.wide.shape[1], subject.contact_mask
    if share:
        partners = mirrored_contacts(names.channels, names.contacts)
        seen = mask & mask[partners] & (partners >= 0)
        if seen.any():
            return Mirror(share, trial_mirror(names.channels, subject.scalp.trials), partners, seen)
    return Mirror(0.0, np.eye(channels), np.arange(len(mask)), mask)


class AsymmetricTask(FromScratch):
    """Scalp to intracranial, for one subject."""

    train: Rows
    valid: Rows
    contacts: Bool[Array | np.ndarray, " contacts"]
    mirror: Mirror
    squash: float
    shift: int
    """The settings' shift, or less if the subject's trials lack the context for it."""
    echoes: Echoes | None = struct.field(default=None, kw_only=True)

    def model(self, data: Pairs) -> Any:
        outputs = data.ieeg.shape[1] * data.n_times
        return AsymmetricAutoencoder(self.settings.hidden, outputs, self.settings.precision)

    def prepare(self, scalp: Float[Array, "batch channels time"]) -> Array:
        """What the trained stage is given."""
        return scalp.reshape(len(scalp), -1)

    def init(self, key: PRNGKeyArray, data: Pairs) -> Variables:
        return self.model(data).init(key, self.prepare(data.cut(data.scalp, self.train.index[:1])))

    def errors(
        self, variables: Variables, scalp: Array, ieeg: Array, seen: Any, data: Pairs
    ) -> Float[Array, " batch"]:
        """Each trial's mean error over the contacts that are `seen`."""
        logits = self.model(data).apply(variables, self.prepare(scalp)).reshape(ieeg.shape)
        target = jax.nn.sigmoid(ieeg / self.squash)
        if self.settings.loss == "mse":
            error = (jax.nn.sigmoid(logits) - target) ** 2
        else:
            error = jax.nn.softplus(logits) - target * logits  # Eq. 7, with a single logarithm
        return jnp.sum(error.mean(axis=-1) * seen, axis=-1) / jnp.maximum(seen.sum(axis=-1), 1)

    def loss(self, variables: Variables, key: PRNGKeyArray, data: Pairs) -> Scalar:
        size, mirror = self.settings.batch_size, self.mirror
        k_rows, k_shift, k_mirror, k_noise = jax.random.split(key, 4)
        rows = self.train.draw(k_rows, size)
        shifts = jax.random.randint(k_shift, (size,), -self.shift, self.shift + 1)
        scalp, ieeg = data.cut(data.scalp, rows, shifts), data.cut(data.ieeg, rows, shifts)
        if self.echoes:
            scalp, ieeg = self.echoes.added(jax.random.fold_in(k_rows, 1), scalp, ieeg)

        mirrored = jax.random.uniform(k_mirror, (size, 1, 1)) < mirror.share
        scalp = jnp.where(mirrored, mirror.scalp @ scalp, scalp)
        ieeg = jnp.where(mirrored, ieeg[:, mirror.partners], ieeg)
        seen = jnp.where(mirrored[:, 0], mirror.seen, self.contacts)

        scalp += self.settings.noise * arrays.noise(k_noise, scalp.shape)
        return self.errors(variables, scalp, ieeg, seen, data).mean()

    def validate(self, variables: Variables, data: Pairs) -> dict[str, Scalar]:
        def score(rows: Array) -> dict[str, Array]:
            scalp, ieeg = data.cut(data.scalp, rows), data.cut(data.ieeg, rows)
            return {"loss": self.errors(variables, scalp, ieeg, self.contacts, data)}

        return self.valid.mean(score)


class SymmetricTask(AsymmetricTask):
    """The first stage's estimate to intracranial, with the first stage fixed."""

    first: Variables

    def model(self, data: Pairs) -> Any:
        settings = self.settings
        return SymmetricAutoencoder(settings.hidden, settings.tied, settings.precision)

    def prepare(self, scalp: Array) -> Array:
        return _centred(_first_stage(self.first, scalp, self.settings.precision))


def _first_stage(variables: Variables, scalp: Array, precision: str = "float32") -> Array:
    x = scalp.reshape(len(scalp), -1)
    hidden, outputs = variables["params"]["decoder"]["kernel"].shape
    return jnp.asarray(AsymmetricAutoencoder(hidden, outputs, precision).apply(variables, x))


def _centred(logits: Array) -> Array:
    """The sigmoid output z1 of Figure 2, shifted to zero and with a slope of one there."""
    return 4 * jax.nn.sigmoid(logits) - 2


@jax.jit
def apply_stages(stages: dict[str, Variables], scalp: Array) -> Array:
    """The last stage's output before its sigmoid, as (trials, contacts, time)."""
    logits = _first_stage(stages["aae"], scalp)
    if "symmetric" in stages:
        params = stages["symmetric"]["params"]
        model = SymmetricAutoencoder(len(params["encoder"]["bias"]), tied="decoder" not in params)
        logits = jnp.asarray(model.apply(stages["symmetric"], _centred(logits)))
    return logits.reshape(len(scalp), -1, scalp.shape[-1])


def estimate(
    mapper: dict[str, Any], scalp: Float[np.ndarray, "trials channels time"]
) -> Float[np.ndarray, "trials contacts time"]:
    """Pseudo-intracranial EEG in microvolts, from scalp trials that `inputs.scaled` has scaled.

    A slot in which the mapper's subject had no contact was never trained, and gives zeros.
    """
    stages = jax.device_put(mapper["stages"])
    logits = arrays.in_batches(functools.partial(apply_stages, stages), scalp)
    return logits * mapper["microvolts"][:, None]


@dataclasses.dataclass(frozen=True, eq=False)
class FittedMapper:
    weights: dict[str, Any]
    """What `estimate` takes."""
    diverged: bool


def stack_pairs(subjects: dict[str, Subject], margin: int) -> tuple[Pairs, dict[str, np.ndarray]]:
    """The subjects' scaled trials as shared data, and each subject's rows in it."""
    scalp, rows = arrays.stack_rows(
        {
            key: arrays.scaled(s.scalp, arrays.amplitude(s.scalp), margin).astype(np.float16)
            for key, s in subjects.items()
        }
    )
    ieeg = np.concatenate(
        [
            arrays.scaled(s.ieeg, arrays.ieeg_amplitude(s), margin).astype(np.float16)
            for s in subjects.values()
        ]
    )
    return Pairs(scalp, ieeg, margin), rows  # type: ignore[arg-type]


def fit_mappers(jobs: Sequence[Job], trainer: Trainer, symmetric: bool) -> list[list[FittedMapper]]:
    """For each job, the AAE or (if `symmetric`) the ASAE of each of its subjects."""
    subjects = arrays.distinct_subjects(jobs)
    margin = max(max(j.settings.mapper.shift, j.settings.symmetric.shift) for j in jobs)
    data, rows = stack_pairs(subjects, margin)
    longest = max(map(len, subjects.values()))
    # Folds share their subjects' mappers, so each is set up once.
    unique = {(j.variant("mapper", "symmetric"), s.key): (j, s) for j in jobs for s in j.subjects}
    wanted = list(unique.values())
    mirror = functools.cache(_mirror)

    def arguments(job: Job, subject: Subject, stage: Any) -> dict[str, Any]:
        valid = arrays.held_out(subject, stage.validation, job.settings.seed)
        train = ~valid if len(subject) > 1 else valid  # a lone trial has to serve for both
        size = job.settings.mapper.transplant
        return {
            "settings": stage,
            "train": Rows.padded(rows[subject.key][train], longest),
            "valid": Rows.padded(rows[subject.key][valid], int(stage.validation * longest) + 1),
            "contacts": subject.contact_mask,
            "mirror": mirror(subject, job.settings.data, stage.mirror),
            "squash": job.settings.mapper.squash,
            "shift": min(stage.shift, arrays.usable_context(subject.scalp)),
            "echoes": Echoes.of(subject, train, stage.shift, size, longest),
        }

    members = [
        job.member(AsymmetricTask(**arguments(job, s, job.settings.mapper)), "mapper", name=s.key)
        for job, s in wanted
    ]
    stages = {"aae": trainer.fit("aae", members, data)}
    if symmetric:
        members = [
            job.member(
                SymmetricTask(**arguments(job, s, job.settings.symmetric), first=first.variables),
                *("mapper", "symmetric"),
                name=s.key,
            )
            for (job, s), first in zip(wanted, stages["aae"], strict=True)
        ]
        stages["symmetric"] = trainer.fit("symmetric", members, data)

    units = {key: arrays.ieeg_amplitude(s) * s.contact_mask for key, s in subjects.items()}
    mappers = {
        key: FittedMapper(
            {
                "stages": {name: fitted[i].variables for name, fitted in stages.items()},
                "microvolts": (job.settings.mapper.squash * units[s.key]).astype(np.float32),
            },
            diverged=any(fitted[i].diverged for fitted in stages.values()),
        )
        for i, (key, (job, s)) in enumerate(unique.items())
    }
    return [[mappers[j.variant("mapper", "symmetric"), s.key] for s in j.subjects] for j in jobs]
