"""The network along a recording, block by block: how much does each wave look like a discharge?"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import ndimage, special

from s2ijax.config.finder import ELECTRODES, ORIGINS, SFREQ
from s2ijax.datasets.cohort import Signal
from s2ijax.detector import noise, peaks
from s2ijax.detector.findings import SetAside
from s2ijax.detector.network import STRIDE, Description, FinderNetwork
from s2ijax.detector.whitening import LARGEST, Whitened, whiten
from s2ijax.simulation.planting.fields import MIRROR, POSITIONS

BLOCK = 8192
"""The most samples that are whitened together: 64 s."""
SHORTEST = round(2 * SFREQ)
"""A span with fewer samples says too little of its background to be scanned."""
FLOOR = -4.0
"""A peak with lower log-odds than this is no candidate."""
_MARGIN = 192
"""The samples beyond its own part that a block needs for context."""
_PADDED = (1536, BLOCK)
"""The lengths that the network is compiled for."""
_OPPOSITE = {"left": "right", "right": "left", "both": "both"}
_MIRRORED_ORIGINS = [ORIGINS.index((depth, _OPPOSITE[side])) for depth, side in ORIGINS]

Describe = Callable[[Whitened], Description]


class Block(NamedTuple):
    """Samples of a signal. Blocks overlap, and their own parts tile its spans."""

    first: int
    last: int
    start: int
    stop: int
    """From `start` to here, no other block answers."""

    @property
    def part(self) -> slice:
        return slice(self.start - self.first, self.stop - self.first)


class Waves(NamedTuple):
    """Candidates as the network sees them, each alone, in time order."""

    sample: Float[np.ndarray, " candidates"]
    score: Float[np.ndarray, " candidates"]
    origin: Float[np.ndarray, "candidates origins"]
    """The probability of each of `config.finder.ORIGINS`."""
    appearance: Float[np.ndarray, "candidates features"]
    heights: Float[np.ndarray, "candidates electrodes"]
    """The peak's `peaks.peak_maps`."""

    def take(self, rows: Any) -> "Waves":
        return Waves(*(array[rows] for array in self))

    @property
    def field(self) -> Float[np.ndarray, "candidates electrodes"]:
        return self.appearance[:, : len(ELECTRODES)]


@dataclasses.dataclass(frozen=True, eq=False)
class Searched:
    """One block, after the network."""

    block: Block
    values: Float[np.ndarray, "electrodes time"]
    mended: Float[np.ndarray, "electrodes time"]
    """With noisy channels replaced."""
    lost: Bool[np.ndarray, " time"]
    views: Whitened
    description: Description
    waves: Waves
    """Those of the whole block."""
    at: Int[np.ndarray, " candidates"]
    """Their nearest samples in `values`."""
    set_aside: list[SetAside]

    @property
    def kept(self) -> Bool[np.ndarray, " candidates"]:
        """The waves that it answers for. At a seam both blocks do, as they may differ a little."""
        part, at = self.block.part, self.at
        return (part.start - STRIDE <= at) & (at < part.stop + STRIDE) & ~self.lost[at]


