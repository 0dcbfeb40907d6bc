import shutil

import jax
import mne
import numpy as np
import pytest

import s2ijax
from s2ijax.cli import execute
from s2ijax.config.focus import Features, Network
from s2ijax.config.training import Execution
from s2ijax.files import read_json, read_tsv
from s2ijax.papers.focus.dataset import simulate_focal
from s2ijax.papers.focus.features import Extracted, extract
from s2ijax.papers.focus.training import fit_folds
from s2ijax.training.loop import Trainer

SFREQ = 173.61


def contact(focal, seconds, rng, sfreq=SFREQ):
    """Noise, with a 20 Hz rhythm if focal."""
    time = np.arange(round(seconds * sfreq)) / sfreq
    rhythm = 60 * np.sin(2 * np.pi * 20 * time + rng.uniform(0, 7))
    return rng.normal(0, 30 * np.sqrt(sfreq / SFREQ), len(time)) + focal * rhythm


def recording(path, sfreq, gain=1.0):
    rng = np.random.default_rng(1)
    signal = gain * np.array([contact(focal, 13, rng, sfreq) for focal in (0, 0, 1, 0)])
    info = mne.create_info(["LH1", "LH2", "=LH3", "LH4"], sfreq, "seeg")
    mne.io.RawArray(signal * 1e-6, info, verbose="error").save(path, verbose="error")
    return str(path)


def config_for(folder, *methods):
    config = s2ijax.load_config("focus:quick")
    config.data.update(path=str(folder / "data"), kind="simulated")
    config.methods = methods
    config.focus.image_cnn.update(maps=(4, 4), stride=8, hidden=(8,), learning_rate=0.01)
    return config


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("focus"), np.random.default_rng(0)
    (folder / "data").mkdir()
    for number in range(60):
        name = f"{'NF'[number % 2]}{number:03d}.txt"
        np.savetxt(folder / "data" / name, contact(number % 2, 4, rng), "%d")
    s2ijax.run(config_for(folder, "entropy_fcnn", "image_cnn"), folder / "run")
    return folder


def test_results_follow_from_the_held_out_predictions(folder):
    results = read_json(folder / "run/results.json")["kfold"]
    assert list(results) == ["entropy_fcnn", "image_cnn", "band_power"]
    fold_of = {row["recording"]: row["fold"] for row in read_tsv(folder / "run/folds.tsv")}
    predictions = read_tsv(folder / "run/predictions.tsv")
    for method, entry in results.items():
        hits = {"fold-01": [], "fold-02": []}
        for row in (row for row in predictions if row["method"] == method):
            focal = row["recording"].startswith("F")
            hits[fold_of[row["recording"]]].append((float(row["probability"]) > 0.5) == focal)
        accuracies = [np.mean(own) for own in hits.values()]
        assert sum(map(len, hits.values())) == 60
        assert entry["accuracy"] == pytest.approx(np.mean(accuracies))
        assert entry["std"]["accuracy"] == pytest.approx(np.std(accuracies, ddof=1))
        assert entry["accuracy"] > 0.8
    page = (folder / "run/report.html").read_text()
    for words in ("Simulated data", "Dropped the 80-150 Hz", "figure-images", "curves_image_cnn"):
        assert words in page


def test_a_second_pass_keeps_the_models_of_the_first(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("s2ijax.papers.focus.experiment.draw", lambda _: None)
    shutil.copytree(folder / "run", tmp_path / "run")
    again = s2ijax.run(config_for(folder, "entropy_fcnn"), tmp_path / "run")
    assert again == read_json(folder / "run/results.json")


def test_rank_puts_the_focal_contact_first_and_goes_past_a_bad_file(folder, tmp_path, capsys):
    model, out = str(shutil.copytree(folder / "run/model", tmp_path / "moved")), tmp_path / "out"
    slow, good = recording(tmp_path / "a_raw.fif", 128), recording(tmp_path / "b_raw.fif", 500)
    assert execute(["rank", model, slow, good, f"--out={out}"]) == 2
    assert "sampled at 128 Hz" in capsys.readouterr().err
    first, *others = read_tsv(out / "b_raw_contacts.tsv")
    assert (first["rank"], first["contact"], first["segments"]) == ("1", "=LH3", "3")
    assert float(first["probability"]) > 0.5 > max(float(row["probability"]) for row in others)
    assert "simulated" in first["trained_on"]
    assert (out / "b_raw_contacts.png").exists()

    assert execute(["rank", model, good, f"--out={out}"]) == 2
    assert "exists already" in capsys.readouterr().err
    assert execute(["rank", model, good, f"--out={out}", "--config.focus.folds=3"]) == 2
    assert "has no effect" in capsys.readouterr().err


def test_rank_warns_of_a_recording_unlike_the_training_data(folder, tmp_path, capsys):
    loud = recording(tmp_path / "a_raw.fif", 256, gain=30)
    flags = [f"--out={tmp_path}", "--config.data.ieeg_unit=V", "--config.data.contacts=LH1,LH2"]
    assert execute(["rank", str(folder / "run/model"), loud, *flags]) == 0
    assert "may mean little" in capsys.readouterr().err
    assert {row["contact"] for row in read_tsv(tmp_path / "a_raw_contacts.tsv")} == {"LH1", "LH2"}


def test_test_rows_do_not_reach_the_weights():
    segments = simulate_focal(patients=3, count=2, seconds=4)
    features = extract(segments.signals, segments.sfreq, Features())
    splits = {"fold": tuple(np.flatnonzero(segments.groups == k) for k in range(3))}
    tested = segments.groups == 2
    spoilt = Extracted(*(np.where(tested, -own.T, own.T).T for own in features))
    settings = Network(steps=20, round_steps=5, hidden=(4,), min_epochs=100, batch_size=8)
    [first], [second] = (
        fit_folds("entropy_fcnn", settings, *data, splits, Trainer(None, Execution()), 0)
        for data in ((features, segments.labels), (spoilt, segments.labels ^ tested))
    )
    jax.tree.map(np.testing.assert_array_equal, first.variables, second.variables)
    assert first.curves["epoch"].tolist() == [25, 50, 75, 100]


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("methods=image_cn", "Did you mean 'image_cnn'"),
        ("protocols=loso", "kfold"),
        ("data.h_freq=70", "no effect"),
        ("data.path=nowhere", "does not exist"),
        ("focus.features.window=30", "fit twice"),
        ("focus.features.edges=4,1", "rising order"),
    ],
)
def test_a_bad_config_leaves_no_workdir(tmp_path, capsys, flag, words):
    assert execute(["--config=focus:quick", f"--workdir={tmp_path / 'r'}", f"--config.{flag}"]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "r").exists()
