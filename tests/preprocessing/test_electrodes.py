import json
import subprocess
import sys

import mne
import numpy as np
import pytest
from clinic import raw, write_edf, write_table
from scipy.spatial.transform import Rotation

from s2ijax.config.data import SCALP_CHANNELS, Data
from s2ijax.preprocessing.electrodes import open_ecg, open_electrodes
from s2ijax.preprocessing.montage import open_recording, open_scalp

USUAL = list(SCALP_CHANNELS[:19])
DATA = Data(channels=tuple(USUAL))
MODERN = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
STANDARD = mne.channels.make_standard_montage("fsaverage_1005").get_positions()
TIMES = np.arange(4000) / 200


def mni(names):
    return 1000 * np.array([STANDARD["ch_pos"][MODERN.get(name, name)] for name in names])


def waves(count):
    """A sine in the band for each channel, which the filters leave as it is."""
    return 30 * np.sin(2 * np.pi * np.linspace(5, 30, count)[:, None] * TIMES)


def assert_holds(electrodes, values):
    got, values = electrodes.stream.read(600, 3400), values[:, 600:3400]
    np.testing.assert_allclose(got, values - values.mean(axis=0), atol=0.5)


def test_good_electrodes_on_the_main_reference_are_added(tmp_path, caplog):
    added = ["A1", "A2", "T1", "T2", "F9", "FT11"]
    others = ["P9", "P10", "TP9-A1", "Oz", "Oz", "ECG", "LH1", "LH2", "LH3"]
    values = waves(34)
    values[25], values[26] = 0, 40 * values[26]
    path = write_edf(tmp_path / "a.edf", -values / 1000, USUAL + added + others, unit="mV")
    found = open_electrodes(path, Data(channels=DATA.channels, polarity="inverted"))
    assert found.stream.ch_names == (*USUAL, *added) and not caplog.text
    assert_holds(found, values[:25])
    np.testing.assert_allclose(found.positions[:19], mni(USUAL))
    assert np.sign(found.positions[19:, 0]).tolist() == [-1, 1, -1, 1, -1, -1]
    assert (found.positions[19:, 2] < -25).all()
    assert "25 electrodes" in found.note and "P9 (flat); P10 (too noisy)" in found.note


