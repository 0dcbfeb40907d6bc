"""Training a finder from nothing, on backgrounds that hold no discharges."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from s2ijax.config.finder import ELECTRODES, FinderTraining, Pretrain
from s2ijax.config.settings import Settings
from s2ijax.detector.deep_estimate import fitted_transfer
from s2ijax.detector.finder import Finder
from s2ijax.detector.learning.material import (
    EPISODE,
    PIECE,
    Pieces,
    collected,
    piece_count,
    pieces_of,
)
from s2ijax.detector.learning.repetition import with_repetition
from s2ijax.detector.learning.task import FinderData, FinderTask, hard_negatives
from s2ijax.methods.arrays import generator
from s2ijax.simulation.planting import episodes
from s2ijax.simulation.planting.backgrounds import Scalp
from s2ijax.training.loop import Member, Trainer
from s2ijax.training.task import Rows

logger = logging.getLogger(__name__)

_CROWDED = 0.22
"""The share of the episodes in which one focus fires about once a second, or faster."""
_HARDEST = 0.3
"""The share of a stage's pieces whose worst false detection is shown more often."""


def imagined_pieces(rng: np.random.Generator, backgrounds: Sequence[Scalp]) -> Iterator[Pieces]:
    """An endless mix of episodes. Most have a new focus for each discharge."""
    while True:
        chance, clip = rng.random(2)
        if chance < _CROWDED:
            # One piece says all there is to say of a crowded focus, and many foci are needed.
            length = PIECE if clip < 0.4 else 3 * PIECE
            firing = episodes.periodic_firing(rng, length)
            pieces = pieces_of(episodes.draw_episode(rng, backgrounds, length, firing))
            yield Pieces(*(array[:1] for array in pieces))
            continue
        firing = []
        if chance < 0.88:
            plan = episodes.assorted_firing if chance < 0.8 else episodes.patient_firing
            firing = plan(rng, EPISODE)
        episode = episodes.draw_episode(rng, backgrounds, EPISODE, firing)
        yield pieces_of(episode, alone=clip < 0.08)


def pretrained(
    settings: Settings, training: Sequence[Scalp], held_out: Sequence[Scalp], trainer: Trainer
) -> Finder:
    """Train both networks and the verdict.

    Args:
        settings: The run's, of which `seed`, `finder` and `pretrain` are read.
        training: Backgrounds to learn from, as `finder_data` describes them.
        held_out: Those of other people, which only choose among the rounds.
        trainer: Runs and stores the training.
    """
    recipe, finder = settings.pretrain, Finder(settings, {"transfer": fitted_transfer()})
    network, count = finder.network(recipe.network.precision), piece_count(recipe.hours)

    def material(name: str, backgrounds: Sequence[Scalp], pieces: int) -> Pieces:
        return collected(imagined_pieces(generator(settings.seed, name), backgrounds), pieces)

    blank = np.zeros((1, PIECE, len(ELECTRODES)), np.float32)
    covariance = np.eye(len(ELECTRODES), dtype=np.float32)[None]
    start = jax.jit(network.init)(jax.random.key(settings.seed), blank, blank, covariance)
    variables = jax.device_get(start)
    validation = material("validation", held_out, max(count // 8, 8))
    everything, checked = (Rows.padded(np.arange(n), n) for n in (count, len(validation.label)))
    names = [f"stage-{stage:02d}" for stage in range(1, recipe.stages + 1)]
    finished = sum(trainer.has_finished("finder", name) for name in names)
    # The next stage's material is made on another core while this one trains.
    with ThreadPoolExecutor(1) as pool:
        unfinished = range(finished + 1, recipe.stages + 1)
        jobs = (pool.submit(material, f"stage-{stage}", training, count) for stage in unfinished)
        coming = next(jobs, None)
        for stage, name in enumerate(names, 1):
            # A finished stage is only read back, so any material can stand in for its own.
            pieces, hard = validation, np.zeros(1, int)
            if coming and stage > finished:
                pieces, coming = coming.result(), next(jobs, None)
                hard = hard_negatives(network, variables, pieces, max(int(_HARDEST * count), 1))
            rows = (everything, Rows.padded(hard, len(hard)), checked)
            task = FinderTask(_scheduled(recipe, stage), network, variables, *rows)
            member = Member(name, task, settings.seed)
            (fitted,) = trainer.fit("finder", [member], FinderData(pieces, validation))
            variables = fitted.variables
            loss = fitted.curves["loss"][-1]
            logger.info("Stage %d of %d: the held-out loss is %.3f.", stage, recipe.stages, loss)
    return with_repetition(finder.having(network=variables), training, held_out, trainer)


def _scheduled(recipe: Pretrain, stage: int) -> FinderTraining:
    """A stage's settings. Its rate falls to the next stage's, so that all make one decay."""
    whole = recipe.network
    left = 1 - np.array([stage - 1, stage]) / recipe.stages
    start, end = (whole.final_rate + (1 - whole.final_rate) * left).tolist()
    return dataclasses.replace(
        whole, learning_rate=whole.learning_rate * start, final_rate=end / start
    )
