import datetime

import numpy as np
import pytest
from clinic import (
    MARKS,
    START,
    assert_true_trials,
    drop_records,
    load_pair,
    signals,
    write_edf,
    write_table,
)

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.datasets.inspect import inspect
from s2ijax.datasets.load import read_cohort
from s2ijax.errors import InputError


@pytest.fixture
def scalp(tmp_path):
    return write_edf(tmp_path / "scalp.edf", signals(256)[0], sfreq=256, marks=MARKS)


def write_ieeg(folder, late=0.0, clock=None, seconds=30, marks=(), names=CONTACTS):
    """A file that truly starts `late` seconds after the scalp's, and says `clock` seconds."""
    start = START + datetime.timedelta(seconds=late if clock is None else clock)
    values = signals(500, seconds, late)[1][: len(names)]
    marks = [(onset - late, *rest) for onset, *rest in marks]
    return write_edf(folder / "ieeg.edf", values, names, 500, marks, start=start)


@pytest.mark.parametrize("late", [0, 2, -3, 1.2345])
def test_files_at_different_rates_are_aligned_by_their_clocks(scalp, late):
    cohort = load_pair(scalp, write_ieeg(scalp.parent, late))
    assert_true_trials(cohort.subjects[0])
    assert any("was aligned" in note for note in cohort.notes) == bool(late)


def test_marks_in_the_intracranial_file_alone_move_with_it(tmp_path):
    scalp = write_edf(tmp_path / "scalp.edf", signals()[0])
    (subject,) = load_pair(scalp, write_ieeg(tmp_path, 2, marks=MARKS)).subjects
    assert subject.scalp.onset.tolist() == [onset for onset, _ in MARKS]
    assert_true_trials(subject)


def test_shared_marks_refine_a_clock_of_whole_seconds(scalp):
    assert_true_trials(load_pair(scalp, write_ieeg(scalp.parent, 1.4, 1, marks=MARKS)).subjects[0])


def test_clocks_and_marks_that_disagree_are_refused(scalp):
    ieeg = write_ieeg(scalp.parent, 2, clock=-1, marks=MARKS)
    with pytest.raises(InputError, match=r"-1 s apart by their clocks, but 2 s.*config.data.align"):
        load_pair(scalp, ieeg)
    assert_true_trials(load_pair(scalp, ieeg, align="events").subjects[0])


def test_files_with_no_common_time_are_refused(scalp):
    ieeg = write_ieeg(scalp.parent, clock=3600)
    with pytest.raises(InputError, match=r"share no usable time.*align=start"):
        load_pair(scalp, ieeg)
    assert_true_trials(load_pair(scalp, ieeg, align="start").subjects[0])


def test_undated_files_of_different_lengths_need_an_offset(scalp, tmp_path):
    ieeg = write_edf(tmp_path / "ieeg.edf", signals(200, 26, 2)[1], CONTACTS, start=None)
    with pytest.raises(InputError, match="do not say when they began"):
        load_pair(scalp, ieeg)
    rows = ("subject", "scalp", "ieeg", "offset"), ("p1", scalp.name, ieeg.name, 2)
    table = write_table(tmp_path / "cohort.tsv", *rows)
    assert_true_trials(read_cohort(Data(path=str(table))).subjects[0])


def test_a_gap_in_either_file_drops_and_counts_its_events(scalp):
    cohort = load_pair(scalp, drop_records(write_ieeg(scalp.parent), [12]))
    assert_true_trials(cohort.subjects[0], [5, 8.5, 17, 23.5])
    assert "dropped 1 event(s) in or too near a gap" in " ".join(cohort.notes)
    assert cohort.subjects[0].recordings[0].scalp.spans == ((0, 2400), (2600, 6000))


def test_an_events_table_wins_over_annotations_and_may_mark_bad_time(scalp, tmp_path):
    rows = [(4, 0, "Rt spike"), (9, 0, "no spike"), (15, 2, "BAD"), (16, 0, "lt sharp")]
    events = write_table(tmp_path / "e.csv", ("Onset", "Duration", "Label"), *rows, (20, 0, "hm"))
    cohort = load_pair(scalp, write_ieeg(tmp_path), events)
    assert_true_trials(cohort.subjects[0], [4, 9])
    assert cohort.subjects[0].recordings[0].discharges.tolist() == [4, 16]
    assert "1 mark(s) match no pattern" in " ".join(cohort.notes)
    assert "'hm' ×1" in inspect(tmp_path / "cohort.csv").text


def test_contacts_are_assigned_to_slots_and_the_rest_masked(scalp, tmp_path):
    ieeg = write_ieeg(tmp_path, names=["POL RH01", "POL RH02", "POL F3"])
    with pytest.raises(InputError, match=r"none of the contacts.*POL RH01.*contact_table"):
        load_pair(scalp, ieeg)
    rows = [("P1", "L1", "RH1"), ("P1", "r2", "F3"), ("P1", "R3", "gone"), ("p2", "R1", "RH2")]
    table = write_table(tmp_path / "contacts.csv", ("subject", "slot", "contact"), *rows)
    (subject,) = load_pair(scalp, ieeg, contact_table=str(table)).subjects
    assert np.flatnonzero(subject.contact_mask).tolist() == [1, 6]
    assert not subject.ieeg.wide[:, ~subject.contact_mask].any()
    true = signals()[1][[2, 0], 968:1033]
    np.testing.assert_allclose(subject.ieeg.trials[0, [1, 6]], true, atol=1)


def test_an_assigned_contact_in_the_scalp_file_is_not_scalp(tmp_path):
    values = np.vstack([signals()[0][:19], signals()[1][:1]])
    path = write_edf(tmp_path / "both.edf", values, SCALP_CHANNELS, marks=MARKS)
    table = write_table(tmp_path / "c.csv", ("subject", "slot", "contact"), ("p1", "R1", "A2"))
    cohort = load_pair(path, contact_table=str(table))
    assert "interpolated A2" in " ".join(cohort.notes)
    true = signals()[1][0, 968:1033]
    np.testing.assert_allclose(cohort.subjects[0].ieeg.trials[0, 0], true, atol=1)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("p1", "R11", "a")], "Did you mean 'R1'"),
        ([("p1", "R1", "a"), ("p1", "R1", "b")], "line 3 repeats"),
    ],
)
def test_faults_in_the_contact_table(scalp, tmp_path, rows, message):
    table = write_table(tmp_path / "contacts.csv", ("subject", "slot", "contact"), *rows)
    with pytest.raises(InputError, match=message):
        load_pair(scalp, write_ieeg(tmp_path), contact_table=str(table))
