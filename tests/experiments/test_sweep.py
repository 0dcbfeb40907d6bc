import collections
import dataclasses
import shutil

import jax
import logistic
import numpy as np
import planted
import pytest
from sklearn.metrics import roc_auc_score

import s2ijax
from s2ijax import methods
from s2ijax.config.settings import resolve
from s2ijax.config.sweep import Sweep
from s2ijax.evaluation.nested_cv import nested_folds
from s2ijax.experiments import study
from s2ijax.experiments import sweep as experiment
from s2ijax.files import read_tsv
from s2ijax.methods.base import Job
from s2ijax.report.page import write_page
from s2ijax.report.sweep import sweep_page
from s2ijax.training import devices, loop

SUBJECTS = planted.subjects(6, strength=1.0)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a sweep with no report, and returns its entry."""
    monkeypatch.setitem(methods.METHODS, "logistic", logistic.Logistic)
    monkeypatch.setattr(experiment, "draw", lambda folder: None)

    def run(changes=None, folder="run", subjects=SUBJECTS):
        settings = planted.settings(logistic.CHANGES | (changes or {}))
        (entry,) = s2ijax.run(settings, tmp_path / folder, planted.cohort(subjects))[
            "nested"
        ].values()
        return entry

    return run


def by_point(entry):
    return {point["point"]: point["folds"] for point in entry["points"]}


@pytest.mark.parametrize(("count", "folds"), [(3, 3), (4, 2), (7, 3), (5, 99)])
def test_each_fold_splits_the_subjects_three_ways_and_each_is_tested_once(count, folds):
    subjects = planted.subjects(count, trials=8)
    made, names = nested_folds(subjects, Sweep(folds=folds)), [s.name for s in subjects]
    assert sorted(s.name for fold in made for s in fold.test) == names
    for fold in made:
        assert fold.train and fold.valid
        assert sorted(s.name for s in (*fold.train, *fold.valid, *fold.test)) == names


def test_scores_are_those_of_a_plain_nested_loop(run, tmp_path):
    entry, settings = run(), planted.settings(logistic.CHANGES)
    trainer = loop.Trainer(execution=settings.execution)
    for fold in nested_folds(SUBJECTS, settings.sweep):
        jobs = [fold.job(settings, {"cnn.learning_rate": rate}) for rate in (1e-4, 0.3, 0.01)]
        models = logistic.Logistic.fit(jobs, trainer)

        def auc(model, subject):
            return roc_auc_score(subject.labels, model.predict(subject.scalp).probability)

        valid = [np.mean([auc(model, subject) for subject in fold.valid]) for model in models]
        assert [by_point(entry)[p][fold.name] for p in (1, 2, 3)] == pytest.approx(valid)
        assert entry["folds"][fold.name]["winner"] == np.argmax(valid) + 1
        for subject in fold.test:
            tested = entry["subjects"][subject.name]["auc"]
            assert tested == pytest.approx(auc(models[np.argmax(valid)], subject))
    means = [point["validation"] for point in entry["points"]]
    assert means == sorted(set(means), reverse=True)
    assert len(read_tsv(tmp_path / "run" / "predictions.tsv")) == 6 * 60


def test_a_test_subject_s_labels_do_not_move_their_fold_s_choice(run):
    flipped = dataclasses.replace(SUBJECTS[0], labels=1 - SUBJECTS[0].labels)
    true, false = run(), run(folder="flipped", subjects=[flipped, *SUBJECTS[1:]])
    assert "sub-0" in true["folds"]["fold-1"]["test"]
    for point in (1, 2, 3):
        assert by_point(true)[point]["fold-1"] == by_point(false)[point]["fold-1"]
    assert by_point(true) != by_point(false)
    assert false["subjects"]["sub-0"]["auc"] == pytest.approx(1 - true["subjects"]["sub-0"]["auc"])


def test_a_diverged_point_is_flagged_and_spares_its_vmap_batch(run, tmp_path):
    entry = run({"sweep.space": "cnn.learning_rate = 1e30, 0.3", "execution.chunk": 6})
    assert [(p["point"], p["diverged"]) for p in entry["points"]] == [(2, False), (1, True)]
    write_page(sweep_page(tmp_path / "run"), tmp_path / "run")
    ranking = read_tsv(tmp_path / "run" / "tables" / "ranking.tsv")
    assert [row["Rank"] for row in ranking] == ["1", "n/a"]
    assert ranking[1]["Diverged in"] == "fold-1, fold-2, fold-3"
    assert "cnn.learning_rate = 0.3" in (tmp_path / "run" / "report.html").read_text("utf-8")

    assert by_point(entry)[2] == pytest.approx(by_point(run(folder="sound"))[2])
    with pytest.raises(s2ijax.InputError, match="Every point"):
        run({"sweep.space": "cnn.learning_rate = 1e30"}, "hopeless")


def test_a_resumed_sweep_trains_only_what_is_missing(run, tmp_path, monkeypatch):
    monkeypatch.setattr(experiment, "_MOST_MODELS", 3)
    whole, folder = run(), tmp_path / "run"
    last = whole["points"][-1]
    variant = Job("", (), planted.settings(), last["values"]).variant("cnn")
    (folder / "points" / f"{last['point']}.json").unlink()
    shutil.rmtree(folder / "results")
    shutil.rmtree(folder / "checkpoints" / "logistic" / f"fold-2@{variant}")
    trained, fit_chunk = [], loop.Trainer._fit_chunk

    def spy(self, stage, members, *rest):
        trained.extend(members)
        return fit_chunk(self, stage, members, *rest)

    monkeypatch.setattr(loop.Trainer, "_fit_chunk", spy)
    assert run() == whole
    assert [member.label for member in trained] == [f"fold-2@{variant}"]
    shutil.rmtree(folder / "checkpoints")
    assert run() == whole and not (folder / "checkpoints").exists()
    with pytest.raises(s2ijax.InputError, match="holds a sweep of logistic"):
        run({"methods": "scalp_cnn"})


def test_the_python_function_and_the_winner_s_config(run, tmp_path, monkeypatch):
    config = {"cnn": logistic.CHANGES["cnn"], "execution.progress": False}
    cohort = planted.cohort(SUBJECTS)
    space = {"cnn.learning_rate": "log_uniform(1e-3, 1)", "seed": [1, 2]}
    entry = experiment.sweep(
        space, tmp_path / "run", method="logistic", samples=2, config=config, cohort=cohort
    )
    assert len(entry["points"]) == 2
    path = str(tmp_path / "run" / "winner.py")
    winner = resolve(s2ijax.load_config(path))
    assert {"cnn.learning_rate": winner.cnn.learning_rate, "seed": winner.seed} == entry["winner"]
    assert winner.cnn.steps == 6
    monkeypatch.setattr(study, "draw", lambda folder: None)
    assert len(s2ijax.run(path, tmp_path / "again", cohort)["loso"]["logistic"]["subjects"]) == 6


def test_only_a_change_of_shape_compiles_again(run, monkeypatch):
    traced, train_round = [], loop.train_round
    monkeypatch.setattr(loop, "train_round", lambda t, *a: traced.append(t) or train_round(t, *a))
    space = "cnn.learning_rate = 0.1, 0.01; seed = 0, 1; cnn.batch_size = 5, 7"
    assert len(run({"sweep.space": space, "execution.chunk": 2})["points"]) == 8
    assert [task.settings.batch_size for task in traced] == [5, 7]


@pytest.mark.parametrize(
    ("method", "space", "networks"),
    [
        (
            "asae_cnn",
            "mapper.noise = 0, 1; symmetric.learning_rate = 0.1, 0.01; cnn.weight_decay = 0, 1",
            {"aae": 2 * 3, "symmetric": 4 * 3, "asae_cnn": 8 * 3},
        ),
        (
            "pooled",
            "pooled.mapping_weight = 1, 2; pooled.adaptation = 0, 0.5",
            {"pooled": 2 * 3},
        ),
    ],
)
def test_points_share_stages_and_programs(run, monkeypatch, method, space, networks):
    """The loop's own steps are left out: what is counted is what would be trained and compiled."""
    trained, programs = collections.Counter(), collections.defaultdict(set)

    def record(self, stage, members, width, like, mesh, data, advance):
        trained[stage] += len(members)
        arguments = devices.stack([members[0].task] * width, mesh), data
        leaves, structure = jax.tree.flatten(arguments)
        programs[stage].add((structure, *((leaf.shape, leaf.dtype) for leaf in leaves)))
        return [jax.tree.map(lambda s: np.zeros(s.shape, s.dtype), like.outcome)] * len(members)

    monkeypatch.setattr(loop.Trainer, "_fit_chunk", record)
    monkeypatch.setattr(loop.MemberFolder, "save_outcome", lambda self, outcome: None)
    tiny = {"mapper.hidden": 4, "symmetric.hidden": 2, "cnn.filters": 32, "pooled.blocks": 0}
    run({"methods": method, "sweep.space": space, **tiny}, subjects=SUBJECTS[:3])
    assert trained == networks
    assert {stage: len(own) for stage, own in programs.items()} == dict.fromkeys(networks, 1)


