"""Hypnograms, and the rates by stage in a scan's summary."""

import clinic
import numpy as np
import pytest
import spiking

from s2ijax.config.data import Data
from s2ijax.errors import InputError
from s2ijax.experiments.detect import detect_files
from s2ijax.files import read_json
from s2ijax.io.open_file import open_source
from s2ijax.review import places, sleep


def recording(path, marks=(), seconds=120):
    values = np.random.default_rng(0).normal(0, 9, (2, 100 * seconds))
    return clinic.write_edf(path, values, ["C4", "A1"], 100, marks)


@pytest.mark.parametrize(
    ("marks", "stages"),
    [
        (
            [(0, "Sleep stage W", 30), (30, "Sleep stage 4", 30), (60, "Sleep stage ?", 30)],
            [(0, 30, "W"), (30, 60, "N3")],
        ),
        ([(5, "N2"), (20, "R"), (40, "1"), (50, "REM")], [(5, 50, "N2"), (50, 120, "REM")]),
        ([(0, "Stage - N1"), (30, "Stage - N1"), (60, "wake")], [(0, 60, "N1"), (60, 90, "W")]),
        ([(3, "wake"), (9, "eyes closed"), (12, "2")], None),
    ],
)
def test_stages_are_read_from_among_the_annotations(tmp_path, marks, stages):
    path = recording(tmp_path / "a.edf", marks)
    found = sleep.scored_hypnogram(path, open_source(path))
    assert (found and found.stages) == stages


@pytest.mark.parametrize(
    "rows",
    [
        [["stage"], ["W"], ["N2"], ["N2"], ["R"]],
        [["Epoch", "Stage"], [1, "W"], [2, "S2"], [3, "S2"], [4, "R"]],
        [["time", "stage"], ["10:00:00", "W"], ["10:00:30", "N2"], ["10:01:30", "R"]],
        [["onset", "trial_type"], [0, "Wake"], [30, "N2"], [44, "IED"], [90, "REM"]],
    ],
)
def test_a_table_beside_the_recording_outranks_its_annotations(tmp_path, rows):
    path = recording(tmp_path / "a[1].edf", [(0, "N3"), (60, "N1")])
    clinic.write_table(tmp_path / "a[1]_hypnogram.tsv", *rows)
    stages = sleep.scored_hypnogram(path, open_source(path)).stages
    assert stages == [(0, 30, "W"), (30, 90, "N2"), (90, 120, "REM")]


def test_numbered_stages_are_refused_since_programs_number_them_differently(tmp_path):
    table = clinic.write_table(tmp_path / "h.tsv", ["stage"], [0], [4])
    with pytest.raises(InputError, match="the stage '0'"):
        sleep.read_hypnogram(table, open_source(recording(tmp_path / "a.edf")))


def test_a_scan_gives_rates_by_stage_and_keeps_its_recordings_place_out_of_its_folder(tmp_path):
    marks = [(0, "Wake"), (10, "N2"), (16, "BAD", 4)]
    path = clinic.write_edf(tmp_path / "Mrs Smith/a.edf", spiking.scalp(), marks=marks)
    out = tmp_path / "out"
    assert detect_files(spiking.detector(), [path], out, None, {}) == 0
    about = read_json(out / "a_summary.json")
    rates = {focus["side"]: focus["per_hour_by_stage"] for focus in about["foci"]}
    # The right focus has one spike in 10 s of waking, and two in the 16 s of N2 that are not BAD.
    assert rates["right"] == {"W": 360, "N1": None, "N2": 450, "N3": None, "REM": None}
    assert rates["left"]["N2"] == 225
    assert not any(b"Smith" in file.read_bytes() for file in out.iterdir())
    digest = read_json(out / "a_events.json")["s2ijax"]["made_from"]["recording"]
    assert places.recall(digest) == path


def test_yasa_is_given_microvolts_from_the_far_ear_and_is_called_model_labelled(
    tmp_path, monkeypatch
):
    yasa, given = pytest.importorskip("yasa"), []
    fit = yasa.SleepStaging.fit
    monkeypatch.setattr(yasa.SleepStaging, "fit", lambda self: given.append(self.data) or fit(self))
    path = clinic.drop_records(recording(tmp_path / "a.edf", seconds=360), range(60, 120))
    found = sleep.staged_hypnogram(path, Data())
    assert found.origin == "YASA on C4-A1, model-labelled"
    assert given[0][0, :6000].std() == pytest.approx(9 * 2**0.5, rel=0.05)
    scored = [t for start, stop, _ in found.stages for t in range(int(start), int(stop), 30)]
    assert scored == [0, 30, *range(120, 360, 30)]