def blocks(signal: Signal) -> Iterator[Block]:
    """None reaches across a gap."""
    for start, stop in signal.spans:
        count = 1 if stop - start <= BLOCK else math.ceil((stop - start) / (BLOCK - 2 * _MARGIN))
        edges = [start + (stop - start) * index // count for index in range(count + 1)]
        for low, high in itertools.pairwise(edges):
            first = max(start, min((low + high - BLOCK) // 2, stop - BLOCK))
            yield Block(first, min(first + BLOCK, stop), low, high)


def described(network: FinderNetwork, variables: Any, views: Whitened) -> Description:
    """The network's description of one block."""
    length = len(views.plain)
    padding = ((0, min(size for size in _PADDED if size >= length) - length), (0, 0))
    inputs = (np.pad(views.plain, padding), np.pad(views.filtered, padding), views.covariance)
    return jax.tree.map(lambda array: np.asarray(array)[0], _apply(network, variables, *inputs))


def described_evenly(network: FinderNetwork, variables: Any, views: Whitened) -> Description:
    """The same, but a mirrored block has exactly the mirrored description.

    Of a block and its mirror image, the network is shown the one that is larger on the right.
    """
    views = views._replace(filtered=views.filtered.clip(-LARGEST, LARGEST))
    if np.abs(views.plain[::8]).sum(axis=0) @ np.sign(POSITIONS[:, 0].round(6)) >= 0:
        return described(network, variables, views)
    plain, filtered, covariance, level = views
    turned = Whitened(plain[:, MIRROR], filtered[:, MIRROR], covariance[MIRROR][:, MIRROR], level)
    found = described(network, variables, turned)
    features = np.r_[MIRROR, len(MIRROR) : found.appearance.shape[1]]
    origin, appearance = found.origin[:, _MIRRORED_ORIGINS], found.appearance[:, features]
    return found._replace(origin=origin, appearance=appearance)


def search(
    describe: Describe, separation: float, scale: float, block: Block, values: np.ndarray
) -> Searched:
    """Set aside what is too noisy, and find the candidates in the rest.

    Args:
        describe: Runs the network.
        separation: The least time between two candidates, in seconds.
        scale: The recording's `noise.stored_scale`.
        block: Where `values` lie.
        values: The signal, as `finder.finder_data` describes it.
    """
    noisy = noise.noisy_channels(values / scale)
    hopeless = noisy.sum() > noise.MOST_REPLACED
    mended = noise.replaced(values, noisy) if noisy.any() and not hopeless else values
    lost = noise.noisy_samples(mended / scale) | hopeless

    views, length = whiten(mended), values.shape[1]
    found = describe(views)
    score, appearance = np.asarray(found.score)[: length // STRIDE], np.asarray(found.appearance)
    reach = max(round(separation * SFREQ / STRIDE), 1)
    steps = np.flatnonzero(
        (score == ndimage.maximum_filter1d(score, 2 * reach - 1)) & (score > FLOOR)
    )
    sample = STRIDE * (steps + np.clip(found.offset[steps], -1, 1)) + (STRIDE - 1) / 2
    at = np.clip(np.rint(sample).astype(int), 0, length - 1)
    waves = Waves(
        block.first + np.clip(sample.astype(np.float64), 0, length - 1),
        score[steps],
        special.softmax(found.origin[steps], axis=-1),
        appearance[steps],
        peaks.peak_maps(mended, at, SFREQ, within=appearance[steps, : len(ELECTRODES)]),
    )

    edges = np.flatnonzero(np.diff(lost[block.part], prepend=False, append=False)).reshape(-1, 2)
    set_aside = [SetAside((block.start + a) / SFREQ, (b - a) / SFREQ) for a, b in edges.tolist()]
    whole = (block.start / SFREQ, (block.stop - block.start) / SFREQ)
    set_aside += [SetAside(*whole, ELECTRODES[i]) for i in np.flatnonzero(noisy & ~hopeless)]
    return Searched(block, values, mended, lost, views, found, waves, at, set_aside)


def joined(parts: Sequence[Waves], separation: float) -> tuple[Waves, Int[np.ndarray, " kept"]]:
    """The waves of all blocks, and their rows among all. Of two too close, the likelier is kept."""
    every = Waves(*map(np.concatenate, zip(*parts, strict=True)))
    rows = np.argsort(every.sample, kind="stable")
    close = np.flatnonzero(np.diff(every.sample[rows]) < separation * SFREQ / 2)
    score = every.score[rows]
    rows = np.delete(rows, close + (score[close] >= score[close + 1]))
    return every.take(rows), rows


def merged(stretches: Sequence[SetAside]) -> tuple[SetAside, ...]:
    """Stretches of one channel that touch, as one."""
    whole: list[SetAside] = []
    for stretch in sorted(stretches, key=lambda each: (each.channel, each.onset)):
        last = whole[-1] if whole else None
        if last and (last.channel, last.onset + last.duration) == (stretch.channel, stretch.onset):
            whole[-1] = dataclasses.replace(last, duration=last.duration + stretch.duration)
        else:
            whole.append(stretch)
    return tuple(sorted(whole, key=lambda each: each.onset))


@functools.partial(jax.jit, static_argnums=0)
def _apply(network: FinderNetwork, variables: Any, *views: Array) -> Any:
    return network.apply(variables, *(view[None] for view in views))
