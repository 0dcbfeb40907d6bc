import datetime

import edfio
import mne
import numpy as np
import pytest

from s2ijax.data.io.edf_writer import GAP, EdfWriter, Header, estimate_labels

START = datetime.datetime(2021, 3, 4, 10, 0, 5, 250_000, tzinfo=datetime.UTC)


def write(path, values, stretches, gaps=(), sfreq=200.0, start=START):
    header = Header(["est-R1", "est-L1"], sfreq, values.shape[1], 512, "a test", start, gaps)
    with path.open("wb") as file:
        writer = EdfWriter(file, header)
        for low, high in stretches:
            writer.write(low, values[:, low:high])
        writer.finish()
    return writer


@pytest.mark.parametrize("sfreq", [200.0, 62.5])
def test_mne_reads_the_values_at_their_times(tmp_path, sfreq):
    values = np.random.default_rng(0).normal(0, 50, (2, 1030))
    write(tmp_path / "a.edf", values, [(0, 7), (7, 333), (700, 1030)], ((333, 700),), sfreq)
    raw = mne.io.read_raw_edf(tmp_path / "a.edf", verbose="error")
    values[:, 333:700] = 0
    assert raw.info["sfreq"] == sfreq
    np.testing.assert_allclose(raw.get_data()[:, :1030] * 1e6, values, atol=0.008)
    assert list(raw.annotations.description) == [GAP, GAP]
    np.testing.assert_allclose(raw.annotations.onset * sfreq, [333, 1030], atol=0.01)
    np.testing.assert_allclose(raw.annotations.duration * sfreq, [367, raw.n_times - 1030])


def test_the_header_has_the_start_and_no_patient(tmp_path):
    write(tmp_path / "a.edf", np.ones((2, 400)), [(0, 400)])
    edf = edfio.read_edf(tmp_path / "a.edf")
    assert (edf.startdate, edf.starttime) == (START.date(), START.time())
    assert edf.local_patient_identification == "X X X X"
    assert edf.is_continuous and not edf.annotations
    assert edf.signals[0].transducer_type == "Estimate from scalp EEG: a test"


@pytest.mark.parametrize("start", [None, START.replace(year=1920)])
def test_a_date_that_edf_cannot_hold_is_left_out(tmp_path, start):
    write(tmp_path / "a.edf", np.ones((2, 400)), [(0, 400)], start=start)
    assert edfio.read_edf(tmp_path / "a.edf").local_recording_identification[:12] == "Startdate X "


def test_more_gaps_than_records_are_all_annotated(tmp_path):
    gaps = tuple((start, start + 5) for start in range(10, 400, 20))
    write(tmp_path / "a.edf", np.ones((2, 400)), [], gaps)
    assert len(edfio.read_edf(tmp_path / "a.edf").annotations) == len(gaps)


def test_values_beyond_the_limit_are_clipped_and_counted(tmp_path):
    values = np.zeros((2, 200))
    values[0, :3] = 600, -1e9, 511
    assert write(tmp_path / "a.edf", values, [(0, 200)]).clipped == 2
    stored = edfio.read_edf(tmp_path / "a.edf").signals[0].data
    np.testing.assert_allclose(stored[:3], [512, -512, 511], atol=0.01)


def test_labels_stay_short_and_distinct():
    assert estimate_labels(["R1", "L1"]) == ["est-R1", "est-L1"]
    labels = estimate_labels(["left-hippocampus-1", "left-hippocampus-2", "é1"])
    assert len(set(labels)) == 3 and all(len(label.encode("ascii")) <= 16 for label in labels)
