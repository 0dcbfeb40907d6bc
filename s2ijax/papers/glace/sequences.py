"""Trials as sequences: their order, where a memory must end, and what the order gives away."""

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from s2ijax.datasets.cohort import Subject, Windows
from s2ijax.methods import arrays
from s2ijax.methods.base import Job

logger = logging.getLogger(__name__)

ORDERS = ("time", "shuffled", "sorted")
"""The last two are controls. "sorted" puts a recording's non-discharges before its discharges."""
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
    """A subject's trials in one of the `ORDERS`. No trial leaves its own recording."""
    rows, starts = in_time(subject.scalp)
    rng = arrays.generator(seed, "order", subject.key)
    return Chain(rows[_rearranged(order, np.cumsum(starts), subject.labels[rows], rng)], starts)


def split_chains(job: Job, share: float, order: str = "time") -> tuple[Chain, Chain]:
    """Divide a job's trials into training and validation, in blocks of successive trials.

    The LSTM's state never passes between the two. Every order holds out the same trials, and clears
    the state at the same places.

    Args:
        job: Gives the subjects and the seed.
        share: The share of the blocks to validate on.
        order: One of `ORDERS`.

    Returns:
        The training chain and the validation chain. Their rows count through the subjects' trials
        laid end to end.
    """
    chains = [in_time(subject.scalp) for subject in job.subjects]
    firsts = np.cumsum([0, *map(len, job.subjects)])[:-1]
    rows = np.concatenate([first + c.rows for first, c in zip(firsts, chains, strict=True)])
    starts = np.concatenate([chain.starts for chain in chains])
    labels = np.concatenate([subject.labels for subject in job.subjects])[rows]

    recording = np.cumsum(starts) - 1
    position = np.arange(len(rows)) - np.flatnonzero(starts)[recording]
    block_length = np.clip(len(rows) // 20, 1, BLOCK)  # A small cohort still gets 20 blocks.
    block = np.cumsum(position % block_length == 0) - 1
    n_blocks = block[-1] + 1
    n_held = np.clip(round(share * n_blocks), 1, n_blocks - 1)
    rng = arrays.generator(job.settings.seed, "validation")
    held = (rng.permutation(n_blocks) < n_held)[block]
    starts |= _changes(held)

    def part(chosen: np.ndarray) -> Chain:
        return Chain(
            rows[chosen][_rearranged(order, recording[chosen], labels[chosen], rng)], starts[chosen]
        )

    return part(~held), part(held)


class Succession(NamedTuple):
    """How well a trial's label follows from the one before it in its recording."""

    r: float
    """Pearson's r of successive labels. 0 if they never vary."""
    pairs: int

    @property
    def telling(self) -> bool:
        """Whether r is large enough to exploit, and four standard errors away from chance."""
        return abs(self.r) > max(0.2, 4 / np.sqrt(self.pairs or 1))


def succession(subjects: Iterable[Subject], order: str = "time", seed: int = 0) -> Succession:
    """Measure how well each trial's label follows from the one before it.

    Args:
        subjects: Their trials are pooled.
        order: One of `ORDERS`.
        seed: Seeds the shuffled order.

    Returns:
        The correlation, and the number of pairs that it rests on.
    """
    pairs = []
    for subject in subjects:
        rows, starts = in_order(subject, order, seed)
        labels = subject.labels[rows].astype(float)
        pairs.append(np.stack([labels[:-1], labels[1:]])[:, ~starts[1:]])
    both = np.concatenate(pairs, axis=1)
    varies = both.size and np.ptp(both, axis=1).all()
    return Succession(float(np.corrcoef(both)[0, 1]) if varies else 0.0, both.shape[1])


def warn_of_order(subjects: Sequence[Subject]) -> str:
    """Log a warning if the trials' order predicts their labels.

    Args:
        subjects: They are checked together, and then one by one.

    Returns:
        The warning, or "" if there is none.
    """
    found = {"the cohort": succession(subjects)}
    if not found["the cohort"].telling:
        found = {subject.name: succession([subject]) for subject in subjects}
    places = [
        f"{name} (r = {measured.r:.2f})" for name, measured in found.items() if measured.telling
    ]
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
