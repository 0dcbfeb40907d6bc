import numpy as np
import pytest
from scipy import signal

from s2ijax.config.focus import Features
from s2ijax.errors import InputError
from s2ijax.papers.focus import entropy
from s2ijax.papers.focus import features as focus
from s2ijax.papers.focus.image import SPLIT, fit_scales, fuse

SIGNALS = 30 * np.random.default_rng(0).standard_normal((4, 2048)).astype(np.float32)


def test_six_third_order_bands_by_eight_entropies():
    features = focus.extract(SIGNALS[:1], 512.0, Features())
    assert features.entropies.shape == (1, 6, 8)
    assert features.spectrogram.shape == (1, 150, 7)
    b, a = signal.butter(3, (30, 80), "bandpass", fs=512)
    gamma = signal.filtfilt(b, a, SIGNALS[0].astype(float), padtype="even", padlen=512)
    spectra = entropy.stft(gamma, 512)
    power = np.sum(np.abs(spectra) ** 2, axis=-1)
    expected = [entropy.shannon(power), entropy.renyi(power, 2), entropy.generalised(power, 0.5)]
    expected += [*entropy.phase(spectra), *entropy.approximate_and_sample(gamma, 2, 0.2)]
    expected += [entropy.permutation(gamma, 3)]
    np.testing.assert_allclose(features.entropies[0, 4], expected, rtol=1e-4)


def test_bands_over_the_nyquist_rate_are_dropped_with_a_message():
    assert focus.bands(Features(), 173.61)[-1] == (30, 80)
    [note] = focus.dropped_bands(Features(), 173.61)
    assert "80-150 Hz" in note
    assert len(focus.dropped_bands(Features(), 160.0)) == 2
    assert not focus.dropped_bands(Features(), 512.0)
    with pytest.raises(InputError, match="No band"):
        focus.bands(Features(edges=(80, 150)), 173.61)


def test_the_cache_serves_only_the_same_signals_and_settings(tmp_path, monkeypatch):
    first = focus.extract(SIGNALS[:2], 200.0, Features(), tmp_path)
    [file] = tmp_path.iterdir()
    file.write_bytes(b"cut short")
    focus.extract(SIGNALS[:2], 200.0, Features(), tmp_path)
    monkeypatch.setattr(entropy, "stft", lambda *_: 1 / 0)
    np.testing.assert_equal(focus.extract(SIGNALS[:2], 200.0, Features(), tmp_path), first)
    for changed in (
        (SIGNALS[2:], 200.0, Features()),
        (SIGNALS[:2], 201.0, Features()),
        (SIGNALS[:2], 200.0, Features(tolerance=0.3)),
    ):
        with pytest.raises(ZeroDivisionError):
            focus.extract(*changed, tmp_path)


def test_scales_come_from_the_given_rows_alone():
    features = focus.extract(SIGNALS, 200.0, Features())
    features.entropies[3] = features.spectrogram[3] = np.nan
    scales = fit_scales(features, np.arange(3))
    np.testing.assert_allclose(scales["entropies"][0], features.entropies[:3].mean(0), rtol=1e-5)
    spread = features.spectrogram[:3].std(axis=(0, 2))
    np.testing.assert_allclose(scales["spectrogram"][1, :, 0], spread, rtol=1e-4)


def test_the_image_has_high_frequencies_on_top_and_entropy_blocks_below():
    spectrogram = np.tile(np.arange(80.0)[:, None], (1, 1, 39))
    entropies = np.arange(32.0).reshape(1, 4, 8)
    [image] = np.asarray(fuse(spectrogram, entropies))
    assert image.shape == (224, 224)
    np.testing.assert_allclose(image[[0, SPLIT - 1], 100], [79, 0], atol=1e-4)
    np.testing.assert_array_equal(image[SPLIT:], np.kron(entropies[0], np.ones((16, 28))))
