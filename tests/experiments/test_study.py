import dataclasses
import json
import shutil

import numpy as np
import planted
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import s2ijax
from s2ijax import methods
from s2ijax.datasets.cohort import Windows
from s2ijax.evaluation import results
from s2ijax.experiments import study
from s2ijax.files import read_tsv
from s2ijax.report.scores import Scores
from s2ijax.report.study.mapper_choice import MapperChoice
from s2ijax.report.study.page import study_page

ODD_NAME = "<i>a/b $x_{"
TINY = {
    "mapper": {"hidden": 8, "steps": 20, "round_steps": 10, "batch_size": 16},
    "symmetric": {"hidden": 4, "steps": 20, "round_steps": 10, "batch_size": 16},
    "cnn": {"filters": (32,), "maps": 2, "hidden": 4, "steps": 20, "round_steps": 10},
    "statistics.permutations": 199,
}


class Peak(s2ijax.Method):
    """Reads the spike off the first channel, and records what it is given."""

    calls: list = []  # noqa: RUF012

    @classmethod
    def fit(cls, jobs, trainer):
        cls.calls.append(jobs)
        return [cls(job.settings, {}) for job in jobs]

    def adapt(self, scalp):
        self.calls.append(scalp)
        return lambda windows: s2ijax.Prediction(expit(windows.trials[:, 0, 32] - 1.5))


class Broken(Peak):
    def adapt(self, scalp):
        return lambda windows: s2ijax.Prediction(np.full(len(windows), np.nan))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a study with no report."""
    monkeypatch.setitem(methods.METHODS, "peak", Peak)
    monkeypatch.setitem(methods.METHODS, "broken", Broken)
    monkeypatch.setattr(Peak, "calls", [])
    monkeypatch.setattr(study, "draw", lambda folder: None)

    def run(subjects, folder=tmp_path / "run", **changes):
        return s2ijax.run(planted.settings(changes), folder, planted.cohort(subjects))

    return run


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A whole study on awkward subjects: an odd name, a missing contact, a missing class."""
    folder = tmp_path_factory.mktemp("study") / "run"
    subjects = [
        planted.subject(ODD_NAME, 0),
        planted.subject("b", 1, contact_mask=(True, False, True)),
        planted.subject("c", 2, labels=np.zeros(60, int)),
    ]
    settings = planted.settings({**TINY, "methods": "tf,linear,asae_cnn,asae_ensemble"})
    return folder, s2ijax.run(settings, folder, planted.cohort(subjects))["loso"]


def test_results_follow_from_the_predictions(finished):
    folder, found = finished
    rows = read_tsv(folder / "predictions.tsv")
    assert " ".join(rows[0]) == "protocol method subject recording onset label probability"
    assert list(json.loads((folder / "results.json").read_text())) == ["format", "loso"]
    for method, entry in found.items():
        accuracies, areas = [], []
        for name in (ODD_NAME, "b", "c"):
            own = [row for row in rows if (row["method"], row["subject"]) == (method, name)]
            labels, p = (np.array([float(r[key]) for r in own]) for key in ("label", "probability"))
            assert [float(row["onset"]) for row in own] == list(range(1, 61))
            accuracies.append(np.mean((p > 0.5) == labels))
            areas += [roc_auc_score(labels, p)] if name != "c" else []
        assert (entry["accuracy"], entry["auc"]) == pytest.approx(
            (np.mean(accuracies), np.mean(areas))
        )
        assert entry["kind"] == "simulated" and entry["subjects"]["c"]["auc"] is None
    assert found["tf"]["mapping_r"] is None and found["linear"]["subjects"]["b"]["mapping_r"] > 0.6


def test_the_closest_mapper_of_the_analysis_is_the_papers_method(finished):
    for name, own in finished[1]["asae_cnn"]["subjects"].items():
        mappers = finished[1]["asae_ensemble"]["subjects"][name]["mappers"]
        closest = max(mappers, key=lambda mapper: mappers[mapper]["correlation"])
        assert name not in mappers and len(mappers) == 2
        assert (closest, mappers[closest]["accuracy"]) == (own["mapper"], own["accuracy"])


def test_the_report_has_every_table_and_is_redrawn_without_checkpoints(finished, tmp_path):
    folder, copy = finished[0], tmp_path / "copy"
    html = (folder / "report.html").read_text(encoding="utf-8")
    assert all(f"Table {number}." in html for number in range(1, 6))
    assert "<i>" not in html and "&lt;i&gt;a/b" in html and ">nan" not in html
    drawn = ("checkpoints", "figures", "tables", "report.html")
    shutil.copytree(folder, copy, ignore=shutil.ignore_patterns(*drawn))
    assert s2ijax.redraw(copy).read_text(encoding="utf-8") == html


