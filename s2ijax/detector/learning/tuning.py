"""Tuning a finder on marked recordings.

The user's own signal is shown with its marks, and with further copies of its mean discharge.
Wherever the user has said nothing, the finder is held to the scores that it gave before: in
unreviewed time, at other simulated discharges, and in simulated segments. Taught their true labels
instead, it grows bold on a few people's backgrounds, and makes false detections in everyone else's.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from s2ijax.config.finder import SFREQ
from s2ijax.config.tune import Tune
from s2ijax.datasets.cohort import LabelledRecording
from s2ijax.detector.finder import Finder
from s2ijax.detector.foci.description import fitted_transfer
from s2ijax.detector.learning.marked_foci import marked_foci, mean_discharge
from s2ijax.detector.learning.pieces import (
    PIECE,
    SEGMENT,
    STEPS,
    UNKNOWN,
    Pieces,
    collected,
    labelled_steps,
    piece_count,
    pieces_of,
)
from s2ijax.detector.learning.pretraining import simulated_pieces
from s2ijax.detector.learning.task import (
    FinderData,
    FinderTask,
    describe,
    hard_negatives,
    worst_negatives,
)
from s2ijax.detector.legacy.finder import LegacyFinder
from s2ijax.detector.network import STRIDE
from s2ijax.intervals import inside
from s2ijax.matching import match
from s2ijax.methods.arrays import generator, stack_rows
from s2ijax.preprocessing.tiling import spread
from s2ijax.simulation.planting import backgrounds, fields, segments
from s2ijax.training.loop import Member, Trainer
from s2ijax.training.task import Variables, pad_rows

_SIMULATED = 0.25
"""The share of the training data that is wholly simulated."""
_REJECTED_SECONDS = 0.2
_HOLD = 0.1
"""The weight of a change of score where nothing is known. That of a known label is 1."""
_NEGLIGIBLE = -6.0
"""Scores below this, well under those of any candidate, may change freely."""
_BESIDE_PEAK = 5
"""The steps on each side of a taught peak in which the score is not held."""


class TuningTask(FinderTask):
    """The finder's training, with a cost for changing a score where the label is unknown."""

    def losses(self, variables: Variables, pieces: Pieces) -> dict[str, Array]:
        losses = super().losses(variables, pieces)
        now, before = (
            describe(self.network, weights, pieces.views, pieces.covariance).score
            for weights in (variables, self.start)
        )
        window = (1, 2 * _BESIDE_PEAK + 1)
        beside = jax.lax.reduce_window(
            pieces.label == 1, False, jax.lax.bitwise_or, window, (1, 1), "SAME"
        )
        change = optax.huber_loss(jnp.maximum(now, _NEGLIGIBLE), jnp.maximum(before, _NEGLIGIBLE))
        # A discharge that was found must not sink beneath that floor unnoticed.
        change += jax.nn.relu(_NEGLIGIBLE - now) * (before > _NEGLIGIBLE + 1)
        held = jnp.sum(change * ((pieces.label == UNKNOWN) & ~beside), axis=1)
        return {**losses, "change": held, "loss": losses["loss"] + _HOLD * held}


