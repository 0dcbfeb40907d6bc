import numpy as np
import pytest
import spiking

from s2ijax.datasets.marked.peaks import peak_times

RATE = 128.0
PEAKS = np.arange(2.0, 120, 3)


def signal(size):
    rng, times = np.random.default_rng(0), np.arange(122 * 128) / RATE
    course = sum(spiking.wave(times - peak) for peak in PEAKS)
    values = rng.normal(size=(19, len(times))) + size * np.linspace(-1, 1, 19)[:, None] * course
    return spiking.Held(values, sfreq=RATE)


def marks(before, after):
    return np.stack([PEAKS - before, PEAKS + after], axis=1)


@pytest.mark.parametrize("size", [1.2, 8], ids=["faint", "plain"])
def test_marks_that_are_off_or_all_early_reach_their_peaks(size):
    for off in (np.random.default_rng(1).uniform(-0.07, 0.07, len(PEAKS)), 0.04):
        error = peak_times(signal(size), marks(off, -off), reach=0.1) - PEAKS
        assert np.mean(np.abs(error) < 0.012) >= 0.9


def test_a_stretch_gives_its_peak_or_none():
    stretches = marks(0.2, 0.8)
    np.testing.assert_allclose(peak_times(signal(8), stretches, 0.1), PEAKS, atol=0.01)
    assert np.isnan(peak_times(signal(0), stretches, 0.1)).mean() > 0.7


def test_exact_marks_of_what_cannot_be_seen_stay_where_they_are():
    assert np.median(np.abs(peak_times(signal(0), marks(0, 0), 0.1) - PEAKS)) < 0.01
