import dataclasses
import json
import shutil

import jax
import numpy as np
import planted
import pytest
from flax.traverse_util import flatten_dict

import s2ijax
from s2ijax.errors import InputError
from s2ijax.evaluation.protocols import Fold, leave_subject_out, within_subject
from s2ijax.files import read_tsv
from s2ijax.methods import arrays
from s2ijax.papers.glace import transfer_experiment
from s2ijax.papers.glace.mapper import joined_autoencoders
from s2ijax.papers.glace.method import Glace
from s2ijax.papers.glace.metrics import regression
from s2ijax.papers.glace.model_folder import load_glace
from s2ijax.papers.glace.transfer import montage_matrix, rewired, transfer
from s2ijax.training.loop import Trainer

TRIALS = 300
SMALL = {"steps": 60, "round_steps": 30, "batch_size": 32, "learning_rate": 5e-3}
CHANGES = {
    "experiment": "glace",
    "methods": ("glace",),
    "statistics.permutations": 19,
    "cnn": {**SMALL, "filters": (60,), "maps": 2, "hidden": 4},
    "glace.mapper": {**SMALL, "hidden": 8},
    "glace.symmetric": {**SMALL, "hidden": 8},
    "glace.lstm": {"hidden": 8, "learning_rate": 2e-2, "noise": 0.2},
    "glace.transfer": {"channels": ("T3", "T4"), "steps": 20},
}


def bursting(index):
    """Weak discharges in bursts of about 12. The last subject lacks a contact."""
    labels = np.cumsum(np.random.default_rng(index).random(TRIALS) < 0.08) % 2
    mask = (True, index < 2, True)
    return planted.subject(f"sub-{index}", index, TRIALS, 0.5, mask, labels)


SUBJECTS = [bursting(index) for index in range(3)]
NARROW = dataclasses.replace(
    SUBJECTS[1], scalp=dataclasses.replace(SUBJECTS[1].scalp, wide=SUBJECTS[1].scalp.wide[:, :2])
)


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture(scope="module")
def run(tmp_path_factory, quick_compilation):
    folder = tmp_path_factory.mktemp("glace")
    return folder, s2ijax.run(planted.settings(CHANGES), folder, planted.cohort(SUBJECTS))


def adapt(model, folder, changes=None):
    settings = planted.settings({**CHANGES, "glace.transfer.model": model, **(changes or {})})
    cohort = dataclasses.replace(planted.cohort([NARROW]), ch_names=("T3", "T4"))
    return s2ijax.run(settings, folder, cohort)


def changed(before, after):
    old, new = (flatten_dict(model.weights, sep="/") for model in (before, after))
    assert old.keys() == new.keys()
    return {name for name in old if old[name].tobytes() != new[name].tobytes()}


def test_the_lstm_gains_from_bursts_and_not_from_shuffled_trials(run):
    _, results = run
    alone = results["loso"]["glace_cnn"]["accuracy"]
    timed, shuffled, by_class = (
        results[f"loso{order}"]["glace"]["accuracy"] for order in ("", "_shuffled", "_sorted")
    )
    assert alone > 0.6 and shuffled == pytest.approx(alone, abs=0.04)
    assert by_class > timed > alone + 0.05


def test_every_order_scores_the_same_trials_and_the_report_has_the_papers_parts(run):
    folder, _ = run
    trials = {}
    for row in read_tsv(folder / "predictions.tsv"):
        trial = tuple(row[key] for key in ("subject", "recording", "onset", "label"))
        trials.setdefault((row["protocol"], row["method"]), set()).add(trial)
    assert trials["loso", "glace"] == trials["loso_sorted", "glace"]
    assert trials["loso", "glace"] == trials["loso_shuffled", "glace"]
    page = (folder / "report.html").read_text()
    for part in ("Table I.", "Figure 5.", "Figure 7.", "Figure 8.", "Without pre-training"):
        assert part in page
    assert "predicts their labels" in page and "Transfer from 3 electrodes to 2" in page


def test_a_fold_knows_nothing_of_its_test_subject_and_starts_from_its_autoencoders(caplog):
    settings = planted.settings({**CHANGES, "glace.mapper.learning_rate": 1e-9})
    other = dataclasses.replace(bursting(1), name="sub-0")
    trainers, models = (Trainer(None, settings.execution) for _ in range(2)), []
    for first, trainer in zip((SUBJECTS[0], other), trainers, strict=True):
        jobs = [fold.job(settings) for fold in leave_subject_out([first, *SUBJECTS[1:]])]
        models.append(Glace.fit(jobs, trainer))
    assert not changed(models[0][0], models[1][0]) and changed(models[0][1], models[1][1])
    assert "predicts their labels" in caplog.text

    scalp, ieeg = (trainer.fitted[f"glace_{s}_ae", "loso-sub-0"] for s in ("scalp", "ieeg"))
    mapper = models[1][0].weights["mapper"]["stages"]["aae"]["params"]
    start = joined_autoencoders(scalp.variables, ieeg.variables)["params"]
    for layer, own, turn in (("encoder", scalp, np.asarray), ("decoder", ieeg, np.transpose)):
        expected = turn(own.variables["params"]["encoder"]["kernel"])
        np.testing.assert_allclose(mapper[layer]["kernel"], expected, atol=1e-6)
        np.testing.assert_allclose(mapper[layer]["bias"], start[layer]["bias"], atol=1e-6)


