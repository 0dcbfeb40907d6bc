import numpy as np

from s2ijax.methods.baselines.lagged_ridge import apply_ridge, fit_ridge


def test_a_planted_filter_is_found_and_noise_is_not_fitted():
    rng = np.random.default_rng(0)
    scalp = rng.normal(size=(30, 3, 100))
    taps = np.array([0.0, 0.5, 0.0, -2.0, 1.0])
    planted = np.array([np.correlate(segment[1], taps, "same") for segment in scalp])
    ieeg = np.stack([planted, rng.normal(size=planted.shape)], axis=1)
    filters = fit_ridge(scalp[:20], ieeg[:20], lags=2)
    np.testing.assert_allclose(filters[..., 0], [0 * taps, taps, 0 * taps], atol=1e-3)
    estimate = apply_ridge(filters, scalp[20:])
    np.testing.assert_allclose(estimate[:, 0], planted[20:], atol=1e-2)
    # Plain least squares would give sqrt(15 weights / 2000 samples) = 0.087.
    assert estimate[:, 1].std() < 0.05


def test_channels_that_sum_to_zero_are_no_obstacle():
    scalp = np.random.default_rng(0).normal(size=(10, 4, 100)).astype(np.float32)
    scalp -= scalp.mean(axis=1, keepdims=True)
    estimate = apply_ridge(fit_ridge(scalp, scalp[:, :1], lags=0), scalp)
    np.testing.assert_allclose(estimate, scalp[:, :1], atol=1e-2)
