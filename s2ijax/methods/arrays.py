"""From subjects to the arrays that networks train on."""

import math
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from scipy.special import ndtri

from s2ijax.datasets.cohort import Subject, Windows
from s2ijax.methods.base import Job

CLIP = 30.0
"""Scaled signals are limited to this, which tames artefacts and lets float16 store them."""


def amplitude(windows: Windows) -> float:
    """The median over trials of their RMS: a label-free scale that artefacts barely move."""
    trials = windows.trials
    power = np.einsum("nct,nct->n", trials, trials) / trials[0].size
    return float(np.sqrt(np.median(power[power > 0]))) if power.any() else 1.0


def ieeg_amplitude(subject: Subject) -> float:
    """The RMS over a subject's real contacts. Discharges are signal here, so they count."""
    return float(np.sqrt(np.mean(subject.ieeg.trials[:, subject.contact_mask] ** 2))) or 1.0


def scaled(windows: Windows, scale: float, margin: int = 0) -> Float[np.ndarray, "n channels wide"]:
    """Trials over `scale`, with `margin` samples on each side: context, then zeros."""
    spare = windows.context - margin
    if spare >= 0:
        cut = windows.wide[..., spare : windows.wide.shape[-1] - spare]
    else:
        cut = np.pad(windows.wide, ((0, 0), (0, 0), (-spare, -spare)))
    # Windows that tile a recording are a strided view, whose order every later step would copy.
    values = np.divide(cut, np.float32(scale), order="C")
    return np.clip(values, -CLIP, CLIP, out=values)


def distinct_subjects(jobs: Iterable[Job]) -> dict[str, Subject]:
    """Every subject that some job trains on, by key."""
    return {subject.key: subject for job in jobs for subject in job.subjects}


def stack_rows(parts: dict[Any, np.ndarray]) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
    """The arrays as one, and the rows that each has there."""
    ends = np.cumsum([len(part) for part in parts.values()])
    rows = {
        key: np.arange(end - len(parts[key]), end) for key, end in zip(parts, ends, strict=True)
    }
    return np.concatenate(list(parts.values())), rows


def generator(seed: int, *names: str) -> np.random.Generator:
    """Random numbers that depend on the seed and the names, and on nothing else in the run."""
    return np.random.default_rng([seed, *(zlib.crc32(name.encode()) for name in names)])


def held_out(subject: Subject, share: float, seed: int) -> Bool[np.ndarray, " trials"]:
    """Which of a training subject's trials validate, in every fold and through every mapper."""
    count = np.clip(round(share * len(subject)), 1, max(len(subject) - 1, 1))
    return generator(seed, "validation", subject.key).permutation(len(subject)) < count


def crop(
    wide: Float[Array, "n channels wide"],
    rows: Int[Array, " batch"],
    starts: Int[Array, " batch"],
    length: int,
) -> Float[Array, "batch channels length"]:
    """`wide[row, :, start : start + length]` for each row and start, as float32."""

    def one(row: Array, start: Array) -> Array:
        return jax.lax.dynamic_slice(wide, (row, 0, start), (1, wide.shape[1], length))[0]

    return jax.vmap(one)(rows, starts).astype(np.float32)


def noise(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "*shape"]:
    """Standard normal noise on 256 levels, at a quarter of the cost of `jax.random.normal`.

    Args:
        key: The source of randomness. Each of its random bytes picks one level.
        shape: The shape of the result.

    Returns:
        Independent values with a mean of 0 and a variance of 1.
    """
    levels = ndtri((np.arange(256) + 0.5) / 256)
    levels = jnp.asarray(levels / levels.std(), jnp.float32)
    count = math.prod(shape)
    words = jax.random.bits(key, (math.ceil(count / 4),), jnp.uint32)
    picks = jax.lax.bitcast_convert_type(words, jnp.uint8).ravel()[:count]
    return levels.at[picks].get(mode="promise_in_bounds").reshape(shape)


def in_batches(function: Callable[..., Any], *arrays: np.ndarray, size: int = 128) -> Any:
    """A jitted row-wise `function` over any number of rows, with one compilation."""
    count = len(arrays[0])
    results = []
    for first in range(0, count, size):
        batch = [array[first : first + size] for array in arrays]
        if short := size - len(batch[0]):
            batch = [np.pad(b, [(0, short)] + [(0, 0)] * (b.ndim - 1)) for b in batch]
        results.append(function(*batch))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def names(subjects: Sequence[Subject]) -> tuple[str, ...]:
    return tuple(subject.name for subject in subjects)


def usable_context(windows: Windows) -> int:
    """The context, or 0 for ready-cut trials, whose context is all zeros."""
    return windows.context if windows.wide[:50, :, : windows.context].any() else 0


def split_rows(
    job: Job, rows: dict[str, np.ndarray], share: float
) -> tuple[np.ndarray, np.ndarray]:
    """A job's training and validation rows, given each subject's rows of the shared data."""
    job_rows = np.concatenate([rows[subject.key] for subject in job.subjects])
    valid = np.concatenate([held_out(s, share, job.settings.seed) for s in job.subjects])
    return job_rows[~valid], job_rows[valid]
