"""The expected signal of deep sources, given one block of the scalp.

Most deep discharges are too faint to become events, and no two have the same waveform. So every
sample is tried as the peak of one. Its waveform is Gaussian around the source's usual one, which
gives its probability and its expected waveform in closed form. The signal is the sum over samples
of their product. Some discharges go on to the outer temporal cortex, whose field is larger and
later. That is a second part of the model, so that it is not taken for the deep source's own.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft, linalg, ndimage

from s2ijax.config.finder import SFREQ
from s2ijax.detector.foci.background import BANDS, Noise, band_products
from s2ijax.detector.foci.evidence import VARIATION
from s2ijax.detector.foci.templates import BEFORE, LENGTH, usual_courses

SHAPES = 20
"""A waveform is a sum of this many of `templates.usual_courses`."""
_OWN_SHAPE = 0.5
"""The power by which one discharge departs from the usual waveform, relative to that one's."""
_APART = round(0.4 * SFREQ) | 1
"""A stretch of this many samples holds at most one peak."""
_OUTLIERS = 4.0
"""Real EEG has more outliers than a Gaussian, so a larger log-likelihood ratio is compressed."""
_UNPLACED = 20.0
"""Where discharges are in doubt, others are too faint to place at all. They have the power of this
many for each that is in doubt. A focus whose discharges are all plain has none."""


class DeepSource(NamedTuple):
    """Two parts: the deep source itself, and the outer cortex that it sometimes spreads to."""

    fields: Float[np.ndarray, "2 channels"]
    """Of unit length."""
    weights: Float[np.ndarray, "2 shapes"]
    """Each part's usual waveform, on `shapes()`."""
    rates: Float[np.ndarray, " 2"]
    """How many discharges a minute stay deep, and how many spread."""

    def variation(self, part: int) -> Float[np.ndarray, "shapes shapes"]:
        """The covariance of one discharge's weights."""
        usual = self.weights[part]
        power = np.sum((shapes() @ usual) ** 2) + 1e-6
        return VARIATION**2 * np.outer(usual, usual) + _OWN_SHAPE * power * np.eye(SHAPES)


class Tried(NamedTuple):
    """A discharge of one part, or of both, tried at every sample of a block."""

    log_ratio: Float[np.ndarray, " time"]
    """The log of how much likelier the signal is with it than without."""
    weights: Float[np.ndarray, "weights time"]
    """Its expected waveforms, one part's after the other's."""
    axes: Float[np.ndarray, "weights axes"]
    variance: Float[np.ndarray, "axes time"]
    """That of `weights` along each of `axes`."""


class Inferred(NamedTuple):
    """What a block says of one source."""

    tried: tuple[Tried, Tried]
    probability: Float[np.ndarray, "2 time"]
    """That a discharge peaks at each sample and stays deep, and that one does and spreads."""
    spectra: Complex[np.ndarray, "2 frequencies"]
    """Those of each part's expected signal."""
    evidence: Float[np.ndarray, " time"]
    """Its sum is the source's share of the log of how much likelier the sources make the block."""


def shapes() -> Float[np.ndarray, "time shapes"]:
    return usual_courses()[:, :SHAPES]


@functools.cache
def shape_products() -> Float[np.ndarray, "bands shapes shapes"]:
    """`background.band_products` between the shapes."""
    return shapes().T @ band_products(LENGTH) @ shapes()


def information(
    fields: Float[np.ndarray, "parts channels"], precision: Float[np.ndarray, "bands c c"]
) -> Float[np.ndarray, "weights weights"]:
    """`H`, such that `t' P t = w' H w` for the discharge `t` with these fields and weights `w`."""
    products = np.einsum("bkl,bst->kslt", fields @ precision @ fields.T, shape_products())
    return products.reshape(len(fields) * SHAPES, -1)


def quietness(noise: Noise) -> Float[np.ndarray, " time"]:
    """The factor on `P` for a discharge at each sample: that of the loudest moment it covers.

    A large discharge is loud itself. With the loudness at its peak alone, it would fit best at
    some quieter time beside it.
    """
    loudest = ndimage.maximum_filter1d(noise.loudness, 2 * (LENGTH - BEFORE) + 1)
    return (np.median(loudest) / loudest).astype(np.float32)


