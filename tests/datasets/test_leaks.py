import datetime

import numpy as np
import pytest
from clinic import (
    MARKS,
    START,
    assert_true_trials,
    expected,
    patch,
    raw,
    signals,
    write_edf,
    write_table,
)

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.datasets.from_python import make_cohort, make_subject
from s2ijax.datasets.inspect import inspect
from s2ijax.datasets.load import paired_recordings, read_cohort
from s2ijax.datasets.privacy import blanked
from s2ijax.errors import InputError
from s2ijax.evaluation.protocols import paper_split, within_subject

NAMES = SCALP_CHANNELS + CONTACTS


@pytest.mark.parametrize("copy", ["other marks", "cropped"])
def test_a_copy_under_another_subject_is_refused(tmp_path, copy):
    write_edf(tmp_path / "a.edf", np.vstack(signals()), NAMES, marks=MARKS)
    late = 3 * (copy == "cropped")
    marks = [(t - late, text) for t, text in MARKS] if late else [(7, "IED")]
    write_edf(tmp_path / "b.bdf", -2 * np.vstack(signals(256, 26, late)), NAMES, 256, marks)
    table = write_table(tmp_path / "c.csv", ("subject", "scalp"), ("p", "a.edf"), ("q", "b.bdf"))
    assert "p and q hold the same signal" in inspect(table).problems[0]
    for read in (read_cohort, paired_recordings)[: 1 if late else 2]:
        with pytest.raises(InputError, match="same signal"):
            read(Data(path=str(table)))


def test_copies_from_python_are_refused():
    recording = raw(np.vstack(signals()), NAMES, marks=MARKS)
    with pytest.raises(InputError, match="same signal"):
        make_cohort([make_subject(name, recording) for name in "ab"])


@pytest.mark.parametrize("split", ["ieeg", "scalp"])
def test_a_signal_over_two_files_gives_each_trial_once(tmp_path, split):
    names = {"scalp": SCALP_CHANNELS, "ieeg": CONTACTS}
    (whole,) = set(names) - {split}
    write_edf(tmp_path / "whole.edf", signals()[whole == "ieeg"], names[whole], marks=MARKS)
    for first, seconds in ((0, 20), (10, 20)):  # they overlap
        start = START + datetime.timedelta(seconds=first)
        values = signals(200, seconds, first)[split == "ieeg"]
        write_edf(tmp_path / f"{first}.edf", values, names[split], start=start)
    rows = [("subject", whole, split), ("p", "whole.edf", "0.edf"), ("p", "whole.edf", "10.edf")]
    (subject,) = read_cohort(Data(path=str(write_table(tmp_path / "c.csv", *rows)))).subjects
    assert_true_trials(subject)
    with pytest.raises(InputError, match="also on"):
        read_cohort(Data(path=str(write_table(tmp_path / "c.csv", *rows, rows[-1]))))


@pytest.mark.parametrize("protocol", [within_subject, paper_split])
def test_no_training_trial_shares_a_sample_with_a_test_trial(protocol):
    onsets = 3 + 0.25 * np.arange(40)
    recording = raw(np.vstack(signals()), NAMES)
    subject = make_subject("s", recording, onsets=onsets, labels=np.arange(40) % 2)
    (fold,) = protocol([subject])
    (train,), (test,) = fold.train, fold.test
    assert test.scalp.onset.min() - train.scalp.onset.max() == 0.75  # a window lasts 0.725 s
    assert len(train) + len(test) == 38


def test_ready_cut_trials_that_overlap_do_not_straddle_the_split():
    names = {"ch_names": SCALP_CHANNELS, "contacts": CONTACTS, "sfreq": 200}
    for step, kept in ((0.125, 8), (0.325, 10)):  # a trial lasts 0.325 s
        trials = expected(3 + step * np.arange(20))
        (fold,) = within_subject([make_subject("s", *trials, labels=np.arange(20) % 2, **names)])
        assert (len(fold.train[0]), len(fold.test[0])) == (kept, 10)


@pytest.mark.parametrize(
    ("patient", "label", "shown"),
    [
        ("X F X Müller_Zoé", "Zoe MULLER wach", "*** *** wach"),
        ("X F X Muller_Zoe", "Zoe\u0301 Müllers Anfall", "*** ***s Anfall"),
        ("X M X Weiß_Jörg", "Joerg WEISS, ok", "*** ***, ok"),
        ("X M X Łoś_Søren", "Soren Los sleeps", "*** *** sleeps"),
        ("X F X Ёлкина_Анна", "спайк у ЕЛКИНА", "спайк у ***"),
        ("X F X Παππάς", "ΠΑΠΠΑΣ spike", "*** spike"),
        ("X M X 山田_太郎", "山田さん入眠", "***さん入眠"),
        ("X M X शर्मा", "शर्मा awake", "*** awake"),
        ("X F X Doe_Jane", "JaneDoe does well", "*** does well"),
        ("MRN0048213 F X X", "no. 48-213 moved at 12", "no. *** moved at 12"),
        ("X X X X", "born 2 May 1961, spike X", "born ***, spike X"),
    ],
)
def test_what_names_a_patient_is_blanked(patient, label, shown):
    assert blanked(label, patient) == shown


def test_a_name_in_the_headers_code_page_is_blanked(tmp_path):
    path = write_edf(tmp_path / "a.edf", signals(seconds=4)[0], marks=[(2, "Петрова спит")])
    assert "'*** спит'" in inspect(patch(path, b"Doe_Jane", "ПЕТРОВА ".encode("cp1251"))).text


def test_inspect_lists_how_each_label_was_read(tmp_path):
    texts = ["Doe spike", "Doe spike", "no spike", "ECG spike", "BAD", "cough"]
    marks = [(3 + 3 * index, text) for index, text in enumerate(texts)]
    lines = inspect(write_edf(tmp_path / "a.edf", signals()[0], marks=marks)).lines
    assert lines[-5:] == (
        "read as IED: '*** spike' ×2",
        "read as non-IED: 'no spike' ×1",
        "ignored: 'ECG spike' ×1",
        "read as bad: 'BAD' ×1",
        "unmatched: 'cough' ×1",
    )
