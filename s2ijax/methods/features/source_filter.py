"""A new person's sources, found without labels, and each discharge's waveform through them.

A window is the person's background, alone or with a discharge from one of two sources. A source has
a fixed scalp pattern, and its waveforms are Gaussian around a mean. Expectation-maximisation fits
both. The waveform in any one window is then a Wiener estimate, in which the person's own background
covariance cancels what it can.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float
from scipy import special

from s2ijax.methods.features.matched_filter import Background, Spectra, fit_template
from s2ijax.methods.features.source_prior import SourcePrior

ITERATIONS = 24
GAINS = np.array([[0.7], [1.4]])
"""Equally likely sizes of a discharge, relative to its source's."""
FIRST_SHARES = (0.8, 0.2)
"""The fit starts with these shares of the discharges for the template and for its mirror image."""
EVIDENCE = 0.1
"""Discounts what the windows say of a pattern, as their waveforms came through that pattern."""
PRIOR_COUNTS = {"share": 2.0, "mean": 5.0, "covariance": 100.0}
"""How many of the person's discharges the prior is worth, for each thing that is fitted."""


class FittedSource(NamedTuple):
    """One of a person's sources. Its waveforms are weights for the prior's `shapes`."""

    scalp: Float[np.ndarray, " channels"]
    contacts: Float[np.ndarray, " contacts"]
    sides: Float[np.ndarray, " 2"]
    """The probabilities that it is on the left and on the right."""
    share: float
    """Its share of the person's discharges."""
    mean: Float[np.ndarray, " shapes"]
    covariance: Float[np.ndarray, "shapes shapes"]


class Posterior(NamedTuple):
    """Each window's waveform, were it a discharge from one source, at each of `GAINS`."""

    log_odds: Float[np.ndarray, "gains windows"]
    """Of that source and gain, against background alone."""
    mean: Float[np.ndarray, "gains windows shapes"]
    axes: Float[np.ndarray, "shapes shapes"]
    variances: Float[np.ndarray, "gains windows shapes"]
    """The waveform's uncertainty along each column of `axes`."""

    def moment(self, weights: Float[np.ndarray, "gains windows"]) -> np.ndarray:
        """The weighted sum of the waveforms' expected outer products."""
        means = self.mean.reshape(weights.size, -1)
        variances = np.tensordot(weights, self.variances, 2)
        return (means.T * weights.ravel()) @ means + (self.axes * variances) @ self.axes.T


class Reading(NamedTuple):
    """What the sources make of some windows."""

    log_odds: Float[np.ndarray, " windows"]
    """The log-likelihood ratio of "background plus a discharge" to "background"."""
    waveforms: Float[np.ndarray, "windows sources shapes"]
    """Given a discharge: what each source is expected to add, times its chance of being the one."""
    sides: Float[np.ndarray, "windows 2"]
    """Given a discharge: the probabilities that it is on the left and on the right."""


