import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import clinic
import heads
import mne
import numpy as np
import pytest
import spiking

from s2ijax import cli, methods
from s2ijax.config.data import SCALP_CHANNELS
from s2ijax.detector.findings import SetAside, Verdict
from s2ijax.detector.model import load_model, save_detector
from s2ijax.detector.scan import Scan
from s2ijax.errors import InputError
from s2ijax.experiments.detect import detect
from s2ijax.experiments.detect import scan as scan_recording
from s2ijax.files import read_json, read_tsv
from s2ijax.report.findings.summary import headline

ONSETS = list(spiking.SPIKES)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(methods.METHODS, "matched", spiking.Matched)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "model"
    save_detector(path, spiking.detector())
    return path


def scan(model, out, *arguments):
    return cli.execute(["detect", str(model), *map(str, arguments), f"--out={out}"])


def onsets(table):
    return [float(row["onset"]) for row in read_tsv(table)]


def test_the_outputs_agree_with_python_and_name_the_data_but_not_the_patient(model, tmp_path):
    path = clinic.write_edf(tmp_path / "Doe_Jane" / "night.1.edf", spiking.scalp())
    assert scan(model, tmp_path / "out", path) == 0
    rows = read_tsv(tmp_path / "out/night.1_events.tsv")
    assert list(rows[0])[:5] == ["onset", "duration", "trial_type", "probability", "side"]
    assert {float(row["onset"]): row["side"] for row in rows} == spiking.SPIKES

    events, estimate = detect(model, path)
    assert [e["probability"] for e in events.extras] == [float(r["probability"]) for r in rows]
    stored = mne.io.read_raw(tmp_path / "out/night.1_pseudo-ieeg.edf", verbose="error")
    assert stored.ch_names == estimate.ch_names and stored.ch_names[0] == "est-R1"
    assert stored.info["meas_date"] == clinic.START
    np.testing.assert_allclose(stored.get_data(), estimate.get_data(), atol=1e-7)
    assert stored.get_data("est-R1").argmax() == 26 * 200

    outputs = list((tmp_path / "out").iterdir())
    assert len(outputs) == 7
    for content in (file.read_bytes() for file in outputs):
        assert b"simulated" in content and b"Doe_Jane" not in content


def test_with_a_finder_the_method_estimates_each_focus_and_a_warning_comes_once(caplog):
    times, shipped = heads.irregular(8, 40), load_model()
    raw = heads.raw(heads.planted(heads.background(minutes=0.7), heads.over((1, 0, 0)), 90, times))
    alone = spiking.detector({"detect.hop": 3})
    both = dataclasses.replace(alone, finder=shipped.finder, calibration=shipped.calibration)
    events, estimate = detect(both, raw, threshold=0)
    assert len(caplog.messages) == len(set(caplog.messages))
    np.testing.assert_array_equal(events.onset, detect(shipped, raw, threshold=0)[0].onset)
    # This method's estimate is T4 itself, which is now shown at the discharges alone.
    around = np.rint(200 * times).astype(int)[:, None] + np.arange(-20, 20)
    ours, theirs = (each.get_data("est-R1")[0] for each in (estimate, detect(alone, raw)[1]))
    np.testing.assert_allclose(ours[around].mean(axis=0), theirs[around].mean(axis=0), atol=1e-5)
    assert np.median(np.abs(ours)) < 0.01 * np.median(np.abs(theirs))


@pytest.mark.parametrize("kind", ["shipped", "windows", "stored"])
def test_every_kind_of_model_reports_all_of_its_progress(kind):
    stored = Path(__file__).parents[1] / "stored/format-1/finders/trained"
    detector = spiking.detector() if kind == "windows" else load_model({"stored": stored}.get(kind))
    shares = []
    Scan.open(detector, clinic.raw(spiking.scalp())).run(advance=shares.append)
    assert sum(shares) == pytest.approx(1, abs=0.02)


def test_a_model_without_templates_refuses_a_seed():
    with pytest.raises(InputError, match="no templates"):
        detect(spiking.detector(), clinic.raw(spiking.scalp()), like=[4.0])


def test_the_command_imports_no_library_that_an_edf_file_does_not_need():
    code = "import sys, s2ijax.experiments.detect; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"mne", "mne_bids", "matplotlib", "sklearn"} & set(done.stdout.split())