def test_a_trial_is_moved_only_by_earlier_trials_of_its_recording(run):
    scalp = SUBJECTS[0].scalp
    predict = load_glace(run[0] / "model").adapt(scalp)
    whole, wide = predict(scalp).probability, scalp.wide.copy()
    wide[197] += 5 * planted.SPIKE * [[1], [-1], [0]]
    moved = predict(dataclasses.replace(scalp, wide=wide)).probability != whole
    assert np.flatnonzero(moved).tolist() == [197, 198, 199]
    rows = np.random.default_rng(0).permutation(TRIALS)
    np.testing.assert_allclose(predict(scalp.take(rows)).probability, whole[rows], atol=1e-5)


def test_the_regression_agrees_with_numpy_over_real_contacts(run):
    model, subject = load_glace(run[0] / "model"), SUBJECTS[2]
    fit = regression(
        [model.weights["mapper"]], [Fold("", (), (subject,))], model.settings.glace.mapper.squash
    )
    true = subject.ieeg.trials[:, ::2].ravel()
    typical = np.median([arrays.ieeg_amplitude(own) for own in SUBJECTS])
    x = true / np.sqrt(np.mean(true**2))
    y = model.predict(subject.scalp).ieeg[:, ::2].ravel() / typical
    expected = [np.corrcoef(x, y)[0, 1], np.mean((x - y) ** 2), *np.polyfit(x, y, 1)]
    assert [*fit["mapping_r"], *fit["mse"], *fit["line"]] == pytest.approx(expected, abs=1e-4)


def test_a_saved_model_gets_a_new_first_layer_and_keeps_every_other_bit(run, tmp_path, monkeypatch):
    monkeypatch.setattr(transfer_experiment, "_training_helped", lambda folder: True)
    source = shutil.copytree(run[0] / "model", tmp_path / "source")
    results = adapt(source, tmp_path / "new")
    assert set(results["transfer"]) == {"unadapted", "first_layers", "last_layers", "scratch"}
    new = load_glace(tmp_path / "new" / "model")
    encoder = {f"mapper/stages/aae/params/encoder/{name}" for name in ("kernel", "bias")}
    assert changed(load_glace(source), new) == encoder
    assert new.settings.data.channels == ("T3", "T4")
    assert new.predict(NARROW.scalp).ieeg.shape == (TRIALS, 3, 65)
    assert str(tmp_path) not in (tmp_path / "new" / "model" / "model.json").read_text()

    shutil.rmtree(source)
    shutil.copytree(tmp_path / "new" / "model", source)
    with pytest.raises(InputError, match="no longer the model"):
        adapt(source, tmp_path / "new")


def test_a_transfer_that_does_harm_saves_the_unadapted_model(run, tmp_path, caplog):
    ways = adapt(run[0] / "model", tmp_path, {"glace.transfer.learning_rate": 3.0})["transfer"]
    assert ways["first_layers"]["accuracy"] == ways["unadapted"]["accuracy"]
    saved = load_glace(tmp_path / "model")
    job = Fold("", (NARROW,), ()).job(saved.settings)
    assert not changed(rewired(load_glace(run[0] / "model"), job), saved)
    assert "the saved model is the unadapted one" in caplog.text
    assert json.loads((tmp_path / "transfer.json").read_text())["saved"] == "unadapted"


def test_adapting_the_last_layers_changes_only_them(run):
    source = load_glace(run[0] / "model")
    settings = planted.settings({**CHANGES, "data.channels": ("T3", "T4")})
    contrary = dataclasses.replace(NARROW, labels=1 - NARROW.labels)  # so that training helps
    job = within_subject([contrary])[0].job(settings)
    (model,) = transfer(source, "last_layers", [job], Trainer(None, settings.execution))
    assert {name.split("/")[0] for name in changed(rewired(source, job), model)} == {"lstm"}


def test_renamed_and_reordered_electrodes_give_the_same_model(run):
    source, scalp = load_glace(run[0] / "model"), SUBJECTS[0].scalp
    scalp = dataclasses.replace(scalp, wide=scalp.wide - scalp.wide.mean(axis=1, keepdims=True))
    turned = dataclasses.replace(scalp, wide=scalp.wide[:, [2, 0, 1]])
    fold = Fold("", (dataclasses.replace(SUBJECTS[0], scalp=turned),), ())
    model = rewired(source, fold.job(planted.settings({"data.channels": ("Cz", "T7", "T8")})))
    expected = source.predict(scalp).probability
    np.testing.assert_allclose(model.predict(turned).probability, expected, atol=1e-4)


def test_a_missing_electrode_comes_from_its_neighbours():
    matrix = montage_matrix(("F7", "T3", "T5", "F8", "T4", "T6"), ("F7", "T5", "F8", "T4", "T6"))
    f7, t3, _, f8, *_ = field = matrix @ [3, 3, -2, -2, -2]
    assert (f7 - f8, field.sum()) == pytest.approx((5, 0))
    assert abs(t3 - f7) < abs(t3 - f8) / 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"glace.transfer.channels": ("T3", "O1")}, "two or more of config.data.channels"),
        ({"glace.transfer.channels": ("T3", "T7")}, "each once"),
        ({"methods": ("tf",)}, "lacks glace"),
        ({"glace.transfer.model": "nowhere"}, "is not a model"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        s2ijax.run(planted.settings(CHANGES | changes), tmp_path / "run", planted.cohort(SUBJECTS))
    assert not (tmp_path / "run").exists()


def test_a_model_for_another_signal_or_a_damaged_one_is_refused(run, tmp_path):
    source = shutil.copytree(run[0] / "model", tmp_path / "source")
    with pytest.raises(InputError, match=r"--config\.data\.h_freq=45"):
        adapt(source, tmp_path / "new", {"data.h_freq": 30})
    description = json.loads((source / "model.json").read_text())
    description["config"]["data.channels"].pop()
    (source / "model.json").write_text(json.dumps(description))
    with pytest.raises(InputError, match="channels do not fit"):
        load_glace(source)