@dataclasses.dataclass(frozen=True, eq=False)
class SourceFilter:
    """A person's sources and background."""

    sources: Sequence[FittedSource]
    background: Background
    shapes: Float[np.ndarray, "frequencies shapes"]
    """The spectra of the prior's `shapes`."""

    @classmethod
    def fit(
        cls,
        x: Spectra,
        weights: Float[np.ndarray, " windows"],
        background: Background,
        prior: SourcePrior,
        shapes: Float[np.ndarray, "frequencies shapes"],
        mirror: Float[np.ndarray, "channels channels"],
    ) -> Self:
        """Find a person's two sources, starting from their template and its mirror image.

        Args:
            x: The windows that may hold the person's discharges.
            weights: How likely each is to hold one.
            background: The person's background.
            prior: What the training subjects' sources were like.
            shapes: The spectra of `prior.shapes`.
            mirror: The matrix that moves a pattern to the other hemisphere.

        Returns:
            The person's filter.
        """
        template = fit_template(x, weights, background)
        pattern = np.linalg.svd(template, full_matrices=False)[2][0]
        waveform, identity = template @ pattern, np.eye(shapes.shape[1])
        gram = shapes.T @ shapes
        mean = np.linalg.solve(gram + 1e-4 * np.trace(gram) * identity, shapes.T @ waveform)
        # The template's sign is arbitrary. The one that suits the prior's mean waveform is taken.
        if mean @ gram @ prior.mean < 0:
            pattern, mean = -pattern, -mean
        unplaced = np.zeros(prior.to_contacts.shape[-1]), np.full(2, 0.5)
        sources = [
            FittedSource(start, *unplaced, share, mean, identity)
            for start, share in zip((pattern, mirror @ pattern), FIRST_SHARES, strict=True)
        ]
        fitted, (whitened, noise) = cls(sources, background, shapes), background.whiten(x)
        for _ in range(ITERATIONS):
            posteriors, _, chances = fitted._expect(whitened, noise)
            # The square keeps doubtful windows from pulling a source towards the background.
            counted = chances * weights**2
            sources = [
                fitted._refit(posterior, part, counted.sum(), whitened, noise, prior)
                for posterior, part in zip(posteriors, counted, strict=True)
            ]
            fitted = cls(sources, background, shapes)
        return fitted

    def read(self, x: Spectra) -> Reading:
        """The evidence for a discharge in each of the windows `x`, and its waveform."""
        posteriors, log_odds, chances = self._expect(*self.background.whiten(x))
        means = np.array([posterior.mean for posterior in posteriors])
        return Reading(
            log_odds,
            np.einsum("sgn,sgnk->nsk", chances * GAINS, means),
            chances.sum(axis=1).T @ [source.sides for source in self.sources],
        )

    def _expect(
        self, whitened: Spectra, noise: Float[np.ndarray, " windows"]
    ) -> tuple[list[Posterior], np.ndarray, Float[np.ndarray, "sources gains windows"]]:
        """Each source's posterior, the log-odds of any discharge, and which one it would be."""
        posteriors = [self._posterior(source, whitened, noise) for source in self.sources]
        each = np.array([posterior.log_odds for posterior in posteriors])
        total = np.logaddexp.reduce(each.reshape(-1, len(noise)))
        return posteriors, total, np.exp(each - total)

    def _posterior(self, source: FittedSource, whitened: Spectra, noise: np.ndarray) -> Posterior:
        sensitivity = self.background.precision @ source.scalp @ source.scalp
        information = (self.shapes.T * sensitivity) @ self.shapes
        match = (whitened @ source.scalp.astype(whitened.dtype)).T @ self.shapes
        # Along these axes both the prior and the noise are independent, so no window needs a solve.
        root = np.linalg.cholesky(source.covariance)
        snr, rotation = np.linalg.eigh(root.T @ information @ root)
        axes = root @ rotation

        scale, expected = GAINS / noise, information @ source.mean
        surprise = scale[..., None] * (match @ axes - GAINS[..., None] * (expected @ axes))
        variances = 1 / (1 + (GAINS * scale)[..., None] * np.maximum(snr, 0))
        log_odds = (
            np.log(source.share / len(GAINS))
            + scale * (match @ source.mean - GAINS * (expected @ source.mean) / 2)
            + np.sum(surprise**2 * variances + np.log(variances), axis=-1) / 2
        )
        return Posterior(log_odds, source.mean + (surprise * variances) @ axes.T, axes, variances)

    def _refit(
        self,
        posterior: Posterior,
        weights: Float[np.ndarray, "gains windows"],
        total: float,
        whitened: Spectra,
        noise: np.ndarray,
        prior: SourcePrior,
    ) -> FittedSource:
        """The source that best explains its weighted windows, out of `total` discharges."""
        count, counts = weights.sum(), PRIOR_COUNTS
        summed = np.tensordot(weights, posterior.mean, 2)
        mean = (summed + counts["mean"] * prior.mean) / (count + counts["mean"])
        cross = np.outer(summed, mean)
        scatter = posterior.moment(weights) - cross - cross.T + count * np.outer(mean, mean)
        scatter += counts["covariance"] * np.eye(len(mean))

        scale = weights * GAINS / noise
        power = np.sum((self.shapes @ posterior.moment(scale * GAINS)) * self.shapes, axis=1)
        waveforms = self.shapes @ np.einsum("gn,gnk->kn", scale, posterior.mean)
        information = np.tensordot(power, self.background.precision, 1)
        match = (waveforms[:, None].astype(whitened.dtype) @ whitened).sum(axis=(0, 1))
        return FittedSource(
            *_place(EVIDENCE * information, EVIDENCE * match, prior),
            share=(count + counts["share"]) / (total + 2 * counts["share"]),
            mean=mean,
            covariance=scatter / (count + counts["covariance"]),
        )


def _place(
    information: Float[np.ndarray, "channels channels"],
    match: Float[np.ndarray, " channels"],
    prior: SourcePrior,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A source's scalp pattern, contact pattern and sides, from its least-squares equations.

    Each side's prior gives one answer. They are averaged by how well each explains the windows.
    """
    covariances = prior.patterns.astype(np.float64)
    systems = np.eye(len(match)) + covariances @ information
    patterns = np.linalg.solve(systems, covariances) @ match
    sides = special.softmax((patterns @ match - np.linalg.slogdet(systems)[1]) / 2)
    return sides @ patterns, np.einsum("s,sc,sck->k", sides, patterns, prior.to_contacts), sides
