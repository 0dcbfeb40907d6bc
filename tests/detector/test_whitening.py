import numpy as np

from s2ijax.detector.whitening import whiten
from s2ijax.simulation.planting import backgrounds, fields, waves

FIELD = fields.normalised(fields.around(np.random.default_rng(0), (0.9, 0.2, -0.3), 0.8))
SPIKE = waves.bump(np.arange(-12, 13), 2.5) - 0.5 * waves.bump(np.arange(-12, 13), 5.0)


def background():
    return backgrounds.simulated(np.random.default_rng(0), 8192)


def response(signal):
    """That of the pattern `FIELD`, in units of the noise that the covariance states."""
    views = whiten(signal)
    return views.filtered @ FIELD / np.sqrt(FIELD @ views.covariance @ FIELD)


def with_spikes(signal, peaks, size):
    for peak in peaks:
        waves.add(signal, peak - 12, size * FIELD, SPIKE)
    return signal


def test_the_stated_covariance_is_a_little_under_the_filtered_signal_s():
    """It leaves out the loudest moments, which even Gaussian noise has."""
    assert 1 < response(background()).std() < 1.25


def test_the_unit_makes_no_difference():
    np.testing.assert_allclose(response(1e3 * background()), response(background()), atol=1e-2)


def test_a_source_stands_out_more_than_without_whitening():
    peaks = np.arange(500, 8000, 1000)
    signal = with_spikes(background(), peaks, 30)
    plain = FIELD @ signal
    assert response(signal)[peaks].mean() > 1.3 * plain[peaks].mean() / plain.std()


def test_frequent_discharges_do_not_cancel_themselves():
    rare, frequent = np.array([1000, 5000]), np.arange(104, 8100, 128)
    alone = response(with_spikes(background(), rare, 160))[rare].mean()
    crowded = response(with_spikes(background(), frequent, 160))[frequent].mean()
    assert crowded > 0.3 * alone > 6


def test_a_flat_stretch_gives_zeros():
    assert not whiten(np.zeros((19, 512), np.float32)).filtered.any()
