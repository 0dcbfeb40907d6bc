"""Trials as sequences: their order, where a memory must end, and what the order gives away."""

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from s2ijax.data.cohort import Subject, Windows
from s2ijax.methods import arrays
from s2ijax.methods.base import Job

logger = logging.getLogger(__name__)

ORDERS = ("time", "shuffled", "sorted")
"""All but the first are controls. Sorted: a recording's non-discharges, then its discharges."""
BLOCK = 16
"""Validation takes this many successive trials at a time, so that it has a past to remember."""


class Chain(NamedTuple):
    """Trials in the order in which an LSTM reads them."""

    rows: Int[np.ndarray, " trials"]
    starts: Bool[np.ndarray, " trials"]
    """Where its state is cleared."""


def in_time(windows: Windows) -> Chain:
    """Each recording's trials by their onsets."""
    rows = np.lexsort((windows.onset, windows.recording.astype(str)))
    return Chain(rows, _changes(windows.recording[rows]))


def _changes(values: np.ndarray) -> Bool[np.ndarray, " trials"]:
    return np.concatenate([[True], values[1:] != values[:-1]])[: len(values)]


def _rearranged(
    order: str, groups: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> Int[np.ndarray, " trials"]:
    """A permutation that puts each of the ascending `groups` in one of the `ORDERS`."""
    keys = {"time": np.arange(len(labels)), "shuffled": rng.random(len(labels)), "sorted": labels}
    return np.lexsort((keys[order], groups))


def in_order(subject: Subject, order: str, seed: int) -> Chain:
    """A subject's trials in one of the `ORDERS`. None leaves its recording."""
    rows, starts = in_time(subject.scalp)
    rng = arrays.generator(seed, "order", subject.key)
    return Chain(rows[_rearranged(order, np.cumsum(starts), subject.labels[rows], rng)], starts)


def split_chains(job: Job, share: float, order: str = "time") -> tuple[Chain, Chain]:
    """A job's training and validation trials, as rows of its subjects' trials end to end.

    No state passes between the two. Every order holds out the same trials, and clears the state
    at the same places.
    """
    chains = [in_time(subject.scalp) for subject in job.subjects]
    firsts = np.cumsum([0, *map(len, job.subjects)])[:-1]
    rows = np.concatenate([first + c.rows for first, c in zip(firsts, chains, strict=True)])
    starts = np.concatenate([chain.starts for chain in chains])
    labels = np.concatenate([subject.labels for subject in job.subjects])[rows]

    recording = np.cumsum(starts) - 1
    position = np.arange(len(rows)) - np.flatnonzero(starts)[recording]
    block = np.cumsum(position % np.clip(len(rows) // 20, 1, BLOCK) == 0) - 1
    blocks, rng = block[-1] + 1, arrays.generator(job.settings.seed, "validation")
    held = (rng.permutation(blocks) < np.clip(round(share * blocks), 1, blocks - 1))[block]
    starts |= _changes(held)

    def part(own: np.ndarray) -> Chain:
        return Chain(rows[own][_rearranged(order, recording[own], labels[own], rng)], starts[own])

    return part(~held), part(held)


class Succession(NamedTuple):
    """How well a trial's label follows from the one before it in its recording."""

    r: float
    """Pearson's r of successive labels. 0 if they never vary."""
    pairs: int

    @property
    def telling(self) -> bool:
        """Large enough to use, and four standard errors from what a random order gives."""
        return abs(self.r) > max(0.2, 4 / np.sqrt(self.pairs or 1))


def succession(subjects: Iterable[Subject], order: str = "time", seed: int = 0) -> Succession:
    pairs = []
    for subject in subjects:
        rows, starts = in_order(subject, order, seed)
        labels = subject.labels[rows].astype(float)
        pairs.append(np.stack([labels[:-1], labels[1:]])[:, ~starts[1:]])
    both = np.concatenate(pairs, axis=1)
    varies = both.size and np.ptp(both, axis=1).all()
    return Succession(float(np.corrcoef(both)[0, 1]) if varies else 0.0, both.shape[1])


def warn_of_order(subjects: Sequence[Subject]) -> str:
    """Log a warning if the trials' order predicts their labels. Returns it, or ""."""
    found = {"the cohort": succession(subjects)}
    if not found["the cohort"].telling:
        found = {subject.name: succession([subject]) for subject in subjects}
    places = [f"{name} (r = {own.r:.2f})" for name, own in found.items() if own.telling]
    if not places:
        return ""
    warning = (
        f"The order of the trials predicts their labels in {', '.join(places)}, and the LSTM of "
        "glace can score from that alone. If discharges truly come in bursts, that is its purpose. "
        "If the trials were stored or chosen by class, its score is inflated: give them in time "
        "order, or go by the shuffled control of configs/glace.py."
    )
    logger.warning("%s", warning)
    return warning
