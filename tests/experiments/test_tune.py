"""What surrounds the learning, which is replaced here and has its own tests."""

import dataclasses

import clinic
import jax
import marking
import numpy as np
import pytest
import spiking

import s2ijax
from s2ijax.detector.learning import calibration_shift
from s2ijax.detector.model import load_model, save_detector
from s2ijax.errors import InputError
from s2ijax.evaluation.marked.comparison import compare
from s2ijax.experiments import tune


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    marking.write_marks(folder / "marks.tsv")
    for seed, name in enumerate("ab"):
        marking.write_recording(folder / f"{name}.edf", seed=seed)
    rows = ({"subject": name, "scalp": f"{name}.edf", "events": "marks.tsv"} for name in "ab")
    return marking.write_cohort(folder, *rows)


def blinded(finder):
    """A finder that detects nothing."""
    network = jax.tree.map(np.array, finder.weights["network"])
    network["params"]["heads"]["bias"][0] -= 1000
    return finder.having(network=network)


def run(cohort, workdir, **changes):
    config = {"experiment": "tune", "data.path": str(cohort), "execution.progress": False}
    return s2ijax.run(config | {key.replace("_", ".", 1): v for key, v in changes.items()}, workdir)


def same_weights(first, second):
    return jax.tree.all(jax.tree.map(np.array_equal, first.finder.weights, second.finder.weights))


def test_tuning_that_harms_keeps_the_starting_weights_and_a_rerun_trains_nothing(
    cohort, tmp_path, monkeypatch
):
    taught = {}

    def harm(finder, sets, *_):
        taught.update(
            {name: [each.name[0] for each in recordings] for name, recordings in sets.items()}
        )
        return dict.fromkeys(sets, blinded(finder))

    monkeypatch.setattr(calibration_shift, "tuned", harm)
    results = run(cohort, tmp_path)
    assert taught == {"final": ["a", "b"], "fold-1": ["b"], "fold-2": ["a"]}
    assert not results["helped"] and results["tuned"]["events"]["found"] == 0
    assert "Tuning did not help" in (tmp_path / "report.html").read_text()
    model = load_model(tmp_path / "model")
    assert same_weights(model, load_model())
    assert model.calibration.threshold == results["threshold"]["value"]
    assert s2ijax.evaluate(model, cohort)["tuned_on"] == ["a", "b"]

    monkeypatch.setattr(calibration_shift, "tuned", None)
    monkeypatch.setattr(tune, "draw", lambda folder: None)
    assert run(cohort, tmp_path) == results


def test_tuning_that_helps_is_saved(cohort, tmp_path, monkeypatch):
    shipped = load_model()
    start = dataclasses.replace(shipped, finder=blinded(shipped.finder))
    save_detector(tmp_path / "start", start)
    monkeypatch.setattr(tune, "draw", lambda folder: None)
    monkeypatch.setattr(tune, "compare", lambda *both: compare(*both) | {"helped": True})
    compared = []

    def restored(_, partitions, *rest):
        compared.extend([each.name[0] for each in p.held_out] for p in partitions.values())
        calibration = dataclasses.replace(shipped.calibration, verdict_shift=1.25)
        return [dataclasses.replace(shipped, calibration=calibration)] * len(partitions)

    monkeypatch.setattr(tune, "tuned_and_calibrated", restored)
    results = run(cohort, tmp_path / "run", tune_model=str(tmp_path / "start"))
    assert compared == [[], ["a"], ["b"]]
    model = load_model(tmp_path / "run/model")
    assert same_weights(model, shipped) and not same_weights(model, start)
    assert model.calibration.threshold == results["tuned"]["events"]["threshold"]
    assert model.calibration.verdict_shift == 1.25
    assert results["verdict_shift"] == 1.25 - start.calibration.verdict_shift


def test_controls_that_are_all_noise_set_no_threshold(tmp_path):
    for seed, name in enumerate("ab"):
        noise = np.random.default_rng(seed).normal(0, 600, spiking.scalp().shape)
        clinic.write_edf(tmp_path / f"{name}.edf", noise)
    rows = ({"subject": name, "scalp": f"{name}.edf", "discharges": "no"} for name in "ab")
    with pytest.raises(InputError, match="too noisy to judge"):
        run(marking.write_cohort(tmp_path, *rows), tmp_path / "run")
    assert not (tmp_path / "run/model").exists()


def test_a_model_with_no_finder_is_given_the_shipped_one():
    detector = tune._with_shipped_finder(given := spiking.detector())
    assert detector.method is given.method and same_weights(detector, load_model())
    assert detector.calibration == load_model().calibration


def test_what_cannot_be_tuned_on_is_refused_before_anything_is_written(cohort, tmp_path):
    with pytest.raises(InputError, match="tune needs marked recordings"):
        run("", tmp_path / "run")
    with pytest.raises(InputError, match=r"data\.sfreq has no effect on 'tune'"):
        run(cohort, tmp_path / "run", data_sfreq=256)
    row = {"subject": "a", "scalp": cohort.with_name("a.edf"), "discharges": "yes"}
    with pytest.raises(InputError, match="Nothing in the cohort is known to be free"):
        run(marking.write_cohort(tmp_path, row), tmp_path / "run")
    assert not (tmp_path / "run").exists()
