"""Persyst, BrainVision and other formats, as archives hold them."""

import datetime
import importlib
import sys

import mne
import numpy as np
import pytest
from clinic import MARKS, START, assert_true_trials, load_pair, signals, write_edf, write_table
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.datasets.from_python import make_subject
from s2ijax.errors import InputError
from s2ijax.io import mne_files
from s2ijax.io.open_file import open_source
from s2ijax.preprocessing.montage import open_scalp

NAMES = SCALP_CHANNELS + CONTACTS
VALUES = np.vstack(signals())
PAUSED = np.hstack([VALUES[:, :2000], VALUES[:, 2800:]])
"""Not recorded from 10 s to 14 s."""


def persyst(folder, values=VALUES, more=""):
    np.rint(values.T * 100).astype("<i4").tofile(folder / "a.dat")
    lines = ["[FileInfo]", "File=a.dat", "SamplingRate=200", "HeaderLength=0", "Calibration=0.01"]
    lines += [
        "WaveformCount=32",
        "DataType=7",
        "[Patient]",
        "Sex=f",
        "Hand=r",
        "BirthDate=05/02/61",
    ]
    lines += ["TestDate=03/04/2021", "TestTime=10:00:00", "[ChannelMap]"]
    lines += [*(f"{name}-Ref={i}" for i, name in enumerate(NAMES, 1)), "[Comments]"]
    (folder / "a.lay").write_text("\n".join([*lines, *(f"{t},0,0,9,{x}" for t, x in MARKS), more]))
    return folder / "a.lay"


def brainvision(folder, values=VALUES, more="", references=("",) * 32):
    values.T.astype("<f4").tofile(folder / "a.eeg")
    common = "[Common Infos]\nDataFile=a.eeg\n"
    marks = "".join(
        f"Mk{i}=Comment,{x},{t * 200 + 1:.0f},1,0\n" for i, (t, x) in enumerate(MARKS, 2)
    )
    (folder / "a.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        f"Mk1=New Segment,,1,1,0,20210304100000000000\n{marks}{more}"
    )
    channels = "".join(f"Ch{i + 1}={NAMES[i]},{references[i]},1,uV\n" for i in range(32))
    (folder / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=a.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=32\nSamplingInterval=5000\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{channels}"
    )
    return folder / "a.vhdr"


def edited(path, old, new, encoding="latin-1"):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new), encoding)
    return path


def test_persyst_equals_mnes_reading(tmp_path):
    ours, theirs = (
        open_source(persyst(tmp_path)),
        mne.io.read_raw(tmp_path / "a.lay", verbose="error"),
    )
    np.testing.assert_array_equal(ours.fetch([9, 2], 7, 999), theirs.get_data([9, 2], 7, 999))
    assert [channel.name for channel in ours.channels] == theirs.ch_names
    assert ours.meas_date == theirs.info["meas_date"]
    assert ours.marks.onset.tolist() == theirs.annotations.onset.tolist()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("File=a.dat", "File=D:\\Archive\\2021\\A.DAT"),
        ("File=a.dat", "File=/mnt/ward/before renaming.dat"),
        ("BirthDate=05/02/61\n", ""),
        ("Sex=f\nHand=r", "First=Zoë"),
        *(("03/04/2021", date) for date in ("3/4/21", "04-03-21", "2021.03.04", "04-Mar-2021")),
        ("10:00:00", "10:00:00.000 AM"),
        ("Calibration=0.01", "Calibration = 0,01"),
        ("Fp1-Ref=1\nFp2-Ref=2", "Fp2-Ref=2\nFp1-Ref=1"),
    ],
)
def test_persyst_spellings(tmp_path, old, new):
    source = open_source(edited(persyst(tmp_path), old, new))
    assert (source.meas_date, source.channels[0].name) == (START, "FP1")
    np.testing.assert_allclose(1e6 * source.fetch([0], 0, 99), VALUES[:1, :99], atol=0.01)


def test_persyst_skips_its_data_files_header(tmp_path):
    path = edited(persyst(tmp_path), "HeaderLength=0", "HeaderLength=12")
    (tmp_path / "a.dat").write_bytes(b"x" * 12 + (tmp_path / "a.dat").read_bytes())
    assert_true_trials(load_pair(path).subjects[0])


@pytest.mark.parametrize("write", [persyst, brainvision])
def test_a_renamed_copy_reads_its_own_files(tmp_path, write):
    suffix = write(tmp_path).suffix
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("new"))
    assert_true_trials(load_pair(tmp_path / f"new{suffix}").subjects[0])
    write(tmp_path, -VALUES)  # another recording, under the name that the header still gives
    assert_true_trials(load_pair(tmp_path / f"new{suffix}").subjects[0])