def test_a_threshold_of_zero_lists_every_candidate_and_of_one_none(model, tmp_path):
    path = clinic.write_edf(tmp_path / "a.edf", spiking.scalp())
    assert scan(model, tmp_path / "all", path, "--threshold=0") == 0
    assert set(ONSETS) < set(onsets(tmp_path / "all/a_events.tsv"))
    assert scan(model, tmp_path / "none", path, "--threshold=1") == 0
    assert onsets(tmp_path / "none/a_events.tsv") == []
    assert len(detect(spiking.detector(), path, threshold=1)[0]) == 0


def test_times_count_the_gaps_of_a_discontinuous_file(model, tmp_path):
    path = clinic.drop_records(clinic.write_edf(tmp_path / "a.edf", spiking.scalp()), range(12, 18))
    assert scan(model, tmp_path, path) == 0
    assert onsets(tmp_path / "a_events.tsv") == [4.0, 9.015, 21.305, 26.0]
    stored = mne.io.read_raw(tmp_path / "a_pseudo-ieeg.edf", verbose="error")
    assert (stored.annotations.onset[0], stored.annotations.duration[0]) == (12, 6)
    assert not stored.get_data()[:, 2400:3600].round(12).any()
    assert stored.get_data("est-R1").argmax() == 26 * 200


def test_names_order_reference_and_rate_change_no_event():
    usual, _ = detect(spiking.detector(), clinic.raw(spiking.scalp()))
    values = spiking.scalp(512)
    modern = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
    names = [f"EEG {modern.get(name, name).upper()}-REF" for name in SCALP_CHANNELS]
    other = clinic.raw((values - values[:2].mean(axis=0))[::-1], names[::-1], 512)
    events, _ = detect(spiking.detector(), other)
    assert events.onset.tolist() == usual.onset.tolist() == ONSETS
    for ours, theirs in zip(events.extras, usual.extras, strict=True):
        close = {
            "probability": pytest.approx(theirs["probability"], abs=1e-3),
            "amplitude": pytest.approx(theirs["amplitude"], abs=0.5),
        }
        assert ours == {**theirs, **close}


@pytest.mark.parametrize("date", [clinic.START, None])
def test_events_land_on_the_spikes_of_a_cropped_raw(date):
    raw = clinic.raw(spiking.scalp()).set_meas_date(date).crop(6)
    before = raw.get_data().copy()
    events, estimate = detect(spiking.detector(), raw)
    np.testing.assert_array_equal(raw.get_data(), before)
    for marked in (raw.set_annotations(events), estimate):
        samples = mne.events_from_annotations(marked, verbose="error")[0][:, 0]
        assert samples.tolist() == [round(200 * onset) for onset in ONSETS[1:]]
    assert estimate.get_data("est-R1").argmax() == 20 * 200
    assert "simulated" in estimate.info["description"]


def test_the_summary_is_the_verdict_of_the_python_scan_at_any_threshold(model, tmp_path):
    path = clinic.write_edf(tmp_path / "a.edf", spiking.scalp())
    assert scan(model, tmp_path / "usual", path) == 0
    assert scan(model, tmp_path / "all", path, "--threshold=0") == 0
    summary = read_json(tmp_path / "usual/a_summary.json")
    assert summary == read_json(tmp_path / "all/a_summary.json")
    verdict = scan_recording(model, path).verdict
    assert [summary[key] for key in ("probability", "side", "status")] == [
        *(verdict.probability, verdict.side, "too short")
    ]
    assert "too short" in summary["finding"] and "not a diagnosis" in summary["finding"]

    rows = read_tsv(tmp_path / "usual/a_events.tsv")
    assert {(focus["side"], focus["electrode"], focus["count"]) for focus in summary["foci"]} == {
        *(("right", "T4", 3), ("left", "T3", 2))
    }
    for focus in summary["foci"]:
        members = [row for row in rows if row["focus"] == str(focus["number"])]
        assert [row["electrode"] for row in members] == [focus["electrode"]] * focus["count"]
        trace = focus["average"]["channels"][focus["electrode"]]
        assert np.argmax(trace) == focus["average"]["peak"]
        mean = np.mean([float(row["amplitude"]) for row in members])
        assert focus["amplitude"] == pytest.approx(mean, rel=0.02)


