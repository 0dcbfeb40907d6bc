import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.errors import InputError
from s2ijax.papers.clustering.dataset import People, PersonExcerpt
from s2ijax.papers.clustering.epochs import cut_epochs
from s2ijax.papers.clustering.scaling import SCALINGS, copula, robust
from s2ijax.preprocessing.band_power import log_band_powers


@given(st.lists(st.integers(-50, 50), min_size=2, max_size=30))
def test_the_copula_is_the_empirical_distribution(values):
    below = [sum(w < v for w in values) + (values.count(v) + 1) / 2 for v in values]
    np.testing.assert_allclose(copula(np.array(values, float)), np.divide(below, len(values) + 1))


def test_robust_scaling_ignores_gain_offset_and_an_artefact():
    noise = np.random.default_rng(0).standard_normal(20_000)
    scaled = robust(np.r_[4000 + 30 * noise, 1e6])
    np.testing.assert_allclose(scaled, np.r_[0.5 + noise / 16, 1], atol=0.005)


@pytest.mark.parametrize("name", SCALINGS)
def test_rounding_noise_is_not_amplified(name):
    noise = 1e-9 * np.random.default_rng(0).standard_normal((1, 100))
    np.testing.assert_allclose(SCALINGS[name](noise), 0.5, atol=1e-4)


def test_a_sine_has_half_its_squared_amplitude_in_its_band():
    powers = 10 ** log_band_powers(6 * np.sin(2 * np.pi * 10 * np.arange(1024) / 256), 256)
    np.testing.assert_allclose(powers, [0, 0, 18, 0, 0], atol=1e-6)


def test_epochs_overlap_by_half_and_cross_no_gap():
    # Each sample's value is its own number in the recording.
    spans = ((0, 21), (40, 48))
    signal = np.concatenate([np.arange(*span) for span in spans])[None].astype(float)
    excerpts = (PersonExcerpt(0, "a", signal, spans), PersonExcerpt(1, "b", signal, spans))
    people = People(("a", "b"), np.array([0, 1]), ("c", "e"), excerpts, ("T7",), 4.0, "simulated")
    epochs = cut_epochs(people, ["T3"], 8, "fixed")
    assert epochs.onset.tolist() == [0, 1, 2, 3, 10] * 2
    assert epochs.apart.tolist() == [True, False, True, False, True] * 2
    assert epochs.person.tolist() == [0] * 5 + [1] * 5
    samples = 400 * (epochs.cut(np.arange(10))[..., 0] - 0.5) + np.median(signal)
    np.testing.assert_allclose(samples, 4 * epochs.onset[:, None] + np.arange(8), atol=1e-3)
    with pytest.raises(InputError, match="a has 1 epoch"):
        cut_epochs(people, ["T3"], 16, "fixed")
