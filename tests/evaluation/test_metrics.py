import itertools
import math

import numpy as np
import pytest
from scipy import stats
from sklearn.calibration import calibration_curve

from s2ijax.evaluation import metrics

# TP, FP, FN, TN; then precision, sensitivity, F-measure, specificity.
TABLE_4 = [
    ((7745, 5473, 6123, 7095), (0.59, 0.56, 0.57, 0.56)),
    ((7553, 5665, 4897, 8321), (0.57, 0.61, 0.59, 0.59)),
    ((8214, 5004, 4456, 8762), (0.62, 0.65, 0.63, 0.64)),
    ((8369, 4849, 4273, 8945), (0.63, 0.66, 0.65, 0.65)),
    ((9246, 3972, 4591, 8627), (0.70, 0.67, 0.68, 0.68)),
]


@pytest.mark.parametrize(("counts", "printed"), TABLE_4)
def test_the_papers_ratios_follow_from_its_counts(counts, printed):
    labels = np.repeat([1, 0, 1, 0], counts)
    found = metrics.classification_metrics(labels, np.repeat([0.9, 0.9, 0.1, 0.1], counts))
    assert tuple(found[key] for key in ("tp", "fp", "fn", "tn")) == counts
    keys = ("precision", "sensitivity", "f_measure", "specificity")
    assert tuple(round(found[key], 2) for key in keys) == printed


def test_areas_match_their_definitions():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=60)
    p = (0.3 * labels + 0.7 * rng.random(60)).round(1)  # with ties
    found = metrics.classification_metrics(labels, p)
    pairs = itertools.product(p[labels == 1], p[labels == 0])
    assert found["auc"] == pytest.approx(np.mean([(a > b) + (a == b) / 2 for a, b in pairs]))
    assert found["auprc"] == pytest.approx(np.mean([labels[p >= a].mean() for a in p[labels == 1]]))
    assert found["accuracy"] == np.mean((p > 0.5) == labels)


def test_one_class_leaves_what_needs_two_undefined():
    found = metrics.classification_metrics(np.zeros(4, int), np.array([0.1, 0.2, 0.3, 0.4]))
    assert found["accuracy"] == found["specificity"] == 1
    assert all(math.isnan(found[key]) for key in ("auc", "auprc", "precision", "sensitivity"))


def test_reliability_matches_scikit_learn():
    rng = np.random.default_rng(0)
    p = np.append(rng.uniform(0.3, 1, 500), 1.0)
    labels = (rng.random(501) < p).astype(int)
    bins = metrics.reliability(labels, p)
    np.testing.assert_allclose(
        (bins.observed, bins.predicted), calibration_curve(labels, p, n_bins=10, strategy="uniform")
    )
    two_bins = metrics.reliability(np.array([1, 1, 0, 0]), np.array([0.9, 0.9, 0.9, 0.1]))
    assert two_bins.error == pytest.approx((3 * (0.9 - 2 / 3) + 0.1) / 4)


def test_mapping_r_ignores_absent_contacts():
    rng = np.random.default_rng(0)
    true = rng.normal(size=(10, 3, 8))
    estimate = 5 + true + rng.normal(size=true.shape)
    true[:, 1], estimate[:, 1] = 0, 1e3
    expected = stats.pearsonr(true[:, ::2].ravel(), estimate[:, ::2].ravel()).statistic
    mask = np.array([True, False, True])
    assert metrics.mapping_r(true, estimate, mask) == pytest.approx(expected)
    assert math.isnan(metrics.mapping_r(true, 0 * estimate, mask))


def test_the_figures_of_an_estimate_are_those_worked_by_hand():
    # Two discharges and a trial without, on a left, a right and an absent contact.
    true = np.array([[[4, -4], [1, 0], [9, 9]], [[4, -4], [-1, 0], [9, 9]], [[0, 0]] * 3], float)
    estimate = np.array([[[2, -2], [0, 3], [0, 0]], [[2, -2], [0, -1], [0, 0]], [[0, 0]] * 3])
    labels, contacts = np.array([1, 1, 0]), np.array([True, True, False])
    found = metrics.estimate_metrics(
        true, estimate, np.full(true.shape, 1.5), labels, contacts, np.array([-1, 1, 1])
    )
    assert found == pytest.approx(
        {
            "discharge_r": np.corrcoef(true[:2, :2].ravel(), estimate[:2, :2].ravel())[0, 1],
            "amplitude_ratio": 3 / 32**0.5,
            "side_accuracy": 1 / 2,
            "coverage": 7 / 12,
            "discharge_coverage": 3 / 8,
        }
    )
    one_sided = metrics.estimate_metrics(true, estimate, None, labels, contacts, np.ones(3))
    assert np.isnan([one_sided["side_accuracy"], one_sided["coverage"]]).all()
