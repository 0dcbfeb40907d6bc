import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal, stats
from sklearn.metrics import roc_auc_score

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS
from s2ijax.methods.features import matched_filter
from s2ijax.methods.features.signatures import signatures
from s2ijax.preprocessing.mirror import (
    contact_partners,
    mirror_matrix,
    mirrored_contacts,
    scalp_partners,
)

WAVE = np.exp(-(((np.arange(65) - 32) / 4) ** 2))
PATTERN = np.array([1.0, -0.5, 0.2, -0.7])


def cosine(a, b):
    return a.ravel() @ b.ravel() / np.linalg.norm(a) / np.linalg.norm(b)


def test_a_signature_is_recovered_from_under_the_background():
    rng = np.random.default_rng(0)
    sizes = rng.uniform(0.5, 1.5, (300, 1, 1))
    clean = sizes * np.outer(PATTERN, WAVE)
    ieeg = sizes * np.outer([30, -10], WAVE) + 0.3 * rng.normal(size=(300, 2, 65))
    found = signatures(clean + rng.normal(size=clean.shape), ieeg)
    rebuilt = found.scalp[:, :, None] * found.waveform[:, None]
    assert cosine(rebuilt, clean) > 0.97
    assert np.linalg.norm(rebuilt) == pytest.approx(np.linalg.norm(clean), rel=0.15)


def test_partners():
    names = ["Fp1", "FP2", "T3", "T8", "Cz", "A2", "F9", "F10"]
    assert list(scalp_partners(names)) == [1, 0, 3, 2, 4, -1, 7, 6]
    assert list(contact_partners(CONTACTS)) == [*range(6, 12), *range(6)]
    assert list(contact_partners(["mAHL1", "mAHR1", "mLR2", "G3"])) == [1, 0, -1, -1]


@given(st.permutations(SCALP_CHANNELS[:-1]))
def test_with_every_partner_present_mirroring_twice_changes_nothing(names):
    pattern = np.arange(19.0) ** 2
    pattern -= pattern.mean()
    matrix = mirror_matrix(names, pattern[None])
    assert (matrix @ pattern)[names.index("T3")] == pytest.approx(pattern[names.index("T4")])
    np.testing.assert_allclose(matrix @ matrix @ pattern, pattern, atol=1e-9)


def test_a_lone_ear_follows_its_own_side():
    right, left = np.array([0, 1, 0, 1.0]), np.array([1, 0, 0, 0.0])
    patterns = np.array([right - right.mean(), left - left.mean()])
    matrix = mirror_matrix(["T3", "T4", "Cz", "A2"], patterns)
    np.testing.assert_allclose(patterns @ matrix.T, patterns[::-1], atol=0.06)


@pytest.mark.parametrize(
    ("names", "warns"),
    [("F7 T3 T5 Cz", True), ("E1 E2 E3 E4", True), ("F7 F8 T3 T4 A2 Fz Cz Pz", False)],
)
def test_a_montage_that_cannot_be_mirrored_is_left_alone_with_a_warning(names, warns, caplog):
    matrix = mirror_matrix(names.split(), np.eye(len(names.split())))
    assert ("no trial is mirrored" in caplog.text) == warns
    assert np.array_equal(matrix, np.eye(len(matrix))) == warns
    assert list(mirrored_contacts(names.split(), ["R1", "L1"])) == ([0, 1] if warns else [1, 0])


def test_spectra_are_scipys_tapered_cosine_transform():
    x = np.random.default_rng(0).normal(size=(3, 2, 40))
    expected = fft.dct(x * signal.windows.tukey(40, 0.3), norm="ortho")[..., :22]
    np.testing.assert_allclose(
        matched_filter.spectra(x, 0.5), expected.transpose(2, 0, 1), atol=1e-5
    )


def test_the_log_odds_are_those_of_a_gaussian_mixture():
    rng = np.random.default_rng(0)
    x, shape = rng.normal(size=(1, 1, 2)), rng.normal(size=(1, 2))
    covariance = np.array([[2.0, 0.5], [0.5, 1.0]])
    precision = np.linalg.inv(covariance)
    background = matched_filter.Background(precision[None], x[0, 0] @ precision @ x[0, 0])

    def density(mean):
        return stats.multivariate_normal(mean, covariance).pdf(x[0, 0])

    sides = [
        np.mean([density(g * s) for g in matched_filter.GAINS]) for s in (shape[0], shape[0, ::-1])
    ]
    expected = np.log((0.9 * sides[0] + 0.1 * sides[1]) / density(np.zeros(2)))
    found = matched_filter.log_odds(x, shape, np.eye(2)[::-1], background)
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_template_is_found_without_labels_and_detects_in_new_windows():
    rng = np.random.default_rng(0)
    labels = np.arange(800) % 2
    # The background is five times the discharge, but common to all channels.
    noise = 5 * rng.normal(size=(800, 1, 65)) + rng.normal(size=(800, 4, 65))
    x = matched_filter.spectra(labels[:, None, None] * np.outer(PATTERN, WAVE) + noise, 0.45)
    background = matched_filter.Background.of(x[:, :400])
    found = matched_filter.fit_template(x[:, :400], np.ones(400), background)
    odds = matched_filter.log_odds(x[:, 400:], found, np.eye(4), background)
    assert roc_auc_score(labels[400:], odds) > 0.9
