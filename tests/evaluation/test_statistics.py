import itertools
import math

import numpy as np
import pytest
from scipy import stats

from s2ijax.evaluation import rates, statistics


def test_the_interval_over_subjects_is_students():
    values = [0.6, 0.9, 0.7, 0.95]
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    assert statistics.mean_interval([*values, None, math.nan], 0.9) == pytest.approx(
        (0.7875, *expected)
    )
    assert statistics.mean_interval(values, 0.99, (0, 1)).high == 1
    assert math.isnan(statistics.mean_interval([0.5]).low)


def test_the_binomial_interval_is_wilsons():
    z, p, n = 1.959964, 0.68, 100
    reach = z * math.sqrt(p * (1 - p) / n + z**2 / (4 * n**2))
    ends = [(p + z**2 / (2 * n) + sign * reach) / (1 + z**2 / n) for sign in (-1, 1)]
    assert rates.binomial_interval(68, 100) == pytest.approx((p, *ends))


def test_holm_steps_down_and_skips_undefined_tests():
    adjusted = statistics.holm([0.01, 0.04, None, 0.03, 0.005, 0.9])
    np.testing.assert_allclose(adjusted, [0.04, 0.09, np.nan, 0.09, 0.025, 0.9])


def test_paired_tests_match_every_sign_flip():
    rng = np.random.default_rng(0)
    base = rng.uniform(0.5, 0.9, 8)
    scores = {"a": base, "b": base + 0.06 + 0.03 * rng.normal(size=8), "same": base}
    found = {(c.better, c.worse): c for c in statistics.compare_methods(scores, 0.95, 999)}
    difference = scores["b"] - base
    flips = np.array(list(itertools.product((-1, 1), repeat=8)))
    exact = np.mean(abs(flips @ difference) >= difference.sum() - 1e-12)
    assert found["b", "a"].p == pytest.approx(exact)
    assert found["b", "a"].adjusted_p == pytest.approx(3 * exact)
    assert found["b", "a"].difference.value == pytest.approx(difference.mean())
    assert found["a", "same"].p == 1


def run_test(true, estimate, permutations=199):
    mask = np.ones(true.shape[1], bool)
    rng = np.random.default_rng(0)
    return statistics.no_correlation_test(true, estimate, mask, permutations, rng)


def test_permuting_trials_holds_its_level_where_the_test_by_samples_fails():
    walks = np.random.default_rng(0).normal(size=(100, 2, 20, 2, 30)).cumsum(axis=-1)
    tests = [run_test(true, estimate, 99) for true, estimate in walks]
    assert np.mean([test.p <= 0.05 for test in tests]) <= 0.1
    assert np.mean([test.sample_p <= 0.05 for test in tests]) > 0.4
    assert tests[0].sample_p == pytest.approx(stats.pearsonr(*walks[0].reshape(2, -1)).pvalue)


def test_a_fixed_waveform_correlates_and_is_no_better_than_chance():
    wave = np.broadcast_to(np.sin(np.arange(30.0)), (20, 2, 30))
    true = wave + np.random.default_rng(0).normal(size=wave.shape)
    fixed, tracking = run_test(true, wave), run_test(true, true + wave)
    assert fixed.r > 0.5 and fixed.chance_r == pytest.approx(fixed.r) and fixed.p == 1
    assert tracking.p == 1 / 200 and tracking.r > tracking.chance_r + 0.2
