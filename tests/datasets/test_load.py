import json
import shutil

import numpy as np
import pytest
import scipy.io
from clinic import MARKS, assert_true_trials, expected, signals, write_edf, write_table

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data, Precut
from s2ijax.config.simulator import Simulator
from s2ijax.datasets.from_python import make_subject
from s2ijax.datasets.inspect import inspect
from s2ijax.datasets.load import paired_recordings, read_cohort
from s2ijax.errors import InputError
from s2ijax.preprocessing.montage import open_scalp
from s2ijax.simulation.cohort import write_bids

ONSETS = [onset for onset, _ in MARKS]


def write_run(root, stem, kind, values=None, names=None, types=None, bad=(), marks=MARKS):
    """One BIDS recording with its channels and events."""
    folder = root.joinpath(*(part for part in stem.split("_") if part[:3] in ("sub", "ses")), kind)
    names = names or (SCALP_CHANNELS if kind == "eeg" else CONTACTS)
    types = types or ["EEG" if kind == "eeg" else "SEEG"] * len(names)
    values = signals()[kind == "ieeg"] if values is None else values
    rows = [(n, t, "bad" if n in bad else "good") for n, t in zip(names, types, strict=True)]
    write_table(folder / f"{stem}_channels.tsv", ("name", "type", "status"), *rows)
    if marks:
        write_table(folder / f"{stem}_events.tsv", ("onset", "trial_type"), *marks)
    return write_edf(folder / f"{stem}_{kind}.edf", values, names)


def write_pair(root, stem, **options):
    return [write_run(root, stem, kind, **options) for kind in ("eeg", "ieeg")]


def test_bids_sessions_and_runs_are_paired_by_entities(tmp_path):
    for stem in ("ses-a_task-x_run-10", "ses-a_task-x_run-2", "ses-b_task-x"):
        write_pair(tmp_path, f"sub-01_{stem}", bad=("L6",) * ("ses-b" in stem))
    write_run(tmp_path, "sub-01_ses-c_task-x", "eeg")
    write_run(tmp_path, "sub-02_task-x_acq-scalp", "eeg", signals(person=1)[0], marks=())
    write_run(tmp_path, "sub-02_task-x_acq-depth", "ieeg", signals(person=1)[1])
    both = np.vstack(signals(person=2)), SCALP_CHANNELS + CONTACTS, ["EEG"] * 20 + ["SEEG"] * 12
    write_run(tmp_path, "sub-03_task-x", "ieeg", *both)
    write_pair(tmp_path / "derivatives", "sub-04_task-x")

    cohort = read_cohort(Data(path=str(tmp_path)))
    first, *others = cohort.subjects
    assert [subject.name for subject in cohort.subjects] == ["sub-01", "sub-02", "sub-03"]
    assert [r.name[7:] for r in first.recordings[:2]] == [
        "ses-a_task-x_run-2",
        "ses-a_task-x_run-10",
    ]
    assert_true_trials(first, ONSETS * 3)
    assert first.contact_mask.tolist() == [True] * 11 + [False]
    assert not first.ieeg.wide[:, -1].any()
    for person, subject in enumerate(others, 1):
        assert_true_trials(subject, person=person)
    assert "ses-c_task-x_eeg.edf: left out, as no intracranial" in " ".join(cohort.notes)
    assert cohort.kind == "real"


def test_incomplete_bids_folders_are_never_passed_over_in_silence(tmp_path):
    scalp, ieeg = write_pair(tmp_path, "sub-01_task-x")
    scalp.rename(scalp.with_suffix(".EDF"))
    (tmp_path / "sub-02" / "anat").mkdir(parents=True)
    cohort = read_cohort(Data(path=str(tmp_path)))
    assert_true_trials(cohort.subjects[0])
    assert "sub-02: left out" in cohort.notes[0]
    ieeg.unlink()
    ieeg.symlink_to("not-downloaded")
    assert f"Left out: {ieeg.name} is a link" in inspect(tmp_path).text


