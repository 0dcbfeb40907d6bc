"""Persyst, BrainVision and other formats, as archives hold them."""

import bz2
import datetime
import gzip
import importlib
import struct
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


def micromed(folder, values=VALUES, stretches=()):
    """`stretches` gives each one's first sample in the original, and then in this file."""
    electrodes = b"".join(
        struct.pack("<2x6s6s5ih8xH82x", name.encode(), b"G2", 0, 65535, 32768, -800, 800, 0, 1)
        for name in NAMES[::-1]
    )
    notes = [struct.pack("<I40s", round(200 * t), f"{text}\0old".encode()) for t, text in MARKS]
    zones = dict.fromkeys(["ORDER", "LABCOD", "NOTE", "FLAGS", "TRONCA", "IMPED_B"], b"")
    zones |= dict.fromkeys(["IMPED_E", "MONTAGE", "COMPRESS", "AVERAGE", "HISTORY", "DVIDEO"], b"")
    zones |= dict.fromkeys(["EVENT A", "EVENT B", "TRIGGER"], b"")
    zones["ORDER"], zones["LABCOD"] = np.arange(32, dtype="<u2")[::-1].tobytes(), electrodes
    zones["NOTE"], zones["TRONCA"] = b"".join(notes), np.array(stretches, "<u4").tobytes()
    table, body = b"", b""
    for name, content in zones.items():
        table += struct.pack("<8sII", name.ljust(8).encode(), 640 + len(body), len(content) + 132)
        body += content + bytes(132)
    head = b"* MICROMED  Brain-Quick file *".ljust(64) + b"Doe".ljust(22) + b"Jane".ljust(42)
    head += struct.pack("<6B4xI5H23xB", 4, 3, 121, 10, 0, 0, 640 + len(body), 32, 64, 200, 2, 0, 4)
    samples = np.rint(values.T * 65536 / 1600 + 32768).astype("<u2").tobytes()
    (folder / "a.TRC").write_bytes((head + table).ljust(640, b"\0") + body + samples)
    return folder / "a.TRC"


def nihon_kohden(folder, blocks):
    """`blocks` has the µV of each, by the hhmmss at which it began."""
    head = bytearray(0x17FE)
    head[:16] = head[0x81:0x91] = b"EEG-1100C V01.00"
    head[0x91:0x96], head[0x411] = struct.pack("<BI", 1, 0x400), len(blocks)
    for index, (time, values) in enumerate(blocks.items()):
        struct.pack_into("<I", head, 0x412 + 20 * index, len(head))
        date, tenths = bytes.fromhex(f"210304{time}"), values.shape[1] // 20
        head += struct.pack("<B19x6sHI6xB", 1, date, 200, tenths, 32)
        head += b"".join(struct.pack("B9x", code) for code in range(32))
        stored = np.vstack([values, values[:1]]).T * 65536 / 6400 + 32768
        head += np.rint(stored).astype("<u2").tobytes()
    (folder / "a.EEG").write_bytes(head)
    names = "".join(f"{code:04}={name}\n" for code, name in enumerate(NAMES))
    (folder / "a.21E").write_text(f"[ELECTRODE]\n{names}")
    return folder / "a.EEG"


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
        ("a.trc", b"* MICROMED" * 99, "Micromed TRC file with a header of type 4"),
        ("a.xyz", b"1", "cannot be read. Export the recording as EDF"),
        ("a.e", b"1", "Nicolet format.*Export the recording as EDF"),
        ("a.edf.gz", gzip.compress(b"0", mtime=0), "compressed. Unpack"),
        ("a.edf", bz2.compress(b"0"), "compressed. Unpack"),
        ("a.zip", b"PK\3\4", "compressed. Unpack"),
        ("a.edf", b"/annex/objects/MD5E-s1--0.edf\n", "datalad get"),
        ("a.bdf", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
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


def test_micromed_gives_the_true_trials_its_start_and_its_patient(tmp_path):
    (subject,) = load_pair(micromed(tmp_path)).subjects
    assert_true_trials(subject)
    source = open_source(tmp_path / "a.TRC")
    assert (source.meas_date, source.patient.split()) == (START, ["Doe", "Jane"])
    assert list(zip(source.marks.onset, source.marks.text, strict=True)) == MARKS


@pytest.mark.parametrize("maker", ["Micromed", "Nihon Kohden"])
def test_a_file_of_several_blocks_says_how_long_it_paused(tmp_path, maker):
    if maker == "Micromed":
        path = micromed(tmp_path, PAUSED, [(200, 0), (3000, 2000)])
    else:
        path = nihon_kohden(tmp_path, {"100001": PAUSED[:, :2000], "100015": PAUSED[:, 2000:]})
    source = open_source(path)
    assert source.pauses == ((10, 4),)
    assert source.meas_date == START + datetime.timedelta(seconds=1)
    assert open_scalp(path, Data()).spans == ((0, 2000), (2000, 5200))
    marks = write_table(tmp_path / "e.csv", ["time"], ["10:00:06"], ["10:00:18"], ["10:00:24.5"])
    (subject,) = load_pair(path, "", marks).subjects
    assert_true_trials(subject.take(np.flatnonzero(subject.labels), "marked"), [5, 17, 23.5])


@pytest.mark.parametrize("name", ["a.vhdr", "a.eeg", "a.vmrk", "e.csv"])
def test_a_link_without_content_says_how_to_fetch_it(tmp_path, name):
    path, events = brainvision(tmp_path), write_table(tmp_path / "e.csv", ["time"], [5])
    (tmp_path / name).unlink()
    (tmp_path / name).symlink_to("../.git/annex/objects/MD5E-s1--0")
    with pytest.raises(InputError, match=f"{name} is a link.*datalad get"):
        load_pair(path, "", events)
