import numpy as np
import pytest
from scipy import special, stats
from sklearn.metrics import roc_auc_score

from s2ijax.methods.features import source_filter
from s2ijax.methods.features.matched_filter import Background, cosines, spectra
from s2ijax.methods.features.source_filter import FittedSource, SourceFilter
from s2ijax.methods.features.source_prior import find_sources, fit_prior

TOP, TIME = 0.45, np.arange(65) - 32
WAVES = np.array([np.exp(-((TIME / 4) ** 2)), np.exp(-(((TIME - 10) / 6) ** 2))])
LEFT_SCALP, LEFT_CONTACTS = np.array([1.0, -0.2, 0.5, -0.4, -0.9]), np.array([0.8, 0.6, 0, 0])
MIRROR, PARTNERS, SIDES = np.eye(5)[[1, 0, 3, 2, 4]], np.array([2, 3, 0, 1]), [-1, -1, 1, 1]
EVERY_CONTACT = np.ones(4, bool)


def person(seed, left, trials=400):
    """Spikes with slow waves of any size and sign, under a background five times as large."""
    rng, labels = np.random.default_rng(seed), np.arange(trials) % 2
    waveforms = labels[:, None] * rng.normal([1.5, 0], [0.3, 1], (trials, 2)) @ WAVES
    scalp = LEFT_SCALP if left else MIRROR @ LEFT_SCALP
    contacts = LEFT_CONTACTS if left else LEFT_CONTACTS[PARTNERS]
    noise = 5 * rng.normal(size=(trials, 1, 65)) + rng.normal(size=(trials, 5, 65))
    ieeg = contacts[:, None] * waveforms[:, None] + 0.02 * rng.normal(size=(trials, 4, 65))
    return scalp[:, None] * waveforms[:, None] + noise, ieeg, labels, waveforms


def sources_of(seed, left, seen=EVERY_CONTACT):
    return find_sources(*person(seed, left)[:3], seen, np.array(SIDES), TOP)


def test_a_training_subjects_source_is_recovered_from_under_the_background():
    (source,) = sources_of(0, left=True)
    assert source.left and source.share > 0.99
    np.testing.assert_allclose(
        np.outer(source.scalp, source.contacts), np.outer(LEFT_SCALP, LEFT_CONTACTS), atol=0.2
    )


def test_a_subject_with_no_discharge_has_no_source():
    scalp, ieeg, labels, _ = person(0, left=True, trials=10)
    assert find_sources(scalp, ieeg, 0 * labels, EVERY_CONTACT, np.array(SIDES), TOP) == []


def test_a_contact_is_learned_only_from_the_subjects_who_have_it():
    lacking = np.array([True, False, True, True])
    sources = sources_of(0, True) + sources_of(1, True, lacking) + sources_of(2, True, lacking)
    first, second = fit_prior(sources, MIRROR, PARTNERS).power[0, :2, 32]
    assert second / first == pytest.approx((0.6 / 0.8) ** 2, rel=0.15)


def test_the_posterior_is_that_of_a_gaussian_mixture():
    rng = np.random.default_rng(0)
    x, shapes, pattern = rng.normal(size=(3, 1, 2)), rng.normal(size=(3, 2)), np.array([1.0, -0.5])
    channels, mean, spread = np.array([[2, 0.5], [0.5, 1]]), rng.normal(size=2), np.eye(2) + 0.3
    noise, design = np.kron(np.eye(3), channels), np.kron(shapes, pattern[:, None])
    background = Background(
        np.tile(np.linalg.inv(channels), (3, 1, 1)), x.ravel() @ np.linalg.solve(noise, x.ravel())
    )
    odds, waveforms = [], []
    for gain in source_filter.GAINS.ravel():
        centre, total = gain * design @ mean, noise + gain**2 * design @ spread @ design.T
        odds.append(stats.multivariate_normal(centre, total).logpdf(x.ravel()))
        surprise = np.linalg.solve(total, x.ravel() - centre)
        waveforms.append(gain * (mean + gain * spread @ design.T @ surprise))
    alone = stats.multivariate_normal(cov=noise).logpdf(x.ravel())

    source = FittedSource(pattern, np.ones(1), np.array([1.0, 0.0]), 1.0, mean, spread)
    reading = SourceFilter([source], background, shapes).read(x)
    assert reading.log_odds == pytest.approx(special.logsumexp(odds, b=0.5) - alone, abs=1e-4)
    np.testing.assert_allclose(
        reading.waveforms[0, 0], special.softmax(odds) @ waveforms, atol=1e-4
    )


def test_a_source_on_the_side_that_training_never_showed_is_found_from_vague_weights():
    prior = fit_prior(sources_of(0, left=True) + sources_of(1, left=True), MIRROR, PARTNERS)
    scalp, ieeg, labels, _ = person(2, left=False)
    vague = special.expit(labels - 0.5 + np.random.default_rng(0).normal(size=len(labels)))
    x, shapes = spectra(scalp, TOP), cosines(65, TOP) @ prior.shapes
    fitted = SourceFilter.fit(x, vague, Background.of(x, 1 - vague), prior, shapes, MIRROR)
    reading, discharges = fitted.read(x), labels == 1
    assert roc_auc_score(labels, vague) < 0.8 < 0.95 < roc_auc_score(labels, reading.log_odds)
    assert reading.sides[discharges, 1].mean() > 0.9

    # Each discharge's own slow wave is recovered, which no fixed template could do.
    contacts = [source.contacts for source in fitted.sources]
    estimate = np.einsum("nsk,sc,tk->nct", reading.waveforms, contacts, prior.shapes)
    real, found = (trials[discharges] - trials[discharges].mean(0) for trials in (ieeg, estimate))
    assert np.corrcoef(real.ravel(), found.ravel())[0, 1] > 0.8
