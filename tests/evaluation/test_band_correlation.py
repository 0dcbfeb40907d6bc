import numpy as np
import pytest
from scipy import signal, stats

from s2ijax.evaluation.band_correlation import contact_r, score_subject, time_shifted


def segments(continuous):
    return continuous.reshape(len(continuous), -1, 400).swapaxes(0, 1)


def filtered(x, band):
    return signal.sosfiltfilt(signal.butter(8, band, "bandpass", fs=200, output="sos"), x)


def test_r_agrees_with_pearsons_on_filtered_signals():
    true, noise = np.random.default_rng(0).normal(size=(2, 2, 80_000))
    estimate = 3 + filtered(true, (6, 15)) - filtered(true, (28, 47)) + noise * [[0.5], [2]]
    r = contact_r(segments(true), segments(estimate), 200)
    np.testing.assert_allclose(r[:, 0], stats.pearsonr(true, estimate, axis=1).statistic)
    for column, band in ((1, (1, 4)), (3, (8, 13)), (5, (30, 45))):
        expected = stats.pearsonr(filtered(true, band), filtered(estimate, band), axis=1).statistic
        np.testing.assert_allclose(r[:, column], expected, atol=0.05)
    assert abs(contact_r(segments(true), time_shifted(segments(true)), 200)).max() < 0.1


def test_what_is_undefined_is_left_out_of_the_means():
    true = np.random.default_rng(0).normal(size=(4, 2, 400))
    entry = score_subject(true, true * [[1], [0]], ["A", "B"], 200, (1, 30))
    assert entry["r"]["broadband"] == entry["r"]["beta"] == pytest.approx(1)
    assert np.isnan([entry["r"]["gamma"], entry["contacts"]["B"]["broadband"]]).all()
