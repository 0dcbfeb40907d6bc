import dataclasses
import itertools
import subprocess
import sys

import mne
import numpy as np
import pytest
from clinic import raw, signals, write_edf
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.data import SCALP_CHANNELS, Data
from s2ijax.preprocessing.channel_names import montage_names
from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.filters import band_pass
from s2ijax.preprocessing.interpolation import MONTAGE
from s2ijax.preprocessing.montage import open_scalp, open_signal

NOISE = np.random.default_rng(0).normal(0, 20, (20, 40_000))


def test_equals_mnes_filter_and_average_reference():
    recording = raw(NOISE + 5000)
    ours = open_scalp(recording, Data()).read(400, 39_600)
    theirs = recording.copy().filter(1, 45, verbose="error").set_eeg_reference(verbose="error")
    np.testing.assert_allclose(ours, theirs.get_data(units="uV")[:, 400:39_600], atol=1e-4)


@given(st.sampled_from([100, 128, 173.61, 200, 512]), st.floats(0.1, 12), st.floats(15, 49))
def test_the_band_pass_is_mnes_to_the_bit(sfreq, low, high):
    for band in (1.0, 45.0), (low, high):
        theirs = mne.filter.create_filter(None, sfreq, *band, verbose="error")
        np.testing.assert_array_equal(band_pass(sfreq, band), theirs)


@pytest.mark.parametrize("rate", [128, 160, 250, 256, 500])
def test_one_pass_equals_the_separate_steps(rate):
    hum = 300 * np.sin(2 * np.pi * 60 * np.arange(40_000) / rate)
    values = NOISE + np.linspace(-1, 1, 20)[:, None] * (hum + 20_000)
    recording = raw(values, sfreq=rate, marks=[(30.013, "BAD", 1.37)])
    fast = dataclasses.replace(open_scalp(recording, Data(sfreq=128)), offset=0.0123)
    steps = dataclasses.replace(fast, fast=False)
    for span in fast.spans:
        difference = np.abs(fast.read(*span) - steps.read(*span)).max()
        assert 0 < difference < 0.001 * 300


def test_an_edf_file_is_read_without_the_slow_imports(tmp_path):
    code = (
        "import sys; from s2ijax.config.data import Data;"
        "from s2ijax.preprocessing.montage import open_scalp;"
        "open_scalp(sys.argv[1], Data(sfreq=128)).read(0, 3000);"
        "print({'mne', 'scipy.signal', 'scipy.stats', 'matplotlib'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, write_edf(tmp_path / "a.edf", signals()[0])]
    assert subprocess.check_output(command, text=True).strip() == "set()"


def test_the_electrodes_names_are_mnes():
    assert set(montage_names().values()) == set(
        mne.channels.make_standard_montage(MONTAGE).ch_names
    )


@pytest.mark.parametrize("sfreq", [128, 173.61, 199.99, 256, 499.907, 2048])
def test_any_rate_gives_the_true_signal_to_the_end(sfreq):
    stream = open_scalp(raw(signals(sfreq, 90)[0], sfreq=sfreq), Data())
    true = signals(200, 90)[0][:, 400:17_600]
    np.testing.assert_allclose(stream.read(400, 17_600), true - true.mean(axis=0), atol=0.25)


def test_what_the_new_rate_cannot_hold_does_not_alias():
    hum = 1000 * np.sin(2 * np.pi * 180 * np.arange(10_000) / 1000)  # would fold to 20 Hz
    stream = open_signal(raw(hum[None], ["R1"], 1000), ["R1"], Data())
    assert np.abs(stream.read(400, 1600)).max() < 0.5


def test_channels_may_differ_in_rate(tmp_path):
    values = [*signals(256)[0][:10], *signals(512)[0][10:]]
    path = write_edf(tmp_path / "a.edf", values, sfreq=[256] * 10 + [512] * 10)
    true = signals()[0][:, 400:5600]
    read = open_scalp(path, Data()).read(400, 5600)
    np.testing.assert_allclose(read, true - true.mean(axis=0), atol=0.25)


def test_values_do_not_depend_on_how_reads_are_divided():
    whole = open_scalp(raw(NOISE, sfreq=256), Data()).read(0, 31_250)
    stream = open_scalp(raw(NOISE, sfreq=256), Data())

    @given(st.lists(st.integers(0, 31_250), min_size=2, max_size=5))
    def check(edges):
        for start, stop in itertools.pairwise(sorted(edges)):
            np.testing.assert_array_equal(stream.read(start, stop), whole[:, start:stop])

    check()


@pytest.mark.parametrize("sfreq", [200, 256])
@pytest.mark.parametrize("filling", [1e5, np.nan, -1e40])
def test_no_filter_crosses_a_bad_or_nan_stretch(sfreq, filling):
    marks = [(10, "BAD_movement", 2)]
    values = NOISE[:, : 30 * sfreq].copy()
    clean = open_scalp(raw(values, sfreq=sfreq, marks=marks), Data())
    values[3, 10 * sfreq : 12 * sfreq] = filling
    spoilt = open_scalp(raw(values, sfreq=sfreq, marks=marks if filling > 0 else ()), Data())
    assert spoilt.spans == ((0, 2000), (2400, 6000))
    for span in spoilt.spans:
        np.testing.assert_array_equal(spoilt.read(*span), clean.read(*span))
    with pytest.raises(ValueError, match="one span"):
        spoilt.read(1990, 2410)


def test_native_and_unfiltered_is_what_was_stored():
    recording = raw(NOISE, sfreq=512)
    stream = open_signal(recording, ["T7", "fp1"], Data(), native=True, filtered=False)
    assert stream.sfreq == 512
    rows = [SCALP_CHANNELS.index("T3"), 0]
    np.testing.assert_allclose(stream.read(0, 40_000), NOISE[rows], rtol=1e-6)


def test_context_is_zero_beyond_a_gap():
    stream = open_scalp(raw(NOISE[:, :4000], marks=[(10, "EDGE boundary")]), Data())
    windows = cut_windows(stream, np.array([2040, 1000]), 65, 40)
    np.testing.assert_array_equal(windows.trials[1], stream.read(968, 1033))
    np.testing.assert_array_equal(windows.wide[0, :, 32:], stream.read(2000, 2113))
    assert not windows.wide[0, :, :32].any()
    assert windows.onset.tolist() == [10.2, 5]
    with pytest.raises(ValueError, match="one span"):
        cut_windows(stream, np.array([2010]), 65)


@pytest.mark.parametrize(("sfreq", "hertz"), [(256, 50), (499.9, 49.8), (200, 50.2), (256, 60)])
def test_mains_hum_is_removed_even_from_a_few_seconds_of_one_channel(sfreq, hertz):
    values = signals(sfreq, seconds=20)[0]
    clean = open_scalp(raw(values, sfreq=sfreq), Data()).read(400, 3600)
    times = np.arange(values.shape[1]) / sfreq
    values[3] += 400 * np.sin(2 * np.pi * hertz * times) * np.exp(-(((times - 10) / 2) ** 2))
    humming = open_scalp(raw(values, sfreq=sfreq), Data()).read(400, 3600)
    assert np.abs(humming - clean).max() < 2


def test_loud_noise_is_not_taken_for_hum():
    loud, usual = (open_scalp(raw(k * NOISE), Data()).read(0, 40_000) for k in (1000, 1))
    np.testing.assert_allclose(loud / 1000, usual, atol=0.01)
