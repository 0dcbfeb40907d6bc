import datetime

import edfio
import mne
import numpy as np
import pyedflib
import pytest

from s2ijax.io.edf_writer import GAP, EdfWriter, Header, estimate_labels

START = datetime.datetime(2021, 3, 4, 10, 0, 5, 250_000, tzinfo=datetime.UTC)


def write(path, values, stretches, gaps=(), sfreq=200.0, start=START, marks=()):
    labels = [f"est-{row}" for row in range(len(values))]
    header = Header(labels, sfreq, values.shape[1], 512, "a test", start, gaps, (0.5, 30))
    with path.open("w+b") as file:
        writer = EdfWriter(file, header)
        for low, high in stretches:
            writer.write(low, values[:, low:high])
        writer.finish(marks)
        writer.stored = writer.read(5, values.shape[1] - 3)
    return writer


@pytest.mark.parametrize("sfreq", [200.0, 62.5])
def test_mne_reads_the_values_at_their_times(tmp_path, sfreq):
    values = np.random.default_rng(0).normal(0, 50, (2, 1030))
    writer = write(
        tmp_path / "a.edf", values, [(0, 7), (7, 333), (700, 1030)], ((333, 700),), sfreq
    )
    raw = mne.io.read_raw_edf(tmp_path / "a.edf", verbose="error")
    values[:, 333:700] = 0
    assert raw.info["sfreq"] == sfreq
    np.testing.assert_allclose(raw.get_data()[:, :1030] * 1e6, values, atol=0.008)
    np.testing.assert_allclose(writer.stored, raw.get_data()[:, 5:1027] * 1e6, atol=1e-4)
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


@pytest.mark.parametrize(
    ("start", "short", "full"),
    [
        (None, b"01.01.85", b"X"),
        (START.replace(1985, 1, 1), b"01.01.85", b"X"),
        (START, b"04.03.21", b"04-MAR-2021"),
        (START.replace(year=1920), b"01.01.85", b"X"),
        (START.replace(year=2150), b"01.01.85", b"X"),
    ],
)
def test_dates_are_written_so_that_strict_readers_accept_them(tmp_path, start, short, full):
    write(tmp_path / "a.edf", np.ones((2, 400)), [(0, 400)], start=start)
    head = (tmp_path / "a.edf").read_bytes()
    assert (head[168:176], head[88:168].split()[1]) == (short, full)
    date = START.date() if full != b"X" else datetime.date(1985, 1, 1)
    time = start.time() if start else datetime.time()
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as strict:
        read = strict.getStartdatetime()
    assert (read.date(), read.time().replace(microsecond=0)) == (date, time.replace(microsecond=0))
    assert edfio.read_edf(tmp_path / "a.edf").starttime == time


@pytest.mark.parametrize(("sfreq", "channels"), [(173.61, 12), (499.907, 12), (2048.0, 64)])
def test_records_keep_to_the_size_limit_and_the_rate(tmp_path, sfreq, channels):
    write(tmp_path / "a.edf", np.ones((channels, 9000)), [(0, 9000)], sfreq=sfreq)
    content = (tmp_path / "a.edf").read_bytes()
    assert (len(content) - int(content[184:192])) / int(content[236:244]) <= 61440
    info = mne.io.read_raw_edf(tmp_path / "a.edf", verbose="error").info
    assert info["sfreq"] == pytest.approx(sfreq, rel=1e-8)
    assert (info["highpass"], info["lowpass"]) == (0.5, 30)
    assert edfio.read_edf(tmp_path / "a.edf").is_continuous


@pytest.mark.parametrize("sfreq", [200.0, 173.61])
def test_each_annotation_is_found_by_reading_its_own_seconds(tmp_path, sfreq):
    values = np.random.default_rng(0).normal(0, 50, (2, 6000))
    marks = [(3.0, 0.5, "BAD_early"), *((21.25, 4.0, f"set_aside_T{n}") for n in range(3, 7))]
    write(tmp_path / "a.edf", values, [(0, 6000)], ((5000, 5400),), sfreq, marks=marks)
    marks.append((round(5000 / sfreq, 6), round(400 / sfreq, 6), GAP))
    edf = edfio.read_edf(tmp_path / "a.edf")
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as strict:
        every = [
            (round(a, 6), b, text) for a, b, text in zip(*strict.readAnnotations(), strict=True)
        ]
    for mark in marks:
        assert mark in edf.get_annotations(mark[0] - 0.01, mark[0] + 0.01) and mark in every
    np.testing.assert_allclose([signal.data[:6000] for signal in edf.signals], values, atol=0.008)


def test_marks_go_to_later_records_while_there_is_room(tmp_path):
    marks = [(0.5, 1.0, f"mark {number:02}") for number in range(40)]
    lost = write(tmp_path / "a.edf", np.ones((2, 400)), [(0, 400)], marks=marks).unmarked
    assert 0 < lost < 25 and list(edfio.read_edf(tmp_path / "a.edf").annotations) == marks[:-lost]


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
