import types

import numpy as np
import pytest

from s2ijax.config.data import Data
from s2ijax.config.mapping import Mapping
from s2ijax.datasets.unlabelled import as_segments, as_trials, split_subject
from s2ijax.errors import InputError


def recording(name, *spans):
    """A signal whose value is its sample's number."""
    stream = types.SimpleNamespace(
        sfreq=200, spans=spans, ch_names=("a", "b"), read=lambda a, b: np.tile(range(a, b), (2, 1))
    )
    return name, stream, stream


def test_each_recordings_end_is_held_out_beyond_the_filters_reach():
    recordings = [recording("one", (0, 5000), (5100, 20000)), recording("two", (50, 8000))]
    subject = split_subject("s", recordings, Data(), Mapping())
    for name, stream, _ in recordings:
        train, test = (
            part.ieeg.trials[part.ieeg.recording == name, 0]
            for part in (subject.train, subject.test)
        )
        assert test.min() - train.max() > 3.3 * 200
        assert len(test) / (len(train) + len(test)) == pytest.approx(0.25, abs=0.04)
        for segment in (*train, *test):
            assert any(a <= segment[0] and segment[-1] < b for a, b in stream.spans)


def test_a_long_recording_is_thinned_evenly():
    subject = split_subject("s", [recording("r", (0, 720_000))], Data(), Mapping(minutes=1))
    onsets = np.r_[subject.train.scalp.onset, subject.test.scalp.onset]
    assert 55 < 1.95 * len(onsets) <= 60
    assert np.diff(onsets, prepend=0, append=3600).max() < 140


@pytest.mark.parametrize("n_times", [64, 65, 133])
def test_trials_tile_their_segments(n_times):
    data = Data(n_times=n_times)
    segments = split_subject("s", [recording("r", (0, 20000))], data, Mapping()).test.scalp
    trials = as_trials(segments, data, context=3)
    np.testing.assert_array_equal(as_segments(trials.trials, len(segments)), segments.trials)
    np.testing.assert_allclose(trials.trials[:, 0, n_times // 2], trials.onset * 200)
    assert set(np.diff(trials.wide[1, 0])) == {1}


def test_too_little_signal():
    with pytest.raises(InputError, match="longer recordings"):
        split_subject("s", [recording("r", (0, 3000))], Data(), Mapping())
