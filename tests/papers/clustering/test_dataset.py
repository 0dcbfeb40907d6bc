import mne
import numpy as np
import pytest

from s2ijax.config.clustering import Clustering
from s2ijax.config.data import Data
from s2ijax.errors import InputError
from s2ijax.papers.clustering.dataset import load_people


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Channel k of every file is a 10 Hz sine of 10 (k + 1) µV, on a large offset."""
    root = tmp_path_factory.mktemp("temple")
    for number in range(8):
        names = ["EEG T3-LE", "EEG T4-LE", "EEG O1-LE"] if number else ["T8", "T7"]
        sine = np.sin(2 * np.pi * 10 * np.arange(128 * (20 if number else 240)) / 128)
        signal = 4000 + 10 * np.arange(1, len(names) + 1)[:, None] * sine
        raw = mne.io.RawArray(signal * 1e-6, mne.create_info(names, 128, "eeg"), verbose="error")
        group = root / ("epilepsy" if number % 2 else "no_epilepsy")
        group.mkdir(exist_ok=True)
        raw.export(group / f"p{number}_s001_t000.edf", verbose="error")
    return root


def test_shared_electrodes_are_matched_by_site_and_long_recordings_thinned(folder):
    people = load_people(Data(path=str(folder), sfreq=256), Clustering(max_seconds=60), ["T3"])
    assert people.ch_names == ("T7", "T8")
    assert people.picks(["T4", "T3", "T7"]) == [1, 0]
    assert people.labels.tolist() == [0, 1] * 4
    long, short = people.excerpts[:2]
    assert np.divide(long.spans, 256).tolist() == [[60, 90], [180, 210]]
    assert short.spans == ((0, 20 * 256),)
    np.testing.assert_allclose(long.signal.std(axis=1) * 2**0.5, [20, 10], rtol=0.02)
    np.testing.assert_allclose(short.signal.std(axis=1) * 2**0.5, [10, 20], rtol=0.02)


def test_a_missing_channel_names_the_file(folder):
    with pytest.raises(InputError, match=r"p0_s001_t000.edf has no channel O1"):
        load_people(Data(path=str(folder)), Clustering(), ["O1"])
