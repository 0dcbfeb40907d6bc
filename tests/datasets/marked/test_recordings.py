import clinic
import marking
import numpy as np
import pytest
import spiking
from marking import ONSETS

from s2ijax.datasets.marked.digest import is_among
from s2ijax.errors import InputError


@pytest.fixture(scope="module")
def scalp(tmp_path_factory):
    return marking.write_recording(tmp_path_factory.mktemp("Doe_Jane") / "night.edf")


def one(scalp, folder, events="", **columns):
    row = {"subject": "p1", "scalp": scalp, "events": events, **columns}
    return marking.read(marking.write_cohort(folder, row)).recordings[0]


FORMS = {
    "points": [("onset",), *((t,) for t in ONSETS)],
    "stretches": [("onset", "duration", "label"), *((t - 0.1, 0.2, "spike") for t in ONSETS)],
    "stops in ms": [
        ("Start (ms)", "End (ms)", "Label"),
        *((round(1000 * t) - 100, round(1000 * t) + 100, "Sharp wave") for t in ONSETS),
    ],
    "each channel": [
        ("time", "channel"),
        *((t + lag, name) for name, lag in (("T3", -0.03), ("F7", 0.03)) for t in ONSETS),
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_marks_gives_each_discharge_once(scalp, tmp_path, form):
    recording = one(scalp, tmp_path, clinic.write_table(tmp_path / "marks.csv", *FORMS[form]))
    np.testing.assert_allclose(recording.truth.discharges.mean(axis=1), ONSETS)
    assert recording.holds and recording.truth.free.tolist() == [[0, 30]]


def test_a_temple_file_is_known_only_where_it_is_marked(scalp, tmp_path):
    lines = ["0,3.5,4.5,1", "1,3.6,4.6,1", "0,4.5,5.5,3", "13,9.0,10.0,2", "4,20,21,6", "5,21,22,4"]
    (tmp_path / "night.rec").write_text("\r\n".join(lines))
    truth = one(scalp, tmp_path, "night.rec").truth
    assert truth.discharges.tolist() == [[3.5, 4.6], [4.5, 5.5], [9, 10]]
    assert truth.free.tolist() == [[20, 22]]
    assert one(scalp, tmp_path, "night.rec", complete="yes").truth.free.tolist() == [[0, 30]]


@pytest.mark.parametrize("line", ["0,1,2", "0,1,2,7", "0,2,1,1", "0,nan,2,1", "0 Doe_Jane"])
def test_a_bad_temple_line_is_named_and_not_quoted(scalp, tmp_path, line):
    (tmp_path / "night.rec").write_text(f"0,1,2,1\n{line}\n")
    with pytest.raises(InputError, match=r"night\.rec, line 2") as caught:
        one(scalp, tmp_path, "night.rec")
    assert "Doe" not in str(caught.value)


def test_a_review_says_nothing_of_unreviewed_time(scalp, tmp_path):
    rows = [(4, "IED", "accepted"), (9, "non-IED", "rejected"), (14, "IED?", "unreviewed")]
    table = clinic.write_table(tmp_path / "r.tsv", ("onset", "trial_type", "review"), *rows)
    truth = one(scalp, tmp_path, table).truth
    assert [marks[:, 0].tolist() for marks in (truth.discharges, truth.rejected)] == [[4], [9]]
    assert truth.doubtful.tolist() == [[14, 14]] and not len(truth.free)


def test_artefacts_are_rejected_and_seizures_and_bad_stretches_are_unknown(scalp, tmp_path):
    rows = [(4, 0, "spike"), (6, 0, "artifact"), (7, 0, "artifact?"), (10, 5, "seizure")]
    rows += [(20, 4, "BAD_cable"), (21, 0, "spike"), (27, 0, "vertex sharp wave")]
    table = clinic.write_table(tmp_path / "m.csv", ("onset", "duration", "label"), *rows)
    truth = one(scalp, tmp_path, table).truth
    assert truth.discharges[:, 0].tolist() == [4] and truth.rejected[:, 0].tolist() == [6, 27]
    assert truth.free.tolist() == [[0, 10], [15, 20], [24, 30]]


def test_only_a_declaration_makes_a_control(tmp_path):
    for seed, name in enumerate("abcd"):
        marking.write_recording(tmp_path / f"{name}.edf", seed=seed)
    marking.write_marks(tmp_path / "empty.csv", [])
    cohort = marking.write_cohort(
        tmp_path,
        {"subject": "1", "scalp": "a.edf", "discharges": "No"},
        {"subject": "2", "scalp": "b.edf", "discharges": "yes", "side": "L"},
        {"subject": "3", "scalp": "c.edf"},
        {"subject": "4", "scalp": "d.edf", "events": "empty.csv"},
    )
    read = marking.read(cohort)
    known = [(r.name, r.holds, r.side, r.truth.complete) for r in read.recordings]
    assert known == [("a", False, None, True), ("b", True, "left", False)]
    assert [note[:11] for note in read.notes] == ["c: left out", "d: left out"]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"discharges": "no"}, "declared free of discharges, but"),
        ({"discharges": "perhaps"}, "line 2: 'perhaps' is under discharges"),
        ({"discharges": "yes", "control": "yes"}, "a control cannot hold"),
        ({"side": "up"}, "the side is 'up'"),
    ],
)
def test_a_contradiction_or_an_unknown_word_is_refused(scalp, tmp_path, columns, cause):
    with pytest.raises(InputError, match=cause):
        one(scalp, tmp_path, marking.write_marks(tmp_path / "m.csv"), **columns)


def test_bids_needs_no_intracranial_file_and_a_scan_overrules_its_person(tmp_path):
    for seed, (person, run) in enumerate([(1, 1), (1, 2), (2, 1)]):
        name = f"sub-{person}/eeg/sub-{person}_task-rest_run-{run}_eeg.edf"
        marking.write_recording(tmp_path / name, seed=seed)
    marking.write_marks(tmp_path / "sub-1/eeg/sub-1_task-rest_run-1_events.tsv")
    people = ("sub-1", "yes", "right"), ("sub-2", "no", "n/a")
    clinic.write_table(
        tmp_path / "participants.tsv", ("participant_id", "discharges", "side"), *people
    )
    scan = ("eeg/sub-1_task-rest_run-2_eeg.edf", "no")
    clinic.write_table(tmp_path / "sub-1/sub-1_scans.tsv", ("filename", "discharges"), scan)
    recordings = marking.read(tmp_path).recordings
    known = [(r.person, r.holds, r.side, len(r.truth.discharges)) for r in recordings]
    assert known == [
        ("sub-1", True, "right", 5),
        ("sub-1", False, None, 0),
        ("sub-2", False, None, 0),
    ]


def test_a_digest_survives_another_rate_and_polarity_but_not_another_recording(scalp, tmp_path):
    clinic.write_edf(tmp_path / "a.edf", spiking.scalp())
    clinic.write_edf(tmp_path / "b.bdf", -spiking.scalp(256, seconds=29), sfreq=256)
    files = ("a.edf", "b.bdf", scalp)
    rows = [{"subject": i, "scalp": file, "control": "yes"} for i, file in enumerate(files)]
    cohort = marking.read(marking.write_cohort(tmp_path, *rows))
    first, copy, other = (recording.digest for recording in cohort.recordings)
    assert is_among(copy, [other, first]) and not is_among(other, [first, copy])
    assert any(note.startswith("b: seems to be a copy of a") for note in cohort.notes)
