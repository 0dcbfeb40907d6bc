"""Marks that are kept apart from their recording, in formats with rules of their own."""

import datetime

import edfio
import marking
import mne
import numpy as np
import pytest
from clinic import START, raw, signals, write_edf, write_table

from s2ijax.config.data import Data, Events
from s2ijax.datasets.marked.recordings import read_marked
from s2ijax.errors import InputError
from s2ijax.io.open_file import open_source
from s2ijax.preprocessing.montage import read_events

VALUES = signals()[0]
TIMES = [12.25, 17.0, 23.5]
SPIKES = [(time, "spike") for time in TIMES]
FRACTION = START.replace(microsecond=250_000)
ANONYMISED = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)


def onsets(path, recording, **settings):
    return read_events(path, open_source(recording), Data(events=Events(**settings))).onset


def marks_edf(path, start=None):
    notes = [edfio.EdfAnnotation(time, None, text) for time, text in SPIKES]
    dated = edfio.Recording(startdate=start.date()) if start else None
    edfio.Edf([], annotations=notes, recording=dated, starttime=start and start.time()).write(path)
    return path


@pytest.mark.parametrize("name", ["marks.txt", "marks.csv", "marks-annot.fif"])
@pytest.mark.parametrize("date", [FRACTION, ANONYMISED, None])
def test_the_annotations_of_a_cropped_raw_stay_on_their_spikes(tmp_path, name, date):
    cropped = raw(VALUES, marks=SPIKES).set_meas_date(date).crop(12)
    cropped.save(tmp_path / "a_raw.fif", verbose="error")
    cropped.annotations.save(tmp_path / name)
    found = onsets(tmp_path / name, tmp_path / "a_raw.fif")
    np.testing.assert_allclose(found, np.array(TIMES) - 12, atol=1e-4)


@pytest.mark.parametrize("name", ["marks.txt", "marks.csv", "marks-annot.fif"])
def test_mne_dropping_the_fraction_of_an_edf_files_start_moves_nothing(tmp_path, name):
    path = write_edf(tmp_path / "a.edf", VALUES, marks=SPIKES, start=FRACTION)
    mne.io.read_raw_edf(path, verbose="error").annotations.save(tmp_path / name)
    np.testing.assert_allclose(onsets(tmp_path / name, path), TIMES, atol=1e-4)


@pytest.mark.parametrize("lead", [None, 0, 4, -7.5])
def test_an_edf_of_marks_counts_from_its_own_start(tmp_path, caplog, lead):
    start = None if lead is None else FRACTION + datetime.timedelta(seconds=lead)
    path = write_edf(tmp_path / "a.edf", VALUES, start=FRACTION)
    found = onsets(marks_edf(tmp_path / "marks.edf", start), path)
    np.testing.assert_allclose(found, np.array(TIMES) + (lead or 0))
    assert ("are moved to fit" in caplog.text) == bool(lead)


def test_marks_from_another_day_are_refused_unless_their_origin_is_overridden(tmp_path):
    path = write_edf(tmp_path / "a.edf", VALUES)
    copy = write_edf(tmp_path / "b.edf", VALUES, marks=SPIKES, start=START.replace(day=9))
    with pytest.raises(InputError, match=r"432000 s after.*events\.time to seconds"):
        onsets(copy, path)
    assert onsets(copy, path, time="seconds").tolist() == TIMES


def truth(folder, name, *rows, **settings):
    write_edf(folder / "a.edf", VALUES)
    write_table(folder / name, *rows)
    cohort = marking.write_cohort(folder, {"subject": "p", "scalp": "a.edf", "events": name})
    data = Data(path=str(cohort), events=Events(**settings))
    return read_marked(data, 0.1).recordings[0].truth


def test_temples_csv_means_what_its_rec_file_means(tmp_path):
    rows = [(4, 5, "spsw", 1), (9, 10, "pled", 3), (14, 15, "eyem", 4), (20, 21, "bckg", 6)]
    old = truth(tmp_path, "a.rec", *((0, a, b, code) for a, b, _, code in rows))
    head = ["# version = csv_v1.0.0"], ("channel", "start_time", "stop_time", "label", "confidence")
    lines = [("FP1-F7", *row[:3], 1) for row in (*rows, (0, 30, "bckg"))]
    new = truth(tmp_path, "a.csv", *head, *lines)
    assert new.discharges.tolist() == old.discharges.tolist() == [[4, 5], [9, 10]]
    assert new.free.tolist() == old.free.tolist() == [[14, 15], [20, 21]]


def test_a_review_that_was_edited_in_a_spreadsheet_is_followed_or_refused(tmp_path):
    head = ("Onset", "Trial type", "Review")
    rows = (2, "IED?", "Accepted"), (5, "IED?", "rejected"), (8, "IED?", "unreviewed")
    edited = truth(tmp_path, "a.tsv", head, *rows, (11, "IED", "unreviewed"))
    assert (edited.discharges[:, 0].tolist(), edited.rejected[:, 0].tolist()) == ([2, 11], [5])
    rows = head, (2, "IED", "accepted"), (5, "IED", "rejected")
    with pytest.raises(InputError, match=r"line 3.*IED, but the review is rejected"):
        truth(tmp_path, "a.tsv", *rows)
    for column, times in (("review", [2]), ("trial_type", [2, 5])):
        assert (
            truth(tmp_path, "a.tsv", *rows, label_column=column).discharges[:, 0].tolist() == times
        )


def test_the_user_is_shown_how_each_label_was_taken_and_no_note_keeps_one(tmp_path, caplog):
    labels = ["spike Jane", "sharp alpha", "doubtful spike", "cough"]
    bids = tmp_path / "Doe\\J"
    marks = list(zip([3, 6, 9, 12], labels, strict=True))
    write_edf(bids / "sub-1/eeg/sub-1_task-a_eeg.edf", VALUES, marks=marks)
    write_edf(bids / "sub-2/ieeg/sub-2_task-a_ieeg.edf", VALUES)
    notes = " ".join(marking.read(bids).notes)
    assert (
        "sub-2_task-a_ieeg.edf: left out" in notes and "Doe" not in notes and "alpha" not in notes
    )
    for line in (
        "for discharges: 'spike ***' ×1",
        "no discharge: 'sharp alpha'",
        "scored: 'doubtful",
    ):
        assert line in caplog.text
