"""The finder's network along one block of a recording, of about a minute."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import ndimage, special

from s2ijax.config.finder import ELECTRODES, SFREQ
from s2ijax.datasets.cohort import Signal
from s2ijax.detector import foci, noise
from s2ijax.detector.deep_estimate import deep_discharges
from s2ijax.detector.findings import SetAside
from s2ijax.detector.network import CONTACT_SCALE, STRIDE, FinderNetwork
from s2ijax.detector.whitening import Whitened, whiten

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
_SNIPPET = np.arange(-10, 18)
"""The samples around a peak that candidates are compared on."""


class Block(NamedTuple):
    first: int
    """The recording's sample at which `values` starts."""
    values: Float[np.ndarray, "electrodes time"]
    part: slice
    """The samples of `values` that no other block answers for."""


class Sightings(NamedTuple):
    """Candidates as the network sees them, each alone, in time order."""

    sample: Float[np.ndarray, " candidates"]
    score: Float[np.ndarray, " candidates"]
    origin: Float[np.ndarray, "candidates origins"]
    """The probability of each of `config.finder.ORIGINS`."""
    appearance: Float[np.ndarray, "candidates features"]
    snippet: Float[np.ndarray, "candidates features"]
    """The signal around the peak, in coordinates in which the background is white."""
    heights: Float[np.ndarray, "candidates electrodes"]
    """The peak's `foci.peak_maps`."""

    def take(self, rows: Any) -> "Sightings":
        return Sightings(*(array[rows] for array in self))


@dataclasses.dataclass(frozen=True, eq=False)
class Seen:
    """What one block's own part gave."""

    start: int
    scalp: Float[np.ndarray, "electrodes time"]
    estimate: Float[np.ndarray, "contacts time"]
    sightings: Sightings
    set_aside: list[SetAside]


def blocks(signal: Signal) -> Iterator[Block]:
    """Blocks whose own parts tile the spans. None reaches across a gap."""
    for start, stop in signal.spans:
        count = 1 if stop - start <= BLOCK else math.ceil((stop - start) / (BLOCK - 2 * _MARGIN))
        edges = [start + (stop - start) * index // count for index in range(count + 1)]
        for low, high in itertools.pairwise(edges):
            first = max(start, min((low + high - BLOCK) // 2, stop - BLOCK))
            values = signal.read(first, min(first + BLOCK, stop))
            yield Block(first, values, slice(low - first, high - first))


def look(
    network: FinderNetwork, weights: dict[str, Any], separation: float, scale: float, block: Block
) -> Seen:
    """Set aside what is too noisy, and find the candidates in the rest.

    Args:
        network: The finder's first network.
        weights: The finder's.
        separation: The least time between two candidates, in seconds.
        scale: The recording's `noise.stored_scale`.
        block: What to look at.
    """
    first, values, part = block
    noisy = noise.noisy_channels(values / scale)
    hopeless = noisy.sum() > noise.MOST_REPLACED
    mended = noise.replaced(values, noisy) if noisy.any() and not hopeless else values
    lost = noise.noisy_samples(mended / scale) | hopeless

    views, length = whiten(mended), values.shape[1]
    padding = ((0, min(size for size in _PADDED if size >= length) - length), (0, 0))
    inputs = (np.pad(views.plain, padding), np.pad(views.filtered, padding), views.covariance)
    found = jax.tree.map(
        lambda array: np.asarray(array)[0], _describe(network, weights["network"], *inputs)
    )
    score = found.score[: length // STRIDE]
    reach = max(round(separation * SFREQ / STRIDE), 1)
    steps = np.flatnonzero(
        (score == ndimage.maximum_filter1d(score, 2 * reach - 1)) & (score > FLOOR)
    )
    sample = STRIDE * (steps + np.clip(found.offset[steps], -1, 1)) + (STRIDE - 1) / 2
    at = np.clip(np.rint(sample).astype(int), 0, length - 1)
    # A neighbouring block may place a peak a little differently, so both report those at the seam.
    kept = (part.start - STRIDE <= at) & (at < part.stop + STRIDE) & ~lost[at]
    origin = special.softmax(found.origin[steps], axis=-1)
    chance = origin * special.expit(score[steps, None])
    field = found.appearance[steps, : len(ELECTRODES)]
    estimate = deep_discharges(mended, at, chance, field, weights["transfer"])
    estimate += found.contacts[:length].T * np.float32(CONTACT_SCALE * views.level)
    steps, at = steps[kept], at[kept]
    sightings = Sightings(
        first + np.clip(sample[kept].astype(np.float64), 0, length - 1),
        score[steps],
        origin[kept],
        found.appearance[steps],
        _snippets(views, at),
        foci.peak_maps(mended, at, SFREQ, within=field[kept]),
    )

    edges = np.flatnonzero(np.diff(lost[part], prepend=False, append=False)).reshape(-1, 2)
    start = first + part.start
    set_aside = [SetAside((start + a) / SFREQ, (b - a) / SFREQ) for a, b in edges.tolist()]
    whole = (start / SFREQ, (part.stop - part.start) / SFREQ)
    set_aside += [SetAside(*whole, ELECTRODES[i]) for i in np.flatnonzero(noisy & ~hopeless)]
    return Seen(start, values[:, part], (estimate * ~lost)[:, part], sightings, set_aside)


def joined(parts: list[Sightings], separation: float) -> Sightings:
    """The sightings of all blocks. Of two that lie too close, the likelier is kept."""
    every = Sightings(*map(np.concatenate, zip(*parts, strict=True)))
    every = every.take(np.argsort(every.sample, kind="stable"))
    close = np.flatnonzero(np.diff(every.sample) < separation * SFREQ / 2)
    lower = close + (every.score[close] >= every.score[close + 1])
    return every.take(np.delete(np.arange(len(every.sample)), lower))


@functools.partial(jax.jit, static_argnums=0)
def _describe(network: FinderNetwork, variables: Any, *views: Array) -> Any:
    return network.apply(variables, *(view[None] for view in views))


def _snippets(views: Whitened, at: np.ndarray) -> Float[np.ndarray, "peaks features"]:
    power, axes = np.linalg.eigh(views.covariance)
    white = (axes / np.sqrt(np.maximum(power, 0) + 0.02 * power.mean() + 1e-9)) @ axes.T
    around = views.filtered[np.clip(at[:, None] + _SNIPPET, 0, len(views.filtered) - 1)]
    basis = _snippet_basis()
    return (basis @ around @ white).reshape(len(at), len(basis) * len(white))


@functools.cache
def _snippet_basis() -> Float[np.ndarray, "components time"]:
    """A few smooth waveforms that span the usual discharges, so that little noise is compared."""
    widths = np.geomspace(1.5, 8, 8)[:, None, None]
    bumps = np.exp(-(((_SNIPPET - np.arange(-1, 7)[:, None]) / widths) ** 2))
    bumps = (bumps * np.exp(-np.abs(np.arange(-1, 7))[:, None] / 4)).reshape(-1, len(_SNIPPET))
    bumps -= bumps.mean(axis=1, keepdims=True)
    return np.linalg.svd(bumps, full_matrices=False)[2][:4].astype(np.float32)