@pytest.mark.parametrize(
    ("changes", "count", "message"),
    [
        ({"methods": "pooled"}, 3, "cannot vary cnn.learning_rate for pooled"),
        ({"sweep.space": "data.l_freq = 1, 2"}, 3, "cannot vary data.l_freq"),
        ({"methods": "glace"}, 3, "and not glace"),
        ({"methods": "pooled,asae_cnn"}, 3, "one method"),
        ({"methods": "asae_cnn", "sweep.metric": "mapping_r"}, 3, "no key of the space changes"),
        ({"methods": "asae_cnn", "sweep.space": "cnn.filters = (8), (60, 60)"}, 3, "need trials"),
        ({}, 2, "too few"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(run, tmp_path, changes, count, message):
    with pytest.raises(s2ijax.InputError, match=message):
        run(changes, subjects=SUBJECTS[:count])
    assert not (tmp_path / "run").exists()


def test_a_baseline_is_swept_like_any_other_method(tmp_path):
    space, cohort = {"tf.window": [8, 16]}, planted.cohort(planted.subjects(6, strength=1.0))
    entry = s2ijax.sweep(space, tmp_path, method="tf", config=planted.settings(), cohort=cohort)
    first, second = entry["points"]
    assert first["validation"] > second["validation"] and entry["winner"] == first["values"]
    assert entry["auc"] > 0.65 and "tf.window" in (tmp_path / "report.html").read_text("utf-8")