def test_a_run_without_events_does_not_borrow_anothers(tmp_path):
    write_pair(tmp_path, "sub-01_task-x_run-1")
    write_pair(tmp_path, "sub-01_task-x", marks=())
    cohort = read_cohort(Data(path=str(tmp_path)))
    assert_true_trials(cohort.subjects[0])
    assert len(cohort.subjects[0].recordings) == 1
    assert "gives no trial" in " ".join(cohort.notes)


def test_sidecars_are_inherited_by_the_rules_of_bids(tmp_path):
    root = tmp_path / "cohort [2024]"  # MNE-BIDS's search takes the brackets for a pattern
    scalp, _ = write_pair(root, "sub-01_task-x", marks=())
    write_table(root / "task-x_events.tsv", ("onset", "trial_type"), *MARKS)
    write_table(scalp.with_name("sub-01_task-x_run-9_events.tsv"), ("onset", "label"), (9, "IED"))
    (root / "task-x_eeg.json").write_text('{"RecordingType": "epoched", "EpochLength": 7}')
    scalp.with_suffix(".json").write_text('{"EpochLength": 5}')
    assert read_cohort(Data(path=str(root))).subjects[0].scalp.onset.tolist() == ONSETS[1:]

    scalp.with_name("sub-01_task-x_channels.tsv").unlink()
    write_table(root / "sub-01" / "sub-01_channels.tsv", ("name", "status"), ("F3", "bad"))
    assert "interpolated F3 (marked bad)" in open_scalp(scalp, Data()).notes[-1]


def test_bids_files_given_from_python_keep_their_sidecars(tmp_path):
    subject = make_subject(1, *write_pair(tmp_path, "sub-01_task-x", bad=("L6",)))
    assert_true_trials(subject)
    assert (subject.name, subject.contact_mask.sum()) == ("1", 11)


def test_no_trial_crosses_a_join_that_only_the_events_table_marks(tmp_path):
    write_pair(tmp_path, "sub-01_task-x", marks=[(5.1, "boundary"), *MARKS])
    assert read_cohort(Data(path=str(tmp_path))).subjects[0].scalp.onset.tolist() == ONSETS[1:]


def test_scans_tsv_aligns_the_files(tmp_path):
    scalp = write_run(tmp_path, "sub-01_task-x", "eeg")
    ieeg = write_run(tmp_path, "sub-01_task-x", "ieeg", signals(start=1.5)[1], marks=())
    rows = (
        (f"eeg/{scalp.name}", "1920-01-01T09:00:00"),
        (f"ieeg/{ieeg.name}", "1920-01-01T09:00:01.5"),
    )
    write_table(tmp_path / "sub-01/sub-01_scans.tsv", ("filename", "acq_time"), *rows)
    cohort = read_cohort(Data(path=str(tmp_path)))
    assert_true_trials(cohort.subjects[0])
    assert "+0 s by their headers" in cohort.notes[0]


def test_no_trial_crosses_an_epochs_edge(tmp_path):
    scalp, _ = write_pair(tmp_path, "sub-01_task-x")
    scalp.with_suffix(".json").write_text('{"RecordingType": "epoched", "EpochLength": 5}')
    assert read_cohort(Data(path=str(tmp_path))).subjects[0].scalp.onset.tolist() == ONSETS[1:]


def test_background_is_seeded_and_clear_of_discharges(tmp_path):
    write_pair(tmp_path, "sub-01_task-x")
    cohort, again = (read_cohort(Data(path=str(tmp_path), background=500)) for _ in range(2))
    assert cohort.fingerprint() == again.fingerprint()
    background = cohort.subjects[0].background
    assert len(background) == 500 and not background.aligned
    assert np.abs(background.onset[:, None] - ONSETS[::2]).min() >= 0.25
    middle = background.take(slice(250, 253))
    np.testing.assert_allclose(middle.trials, expected(middle.onset)[0], atol=0.3)


