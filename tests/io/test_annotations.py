import datetime

import mne
import numpy as np
import pytest
from clinic import (
    MARKS,
    assert_true_trials,
    drop_records,
    load_pair,
    signals,
    write_edf,
    write_table,
)
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Events
from s2ijax.errors import InputError
from s2ijax.io.annotations import annotation_marks, read_marks

START = datetime.datetime(2024, 1, 31, 23, 59, 30, tzinfo=datetime.UTC)
UNDATED = START.replace(1985, 1, 1)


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
        ("time/23:59:31.5/00:00:31.25", {}),
        ("Date,Time/31.01.2024,23:59:31.5/01.02.2024,00:00:31.25", {}),
        ("Date,Time/2024-01-31 00:00:00,23:59:31.5/1 Feb 2024,00:00:31.25", {}),
        ("Date,Time/45322,23:59:31.5/45323,00:00:31.25", {}),
        ("Date,Time/2024-01-31,23:59:31.5/2024-01-31,00:00:31.25", {}),
        ("time/2024-01-31T23:59:31.5+01:00/2024-02-01T01:00:31.25+02:00", {}),
        ("time/23:59:31.5-0500/05:00:31.25Z", {}),
        ("time/2024-02-01T01:59:31.5+02:00/2024-02-01T02:00:31.25+02:00", {}),
        ("time/1999-06-01 23:59:31.5/1999-06-02 00:00:31.25", {"start": UNDATED}),
        ("sample/300/12250", {"sfreq": 200}),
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
        ("time/2024-02-02 00:00:10", {}, "every time.*outside"),
        ("time/00:00:10+01:00/00:00:20", {}, "line 3 states no offset"),
        ("onset,end/2,1", {}, "ends before it starts"),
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


def test_durations_have_their_own_unit(read):
    marks = read("onset,duration (ms),label/1,2500,BAD_move/5,,spike")
    assert marks.duration.tolist() == [2.5, 0]


def test_annotations_count_from_a_cropped_recordings_start():
    raw = mne.io.RawArray(np.zeros((1, 1000)), mne.create_info(1, 100.0), verbose="error")
    raw.set_annotations(mne.Annotations([5], [0], ["spike"])).crop(2)
    assert annotation_marks(raw.annotations, "raw", raw.first_time).onset == [3]


@pytest.mark.parametrize(
    ("text", "lengths"),
    [
        ("onset,end/1,1.5/2,", [0.5, 0]),
        ("start (s),stop (ms)/1,1500", [0.5]),
        ("start sample,end sample/512,768", [0.5]),
        ("onset,offset/1,1.5", [0.5]),
        ("onset,offset/1,1.5/2,0.01", [0, 0]),
        ("onset,duration,end/1,0.25,9", [0.25]),
        ("time,end/23:59:59.75,00:00:00.25", [0.5]),
        ("time,end/2024-01-31 23:59:59.75,2024-02-01 00:00:00.25", [0.5]),
    ],
)
def test_an_end_gives_a_duration(read, text, lengths):
    assert read(text).duration.tolist() == lengths


def test_dated_times_in_any_zone(tmp_path):
    @given(
        st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2150, 1, 1)),
        st.lists(st.integers(0, 250_000), min_size=1, max_size=4).map(sorted),
        st.lists(st.integers(-22, 26), min_size=4, max_size=4),
    )
    def check(start, seconds, half_hours):
        zones = [datetime.timezone(datetime.timedelta(minutes=30 * n)) for n in half_hours]
        moments = [start.replace(tzinfo=zones[0]) + datetime.timedelta(seconds=n) for n in seconds]
        rows = [(m.astimezone(zone).isoformat(),) for m, zone in zip(moments, zones, strict=False)]
        path = write_table(tmp_path / "e.csv", ("time",), *rows)
        start = start.replace(tzinfo=datetime.UTC)
        marks = read_marks(path, Events(), sfreq=1, duration=250_001, start=start)
        np.testing.assert_allclose(marks.onset, seconds, atol=1e-5)

    check()


def test_a_table_of_several_files_and_people(tmp_path, caplog):
    def onsets(*rows, header=("onset", "file"), subject="", **settings):
        path, recording = write_table(tmp_path / "e.csv", header, *rows), tmp_path / "p1/night1.edf"
        where = {"recording": recording, "subject": subject}
        return read_marks(path, Events(**settings), sfreq=1, duration=9, **where).onset.tolist()

    write_table(tmp_path / "p1" / "night2.edf")
    assert onsets((1, "NIGHT1"), (2, "night10.edf"), (3, "D:\\eeg\\night1.EDF")) == [1, 3]
    assert onsets((1, "p2/night1.edf"), (2, "p1/night1.edf")) == [2]
    assert onsets((1, "night2.edf")) == [] and "no row for night1.edf" in caplog.text
    assert onsets((1, "before renaming.edf")) == [1] and "renamed" in caplog.text
    assert onsets((1, "a"), (2, "b"), file_column="none") == [1, 2]
    assert onsets((1, "a"), (2, "night1"), header=("onset", "Datei"), file_column="datei") == [2]
    assert onsets((1, "01"), (2, "02"), header=("onset", "patient"), subject="sub-2") == [2]
    for files, message in ((("a", "b"), "file_column"), (("night1", ""), "line 3 has nothing")):
        with pytest.raises(InputError, match=message):
            onsets(*enumerate(files))


def test_sample_numbers_count_the_eegs_stored_samples(tmp_path):
    rows = [(round(200 * (t - 2 * (t > 2))), text) for t, text in MARKS]
    events = write_table(tmp_path / "e.csv", ("sample", "label"), *rows)
    values, names = [*np.vstack(signals()), signals(400)[1][0]], [*SCALP_CHANNELS, *CONTACTS, "ECG"]
    path = drop_records(write_edf(tmp_path / "a.edf", values, names, [200] * 32 + [400]), [1, 2])
    assert_true_trials(load_pair(path, events=events).subjects[0])
    values = [*signals()[0], *signals(400)[1]]
    with pytest.raises(InputError, match=r"200 and 400 Hz.*events\.sfreq"):
        load_pair(write_edf(path, values, names[:32], [200] * 20 + [400] * 12), events=events)