def tuned(
    finder: Finder,
    sets: Mapping[str, Sequence[LabelledRecording]],
    recipe: Tune,
    trainer: Trainer,
    seed: int,
) -> dict[str, Finder]:
    """One copy of `finder` for each named set of recordings. They train side by side.

    Args:
        finder: What to start from. Only its network and its `transfer` change.
        sets: The recordings of each copy, such as those of all people but one. They are
            as `finder_data` describes them, and equal names stand for the same recording.
        recipe: The amount of training data, and the steps.
        trainer: Runs and stores the training.
        seed: Seeds the training data and the batches.

    Returns:
        Each set's finder. It keeps the starting weights if no round validated better.
    """
    recordings = {recording.name: recording for each in sets.values() for recording in each}
    count = piece_count(recipe.hours)
    each_recording = max(round(count * (1 - _SIMULATED) / len(recordings)), 4)
    rng = generator(seed, "rehearsal")
    simulated = [backgrounds.simulated(rng, 2 * SEGMENT) for _ in range(12)]
    unlabelled = (
        pieces._replace(label=np.full_like(pieces.label, UNKNOWN))
        for pieces in simulated_pieces(rng, simulated)
    )

    def made(purpose: str, share: float) -> tuple[Pieces, list[np.ndarray]]:
        parts = {"": collected(unlabelled, max(round(share * _SIMULATED * count), 2))}
        for name, recording in recordings.items():
            source = _labelled_pieces(generator(seed, purpose, name), recording)
            parts[name] = collected(source, max(round(share * each_recording), 2))
        _, rows = stack_rows({name: part.label for name, part in parts.items()})
        names = (["", *(recording.name for recording in each)] for each in sets.values())
        whole = Pieces(*map(np.concatenate, zip(*parts.values(), strict=True)))
        return whole, [np.concatenate([rows[name] for name in each]) for each in names]

    (training, rows), (validation, checked) = (
        made("training", 1),
        made("validation", recipe.validation),
    )
    network, start = finder.network(recipe.precision), finder.weights["network"]
    # A marked discharge is as much worth repeating as a false detection.
    marked = np.flatnonzero((training.label == 1) & (training.targets[..., 1] == 0))
    false = hard_negatives(network, start, training, max(len(training.label) // 3, 1))
    hard = np.append(false, marked[spread(len(marked), len(false))])
    hard_rows = [hard[np.isin(hard // STEPS, each)] for each in rows]
    hard_rows = [
        steps if len(steps) else each * STEPS for steps, each in zip(hard_rows, rows, strict=True)
    ]
    padded = zip(sets, pad_rows(rows), pad_rows(hard_rows), pad_rows(checked), strict=True)
    members = [Member(name, TuningTask(recipe, network, start, *r), seed) for name, *r in padded]
    fitted = trainer.fit("tune", members, FinderData(training, validation))
    before, _ = worst_negatives(network, start, validation)
    finders = {}
    for name, member, unseen in zip(sets, fitted, checked, strict=True):
        after, _ = worst_negatives(network, member.variables, validation)
        known = unseen[np.isfinite(before[unseen])]
        rise = float(np.mean(after[known] - before[known])) if len(known) else 0.0
        changed = _with_transfer(finder.having(network=member.variables), sets[name])
        finders[name] = lowered(changed, rise)
    return finders


def lowered(finder: Finder, rise: float) -> Finder:
    """The finder with every score lower by `rise`. A fall is kept."""
    variables = jax.tree.map(np.array, finder.weights["network"])
    variables["params"]["heads"]["bias"][0] -= max(rise, 0.0)
    return finder.having(network=variables)


def _with_transfer(finder: Finder, recordings: Sequence[LabelledRecording]) -> Finder:
    """The finder, with its estimate adapted to any foci that contacts recorded."""
    means = [mean_discharge(recording) for recording in recordings if recording.contacts]
    measured = [(mean.field, mean.inside) for mean in means if mean]
    transfer = None if isinstance(finder, LegacyFinder) else fitted_transfer(measured)
    return finder if transfer is None else finder.having(transfer=transfer)


def _labelled_pieces(rng: np.random.Generator, recording: LabelledRecording) -> Iterator[Pieces]:
    """Endless stretches of a recording, more often where something is marked."""
    foci = marked_foci(rng, mean_discharge(recording))
    spans = np.array(recording.scalp.spans)
    marks = np.append(recording.discharges, recording.rejected) * SFREQ
    marks = marks[inside(marks, spans)]
    ends = np.cumsum(spans[:, 1] - spans[:, 0])
    for turn in itertools.count():
        place = rng.integers(ends[-1])
        span = np.searchsorted(ends, place, side="right")
        middle = spans[span, 1] - (ends[span] - place)
        if len(marks) and (turn % 2 or recording.known is not None):
            middle = int(rng.choice(marks))
            span = np.searchsorted(spans[:, 0], middle, side="right") - 1
        low, high = spans[span].tolist()
        first = int(max(low, min(middle - rng.integers(SEGMENT), high - SEGMENT)))
        values = recording.scalp.read(first, min(first + SEGMENT, high))
        length = values.shape[1]
        label = _label(recording, first, length)
        # A short stretch is filled up with its own reflection, which teaches nothing.
        values = np.pad(values, ((0, 0), (0, -length % PIECE)), "symmetric")
        mirrored = rng.random() < 0.3
        taken = np.flatnonzero(label == 1) * STRIDE
        firing = [
            (sample, focus)
            for sample, focus in segments.assorted_firing(rng, length, foci)[::2]
            if np.all(np.abs(taken - sample) > SFREQ / 2)
        ]
        segment = segments.overlaid(
            rng, values[fields.MIRROR] if mirrored else values, firing, 0.5, False
        )
        pieces = pieces_of(segment, label=label)
        for planted in segment.discharges:
            if not any(np.array_equal(planted.field, f.field) for f in foci):
                every_step = pieces.label.reshape(-1)
                every_step[labelled_steps(every_step, planted.sample)[0]] = UNKNOWN
        yield pieces


def _label(recording: LabelledRecording, first: int, length: int) -> np.ndarray:
    """What is known of each step from sample `first`, padded to whole pieces."""
    sample = first + STRIDE * np.arange((length + -length % PIECE) // STRIDE)
    free = sample < first + length
    if recording.known is not None:
        rejected = match(sample / SFREQ, recording.rejected, _REJECTED_SECONDS) >= 0
        free &= inside(sample, recording.known) | rejected
    label = np.where(free, 0, UNKNOWN).astype(np.int8)
    peaks = recording.discharges * SFREQ - first
    for peak in peaks[(peaks >= 0) & (peaks < length)]:
        labelled_steps(label, peak)
    return label
