import contextlib
import datetime

import mne
import numpy as np
import pytest
from clinic import START, drop_records, patch, signals, write_edf
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.data import Data
from s2ijax.errors import InputError
from s2ijax.io.open_file import open_source
from s2ijax.preprocessing.montage import open_scalp


@pytest.fixture
def edf(tmp_path):
    return write_edf(tmp_path / "a.edf", signals(seconds=10)[0], marks=[(7.25, "spike X", 0.5)])


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_samples_and_annotations_equal_mnes(tmp_path, name):
    path = write_edf(tmp_path / name, signals()[0], marks=[(1.5, "a", 2), (20.125, "b")])
    source, raw = open_source(path), mne.io.read_raw(path, verbose="error")
    values = source.fetch([7, 2], 130, 999)
    np.testing.assert_allclose(values, raw.get_data([7, 2], 130, 999) * 1e6, atol=1e-9)
    assert source.marks.text == tuple(raw.annotations.description)
    np.testing.assert_array_equal(source.marks.onset, raw.annotations.onset)
    np.testing.assert_array_equal(source.marks.duration, raw.annotations.duration)
    assert source.meas_date == raw.info["meas_date"]


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_text_in_either_encoding(edf, encoding):
    patch(edf, b"spike X", "spiké".encode(encoding).ljust(7))
    patch(edf, b"Doe_Jane", "Müller".encode(encoding).ljust(8))
    assert open_source(edf).marks.text == ("spiké",)


def test_times_count_from_a_start_within_the_second(tmp_path):
    start = START + datetime.timedelta(seconds=0.375)
    source = open_source(write_edf(tmp_path / "a.edf", signals()[0], marks=[(2, "x")], start=start))
    assert source.meas_date == start
    assert source.marks.onset.tolist() == [2]


def test_gapless_edf_d_is_one_piece(edf):
    assert open_scalp(drop_records(edf, []), Data()).spans == ((0, 2000),)


def test_gaps_keep_times_true_and_mne_raws_of_them_are_refused(edf):
    stream = open_scalp(drop_records(edf, [3, 4]), Data())
    assert stream.spans == ((0, 600), (1000, 2000))
    assert stream.source.marks.onset.tolist() == [7.25]
    true = signals()[0][:, 1340:1660]
    np.testing.assert_allclose(stream.read(1340, 1660), true - true.mean(axis=0), atol=0.2)
    with pytest.raises(InputError, match="MNE closed"):
        open_scalp(mne.io.read_raw(edf, verbose="error"), Data())


def test_a_last_record_cut_short_is_dropped_and_reported(edf):
    edf.write_bytes(edf.read_bytes()[:-999])
    source = open_source(edf)
    assert source.duration == 9
    assert "9 whole records of the 10" in source.notes[0]


def test_an_unknown_record_count_is_taken_from_the_size(edf):
    assert open_source(patch(edf, 236, b"-1      ")).duration == 10


@pytest.mark.parametrize(
    ("place", "text", "message"),
    [
        (236, b"99999999", "1157 days.*limits are"),
        (252, b"9999", "9999 channels.*limits are"),
        (244, b"0.000001", r"2e\+08 Hz.*limits are"),
        (256 + 21 * 216, b"99999999", "Hz.*limits are"),
        (244, b"0       ", "no duration"),
        (184, b"512     ", "length"),
    ],
)
def test_absurd_headers_are_refused(edf, place, text, message):
    with pytest.raises(InputError, match=message):
        open_source(patch(edf, place, text))


def test_a_damaged_header_gives_an_input_error_without_the_patient(edf):
    sound = edf.read_bytes()

    @given(st.integers(0, 22 * 256), st.text("0123456789-.e x\0", min_size=1, max_size=8))
    def check(place, text):
        edf.write_bytes(sound)
        with contextlib.suppress(InputError):
            stream = open_scalp(patch(edf, place, text.encode()), Data())
            assert np.isfinite(stream.read(*stream.spans[0])).all()

    check()
    edf.write_bytes(b" " * 230 + sound)
    with pytest.raises(InputError) as error:
        open_source(edf)
    assert "Doe" not in str(error.value) and "1961" not in str(error.value)
