import datetime

import mne
import numpy as np
import pytest

from s2ijax.config.data import Events
from s2ijax.data.io.annotations import annotation_marks, bad_spans, read_marks
from s2ijax.errors import InputError

START = datetime.datetime(2024, 1, 31, 23, 59, 30, tzinfo=datetime.UTC)


@pytest.fixture
def read(tmp_path):
    def read(text, duration=100, start=START, **settings):
        path = tmp_path / "events.csv"
        path.write_text(text.replace("/", "\n"))
        return read_marks(path, Events(**settings), sfreq=512, duration=duration, start=start)

    return read


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("onset,sample/1.5,0/61.25,0", {}),
        ("Time (ms)/1500/61250", {}),
        ("onsetMs/1500/61250", {}),
        ("Sample/768/31360", {}),
        ("onset_samples/768/31360", {}),
        ("time/768/31360", {"time": "samples"}),
        ("Time [hh:mm:ss]/00:00:01.5/00:01:01,25", {"time": "elapsed"}),
        ("time/0:01.5/1:01.25", {}),
        ("time/23:59:31.5/00:00:31.25", {"time": "clock"}),
        ("time/11:59:31.5 PM/12:00:31.25 AM", {}),
        ("time/2024-01-31 23:59:31.5/2024-02-01T00:00:31.25", {}),
        ("time/31.01.2024 23:59:31.5/01.02.2024 00:00:31.25", {}),
        ("time/1-31-24 11:59:31.5 PM/2-1-24 12:00:31.25 AM", {}),
        ("onset,Zeit/0,1.5/0,61.25", {"onset_column": "zeit"}),
        ("Time (min),Time (s)/0,1.5/1,61.25", {"onset_column": "Time (s)"}),
    ],
)
def test_times(read, text, settings):
    np.testing.assert_allclose(read(text, **settings).onset, [1.5, 61.25])


def test_hms_is_read_the_one_way_that_fits(read):
    noon = START.replace(hour=12, minute=0, second=0)
    assert read("time/00:00:10", start=noon).onset == [10]
    assert read("time/12:00:10", start=noon).onset == [10]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("time/00:00:10", {}, "elapsed or clock"),
        ("time/768/31360", {}, "outside the recording's 100 s"),
        ("sample/1.5", {}, "whole number of samples"),
        ("time (min)/1.5", {}, "unit"),
        ("time/10:00:00", {"time": "clock", "start": None}, "when it began"),
        ("time/10:00:00", {"time": "clock", "duration": 2e5}, "comes twice"),
        ("time/00:00:10/12.5", {}, "line 3"),
        ("time/00:61:10", {}, "line 2"),
        ("time,duration/1,-1", {}, "negative"),
        ("onset/1", {"onset_column": "Zeit"}, "onset_column"),
        ("onset,label/1,x", {"label_column": "Befund"}, "label_column"),
    ],
)
def test_refusals(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("onset/1", {}, ("IED",)),
        ("onset,Befund/1,Blinzeln", {}, ("",)),
        ("onset,label,Befund/1,x,Spitze", {"label_column": "befund"}, ("Spitze",)),
        ("onset,value,trial_type/1,1,Rt  spike", {}, ("Rt spike",)),
        ("onset,label/1,1/2,0", {}, ("IED", "non-IED")),
        ("onset,value/1,1/2,0", {}, ("1", "0")),
    ],
)
def test_labels(read, text, settings, expected):
    assert read(text, **settings).text == expected


def test_rows_without_a_time_are_counted(read, caplog):
    assert read("onset,label/NaN,spike/2,spike/,spike").onset == [2]
    assert "Dropped 2 event(s)" in caplog.text


def test_bad_spans(read):
    marks = read("onset,duration (ms),label/1,2500,BAD_move/5,,spike")
    assert bad_spans(marks) == [(1, 3.5)]


def test_annotations_count_from_a_cropped_recordings_start():
    raw = mne.io.RawArray(np.zeros((1, 1000)), mne.create_info(1, 100.0), verbose="error")
    raw.set_annotations(mne.Annotations([5], [0], ["spike"])).crop(2)
    assert annotation_marks(raw.annotations, "raw", raw.first_time).onset == [3]
