"""Training a finder from nothing, on backgrounds that hold no discharges."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from s2ijax.config.finder import ELECTRODES, FinderTraining, Pretrain
from s2ijax.config.settings import Settings
from s2ijax.data.planting import episodes
from s2ijax.data.planting.backgrounds import Scalp
from s2ijax.methods.arrays import generator
from s2ijax.scanning.finder import Finder
from s2ijax.scanning.learning.material import (
    EPISODE,
    PIECE,
    Pieces,
    collected,
    piece_count,
    pieces_of,
)
from s2ijax.scanning.learning.repetition import with_repetition
from s2ijax.scanning.learning.task import FinderTask, Material, hard_negatives
from s2ijax.training.loop import Member, Trainer
from s2ijax.training.task import Rows

logger = logging.getLogger(__name__)

_HARDEST = 0.3
"""The share of a stage's pieces whose worst false detection is shown more often."""


def imagined_pieces(rng: np.random.Generator, backgrounds: Sequence[Scalp]) -> Iterator[Pieces]:
    """An endless mix of episodes. Most have a new focus for each discharge."""
    while True:
        chance, clip = rng.random(2)
        if chance < 0.15:
            firing = []
        elif chance < 0.83:
            firing = episodes.assorted_firing(rng, EPISODE)
        elif chance < 0.96:
            firing = episodes.patient_firing(rng, EPISODE)
        else:
            firing, clip = episodes.periodic_firing(rng, EPISODE), clip / 6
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
    recipe, finder = settings.pretrain, Finder(settings, {})
    network, count = finder.network(recipe.network.precision), piece_count(recipe.hours)

    def material(name: str, backgrounds: Sequence[Scalp], pieces: int) -> Pieces:
        return collected(imagined_pieces(generator(settings.seed, name), backgrounds), pieces)

    blank = np.zeros((1, PIECE, len(ELECTRODES)), np.float32)
    covariance = np.eye(len(ELECTRODES), dtype=np.float32)[None]
    start = jax.jit(network.init)(jax.random.key(settings.seed), blank, blank, covariance)
    variables = jax.device_get(start)
    validation = material("validation", held_out, max(count // 8, 8))
    everything, checked = (Rows.padded(np.arange(n), n) for n in (count, len(validation.label)))
    # The next stage's material is made on another core while this one trains.
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(material, "stage-1", training, count)
        for stage in range(1, recipe.stages + 1):
            pieces = coming.result()
            if stage < recipe.stages:
                coming = pool.submit(material, f"stage-{stage + 1}", training, count)
            hard = hard_negatives(network, variables, pieces, max(int(_HARDEST * count), 1))
            task = FinderTask(
                _scheduled(recipe, stage),
                network,
                variables,
                everything,
                Rows.padded(hard, len(hard)),
                checked,
            )
            member = Member(f"stage-{stage:02d}", task, settings.seed)
            (fitted,) = trainer.fit("finder", [member], Material(pieces, validation))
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
