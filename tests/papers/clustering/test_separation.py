import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.metrics import roc_auc_score

from s2ijax.papers.clustering.separation import agreement, auc_interval, probe
from s2ijax.papers.clustering.tsne import distances, regions

LABELS = np.arange(40) % 2


def test_auc_intervals_match_scipy_s_bootstrap():
    score = np.round(LABELS + np.random.default_rng(0).standard_normal(40), 1)
    expected = stats.bootstrap(
        (score[LABELS == 1], score[LABELS == 0]),
        lambda a, b, axis: stats.mannwhitneyu(a, b, axis=axis).statistic / 400,
        method="percentile",
        n_resamples=2000,
        rng=0,
    ).confidence_interval
    value, *ends = auc_interval(LABELS, score)
    assert value == pytest.approx(roc_auc_score(LABELS, score))
    assert ends == pytest.approx(list(expected), abs=0.02)
    assert auc_interval(LABELS, score, minus=2 * score) == (0, 0, 0)


def test_the_probe_never_reads_the_test_people_s_labels():
    features, test = np.random.default_rng(0).normal(LABELS[:, None], 1, (40, 5)), np.arange(10)
    flipped = np.r_[1 - LABELS[:10], LABELS[10:]]
    found = probe(features, LABELS, test, 1.0)
    np.testing.assert_array_equal(found, probe(features, flipped, test, 1.0))
    assert roc_auc_score(LABELS[test], found) > 0.8


def test_clusters_of_people_are_not_mistaken_for_clusters_of_groups():
    rng = np.random.default_rng(0)
    labels, person = LABELS[:8], np.repeat(np.arange(8), 2000)
    noise = rng.integers(8, size=len(person))

    def follows(clusters):
        return [values.mean() for values in agreement(clusters, person, labels)]

    assert follows(noise) == pytest.approx([0, 0], abs=0.01)
    mostly_people = np.where(rng.random(len(person)) < 0.9, person, noise)
    assert follows(mostly_people) == pytest.approx([0.81, 0], abs=0.04)
    assert follows(labels[person]) == pytest.approx([1 / 7, 1], abs=0.01)


def test_mahalanobis_distances_match_scipy_s_even_with_a_dead_unit():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((30, 4)) @ rng.standard_normal((4, 4))
    expected = cdist(x, x, "mahalanobis", VI=np.linalg.inv(np.cov(x.T)))
    np.testing.assert_allclose(distances(np.c_[x, np.zeros(30)], "mahalanobis"), expected)


def test_regions_find_the_patient_s_epoch_among_controls():
    labels = np.repeat([0, 1], 20)
    points = np.random.default_rng(0).normal(100 * labels[:, None], 1, (40, 2))
    points[25] = 0
    among_patients, among_controls, control = (rows[0] for rows in regions(points, labels))
    assert among_controls == 25
    assert points[among_patients, 0] > 90
    assert labels[control] == 0
