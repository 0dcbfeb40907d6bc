"""A focus's template: its field and waveform, fitted to many noisy stretches."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from s2ijax.config.finder import SFREQ
from s2ijax.detector.foci.background import band_products
from s2ijax.detector.foci.timeline import Timeline
from s2ijax.parallel import in_order
from s2ijax.simulation.planting import discharges, waves

BEFORE, LENGTH = 26, 90
"""A template's samples before its peak, and in all: from -0.2 s to 0.5 s."""
SLACK = 4
"""The samples by which the network may misplace a peak."""
_RANK, _SHAPES, _ROUNDS = 2, 36, 3


class Template(NamedTuple):
    """The sum over its components of a field times a waveform. Leading axes hold several."""

    fields: Float[np.ndarray, "... components channels"]
    """Of unit length."""
    courses: Float[np.ndarray, "... components time"]
    """In µV."""

    @property
    def field(self) -> Float[np.ndarray, " channels"]:
        """The main field of the mean of several templates."""
        mean = np.einsum("nrc,nrt->ct", self.fields, self.courses)
        return np.linalg.svd(mean, full_matrices=False)[0][:, 0]

    def energy(self, precision: Float[np.ndarray, "n bands channels channels"]) -> np.ndarray:
        """`t' P t` for each of `n` backgrounds, along a new last axis."""
        products = self.courses[..., None, :, :] @ band_products(LENGTH)
        courses = products @ self.courses[..., None, :, :].swapaxes(-1, -2)
        fields = self.fields[..., None, :, :]
        outer = (fields.swapaxes(-1, -2) @ courses @ fields).reshape(*courses.shape[:-3], -1)
        energy = outer.astype(np.float32) @ precision.reshape(len(precision), -1).T
        return np.maximum(energy, 1e-12)