def test_the_usual_electrodes_alone_need_no_mne(tmp_path):
    path = write_edf(tmp_path / "a.edf", waves(21), [*USUAL, "Photic", "A2-A1"])
    code = (
        "import sys; from s2ijax.config.data import Data;"
        "from s2ijax.preprocessing.electrodes import open_ecg, open_electrodes;"
        "assert not (open_electrodes(sys.argv[1], Data()) or open_ecg(sys.argv[1], Data()));"
        "assert 'mne' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)


def test_each_side_against_its_own_ear_adds_nothing():
    names = [f"{name}-{'A1' if name[-1] in '13579z' else 'A2'}" for name in [*USUAL, "F9"]]
    assert open_electrodes(raw(waves(21), [*names, "A1-A2"]), DATA) is None


def test_an_added_electrodes_faults_cost_no_time():
    names = [*USUAL, "F9", "F10"]
    values = mni(names) / 100 @ waves(3)
    spoilt = values.copy()
    spoilt[19, 1000:1010], spoilt[20, 2000:2400], spoilt[0, 3700:3800] = np.nan, 5000, np.nan
    recording = raw(spoilt, names)
    stream = open_electrodes(recording, DATA).stream
    assert stream.spans == open_scalp(recording, DATA).spans == ((0, 3700), (3800, 4000))
    error = stream.read(600, 3000) - (values - values.mean(axis=0))[:, 600:3000]
    assert np.abs(error).max() < values.std()


def test_the_reference_electrode_is_one_of_them():
    found = open_electrodes(raw(waves(20), [f"{name}-FCz" for name in [*USUAL, "Oz"]]), DATA)
    assert found.stream.ch_names[-2:] == ("Oz", "FCz")
    assert_holds(found, np.vstack([waves(20), 0 * TIMES]))


@pytest.mark.parametrize(
    ("names", "twins"),
    [
        ([*(f"E{n}" for n in range(1, 129)), "VREF"], {"E75": "Oz", "E57": "TP9", "Cz": "Cz"}),
        ([*(f"E{n}" for n in range(1, 257)), "VREF"], {"E126": "Oz", "E26": "Fpz", "E179": "TP8"}),
        ([*(f"{b}{n}" for b in "AB" for n in range(1, 33)), "Status"], {"A1": "Fp1", "A24": "P9"}),
        ([*(f"{b}{n}" for b in "ABCD" for n in range(1, 33)), "Status"], {"A1": "Cz", "D23": "T7"}),
    ],
)
def test_caps(names, twins):
    values = waves(len(names))
    values[-1] = 0
    found = open_electrodes(raw(values, names), DATA)
    assert_holds(found, values[: len(names) - (names[-1] == "Status")])
    rows = [found.stream.ch_names.index(sensor) for sensor in twins]
    assert np.linalg.norm(found.positions[rows] - mni(twins.values()), axis=1).max() < 25


@pytest.mark.parametrize("where", ["raw", "bids", "landmarks"])
def test_positions_in_any_frame(tmp_path, where):
    added = ["FT9", "TP10", "Oz", "AF3"]
    names = [*USUAL, "S1", "S2", "S3", "S4", "EOG", "unplaced"]
    turn = Rotation.from_euler("zx", [90, 20], degrees=True)
    marks = [1000 * STANDARD[name] for name in ("nasion", "lpa", "rpa")]
    *places, nasion, lpa, rpa = turn.apply([*mni([*USUAL, *added, "F9"]), *marks]) * 0.09 + 1
    placed = dict([*zip(names, places, strict=False)][19 * (where == "landmarks") :])
    if where == "raw":
        metres = {name: place / 100 for name, place in placed.items()}
        montage = mne.channels.make_dig_montage(metres, nasion / 100, lpa / 100, rpa / 100)
        recording = raw(waves(25), names).set_montage(montage, on_missing="ignore")
    else:
        recording = write_edf(tmp_path / "sub-1_task-a_eeg.edf", waves(25), names)
        rows = [(name, *place) for name, place in placed.items()]
        table = tmp_path / "sub-1_space-Other_electrodes.tsv"
        write_table(table, ("name", *"xyz"), *rows, ("unplaced", *["n/a"] * 3))
        stated = {"NAS": [*nasion], "LPA": [*lpa], "RPA": [*rpa]}
        system = json.dumps({"AnatomicalLandmarkCoordinates": stated})
        (tmp_path / "sub-1_space-Other_coordsystem.json").write_text(system)
    found = open_electrodes(recording, DATA)
    assert found.stream.ch_names == tuple(names[:23]) and "recording's own" in found.note
    np.testing.assert_allclose(found.positions, mni(USUAL + added), atol=0.5)


def test_positions_that_are_not_on_the_scalp_are_not_used():
    names = [*USUAL, "Oz", "LH1", "LH2", "LH3"]
    places = np.vstack([mni(names[:20]), [[-x, -20, -15] for x in (62, 67, 72)]]) / 1000
    for order in (np.arange(23), np.random.default_rng(0).permutation(23)):
        placed = dict(zip(names, places[order], strict=True))
        montage = mne.channels.make_dig_montage(placed, coord_frame="head")
        found = open_electrodes(raw(waves(23), names).set_montage(montage), DATA)
        np.testing.assert_allclose(found.positions, mni(names[:20]), atol=0.5)


@pytest.mark.parametrize(("name", "kind"), [("POL EKG1-Ref", "eeg"), ("heart", "ecg")])
def test_the_ecg_is_found_by_label_or_type(name, kind):
    values = waves(21)
    values[19], values[20, :5] = 0, np.nan
    recording = raw(values, [*USUAL, "ECG", name], kinds=[*["eeg"] * 20, kind])
    stream = open_ecg(open_recording(recording, DATA), DATA)
    np.testing.assert_allclose(stream.read(600, 3400), values[20:, 600:3400], atol=0.5)
    assert open_ecg(recording, Data(rename=(f"{name}=",))) is None
