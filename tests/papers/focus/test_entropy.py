import antropy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from s2ijax.papers.focus import entropy
from s2ijax.papers.focus.template_counts import count_neighbours


def noise(n, seed=0):
    return signal.lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal(n))


@given(
    n=st.sampled_from([5, 64, 512, 513, 514, 515, 1100]),
    order=st.integers(1, 3),
    tolerance=st.sampled_from([0, 1, 2.5, 100]),
    whole=st.booleans(),
    seed=st.integers(0, 99),
)
def test_neighbour_counts_equal_a_comparison_of_every_pair(n, order, tolerance, whole, seed):
    x = noise(n, seed).round() if whole else noise(n, seed)
    for length, counts in enumerate(count_neighbours(x, order, tolerance), order):
        runs = sliding_window_view(x, length)
        expected = [np.sum(np.abs(runs - run).max(axis=1) <= tolerance) for run in runs]
        assert counts.tolist() == expected


@pytest.mark.parametrize(("n", "order"), [(700, 2), (1500, 3), (5200, 2)])
def test_approximate_and_sample_entropy_agree_with_antropy(n, order):
    x = noise(n)
    expected = antropy.app_entropy(x, order), antropy.sample_entropy(x, order)
    assert entropy.approximate_and_sample(x, order, 0.2) == pytest.approx(expected, abs=1e-12)


def test_sample_entropy_is_finite_when_nothing_matches():
    _, sample = entropy.approximate_and_sample(np.arange(12.0), 2, 0.01)
    assert sample == pytest.approx(np.log(10 * 9 / 2))


@pytest.mark.parametrize("order", [2, 3, 5])
def test_permutation_entropy_agrees_with_antropy(order):
    x = noise(2000)
    assert entropy.permutation(x, order) == pytest.approx(
        antropy.perm_entropy(x, order) * np.log(2)
    )


def test_spectral_shannon_entropy_agrees_with_antropy():
    x = noise(4096)
    power = np.mean(np.abs(entropy.stft(x, 256)) ** 2, axis=-1)
    power[1:-1] *= 2  # antropy folds the negative frequencies in
    expected = antropy.spectral_entropy(x, 256, "welch", nperseg=256) * np.log(2)
    assert entropy.shannon(power) == pytest.approx(expected)


def test_entropies_of_a_distribution_have_their_closed_forms():
    weights = np.array([2.0, 1.0, 1.0, 0.0])
    assert entropy.shannon(weights) == pytest.approx(1.5 * np.log(2))
    assert entropy.renyi(weights, 2) == pytest.approx(np.log(8 / 3))
    assert entropy.generalised(weights, 2) == pytest.approx(5 / 8)
    assert entropy.generalised(weights, 0.5) == pytest.approx(np.sqrt(2))
    for function in (entropy.renyi, entropy.generalised):
        assert function(weights, 1) == pytest.approx(function(weights, 1 + 1e-7), abs=1e-6)


@pytest.mark.parametrize("window", [64, 87])
def test_the_stft_agrees_with_scipy(window):
    x = noise(1000) + 50
    *_, expected = signal.stft(
        x, window="hann", nperseg=window, detrend="constant", boundary=None, padded=False
    )
    np.testing.assert_allclose(entropy.stft(x, window), expected, atol=1e-12)


@pytest.mark.parametrize("window", [32, 34])
def test_phase_entropies_agree_with_a_plain_loop(window):
    spectra, top = entropy.stft(1e-12 * noise(600) ** 2, window), window // 2
    magnitudes = np.array(
        [
            abs(np.sum(spectra[f1] * spectra[f2] * spectra[f1 + f2].conj()))
            for f1 in range(1, top)
            for f2 in range(1, min(f1, top - f1) + 1)
        ]
    )
    shares = [m / m.sum() for m in (magnitudes, magnitudes**2)]
    assert entropy.phase(spectra) == pytest.approx([-p @ np.log(p) for p in shares], rel=1e-4)


def test_two_coupled_triads_of_equal_size_have_a_phase_entropy_of_log_2():
    spectra = np.zeros((65, 4), complex)
    spectra[[3, 10, 13, 17, 28, 45]] = 1
    assert entropy.phase(spectra) == pytest.approx([np.log(2)] * 2)