def test_the_simulator_equals_its_bids_export(tmp_path):
    simulator = Simulator(subjects=2, trial_scale=0.01)
    write_bids(simulator, tmp_path / "bids")
    direct, stored = read_cohort(Data(), simulator), read_cohort(Data(path=str(tmp_path / "bids")))
    assert direct.kind == stored.kind == "simulated"
    for ours, theirs in zip(direct.subjects, stored.subjects, strict=True):
        np.testing.assert_array_equal(ours.labels, theirs.labels)
        np.testing.assert_allclose(ours.scalp.wide, theirs.scalp.wide, atol=0.1)
        # The first subject's signal was let go, and is simulated again.
        signal = [subject.recordings[1].scalp.read(0, 900) for subject in (ours, theirs)]
        np.testing.assert_allclose(*signal, atol=0.1)
    with pytest.raises(InputError, match=r"config.data.kind"):
        read_cohort(Data(kind="real"), simulator)


def test_ready_cut_trials_in_the_papers_layout(tmp_path):
    scalp, ieeg = expected()
    stored = {"labels": [1, 0, 1, 0, 1], "ch_names": SCALP_CHANNELS[::-1], "contacts": CONTACTS}
    scalp = scalp[:, ::-1] + ieeg[:, :1]
    np.savez(tmp_path / "a.npz", scalp=scalp, ieeg=ieeg, sfreq=200, **stored)
    scalp, ieeg = expected(person=1)
    flat = {"scalp": scalp[:, ::-1].reshape(5, 1300).T, "ieeg": ieeg.reshape(5, 780).T}
    scipy.io.savemat(tmp_path / "b.mat", flat | stored)
    cohort = read_cohort(Data(path=str(tmp_path), precut=Precut(order="by_channel")))
    assert [subject.name for subject in cohort.subjects] == ["a", "b"]
    for person, subject in enumerate(cohort.subjects):
        assert_true_trials(subject, person=person)
        assert subject.labels.tolist() == stored["labels"]
        assert subject.background is None and not subject.recordings


def test_every_problem_is_reported_at_once(tmp_path):
    write_edf(tmp_path / "few.edf", signals()[0][:9], SCALP_CHANNELS[:9])
    write_edf(tmp_path / "unmarked.edf", np.vstack(signals()), SCALP_CHANNELS + CONTACTS)
    write_edf(tmp_path / "good.edf", np.vstack(signals()), SCALP_CHANNELS + CONTACTS, marks=MARKS)
    rows = [("a", "few.edf", "gone.edf", "gone.csv"), ("b", "unmarked.edf"), ("c", "good.edf")]
    header = ("subject", "scalp", "ieeg", "events")
    table = write_table(tmp_path / "cohort.csv", header, *rows, ("d", "good.edf"))
    report = inspect(table)
    told = ["also on", "gone.csv does not", "gone.edf does not", "lacks 11", "b has no trials"]
    assert not report.ok
    assert all(part in problem for part, problem in zip(told, report.problems, strict=True))
    assert "c: 5 trials (3 IED, 2 non-IED)" in report.text
    with pytest.raises(InputError) as error:
        read_cohort(Data(path=str(table)))
    assert str(error.value).splitlines() == list(report.problems)


def test_inspect_quotes_unmatched_labels_without_the_patient(tmp_path):
    marks = [(3, "cough"), (4, "cough"), (5, "Pt JANE Doe, born 02.05.1961, does well")]
    text = inspect(write_edf(tmp_path / "a.edf", signals(200)[0], marks=marks)).text
    assert "unmatched: 'cough' ×2, 'Pt *** ***, born ***, does well' ×1" in text


def test_inspecting_a_file(tmp_path):
    names = [f"EEG {name}-REF" for name in SCALP_CHANNELS]
    marks = [*MARKS, (12, "BAD", 1), (20, "eyes\x1b[2J")]
    report = inspect(write_edf(tmp_path / "a.edf", signals(256)[0], names, 256, marks))
    assert report.ok
    for part in ("scalp T5", "256 Hz, uV", "1 gap(s): 12-13 s", "1 dropped, 1 unmatched"):
        assert part in report.text
    assert not any(private in report.text for private in ("Doe", "1961", "\x1b"))


