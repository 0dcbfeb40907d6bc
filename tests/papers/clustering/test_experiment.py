import dataclasses

import mne
import numpy as np
import pytest

from s2ijax.config.loading import load_config
from s2ijax.config.settings import resolve
from s2ijax.errors import InputError
from s2ijax.experiments import run
from s2ijax.files import read_arrays, read_json, read_tsv
from s2ijax.papers.clustering import experiment
from s2ijax.papers.clustering.dataset import load_people
from s2ijax.papers.clustering.epochs import cut_epochs
from s2ijax.papers.clustering.training import Embedder
from s2ijax.training.loop import Trainer

SFREQ, SECONDS, PEOPLE = 128, 20, 12


def config(folder):
    settings = load_config("clustering:quick")
    settings.data.update(path=str(folder), sfreq=SFREQ, kind="simulated")
    settings.execution.progress = False
    settings.clustering.update(map_epochs=20, scaling="robust")
    settings.clustering.conv_autoencoder.update(seconds=0.25, steps=100)
    settings.clustering.infomax.update(seconds=0.25, steps=100)
    settings.clustering.grid.update(steps=100)
    return settings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Everyone has a slow background. Odd people also have a burst of 30 Hz every other second."""
    root, rng = tmp_path_factory.mktemp("people"), np.random.default_rng(0)
    time, rows = np.arange(SFREQ * SECONDS) / SFREQ, ["participant_id\tgroup"]
    for number in range(PEOPLE):
        signal = mne.filter.filter_data(
            rng.normal(0, 60, (2, len(time))), SFREQ, None, 6, verbose=0
        )
        signal += number % 2 * (time % 2 < 1) * 30 * np.sin(2 * np.pi * 30 * time)
        info = mne.create_info(["T7", "T8"], SFREQ, "eeg")
        mne.io.RawArray(signal * 1e-6, info, verbose=0).save(root / f"p{number:02d}_raw.fif")
        rows.append(f"p{number:02d}\t{'<b>planted' if number % 2 else 'control'}")
    (root / "participants.tsv").write_text("\n".join(rows))
    return root


@pytest.fixture(scope="module")
def finished(folder, tmp_path_factory):
    """The workdir, the results, and whom each network was trained and stopped on."""
    workdir, seen, fit = tmp_path_factory.mktemp("run"), {}, Embedder.fit

    def watched(self, stage, splits, trainer):
        seen[stage] = splits
        return fit(self, stage, splits, trainer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Embedder, "fit", watched)
        return workdir, run(config(folder), workdir)["kfold"], seen


@pytest.mark.parametrize("method", ["conv_autoencoder", "infomax"])
def test_both_models_separate_a_planted_anomaly(finished, method):
    workdir, results, _ = finished
    assert results[method]["anomaly_auc"] > 0.95
    assert results[method]["auc"] > 0.9
    rows = read_tsv(workdir / "embeddings" / f"{method}.tsv")
    assert len(rows) == PEOPLE * (8 * SECONDS - 1)
    # Within the patients, the score finds the very epochs that hold a burst.
    planted = [row for row in rows if row["group"] != "control"]
    burst, quiet = (
        [float(row["score"]) for row in planted if 0 <= float(row["onset"]) % 2 - start <= 0.75]
        for start in (0, 1)
    )
    assert np.median(burst) > np.quantile(quiet, 0.9)


def test_training_cuts_the_error_on_unseen_controls(finished):
    trained, untrained = (
        np.mean([e["score"] for e in finished[1][name]["subjects"].values() if not e["label"]])
        for name in ("conv_autoencoder", "conv_autoencoder_untrained")
    )
    assert trained < untrained / 5


def test_networks_see_only_controls_who_are_not_being_tested(finished):
    _, results, seen = finished
    assert set(seen) == {"conv_autoencoder", "infomax"}
    for method, splits in seen.items():
        for fold, (train, valid) in splits.items():
            entries = results[method]["subjects"].values()
            allowed = [n for n, e in enumerate(entries) if e["fold"] != fold and not e["label"]]
            assert sorted([*train, *valid]) == allowed


def test_a_diverging_rate_is_flagged_and_harms_no_other(finished):
    sound, wild = read_json(finished[0] / "grid.json")["points"]
    assert (wild["learning_rate"], wild["diverged"], wild["loss"]) == (100, True, None)
    assert not sound["diverged"]
    assert sound["loss"] < 0.9 * 1.5 * np.log(4)  # what a critic that knows nothing gets


def test_each_point_that_trained_has_its_maps(finished):
    grid = read_arrays(finished[0] / "grid.npz")
    assert grid["points"].tolist() == [[1e-3, 1.0]]
    for level in ("global", "local"):
        (points,) = grid[f"{level}_maps"]
        assert points.shape == (20, 2) and np.isfinite(points).all()
        assert (finished[0] / "figures" / f"infomax_grid_{level}.png").exists()


@pytest.mark.parametrize("estimator", ["dv", "nce"])
def test_the_other_estimators_train(folder, estimator):
    settings = resolve(config(folder))
    people = load_people(settings.data, settings.clustering, ["T3"])
    network = dataclasses.replace(settings.clustering.infomax, estimator=estimator, steps=60)
    embedder = Embedder(network, cut_epochs(people, ["T3"], 32, "robust"), False, 0)
    split = np.arange(8), np.arange(8, PEOPLE)
    (fitted,) = embedder.fit("infomax", {"all": split}, Trainer(execution=settings.execution))
    # Both are lower bounds in nats, which a critic that knows nothing holds at 0 or under.
    assert fitted.curves["global"].max() > 0.5 and fitted.curves["local"].max() > 0.5


def test_the_report_has_its_figures_and_keeps_text_as_text(finished):
    figures = {path.stem for path in (finished[0] / "figures").glob("*.png")}
    assert figures >= {"conv_autoencoder_reconstructions", "infomax_tsne_local", "anomaly_scores"}
    page = (finished[0] / "report.html").read_text()
    assert "&lt;b&gt;planted" in page
    assert "<b>planted" not in page


def test_running_again_trains_nothing(finished, folder, monkeypatch):
    monkeypatch.delattr(Embedder, "fit")
    monkeypatch.setattr(experiment, "draw", lambda folder: None)
    assert run(config(folder), finished[0])["kfold"] == finished[1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"methods": ("infomx",)}, "Did you mean 'infomax'"),
        ({"protocols": ("loso",)}, "must be kfold"),
        ({"data.channels": ("T3", "T4")}, "Set config.clustering.channels"),
        ({"clustering.infomax.seconds": 0.3}, "multiple of 16"),
        ({"clustering.channels": ("Cz",)}, "has no channel Cz"),
    ],
)
def test_bad_settings_leave_no_workdir(folder, tmp_path, change, cause):
    settings = config(folder)
    settings.update_from_flattened_dict(change)
    with pytest.raises(InputError, match=cause):
        run(settings, tmp_path / "run")
    assert not (tmp_path / "run").exists()