def test_brainvision_in_latin_1_with_foreign_paths(tmp_path):
    path = edited(brainvision(tmp_path), "File=a.", "File=C:\\Vision\\Müller\\a.")
    edited(tmp_path / "a.vmrk", "non-IED", "geöffnet\\1 ruhig")
    assert open_source(path).marks.text[:2] == ("IED", "geöffnet, ruhig")


def test_references_and_bad_channels_in_brainvision(tmp_path):
    values = np.vstack([VALUES[:19] - VALUES[1:20], VALUES[19:]])
    more = "Mk9=Bad Interval,,1,6000,22\n"
    path = brainvision(tmp_path, values, more, [*NAMES[1:20], *[""] * 13])
    for recording in (path, mne.io.read_raw(path, verbose="error").crop(0, 29)):
        if recording is not path:  # MNE drops the channel of a marker
            recording.annotations.delete(0)
        subject = make_subject("s", recording)
        assert_true_trials(subject)
        assert subject.contact_mask[1] == (recording is not path)


WITH_A_PAUSE = {
    persyst: "[SampleTimes]\n0=36000\n1000=36005.01\n2000=36014\n9000=40000",
    brainvision: "Mk9=New Segment,,2001,1,0,20210304100014000000\n",
}


@pytest.mark.parametrize("write", WITH_A_PAUSE)
def test_clock_times_count_a_pause_and_seconds_do_not(tmp_path, write):
    path = write(tmp_path, PAUSED, WITH_A_PAUSE[write])
    by_clock = [(f"10:00:{t:06.3f}", text) for t, text in MARKS]
    by_seconds = [(t - 4 * (t > 14), text) for t, text in MARKS if not 10 < t < 14]
    for rows in by_clock, by_seconds:
        events = write_table(tmp_path / "e.csv", ("time", "label"), *rows)
        (subject,) = load_pair(path, events=events).subjects
        assert subject.scalp.onset.tolist() == [5, 8.5, 13, 19.5]
        assert_true_trials(subject.take(np.array([0, 2, 3]), "clear"), [5, 17, 23.5])


@pytest.mark.parametrize("paused_side", ["scalp", "ieeg"])
def test_a_file_that_pauses_stays_in_step_with_one_that_does_not(tmp_path, paused_side):
    paused = edited(persyst(tmp_path, PAUSED, WITH_A_PAUSE[persyst]), "IED", "x")
    start, marks = START + datetime.timedelta(seconds=1), [(t - 1, text) for t, text in MARKS]
    whole = write_edf(tmp_path / "b.edf", VALUES[:, 200:], NAMES, marks=marks, start=start)
    (subject,) = load_pair(
        *((paused, whole) if paused_side == "scalp" else (whole, paused))
    ).subjects
    assert len(subject) == 4
    assert_true_trials(subject.take(np.array([0, 2, 3]), "clear"), [5, 17, 23.5])


def test_persysts_clock_passes_midnight(tmp_path):
    path = persyst(tmp_path, more="[SampleTimes]\n0=86390.25\n1000=86395.25\n3000=5.25\n4000=70.25")
    source = open_source(edited(path, "10:00:00", "23:59:50"))
    assert source.pauses == ((20, 60),) and source.meas_date.microsecond == 250_000


@pytest.mark.parametrize("write", [persyst, brainvision])
def test_a_damaged_header_gives_a_result_or_plain_words(tmp_path, write):
    path = write(tmp_path, VALUES[:, :400])
    lines = path.read_text().splitlines()

    @given(st.integers(0, 14), st.sampled_from(["", "=", "=x", "=-1", "=0", "=1e999", "=9" * 9]))
    def check(number, ending):
        damaged = lines[number].partition("=")[0] + ending if ending else ""
        path.write_text("\n".join([*lines[:number], damaged, *lines[number + 1 :]]))
        try:
            open_scalp(path, Data())
        except InputError as error:
            assert not any(word in str(error) for word in ("Error", "float", "index", "None"))

    check()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.EEG", b"EEG-1200A V01.00" * 500, "EEG-1200A.*Export it as EDF"),
        ("a.eeg", b"\1\2" * 500, r"no \.vhdr file"),
        ("a.trc", b"* MICROMED", "cannot be read. Export the recording as EDF"),
        ("a.set", b"MATLAB" * 99, "contents are not what its extension"),
    ],
)
def test_what_cannot_be_read_says_what_to_do(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_source(tmp_path / name)


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF" * 9)
    with pytest.raises(InputError, match="pip install antio"):
        open_source(tmp_path / "a.cnt")
    with pytest.raises(InputError, match="pip install antio"), mne_files.reading("a"):
        importlib.import_module("antio")