@pytest.mark.parametrize(("name", "message"), [("gone", "does not exist"), (".", "not a cohort")])
def test_what_is_no_cohort(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_cohort(Data(path=str(tmp_path / name)))
    assert message in inspect(tmp_path / name).text


def test_the_reference_cohort_loses_no_trial(outside_data):
    cohort = read_cohort(Data(path=str(outside_data / "reference-cohort"), background=0))
    assert (len(cohort.subjects), sum(map(len, cohort.subjects))) == (18, 4396)
    assert (cohort.kind, cohort.notes) == ("semi-synthetic", ())


def test_ds004752_sidecars_with_generated_signals(outside_data, tmp_path):
    for subject in ("sub-01", "sub-10"):
        source = outside_data / "ds004752-sidecars" / subject / "ses-01"
        for file in source.rglob("*.*"):
            copy = tmp_path / subject / "ses-01" / file.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
    for sidecar in list(tmp_path.rglob("*eeg.json")):
        sfreq = json.loads(sidecar.read_text())["SamplingFrequency"]
        listing = next(sidecar.parent.glob("*channels.tsv")).read_text().splitlines()[1:]
        names = [line.split("\t")[0] for line in listing]
        values = np.random.default_rng(0).normal(0, 30, (len(names), 16 * sfreq))
        write_edf(sidecar.with_suffix(".edf"), values, names, sfreq, unit="")
        for events in sidecar.parent.glob("*events.tsv"):
            events.write_text("\n".join(events.read_text().splitlines()[:3]))

    subjects = paired_recordings(Data(path=str(tmp_path)))
    for name, sizes in (("sub-01", (19, 48)), ("sub-10", (23, 80))):
        ((_, scalp, ieeg),) = subjects[name]
        assert scalp.spans == ieeg.spans == ((0, 1600), (1600, 3200))
        assert (len(scalp.read(0, 9)), len(ieeg.read(0, 9))) == sizes
        assert not scalp.notes and not ieeg.notes


def test_inspecting_scalp_recordings_says_what_detect_reads(tmp_path):
    names = [*SCALP_CHANNELS[:19], "F9", "ECG"]
    values = np.vstack(signals())[:21]
    path = write_edf(tmp_path / "in/a.edf", values, names, marks=[*MARKS, (2, "sharp alpha")])
    write_edf(tmp_path / "in/deep/b.edf", values, names)
    rows = ("subject", "scalp"), ("p", "in/a.edf"), ("q", "in/deep/b.edf")
    table = write_table(tmp_path / "cohort.csv", *rows)
    bids = write_edf(tmp_path / "bids/sub-1/eeg/sub-1_task-a_eeg.edf", values, names).parents[2]
    for given, parts in {
        path: ["uV      further electrode", "uV      ECG"],
        tmp_path / "in": ["2 recording(s)", "deep/b.edf"],
        table: ["p/a: 3 discharge(s)", "'non-IED' ×2, 'sharp alpha' ×1", "q/b: no marks"],
        bids: ["sub-1/sub-1_task-a: no marks"],
    }.items():
        report = inspect(given)
        assert report.ok and "A2" not in report.text
        assert all(part in report.text for part in ("19 of 19 channels", *parts)), report.text


def test_a_cohort_with_some_contacts_can_be_inspected_for_its_scalp_alone(tmp_path):
    write_edf(tmp_path / "a.edf", np.vstack(signals()), SCALP_CHANNELS + CONTACTS, marks=MARKS)
    write_edf(tmp_path / "b.edf", signals(person=1)[0], marks=MARKS)
    table = write_table(tmp_path / "c.csv", ("subject", "scalp"), ("p", "a.edf"), ("q", "b.edf"))
    assert "none of the contacts" in inspect(table).problems[0]
    assert inspect(table, paired=False).ok
