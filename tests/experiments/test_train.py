import dataclasses
import shutil

import clinic
import marking
import numpy as np
import planted
import pytest
import spiking

import s2ijax
from s2ijax import methods
from s2ijax.config.data import CONTACTS, SCALP_CHANNELS
from s2ijax.datasets.cohort import Cohort, LabelledRecording, Subject
from s2ijax.detector.model import load_model
from s2ijax.errors import InputError
from s2ijax.evaluation.protocols import held_out_groups
from s2ijax.experiments.detect import detect
from s2ijax.files import read_json
from s2ijax.preprocessing.filtered_stream import cut_windows


def config(method, changes=None):
    usual = {"experiment": "train", "methods": method}
    return {**usual, "execution.progress": False, **(changes or {})}


def continuous_cohort():
    signal = spiking.Held(spiking.scalp(seconds=60))
    onsets = np.array([*spiking.SPIKES])
    windows = cut_windows(signal, np.rint(200 * np.r_[onsets, onsets + 30]).astype(int), 65)
    ieeg = dataclasses.replace(windows, wide=windows.wide[:, :12])
    parts = (windows, ieeg, np.ones(12, bool), np.repeat([1, 0], 5))
    recordings = (LabelledRecording("night", signal, onsets),)
    subjects = [Subject(f"Doe_{i}", *parts, recordings=recordings) for i in range(3)]
    return Cohort(tuple(subjects), SCALP_CHANNELS, CONTACTS, 200.0, "simulated")


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(methods.METHODS, "matched", spiking.Matched)


def test_a_trained_model_moves_names_nobody_and_finds_the_spikes(registered, tmp_path):
    changes = {"detect.false_per_minute": 0.2, "detect.hop": 2, "data.rename": "Doe=Cz"}
    results = s2ijax.run(config("matched", changes), tmp_path / "run", continuous_cohort())
    entry = results["held_out"]["matched"]
    assert entry["events"]["sensitivity"] == 1 and entry["events"]["discharges"] == 15
    assert entry["calibration"]["basis"] == "recordings"
    assert "100 ms" in (tmp_path / "run/report.html").read_text()

    moved = shutil.move(tmp_path / "run/model", tmp_path / "elsewhere")
    for content in (file.read_bytes() for file in moved.rglob("*") if file.is_file()):
        assert b"Doe" not in content and str(tmp_path).encode() not in content
    assert read_json(moved / "model.json")["config"]["detect.separation"] == 0.4
    model = load_model(moved)
    assert model.method.settings.detect.hop == 2
    events, _ = detect(model, clinic.raw(spiking.scalp()), threshold=0.5)
    np.testing.assert_allclose(events.onset, list(spiking.SPIKES), atol=0.01)


