import json
import shutil

import clinic
import mne
import numpy as np
import pytest
import spiking

from s2ijax import cli, methods
from s2ijax.config.data import SCALP_CHANNELS
from s2ijax.errors import InputError
from s2ijax.experiments.detect import detect
from s2ijax.files import read_json, read_tsv
from s2ijax.scanning.detector import load_model, save_detector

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
    assert len(outputs) == 5
    for content in (file.read_bytes() for file in outputs):
        assert b"simulated" in content and b"Doe_Jane" not in content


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


def test_bad_files_and_taken_names_stop_no_other_and_overwrite_nothing(model, tmp_path, capsys):
    good = clinic.write_edf(tmp_path / "a.edf", spiking.scalp())
    twin = clinic.write_edf(tmp_path / "other/A.bdf", spiking.scalp(spikes={2.0: "left"}))
    taken, last = (shutil.copy(good, tmp_path / name) for name in ("taken.edf", "last.edf"))
    (tmp_path / "broken.edf").write_bytes(b"0" * 300)
    out = tmp_path / "out"
    marks = clinic.write_table(out / "taken_events.tsv", ["mine"])
    assert scan(model, out, tmp_path / "broken.edf", good, twin, taken, last) == 2
    errors = capsys.readouterr().err
    assert all(part in errors for part in ("broken.edf", "same outputs", "exists", "3 of the 5"))
    assert "Traceback" not in errors and marks.read_text() == "mine\n"
    assert onsets(out / "a_events.tsv") == onsets(out / "last_events.tsv") == ONSETS
    assert len(list(out.iterdir())) == 11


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