class Stretches(NamedTuple):
    """What surrounds some samples, through the `background.Noise` of each one's block."""

    sample: Int[np.ndarray, " n"]
    filtered: Float[np.ndarray, "n channels time"]
    """With `SLACK` further samples at both ends."""
    loudness: Float[np.ndarray, " n"]
    block: Int[np.ndarray, " n"]
    """A row of `precision`."""
    precision: Float[np.ndarray, "blocks bands channels channels"]

    @classmethod
    def around(cls, timeline: Timeline, sample: Int[np.ndarray, " n"]) -> "Stretches":
        """`sample` is in order."""
        numbers, block = np.unique(timeline.block_of(sample), return_inverse=True)
        lags = np.arange(LENGTH + 2 * SLACK) - BEFORE - SLACK

        def cut(row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            whole = timeline.blocks[numbers[row]]
            noise, at = timeline.background(whole), sample[block == row] - whole.first
            times, last = at[:, None] + lags, len(noise.loudness) - 1
            inside = (times >= 0) & (times <= last)
            filtered = noise.filtered[:, times.clip(0, last)] * inside
            return filtered.swapaxes(0, 1), noise.loudness[at.clip(0, last)], noise.precision[None]

        parts = zip(*in_order(cut, range(len(numbers))), strict=True)
        filtered, loudness, precision = map(np.concatenate, parts)
        return cls(sample, filtered, loudness, block, precision)

    def matched(self, templates: Template) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each template and stretch: the best z, the z to expect, and the lag of the best."""
        count, fields = len(templates.fields), templates.fields.astype(np.float32)
        beams = fields.reshape(-1, fields.shape[-1]) @ self.filtered
        beams = beams.reshape(len(self.sample), count, -1).swapaxes(0, 1)
        padded = np.pad(templates.courses, ((0, 0), (0, 0), (2 * SLACK, 2 * SLACK)))
        shifted = sliding_window_view(padded, LENGTH + 2 * SLACK, axis=-1)[:, :, ::-1]
        output = beams @ shifted.swapaxes(2, 3).reshape(count, -1, 2 * SLACK + 1).astype(np.float32)
        deviation = np.sqrt(templates.energy(self.precision)[:, self.block])
        scale = np.sqrt(self.loudness)
        return output.max(-1) / deviation / scale, deviation / scale, output.argmax(-1)

    def sums(self, weight: np.ndarray, lag: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of weights, the weighted sums of `P x` and of `P`."""
        weight = (weight / self.loudness).astype(np.float32)
        used = np.flatnonzero((weight > 1e-3 * weight.max(axis=1, keepdims=True)).any(axis=0))
        by_lag = weight[:, None, used] * (lag[:, None, used] == np.arange(2 * SLACK + 1)[:, None])
        totals = np.tensordot(by_lag, self.filtered[used], 1)
        signal = sum(totals[:, at, :, at : at + LENGTH] for at in range(2 * SLACK + 1))
        by_block = [np.bincount(self.block[used], row[used], len(self.precision)) for row in weight]
        return np.asarray(signal, float), np.tensordot(
            np.array(by_block, np.float32), self.precision, 1
        )


def fitted(
    signal: Float[np.ndarray, "n channels time"],
    precision: Float[np.ndarray, "n bands channels channels"],
    usual_fields: Float[np.ndarray, "channels channels"],
) -> Template:
    """The likeliest template of each of `n` pairs of `Stretches.sums`.

    A plain average is noisy in every direction, and `P` magnifies the quietest ones. So a template
    has two components, each of a field that a brain could give and a waveform like a discharge's.
    Each is found by solving for the field and the waveform in turn.
    """
    shapes, products = usual_courses(), band_products(LENGTH)
    reduced = shapes.T @ products @ shapes
    unusual, components = np.linalg.inv(usual_fields), []
    precision = precision.astype(float)
    for rank in range(_RANK):
        target = signal @ shapes
        spatial = np.tensordot(precision, reduced[:, 0, 0], (1, 0))
        spatial += 1e-9 * np.einsum("ncc->n", spatial)[:, None, None] * unusual + 1e-30 * unusual
        lower = np.linalg.cholesky(spatial)
        directions = np.linalg.svd(np.linalg.solve(lower, target), full_matrices=False)[0]
        field = np.linalg.solve(lower.swapaxes(1, 2), directions[..., :1])[..., 0]
        size = np.full((len(field), 1, 1), np.inf)
        for turn in range(_ROUNDS + 1):
            field /= np.linalg.norm(field, axis=1, keepdims=True) + 1e-30
            levels = np.einsum("nbc,nc->nb", (precision @ field[:, None, :, None])[..., 0], field)
            temporal = np.tensordot(levels, reduced, 1)
            if not turn:  # the prior's scale is that of the best single shape
                seen = np.einsum("nc,ncs->ns", field, target)[:, :4]
                size = np.sum((seen / (np.einsum("nss->ns", temporal)[:, :4] + 1e-30)) ** 2, axis=1)
                size = size[:, None, None] / 4 + 1e-12
            seen = np.einsum("nc,ncs->ns", field, target)
            weights = _solved(temporal + np.eye(_SHAPES) / size, seen)
            course = weights @ shapes.T
            size = np.sum(course**2, axis=1)[:, None, None] + 1e-12
            if turn < _ROUNDS:
                levels = np.einsum("ns,bst,nt->nb", weights, reduced, weights)
                spatial = np.einsum("nb,nbcd->ncd", levels, precision)
                field = _solved(spatial + unusual, np.einsum("ncs,ns->nc", target, weights))
        if rank:  # noise alone would gain about this much
            chance = (np.sqrt(len(unusual)) + np.sqrt(_SHAPES / 2)) ** 2
            course *= np.clip(1 - chance / (np.sum(seen * weights, 1) + 1e-12), 0, 1)[:, None]
        components.append((field, course))
        across = (precision @ field[:, None, :, None])[..., 0]
        signal = signal - across.swapaxes(1, 2) @ np.einsum("btu,nu->nbt", products, course)
    return Template(*(np.stack(each, axis=1) for each in zip(*components, strict=True)))


def _solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


@functools.cache
def usual_courses() -> Float[np.ndarray, "time shapes"]:
    """`S`, where `S S'` is the covariance of simulated discharges' waveforms of unit length."""
    rng, time = np.random.default_rng(0), (np.arange(LENGTH) - BEFORE) / SFREQ
    courses = []
    for _ in range(400):
        shape, late = discharges.draw_shape(rng), time - rng.normal(0, 0.012)
        gaps = np.append(0, np.cumsum(rng.uniform(0.045, 0.09, shape.spikes - 1)))
        course = discharges.spike(shape, late, gaps)
        course += shape.wave * waves.bump(late - shape.wave_delay, 0.45 * shape.wave_delay)
        courses.append(course / np.linalg.norm(course))
    # Real discharges hold more than these do, so any smooth wave near the peak has some chance.
    near = waves.bump(time, 0.12, 0.3)
    smooth = np.outer(near, near) * waves.bump(time[:, None] - time, 0.02)
    power, axes = np.linalg.eigh(
        0.85 * np.transpose(courses) @ courses / len(courses) + 0.15 * smooth / np.trace(smooth)
    )
    return (axes * np.sqrt(power.clip(0)))[:, : -_SHAPES - 1 : -1]