def test_a_trained_model_knows_its_own_cohort(registered, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("s2ijax.experiments.train.draw", lambda folder: None)
    marking.write_marks(tmp_path / "marks.tsv")
    for seed, name in enumerate("abc"):
        marking.write_recording(tmp_path / f"{name}.edf", seed=seed)
    rows = [{"subject": name, "scalp": f"{name}.edf", "events": "marks.tsv"} for name in "abc"]
    for name in "ab":
        inside = np.random.default_rng(ord(name)).normal(0, 30, (12, 5600))
        clinic.write_edf(tmp_path / f"{name}_i.edf", inside, CONTACTS)
    paired = marking.write_cohort(
        tmp_path, *(r | {"ieeg": f"{r['subject']}_i.edf"} for r in rows[:2])
    )
    s2ijax.run(config("matched", {"data.path": str(paired)}), tmp_path / "run")
    scores = s2ijax.evaluate(tmp_path / "run/model", marking.write_cohort(tmp_path, *rows))
    assert scores["tuned_on"] == ["a", "b"] and "or trained on them" in caplog.text


def test_a_study_scores_the_events_of_the_listed_methods(registered, tmp_path):
    changes = {"experiment": "study", "detect.methods": "matched"}
    results = s2ijax.run(config("matched", changes), tmp_path, continuous_cohort())
    entry = results["loso"]["matched"]
    assert entry["events"]["overall_sensitivity"] == 1
    assert entry["subjects"]["Doe_1"]["events"]["discharges"] == 5
    assert (tmp_path / "figures/events_loso.png").exists()


def test_ready_cut_trials_give_a_working_model_that_says_so(tmp_path, caplog):
    cohort = planted.cohort(planted.subjects(3))
    results = s2ijax.run(config("linear"), tmp_path, cohort)
    assert results["held_out"]["linear"]["calibration"]["basis"] == "trials"
    assert "rough guess" in caplog.text and "rough guess" in (tmp_path / "report.html").read_text()

    values = 10 * np.random.default_rng(0).normal(size=(3, 6000))
    values[:, 2968:3033] += 60 * np.outer([1.0, -0.6, -0.4], planted.SPIKE)
    _, estimate = detect(tmp_path / "model", clinic.raw(values, planted.CHANNELS))
    assert estimate.ch_names == ["est-R1", "est-R2", "est-L1"]
    assert estimate.times[estimate.get_data("est-R1").argmax()] == pytest.approx(15, abs=0.02)

    before = (tmp_path / "model/model.json").stat().st_mtime_ns
    assert s2ijax.run(config("linear"), tmp_path, cohort) == results
    with pytest.raises(InputError, match="holds a model of linear"):
        s2ijax.run(config("pooled"), tmp_path, cohort)
    assert (tmp_path / "model/model.json").stat().st_mtime_ns == before


def test_trials_too_short_for_the_cnn_serve_another_method(tmp_path):
    def shortened(subject):
        scalp, ieeg = (
            dataclasses.replace(windows, wide=windows.wide[..., 12:-12])
            for windows in (subject.scalp, subject.ieeg)
        )
        return dataclasses.replace(subject, scalp=scalp, ieeg=ieeg)

    cohort = planted.cohort(map(shortened, planted.subjects(2)))
    with pytest.raises(InputError, match="n_times is 41"):
        s2ijax.run({"experiment": "train", "methods": "aae_cnn"}, tmp_path, cohort)
    s2ijax.run(config("linear"), tmp_path, cohort)
    assert s2ijax.load_model(tmp_path / "model").method.settings.data.n_times == 41


@pytest.mark.parametrize(
    ("method", "subjects", "message"),
    [
        ("tf", 3, "estimates no intracranial"),
        ("ieeg_cnn", 3, "cannot scan"),
        ("pooled,asae_cnn", 3, "one method"),
        ("poled", 3, "Did you mean 'pooled'"),
        ("pooled", 1, "at least 2 subjects"),
    ],
)
def test_what_cannot_make_a_detector_is_refused_before_training(
    tmp_path, method, subjects, message
):
    with pytest.raises(InputError, match=message):
        s2ijax.run(config(method), tmp_path / "run", planted.cohort(planted.subjects(subjects)))
    assert not (tmp_path / "run").exists()


def test_each_subject_is_held_out_once():
    subjects = planted.subjects(5, trials=8)
    folds = held_out_groups(subjects, 3)
    assert sorted(s.name for fold in folds for s in fold.test) == [s.name for s in subjects]
    assert all(set(fold.train) == set(subjects) - set(fold.test) for fold in folds)


def test_pooled_gets_a_finder_that_learned_from_its_own_subjects_alone(tmp_path, monkeypatch):
    taught = {}

    def untrained(finder, sets, *_):
        taught.update(
            {name: {each.name[:5] for each in recordings} for name, recordings in sets.items()}
        )
        return dict.fromkeys(sets, finder)

    monkeypatch.setitem(methods.METHODS, "pooled", spiking.Matched)
    monkeypatch.setattr("s2ijax.detector.learning.calibration_shift.tuned", untrained)
    monkeypatch.setattr("s2ijax.experiments.train.draw", lambda folder: None)
    results = s2ijax.run(config("pooled"), tmp_path, continuous_cohort())
    assert sorted(map(len, taught.values())) == [2, 2, 2, 3]
    assert results["held_out"]["pooled"]["events"]["discharges"] == 15
    model = load_model(tmp_path / "model")
    assert model.method and model.finder