def test_a_method_is_fitted_once_a_protocol_and_sees_only_the_test_scalp(run, capsys):
    subjects = planted.subjects(3)
    found = run(subjects, methods="peak", protocols="loso,within")
    loso_jobs, *loso_tests = Peak.calls[:4]
    within_jobs, *within_tests = Peak.calls[4:]
    assert len(loso_jobs) == len(within_jobs) == 3
    assert loso_tests == [subject.scalp for subject in subjects]
    for job, test in zip(within_jobs, within_tests, strict=True):
        assert type(test) is Windows and not set(test.onset) & set(job.subjects[0].scalp.onset)
    printed = capsys.readouterr().out
    assert "on simulated data" in printed
    assert f"{found['within']['peak']['subjects']['sub-2']['accuracy']:.1%}" in printed


def test_adding_a_method_fits_it_alone_and_gives_what_one_run_gives(run, tmp_path):
    subjects = planted.subjects(3)
    run(subjects, methods="peak")
    Peak.calls.clear()
    added = run(subjects, methods="tf")
    assert run(subjects, methods="peak,tf") == added and not Peak.calls
    assert run(subjects, tmp_path / "once", methods="tf,peak") == added
    assert read_tsv(tmp_path / "once/predictions.tsv") == read_tsv(tmp_path / "run/predictions.tsv")


@pytest.mark.parametrize("method", ["tf", "linear"])
def test_the_test_subjects_labels_and_intracranial_signal_change_nothing(run, tmp_path, method):
    first, *others = planted.subjects(3)
    changed = dataclasses.replace(first, labels=1 - first.labels, ieeg=others[0].ieeg)
    probabilities = []
    for name, subject in (("before", first), ("after", changed)):
        run([subject, *others], tmp_path / name, methods=method)
        rows = read_tsv(tmp_path / name / "predictions.tsv")
        probabilities.append([row["probability"] for row in rows])
    assert probabilities[0][:60] == probabilities[1][:60]
    assert probabilities[0][60:] != probabilities[1][60:]


@pytest.mark.parametrize(
    ("count", "changes", "message"),
    [
        (3, {"methods": "asae"}, "no method 'asae'"),
        (3, {"methods": ""}, "config.methods is empty"),
        (3, {"protocols": "lodo"}, "Did you mean 'loso'"),
        (1, {}, "at least 2 subjects"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(run, tmp_path, count, changes, message):
    with pytest.raises(s2ijax.InputError, match=message):
        run(planted.subjects(count), **changes)
    assert not (tmp_path / "run").exists()


def test_undefined_probabilities_are_not_scored(run, tmp_path):
    with pytest.raises(s2ijax.InputError, match="Broken did not give one probability"):
        run(planted.subjects(2), methods="broken")
    assert not results.is_stored(tmp_path / "run", "loso", "broken")


def test_one_subject_gets_a_report_within_subject(tmp_path):
    settings = planted.settings({"methods": "tf,linear", "protocols": "within"})
    s2ijax.run(settings, tmp_path, planted.cohort(planted.subjects(1)))
    assert "EEG of 1 subject," in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_answer_says_when_a_baseline_beats_the_papers_method(run, tmp_path):
    run(planted.subjects(10, trials=40), methods="peak")
    folder = tmp_path / "run"
    peak = results.load_evaluations(folder)["loso"]["peak"]
    for method, change in (("asae_cnn", -0.1), ("ae", -0.2), ("ieeg_cnn", 0.01)):
        subjects = {n: s | {"accuracy": s["accuracy"] + change} for n, s in peak.subjects.items()}
        reads = "ieeg" if method == "ieeg_cnn" else "scalp"
        results.store(folder, "loso", method, results.Evaluation(subjects, peak.arrays, reads))
    headline, _, standing = study_page(folder).answer
    assert "peak leads 3 methods" in headline and "ieeg_cnn" not in headline + standing
    assert "is beaten by peak" in standing and "it beats ae" in standing


@pytest.mark.parametrize(("slope", "finding"), [(0.1, "better"), (-0.1, "worse"), (0, "not shown")])
def test_the_verdict_on_the_closest_mapper_follows_the_accuracies(slope, finding):
    mappers = {f"m{r}": {"correlation": r, "accuracy": 0.5 + slope * r} for r in (0.1, 0.9, 0.5)}
    ensemble = results.Evaluation({f"s{i}": {"mappers": mappers} for i in range(8)}, {})
    scores = Scores("loso", "", {"asae_ensemble": ensemble}, planted.settings().statistics)
    assert finding in MapperChoice.find(scores).verdict()
