"""Training a finder from nothing, on backgrounds that hold no discharges."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from s2ijax.config.finder import ELECTRODES, FinderTraining, Pretrain
from s2ijax.config.settings import Settings
from s2ijax.detector.finder import Finder
from s2ijax.detector.learning.evidence_fit import cases, fitted_evidence
from s2ijax.detector.learning.pieces import (
    PIECE,
    SEGMENT,
    Pieces,
    collected,
    piece_count,
    pieces_of,
)
from s2ijax.detector.learning.simulated_recordings import simulated_recordings
from s2ijax.detector.learning.task import FinderData, FinderTask, hard_negatives
from s2ijax.methods.arrays import generator
from s2ijax.simulation.planting import segments
from s2ijax.simulation.planting.backgrounds import Scalp
from s2ijax.training.loop import Member, Trainer
from s2ijax.training.task import Rows

logger = logging.getLogger(__name__)

_CROWDED = 0.2
"""The share of the segments in which one focus fires about once a second, or faster."""
_HARDEST = 0.3
"""The share of a stage's pieces whose worst false detection is shown more often."""


def simulated_pieces(rng: np.random.Generator, backgrounds: Sequence[Scalp]) -> Iterator[Pieces]:
    """An endless mix of segments. Most have a new focus for each discharge."""
    while True:
        chance, clip = rng.random(2)
        if chance < _CROWDED:
            # One piece says all there is to say of a crowded focus, and many foci are needed.
            length = PIECE if clip < 0.4 else 3 * PIECE
            firing = segments.periodic_firing(rng, length)
            pieces = pieces_of(segments.draw_segment(rng, backgrounds, length, firing))
            yield Pieces(*(array[:1] for array in pieces))
            continue
        firing = []
        if chance < 0.88:
            plan = segments.assorted_firing if chance < 0.72 else segments.patient_firing
            firing = plan(rng, SEGMENT)
        segment = segments.draw_segment(rng, backgrounds, SEGMENT, firing)
        yield pieces_of(segment, alone=clip < 0.08)


def pretrained(
    settings: Settings, training: Sequence[Scalp], held_out: Sequence[Scalp], trainer: Trainer
) -> Finder:
    """Train the network, and then fit the weights of the evidence.

    Args:
        settings: The run's, of which `seed`, `finder` and `pretrain` are read.
        training: Backgrounds to learn from, as `finder_data` describes them.
        held_out: Those of other people, which choose among the rounds. The evidence is fitted to
            them too, because the network is too sure of the backgrounds that it learnt from.
        trainer: Runs and stores the training.
    """
    recipe, finder = settings.pretrain, Finder(settings, {})
    network, count = finder.network(recipe.network.precision), piece_count(recipe.hours)

    def drawn(name: str, backgrounds: Sequence[Scalp], pieces: int) -> Pieces:
        return collected(simulated_pieces(generator(settings.seed, name), backgrounds), pieces)

    blank = np.zeros((1, PIECE, len(ELECTRODES)), np.float32)
    covariance = np.eye(len(ELECTRODES), dtype=np.float32)[None]
    start = jax.jit(network.init)(jax.random.key(settings.seed), blank, blank, covariance)
    variables = jax.device_get(start)
    validation = drawn("validation", held_out, max(count // 8, 8))
    everything, checked = (Rows.padded(np.arange(n), n) for n in (count, len(validation.label)))
    names = [f"stage-{stage:02d}" for stage in range(1, recipe.stages + 1)]
    finished = sum(trainer.has_finished("finder", name) for name in names)
    # The next stage's pieces are made on another core while this one trains.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as pool:
        unfinished = range(finished + 1, recipe.stages + 1)
        jobs = (pool.submit(drawn, f"stage-{stage}", training, count) for stage in unfinished)
        coming = next(jobs, None)
        for stage, name in enumerate(names, 1):
            # A finished stage is only read back, so any pieces can stand in for its own.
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
    finder, rng = finder.having(network=variables), generator(settings.seed, "repetition")
    known = cases(finder, simulated_recordings(rng, held_out, recipe.repetition.episodes))
    return finder.having(evidence=fitted_evidence(known, recipe.repetition))


def _scheduled(recipe: Pretrain, stage: int) -> FinderTraining:
    """A stage's settings. Its rate falls to the next stage's, so that all make one decay."""
    whole = recipe.network
    left = 1 - np.array([stage - 1, stage]) / recipe.stages
    start, end = (whole.final_rate + (1 - whole.final_rate) * left).tolist()
    return dataclasses.replace(
        whole, learning_rate=whole.learning_rate * start, final_rate=end / start
    )
