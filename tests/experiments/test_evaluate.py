import dataclasses
import json

import clinic
import heads
import marking
import numpy as np
import pytest
import spiking
from marking import ONSETS

import s2ijax
from s2ijax.errors import InputError
from s2ijax.experiments.detect import detect_files
from s2ijax.experiments.evaluate import evaluate, evaluate_files
from s2ijax.files import read_arrays

MODEL = spiking.detector()


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """The model misses a mark at 18 s, and finds a spike that nobody marked at 26 s."""
    folder = tmp_path_factory.mktemp("Doe_Jane")
    marking.write_recording(folder / "ill.edf")
    marking.write_recording(folder / "well.edf", {}, seed=1)
    marking.write_marks(folder / "marks.tsv", [*(t + 0.04 for t in ONSETS[:4]), 18])
    return marking.write_cohort(
        folder,
        {"subject": "<b>1", "scalp": "ill.edf", "events": "marks.tsv", "side": "both"},
        {"subject": "2", "scalp": "well.edf", "discharges": "no"},
    )


def test_the_command_scores_draws_its_mistakes_and_overwrites_no_other_result(cohort, tmp_path):
    out = tmp_path / "out"
    assert evaluate_files(MODEL, cohort, out, None, None, {"evaluate.traces": "1"}) == 0
    results = json.loads((out / "results.json").read_text())
    figures = {"sensitivity": 0.8, "precision": 0.8, "false_per_hour": 60, "threshold": 0.5}
    assert {name: results["events"][name] for name in figures} == pytest.approx(figures)
    assert results["format"] == results["recordings"]["auc"] == results["recordings"]["side"] == 1

    mistakes = read_arrays(out / "mistakes.npz")
    assert dict(zip(mistakes["kind"], mistakes["onset"], strict=True)) == {
        "false": 26,
        "missed": 18,
    }
    assert mistakes["trace"][0, spiking.RIGHT].argmax() == 200
    page = (out / "report.html").read_text()
    assert "finds 80% of 5 marked" in page and "&lt;b&gt;1" in page and "<b>1" not in page
    assert not any(b"Doe_Jane" in file.read_bytes() for file in out.rglob("*.*"))

    with pytest.raises(InputError, match=r"another model, threshold or cohort.*another --out"):
        evaluate(MODEL, cohort, out=out, threshold=0.9)
    assert json.loads((out / "results.json").read_text()) == results


def test_another_detector_scores_the_same_from_one_table_or_a_folder(cohort, tmp_path):
    ill, well = [(4.0, 7), (4.02, 3), (9.0, 2), (28, 1)], [(3, 2.5)]
    clinic.write_table(tmp_path / "each/ill_events.tsv", ("onset", "score"), *ill)
    with pytest.raises(InputError, match=r"has no well_events\.tsv"):
        evaluate(MODEL, cohort, events=tmp_path / "each")
    clinic.write_table(tmp_path / "each/well.csv", ("Time (s)", "Score"), *well)
    rows = [("ill.edf", *row) for row in ill] + [("well", *row) for row in well]
    table = clinic.write_table(tmp_path / "all.csv", ("file", "onset", "score"), *rows)

    results = evaluate(MODEL, cohort, events=table)
    assert results["other"] == evaluate(MODEL, cohort, events=tmp_path / "each")["other"]
    events = results["other"]["events"]
    assert (events["found"], events["false"], results["events"]["found"]) == (2, 2, 4)
    at_rate = dict(zip(*list(events["curve"].values())[:2], strict=True))
    assert (at_rate[10], at_rate[60]) == (0.2, 0.4)

    clinic.write_table(table, ("file", "onset"), ("wel.edf", 3))
    with pytest.raises(InputError, match="line 2 fits 0 of"):
        evaluate(MODEL, cohort, events=table)


def test_long_blind_detections_are_false(cohort, tmp_path, caplog):
    rows = [("ill", 0, 60), ("well", 0, 60)]
    table = clinic.write_table(tmp_path / "all.csv", ("file", "onset", "duration"), *rows)
    events = evaluate(MODEL, cohort, events=table)["other"]["events"]
    assert events["precision"] < 0.1 and events["false_per_hour"] > 3000
    assert "Each second of them counts" in caplog.text


