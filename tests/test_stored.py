"""What earlier releases stored still opens, whole, and gives the same numbers.

`stored/format-1/` was written once, from simulated data, and is never written again. The focus
model names Bonn only because its simulated segments were saved in that layout.
"""

import dataclasses
import shutil
from pathlib import Path

import mne
import numpy as np
import planted
import pytest

import s2ijax
from s2ijax.cli import execute
from s2ijax.datasets.cohort import Subject, Windows
from s2ijax.files import read_arrays, read_json, read_tsv
from s2ijax.training.loop import Trainer

STORED = Path(__file__).parent / "stored" / "format-1"


def stored_cohort():
    """The trials that the run and the detectors were made from."""
    arrays, subjects = read_arrays(STORED / "trials.npz"), []
    for i, labels in enumerate(arrays["labels"]):
        where = np.full(len(labels), "run-1"), 1.0 + np.arange(len(labels))
        windows = (Windows(arrays[k][i].astype(np.float32), 0, *where) for k in ("scalp", "ieeg"))
        subjects.append(Subject(f"sub-{i}", *windows, np.ones(3, bool), labels))
    return planted.cohort(subjects)


def answers(name):
    """What a stored model says about a stored subject."""
    folder = STORED / name
    model = s2ijax.load_glace(folder) if name == "glace" else s2ijax.load_model(folder).method
    return dataclasses.asdict(model.predict(stored_cohort().subjects[0].scalp))


def ranking(folder):
    """What the stored focus model says about those trials, laid end to end."""
    signal = np.hstack(stored_cohort().subjects[0].ieeg.trials) * 1e-5
    raw = mne.io.RawArray(signal, mne.create_info(["H1", "H2", "H3"], 200, "seeg"), verbose="error")
    raw.save(path := folder / "a_raw.fif", verbose="error")
    assert execute(["rank", str(STORED / "focus"), str(path), f"--out={folder}"]) == 0
    rows = sorted(read_tsv(folder / "a_raw_contacts.tsv"), key=lambda row: row["contact"])
    return [float(row["probability"]) for row in rows]


def probabilities(folder):
    return [float(row["probability"]) for row in read_tsv(folder / "predictions.tsv")]


@pytest.mark.parametrize("name", ["pooled", "asae_cnn", "glace"])
def test_a_stored_model_gives_its_stored_answers(name):
    expected, found = read_arrays(STORED / "answers.npz"), answers(name)
    np.testing.assert_allclose(found["probability"], expected[f"{name}_probability"], atol=1e-3)
    np.testing.assert_allclose(found["ieeg"][:2], expected[f"{name}_ieeg"], atol=1e-2)


def test_a_stored_focus_model_gives_its_stored_answers(tmp_path):
    expected = read_arrays(STORED / "answers.npz")["focus"]
    np.testing.assert_allclose(ranking(tmp_path), expected, atol=2e-3)


def test_stored_results_are_drawn(tmp_path):
    run = Path(shutil.copytree(STORED / "run", tmp_path / "run"))
    accuracy = read_json(run / "results.json")["loso"]["asae_cnn"]["accuracy"]
    assert f"{accuracy:.1%}" in s2ijax.redraw(run).read_text()


def test_stored_checkpoints_give_the_stored_predictions_without_training(tmp_path, monkeypatch):
    run = Path(shutil.copytree(STORED / "run", tmp_path / "run"))
    shutil.rmtree(run / "results")
    (run / "predictions.tsv").unlink()
    monkeypatch.setattr(Trainer, "_fit_chunk", lambda *_: pytest.fail("a member was trained"))
    monkeypatch.setattr("s2ijax.experiments.study.draw", lambda folder: None)
    s2ijax.run(read_json(run / "config.json")["config"], run, stored_cohort())
    np.testing.assert_allclose(probabilities(run), probabilities(STORED / "run"), atol=1e-3)