def inferred(
    sources: Sequence[DeepSource], noise: Noise, favour: Float[np.ndarray, "sources time"]
) -> list[Inferred]:
    """Weigh every source's discharges against each other, and against the background.

    `favour` multiplies a source's rates at each sample, for what else is known of that moment.
    """
    tried = [_tried(source, noise) for source in sources]
    log_ratio = np.array([[each.log_ratio for each in pair] for pair in tried], float)
    # This keeps the order of huge ratios, and so their peak's time, where a cap would level them.
    ratio = np.exp(np.minimum(50 * np.arcsinh(log_ratio / 50), 690))
    prior = np.array([source.rates for source in sources])[..., None] * favour[:, None] / 60 / SFREQ
    odds = prior * ratio
    # Whether a stretch holds a discharge is compressed. When it peaks, and whose it is, are not.
    expected, total = (_nearby(each.sum(axis=(0, 1))) + 1e-30 for each in (prior, odds))
    believed = expected * np.exp(_OUTLIERS * np.arcsinh(np.log(total / expected) / _OUTLIERS))
    chances = (odds / total * believed / (1 + believed)).astype(np.float32)
    shares = np.sum(odds / total * np.log1p(believed) - prior, axis=1)
    size, found = noise.size, []
    for (alone, both), chance, evidence in zip(tried, chances, shares, strict=True):
        weights = both.weights * chance[1]
        weights[:SHAPES] += alone.weights * chance[0]
        spectra = fft.rfft(weights.reshape(2, SHAPES, -1), size) * _responses(size)
        found.append(Inferred((alone, both), chance, spectra.sum(axis=1), evidence))
    return found


def deep_signals(
    sources: Sequence[DeepSource], noise: Noise, favour: Float[np.ndarray, "sources time"]
) -> Float[np.ndarray, "sources time"]:
    """Each deep part's expected signal, in µV along its field.

    The faintest discharges add up to a Gaussian signal. A Wiener filter takes that from what the
    others leave unexplained.
    """
    found = inferred(sources, noise, favour)
    spectra, chances = np.vstack([f.spectra for f in found]), [f.probability.sum(0) for f in found]
    doubtful = np.mean(chances * (1 - _nearby(np.sum(chances, axis=0))).clip(0), axis=1)
    size, fields = noise.size, np.vstack([source.fields for source in sources])
    hertz, responses = fft.rfftfreq(size, 1 / SFREQ), _responses(size)
    between = np.array([np.interp(hertz, BANDS, peak) for peak in np.eye(len(BANDS))])
    overlap = np.tensordot(fields[::2] @ noise.precision @ fields.T, between, (0, 0))
    left = fields[::2].astype(np.float32) @ noise.spectrum - np.sum(overlap * spectra, axis=1)
    signals = np.empty_like(favour)
    for row, source in enumerate(sources):
        moments = source.variation(0) + np.outer(source.weights[0], source.weights[0])
        power = np.sum(responses.conj() * (moments @ responses), axis=0).real
        power *= _UNPLACED * doubtful[row]
        faint = left[row] * power / (1 + power * overlap[row, 2 * row])
        placed, faint = fft.irfft([spectra[2 * row], faint], size)[:, : favour.shape[1]]
        allowed = ndimage.uniform_filter1d(1.0 * (favour[row] > 0), BEFORE)
        signals[row] = placed + faint * allowed / noise.loudness
    return signals


def _tried(source: DeepSource, noise: Noise) -> tuple[Tried, Tried]:
    size, quiet = noise.size, quietness(noise)
    beams = source.fields.astype(np.float32) @ noise.spectrum
    outputs = fft.irfft(beams[:, None] * _responses(size).conj(), size)[..., : len(quiet)]
    outputs, whole = outputs.reshape(2 * SHAPES, -1), information(source.fields, noise.precision)

    def with_parts(parts: int) -> Tried:
        count = parts * SHAPES
        seen, usual, known = outputs[:count], source.weights[:parts].ravel(), whole[:count, :count]
        lower = np.linalg.cholesky(linalg.block_diag(*map(source.variation, range(parts))))
        strength, turn = np.linalg.eigh(lower.T @ known @ lower)
        axes, usual, strength, own = (
            each.astype(np.float32) for each in (lower @ turn, usual, strength, known @ usual)
        )
        departure = axes.T @ (seen - own[:, None]) * quiet
        variance = 1 / (1 + strength[:, None] * quiet)
        shift = departure * variance
        ratio = (usual @ seen - usual @ own / 2) * quiet
        ratio += np.sum(departure * shift + np.log(variance), axis=0) / 2
        return Tried(ratio, usual[:, None] + axes @ shift, axes, variance)

    return with_parts(1), with_parts(2)


def _nearby(values: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
    """The sum around each sample. A running sum would lose the small values after a huge one."""
    return ndimage.convolve1d(values, np.ones(_APART), mode="constant")


@functools.lru_cache(maxsize=4)
def _responses(size: int) -> Complex[np.ndarray, "shapes frequencies"]:
    """The spectra of the shapes, with their peaks at sample 0."""
    padded = np.pad(shapes().T, ((0, 0), (0, size - LENGTH)))
    return fft.rfft(np.roll(padded, -BEFORE, axis=1).astype(np.float32))
