"""GLACE's transfer learning: a trained model meets another set of scalp electrodes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import struct, traverse_util
from jaxtyping import Array, Float, PRNGKeyArray

from s2ijax.config.settings import Settings
from s2ijax.methods import arrays
from s2ijax.methods.asae.mappers import Pairs, apply_stages, stack_pairs
from s2ijax.methods.base import Job
from s2ijax.methods.cnn_task import classification, cnn_model
from s2ijax.models.cnn import TemporalCNN
from s2ijax.papers.glace.lstm import SequenceTask, lstm_model, pad_chains
from s2ijax.papers.glace.mapper import contact_error
from s2ijax.papers.glace.method import Glace
from s2ijax.papers.glace.networks import TrialLSTM, trial_vectors
from s2ijax.papers.glace.sequences import split_chains
from s2ijax.preprocessing.channel_names import electrode, is_electrode
from s2ijax.preprocessing.interpolation import spline_weights
from s2ijax.training.loop import Trainer
from s2ijax.training.task import Variables

_ENCODER = "mapper/stages/aae/params/encoder/"
LAYERS = {"first_layers": _ENCODER, "last_layers": "lstm/"}
"""What each kind of transfer trains. The last layers are the LSTM, dense layer and softmax."""


def _flat(weights: dict[str, Any]) -> dict[str, Any]:
    return traverse_util.flatten_dict(weights, sep="/")


def _nested(*parts: dict[str, Any]) -> dict[str, Any]:
    return traverse_util.unflatten_dict({k: v for p in parts for k, v in p.items()}, sep="/")


def montage_matrix(old: Sequence[str], new: Sequence[str]) -> Float[np.ndarray, "old new"]:
    """From the `new` electrodes to the `old`, on their average reference.

    One that both have is copied, and another is interpolated, or left at zero if it has no place.
    """
    matrix = np.equal.outer([*map(electrode, old)], [*map(electrode, new)]).astype(float)
    known = [i for i, name in enumerate(new) if is_electrode(name)]
    missing = [i for i, name in enumerate(old) if is_electrode(name) and not matrix[i].any()]
    if known and missing:
        names = tuple(new[i] for i in known), tuple(old[i] for i in missing)
        matrix[np.ix_(missing, known)] = spline_weights(*names)
    return matrix - matrix.mean(axis=0)


def rewired(source: Glace, job: Job) -> Glace:
    """`source` on the job's electrodes, untrained: `montage_matrix` joins its first layer."""
    old, run = source.settings, job.settings
    matrix = montage_matrix(old.data.channels, run.data.channels).astype(np.float32)
    # The old first layer expects unit amplitude on the old electrodes.
    gains = [
        arrays.amplitude(s.scalp)
        / arrays.amplitude(dataclasses.replace(s.scalp, wide=matrix @ s.scalp.wide))
        for s in job.subjects
    ]
    weights = _flat(source.weights)
    kernel = weights[f"{_ENCODER}kernel"]
    joined = np.float32(np.median(gains)) * matrix.T @ kernel.reshape(len(matrix), -1)
    weights[f"{_ENCODER}kernel"] = joined.reshape(-1, kernel.shape[1])
    glace = dataclasses.replace(old.glace, transfer=run.glace.transfer)
    settings: Settings = dataclasses.replace(run, cnn=old.cnn, glace=glace)
    return Glace(settings, _nested(weights), (*source.subjects, *arrays.names(job.subjects)))


class TransferTask(SequenceTask):
    """The whole network end to end. What is not in "params" is out of the optimiser's reach."""

    start: Variables
    squash: float
    cnn: TemporalCNN = struct.field(pytree_node=False)
    lstm: TrialLSTM = struct.field(pytree_node=False)
    may_keep_start = True

    def init(self, key: PRNGKeyArray, data: Any) -> Variables:
        return self.start

    def score(
        self,
        variables: Variables,
        data: tuple[Pairs, Array],
        rows: Array,
        starts: Array,
        key: PRNGKeyArray | None,
    ) -> dict[str, Array]:
        weights, (pairs, labels) = _nested(variables["frozen"], variables["params"]), data
        scalp, ieeg = (pairs.cut(signal, rows.ravel()) for signal in (pairs.scalp, pairs.ieeg))
        output = apply_stages(weights["mapper"]["stages"], self.noisy(scalp, key))
        gain = weights["mapper"]["microvolts"][:, None] / weights["spread"]
        vectors = trial_vectors(self.cnn, weights["cnn"], gain * output)
        logits = self.lstm.apply(weights["lstm"], vectors.reshape(*rows.shape, -1), starts)
        figures = classification(jnp.asarray(logits), labels[rows])
        error = contact_error((self.squash * output - ieeg) ** 2, ieeg).reshape(rows.shape)
        return {**figures, "loss": figures["loss"] + self.settings.mapping_weight * error}


def transfer(source: Glace, layers: str, jobs: Sequence[Job], trainer: Trainer) -> list[Glace]:
    """Train some of a model's layers on new electrodes, and keep the rest frozen.

    Args:
        source: The trained model.
        layers: One of `LAYERS`.
        jobs: The subjects and settings of each model that is wanted.
        trainer: What runs the training.

    Returns:
        A model for each job. If training did not lower its validation loss, it is `rewired`'s.
    """
    subjects = arrays.distinct_subjects(jobs)
    pairs, rows = stack_pairs(subjects, 0)
    labels = np.concatenate([s.labels for s in subjects.values()]).astype(np.float32)
    shared = [np.concatenate([rows[subject.key] for subject in job.subjects]) for job in jobs]
    chains = [split_chains(job, job.settings.glace.transfer.validation) for job in jobs]
    links = (pad_chains(part, shared) for part in zip(*chains, strict=True))

    starts, members, old = [rewired(source, job) for job in jobs], [], source.settings
    for job, model, train, valid in zip(jobs, starts, *links, strict=True):
        variables: Variables = {"params": {}, "frozen": {}}
        for name, leaf in _flat(model.weights).items():
            variables["params" if name.startswith(LAYERS[layers]) else "frozen"][name] = leaf
        settings = job.settings.glace.transfer
        networks = (
            cnn_model(dataclasses.replace(old.cnn, precision=settings.precision)),
            lstm_model(dataclasses.replace(old.glace.lstm, precision=settings.precision)),
        )
        if layers == "last_layers":
            settings = dataclasses.replace(settings, learning_rate=settings.last_rate)
        task = TransferTask(settings, train, valid, variables, old.glace.mapper.squash, *networks)
        members.append(job.member(task, "glace"))
    return [
        dataclasses.replace(model, weights=_nested(*fit.variables.values()), diverged=fit.diverged)
        for model, fit in zip(starts, trainer.fit(layers, members, (pairs, labels)), strict=True)
    ]
