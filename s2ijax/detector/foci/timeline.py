"""One person's recordings end to end, after the network has searched them."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from s2ijax.config.finder import ELECTRODES, SFREQ
from s2ijax.datasets.cohort import Signal
from s2ijax.detector import candidates, noise
from s2ijax.detector.candidates import BLOCK, Block, Describe, Searched, Waves
from s2ijax.detector.findings import SetAside
from s2ijax.detector.foci.background import Noise, background
from s2ijax.detector.network import STRIDE
from s2ijax.detector.spool import Part, Spool
from s2ijax.parallel import in_order
from s2ijax.simulation.head import Points, template_head

FOLDS = 4
"""A template is matched in one fold of the time, and made from the others."""
_MOST_CHANNELS = 64
"""A denser cap is reduced to this many of the head's scalp patterns, which loses no brain field."""


@dataclasses.dataclass(frozen=True, eq=False)
class Montage:
    """The electrodes that templates and sources use."""

    names: tuple[str, ...]
    positions: Points

    @classmethod
    @functools.cache
    def usual(cls) -> "Montage":
        return cls(ELECTRODES, template_head().electrodes)

    @functools.cached_property
    def basis(self) -> Float[np.ndarray, "electrodes channels"]:
        """Orthonormal columns. A signal is kept as its coordinates on them."""
        if len(self.names) <= _MOST_CHANNELS:
            return np.eye(len(self.names), dtype=np.float32)
        gain = np.hstack(list(template_head().lead_field(self.positions)))
        return np.linalg.eigh(gain @ gain.T)[1][:, -_MOST_CHANNELS:].astype(np.float32)

    @functools.cached_property
    def lead_field(self) -> Float[np.ndarray, "sources channels 3"]:
        return self.basis.T @ template_head().lead_field(self.positions)

    @functools.cached_property
    def usual_fields(self) -> Float[np.ndarray, "channels channels"]:
        """The covariance of brain fields of unit length, and a little of any other field."""
        gain = self.lead_field / np.linalg.norm(self.lead_field, axis=(1, 2), keepdims=True)
        flat = np.hstack(list(gain))
        return 0.97 * flat @ flat.T / len(gain) + 0.03 * np.eye(len(flat)) / len(flat)


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """Samples are counted through all the recordings, with a gap after each."""

    offsets: tuple[int, ...]
    """Where each recording starts, and then where the last one ends."""
    scalps: tuple[Part, ...]
    """Each recording's 19 electrodes."""
    montage: Montage
    signal: Signal
    """The coordinates of all the electrodes on `montage.basis`."""
    waves: Waves
    track: Float[np.ndarray, " steps"]
    """The network's log-odds at each step. It is -inf where nothing was judged."""
    set_aside: tuple[tuple[SetAside, ...], ...]

    @functools.cached_property
    def blocks(self) -> list[Block]:
        return list(candidates.blocks(self.signal))

    @functools.cached_property
    def block_minutes(self) -> Float[np.ndarray, " blocks"]:
        """The time that was judged in each block."""
        parts = (self.track[b.start // STRIDE : b.stop // STRIDE] for b in self.blocks)
        return np.array([np.isfinite(part).sum() for part in parts]) * STRIDE / SFREQ / 60

    @functools.cached_property
    def _starts(self) -> Int[np.ndarray, " blocks"]:
        return np.array([block.start for block in self.blocks])

    def block_of(self, samples: np.ndarray) -> Int[np.ndarray, " samples"]:
        return np.maximum(np.searchsorted(self._starts, samples, side="right") - 1, 0)

    def fold_of(self, samples: np.ndarray) -> Int[np.ndarray, " samples"]:
        """Folds take turns, so that each has a share of every state of the patient."""
        turn = int(np.clip(self.block_minutes.sum() * 60 * SFREQ / 32, SFREQ, 4 * BLOCK))
        return samples.astype(int) // turn % FOLDS

    def score_at(self, samples: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """The network's best log-odds within about 50 ms."""
        steps = samples[:, None] // STRIDE + np.arange(-1, 3) - (samples[:, None] % STRIDE < 2)
        return self.track[np.clip(steps, 0, len(self.track) - 1)].max(axis=1).astype(float)

    def lost(self, block: Block) -> Bool[np.ndarray, " time"]:
        return np.isinf(self.track[np.arange(block.first, block.last) // STRIDE])

    def background(self, block: Block) -> Noise:
        return background(self.signal.read(block.first, block.last), self.lost(block))


def searched(
    describe: Describe,
    separation: float,
    scalps: Sequence[Signal],
    further: tuple[Montage, Sequence[Signal]] | None = None,
    advance: Callable[[float], object] = float,
) -> Timeline:
    """Read recordings once, and run the network along them.

    Args:
        describe: Runs the network.
        separation: The least time between two candidates, in seconds.
        scalps: The recordings, as `finder_data` describes them, without any span that is too short.
        further: If they have more electrodes than the network reads, all those, and their signals.
        advance: Is told the seconds of each block that is done.
    """
    ends = (scalp.spans[-1][1] // BLOCK * BLOCK + 2 * BLOCK for scalp in scalps)
    offsets = (0, *itertools.accumulate(ends))
    spans = tuple(
        (offset + start, offset + stop)
        for offset, scalp in zip(offsets, scalps, strict=False)
        for start, stop in scalp.spans
    )
    montage = further[0] if further else Montage.usual()
    usual = Spool(len(ELECTRODES), SFREQ, spans)
    every = Spool(montage.basis.shape[1], SFREQ, spans) if further else usual
    track = np.full(offsets[-1] // STRIDE, -np.inf, np.float16)
    scales = [noise.stored_scale(scalp) for scalp in scalps]

    def read() -> Iterator[tuple[int, Block, np.ndarray]]:
        for index, scalp in enumerate(scalps):
            for block in candidates.blocks(scalp):
                if further:
                    values = further[1][index].read(block.start, block.stop)
                    every.write(offsets[index] + block.start, montage.basis.T @ values)
                yield index, block, scalp.read(block.first, block.last)

    def search(piece: tuple[int, Block, np.ndarray]) -> tuple[int, Searched]:
        index, block, values = piece
        usual.write(offsets[index] + block.start, values[:, block.part])
        return index, candidates.search(describe, separation, scales[index], block, values)

    parts, set_aside = [], [list[SetAside]() for _ in scalps]
    for index, found in in_order(search, read()):
        block, offset, waves = found.block, offsets[index], found.waves.take(found.kept)
        parts.append(waves._replace(sample=waves.sample + offset))
        set_aside[index] += found.set_aside
        steps = np.arange(block.start // STRIDE, -(-block.stop // STRIDE))
        middle = np.clip(STRIDE * steps + STRIDE // 2 - block.first, 0, len(found.lost) - 1)
        score = np.maximum(found.description.score[middle // STRIDE], -100)
        track[offset // STRIDE + steps] = np.where(found.lost[middle], -np.inf, score)
        advance((block.stop - block.start) / SFREQ)
    return Timeline(
        offsets,
        tuple(Part(usual, at, scalp.spans) for at, scalp in zip(offsets, scalps, strict=False)),
        montage,
        every,
        candidates.joined(parts, separation)[0],
        track,
        tuple(map(candidates.merged, set_aside)),
    )
