"""What the earlier steps of a scan say of when a deep source fires."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from s2ijax.config.finder import SFREQ
from s2ijax.detector.candidates import Block
from s2ijax.detector.foci.templates import SLACK
from s2ijax.detector.foci.timeline import Timeline

_MOST_BLOCKS = 24
_NETWORK = 0.5
"""The network and the source read the same signal, so the network's log-odds count by half."""
_EVENTS = 0.25
"""The share of a source's discharges that are expected at its focus's events. They keep it from
wandering off to some normal wave that is commoner."""
_BARRED = round(0.12 * SFREQ)
"""No discharge peaks within this many samples of a wave that something else explains."""


class Start(NamedTuple):
    """The events that one source begins from, in time order."""

    left: bool
    sample: Int[np.ndarray, " events"]
    weight: Float[np.ndarray, " events"]


@dataclasses.dataclass(frozen=True, eq=False)
class Favour:
    """Where the earlier steps of a scan expect each source's discharges."""

    timeline: Timeline
    starts: Sequence[Start]
    barred: Int[np.ndarray, " waves"]
    """The samples, in order, of waves that something else explains."""

    @functools.cached_property
    def richest(self) -> Int[np.ndarray, " rows"]:
        """The blocks to learn from. Each source has its share of them."""
        timeline, count = self.timeline, len(self.timeline.blocks)
        found = [np.bincount(timeline.block_of(s.sample), s.weight, count) for s in self.starts]
        ranks = np.argsort(-np.array(found), kind="stable")
        rows = np.sort(list(dict.fromkeys(ranks.T.ravel().tolist()))[:_MOST_BLOCKS])
        return rows[timeline.block_minutes[rows] > 0]

    def __call__(self, block: Block) -> Float[np.ndarray, "sources time"]:
        """The factor on each source's rates. Its mean over the `richest` blocks is about 1."""
        network, *events = self._parts(block) / self._means
        # A source leaves another's events to that one, or it could take them for its own spread.
        own = np.array([_marked(block, each.sample, each.weight > 0.5) for each in self.starts])
        sides = np.array([each.left for each in self.starts])
        rivals = (sides[:, None] == sides) @ own - own
        taken = rivals + _marked(block, self.barred, 1)
        free = ndimage.maximum_filter1d(taken, 2 * _BARRED + 1) == 0
        return ((1 - _EVENTS) * network + _EVENTS * np.array(events)) * (free & (network > 0))

    def _parts(self, block: Block) -> Float[np.ndarray, "parts time"]:
        score = self.timeline.score_at(np.arange(block.first, block.last)).clip(-9, 6)
        marked = [_marked(block, each.sample, each.weight) for each in self.starts]
        events = ndimage.convolve1d(marked, np.ones(2 * SLACK + 1), mode="constant")
        return np.vstack([np.exp(_NETWORK * score) * ~self.timeline.lost(block), events])

    @functools.cached_property
    def _means(self) -> Float[np.ndarray, "parts 1"]:
        blocks = (self.timeline.blocks[row] for row in self.richest)
        parts = np.hstack([self._parts(block)[:, block.part] for block in blocks])
        return parts.mean(axis=1, keepdims=True) + 1e-9


def _marked(block: Block, sample: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    rows, marks = slice(*np.searchsorted(sample, block[:2])), np.zeros(block.last - block.first)
    marks[sample[rows] - block.first] = np.broadcast_to(weight, sample.shape)[rows]
    return marks
