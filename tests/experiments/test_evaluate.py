import dataclasses
import json

import clinic
import marking
import pytest
import spiking
from marking import ONSETS

from s2ijax.errors import InputError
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


def test_a_recording_that_the_model_was_tuned_on_is_named(cohort, caplog):
    digest = marking.read(cohort).recordings[1].digest
    results = evaluate(dataclasses.replace(MODEL, tuned_on=(digest,)), cohort)
    assert results["tuned_on"] == ["well"]
    assert "was tuned on 1 of these recordings (well)" in caplog.text


def test_a_setting_that_the_model_fixes_is_refused(cohort):
    with pytest.raises(InputError, match=r"config\.data\.sfreq has no effect on 'evaluate'"):
        evaluate(MODEL, cohort, config={"data.sfreq": 100})