@pytest.mark.parametrize("bids", [False, True])
def test_our_own_nested_and_bids_outputs_are_read_as_another_detector(tmp_path, bids):
    rows, marks = [], marking.write_marks(tmp_path / "marks.tsv", ONSETS[:4])
    for seed, spikes in enumerate((spiking.SPIKES, {4.0: "left"})):
        name = f"sub-{seed}/eeg/sub-{seed}_task-a_eeg.edf" if bids else f"ward/{seed}/night.edf"
        path = marking.write_recording(tmp_path / "data" / name, spikes, seed)
        rows.append({"subject": f"p{seed}", "scalp": path, "events": marks})
    detect_files(MODEL, [tmp_path / "data"], tmp_path / "found", None, {"detect.bids": bids})
    results = evaluate(MODEL, marking.write_cohort(tmp_path, *rows), events=tmp_path / "found")
    assert [row["found"] for row in results["by_recording"]] == [4, 1]
    assert results["other"]["by_recording"] == results["by_recording"]


def test_one_table_does_not_stand_for_two_recordings_of_one_name(tmp_path):
    rows = []
    for seed in range(2):
        path = marking.write_recording(tmp_path / f"{seed}/night.edf", {}, seed)
        rows.append({"subject": seed, "scalp": path, "discharges": "no"})
    marking.write_marks(tmp_path / "found/night_events.tsv")
    with pytest.raises(InputError, match="fits both"):
        evaluate(MODEL, marking.write_cohort(tmp_path, *rows), events=tmp_path / "found")


def test_noise_is_left_out_of_the_time_and_reported_apart(tmp_path):
    noise = np.random.default_rng(0).normal(0, 600, spiking.scalp().shape)
    clinic.write_edf(tmp_path / "a.edf", noise)
    marking.write_recording(tmp_path / "b.edf", {})
    rows = ({"subject": name, "scalp": f"{name}.edf", "discharges": "no"} for name in "ab")
    results = evaluate(None, marking.write_cohort(tmp_path, *rows))
    assert 3600 * results["events"]["hours"] == pytest.approx(30, abs=0.1)
    assert (results["recordings"]["unjudged"], results["recordings"]["controls"]) == (1, 1)
    said = " ".join(results["cautions"])
    assert "(a) too noisy" in said and "too few for an interval" in said


def test_a_scan_s_own_events_are_no_truth_in_any_form(tmp_path):
    scalp = heads.planted(heads.background(minutes=1), heads.over((1, 0, 0)), 80, range(5, 55, 7))
    heads.raw(scalp).export(path := tmp_path / "a.edf", verbose="error")
    found = s2ijax.scan(None, path).candidates
    own = np.sort(found.onset[np.argsort(-found.score)[:5]])
    marking.write_marks(tmp_path / "copied.tsv", own.round(3))
    marking.write_marks(tmp_path / "reader.tsv", own + np.linspace(-0.02, 0.02, 5))
    clinic.write_table(
        tmp_path / "scan.tsv", ("onset", "trial_type", "trained_on"), (3, "IED", "real")
    )
    for name, is_own in (("copied", True), ("reader", False), ("scan", True)):
        row = {"subject": "a", "scalp": "a.edf", "events": f"{name}.tsv"}
        results = evaluate(None, marking.write_cohort(tmp_path, row))
        assert results["model_labelled"] == ["a"] * is_own
        assert ("model-labelled" in results["cautions"][0]) is is_own


def test_a_recording_that_the_model_was_tuned_on_is_named(cohort, caplog):
    digest = marking.read(cohort).recordings[1].digest
    results = evaluate(dataclasses.replace(MODEL, tuned_on=(digest,)), cohort)
    assert results["tuned_on"] == ["well"]
    assert "was tuned on 1 of these recordings (well)" in caplog.text


def test_a_setting_that_the_model_fixes_is_refused(cohort):
    with pytest.raises(InputError, match=r"config\.data\.sfreq has no effect on 'evaluate'"):
        evaluate(MODEL, cohort, config={"data.sfreq": 100})


def test_under_srun_it_takes_the_advice_to_run_alone(cohort, tmp_path, monkeypatch):
    for name, value in {"STEP_NODELIST": "node1", "NTASKS": "3", "PROCID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    changes = {
        "execution.processes": "1",
        "data.events.file_column": "none",
        "evaluate.traces": "0",
    }
    assert evaluate_files(MODEL, cohort, tmp_path, None, None, changes) == 0
    assert json.loads((tmp_path / "results.json").read_text())["events"]["sensitivity"] == 0.8