def test_set_aside_stretches_are_marked_everywhere_but_are_no_events(model, tmp_path, monkeypatch):
    aside = (SetAside(1.0, 2.0, "O1"), SetAside(16.0, 3.0), SetAside(27.0, 1.5))
    spiking.alter_findings(monkeypatch, set_aside=aside)
    path = clinic.write_edf(tmp_path / "a.edf", spiking.scalp())
    assert scan(model, tmp_path, path) == 0
    assert onsets(tmp_path / "a_events.tsv") == ONSETS
    summary = read_json(tmp_path / "a_summary.json")
    counted = summary["set_aside"]
    assert (counted["count"], counted["minutes"], summary["judged_minutes"]) == (2, 0.075, 0.425)
    assert counted["channels"] == {"O1": {"count": 1, "minutes": 0.033}}
    assert read_json(tmp_path / "a_events.json")["s2ijax"]["set_aside"] == counted["stretches"]
    assert read_tsv(tmp_path / "summary.tsv")[0]["set_aside_minutes"] == "0.075"

    events, estimate = detect(model, path)
    assert events.onset.tolist() == ONSETS
    stored = mne.io.read_raw(tmp_path / "a_pseudo-ieeg.edf", verbose="error")
    for marks in (stored.annotations, estimate.annotations):
        found = [(m["onset"], m["duration"], m["description"]) for m in marks if m["duration"]]
        assert found == [
            (1, 2, "set_aside_O1"),
            (16, 3, "BAD_set_aside"),
            (27, 1.5, "BAD_set_aside"),
        ]


@pytest.mark.parametrize(
    ("probability", "side", "status", "words"),
    [
        (0.97, "left", "judged", "Discharges are likely, on the left."),
        (0.6, "n/a", "judged", "Discharges are possible."),
        (0.5, "right", "judged", "The model found no convincing discharges."),
        (0.02, "left", "too noisy", "The recording is too noisy to judge."),
    ],
)
def test_the_verdict_is_worded_with_its_doubts(probability, side, status, words):
    assert headline(Verdict(probability, side, status, ())) == words


def test_a_scan_that_fails_leaves_no_output(model, tmp_path, monkeypatch):
    monkeypatch.setattr("s2ijax.experiments.detect.review_page", None)
    assert scan(model, tmp_path / "out", clinic.write_edf(tmp_path / "a.edf", spiking.scalp())) == 1
    assert not list((tmp_path / "out").iterdir())


def test_flags_describe_the_file(model, tmp_path):
    names = ["X1" if name == "T3" else name for name in SCALP_CHANNELS]
    path = clinic.write_edf(tmp_path / "a.edf", spiking.scalp(), names)
    assert scan(model, tmp_path / "plain", path) == 0
    notes = read_json(tmp_path / "plain/a_events.json")["s2ijax"]["notes"]
    assert notes[0].startswith("interpolated T3")
    assert scan(model, tmp_path / "renamed", path, "--config.data.rename=X1=T3") == 0
    assert onsets(tmp_path / "renamed/a_events.tsv") == ONSETS


@pytest.mark.parametrize(
    ("seconds", "options", "message"),
    [
        (0.3, {}, "no unbroken stretch"),
        (5, {"threshold": 50}, "from 0 to 1"),
        (5, {"config": {"data.sfreq": 100}}, "no effect"),
    ],
)
def test_what_cannot_be_scanned_is_refused(seconds, options, message):
    with pytest.raises(InputError, match=message):
        detect(spiking.detector(), clinic.raw(spiking.scalp(seconds=seconds)), **options)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda stored: stored.update(format=99), "Upgrade"),
        (lambda stored: stored.update(method="future"), "unknown method"),
        (lambda stored: stored["config"].update({"detect.future": 1}), "Upgrade"),
        (lambda stored: stored["config"].pop("data.channels"), "damaged"),
        (lambda stored: stored["config"].update({"data.sfreq": -1}), "damaged"),
        (lambda stored: stored["calibration"].update(threshold=None), "damaged"),
        (lambda stored: stored["calibration"].update(threshold=7), "damaged"),
        (lambda stored: stored.pop("kind"), "damaged"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(model, tmp_path, edit, message):
    copy = shutil.copytree(model, tmp_path / "moved")
    stored = json.loads((copy / "model.json").read_text())
    edit(stored)
    (copy / "model.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=message):
        load_model(copy)
