import mne
import numpy as np
import pytest
from clinic import MARKS, START, assert_true_trials, load_pair, raw, signals, write_edf

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.datasets.inspect import inspect
from s2ijax.errors import InputError
from s2ijax.preprocessing.montage import open_scalp, open_signal

NAMES = SCALP_CHANNELS + CONTACTS


def write_persyst(path, values):
    np.rint(values.T * 100).astype("<i4").tofile(path.with_suffix(".dat"))
    lines = ["[FileInfo]", f"File={path.stem}.dat", "FileType=Interleaved", "SamplingRate=200"]
    lines += ["HeaderLength=0", "Calibration=0.01", f"WaveformCount={len(NAMES)}", "DataType=7"]
    lines += ["[ChannelMap]", *(f"{name}-Ref={i}" for i, name in enumerate(NAMES, 1))]
    lines += ["[Patient]", "First=J", "Middle=", "Last=D", "Sex=f", "Hand=r", "BirthDate=05/02/61"]
    lines += ["TestDate=03/04/2021", "TestTime=10:00:00", "[Comments]"]
    path.write_text("\n".join(lines + [f"{t},0,0,65536,{text}" for t, text in MARKS]))


def write_nicolet(path, values):
    np.rint(values.T * 20).astype("<i2").tofile(path)
    head = {"elec_names": f"[{','.join(NAMES)}]", "conversion_factor": 0.05, "sample_freq": 200}
    head |= {"start_ts": f"{START:%Y-%m-%d %H:%M:%S}.000", "num_samples": values.shape[1]}
    head |= {"num_channels": len(NAMES)}
    path.with_suffix(".head").write_text("".join(f"{k}={v}\n" for k, v in head.items()))


def write(path):
    values = np.vstack(signals())
    if path.suffix in (".edf", ".bdf"):
        write_edf(path, values, NAMES, marks=MARKS)
    elif path.suffix in (".lay", ".data"):
        (write_persyst if path.suffix == ".lay" else write_nicolet)(path, values)
    elif path.suffix == ".fif":
        raw(values, NAMES, marks=MARKS).save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw(values, NAMES, marks=MARKS), verbose="error")
    return path


@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".vhdr", ".set", ".fif", ".lay", ".data"])
def test_every_format_gives_the_true_trials(tmp_path, suffix, upper):
    path, events = write(tmp_path / f"a{suffix}"), ""
    if upper:
        for file in list(tmp_path.iterdir()):
            file.rename(file.with_suffix(file.suffix.upper()))
        path = path.with_suffix(suffix.upper())
    if suffix == ".data":  # Nicolet exports hold no annotations
        events = tmp_path / "events.csv"
        events.write_text("onset,label\n" + "".join(f"{t},{text}\n" for t, text in MARKS))
    (subject,) = load_pair(path, events=events).subjects
    assert_true_trials(subject)
    assert subject.labels.tolist() == [1, 0, 1, 0, 1]


def test_a_persyst_pause_divides_the_recording(tmp_path):
    path = write(tmp_path / "a.lay")
    path.write_text(path.read_text() + "\n[SampleTimes]\n0=36000\n2000=36010\n4000=36099.5\n")
    assert open_scalp(path, Data()).spans == ((0, 4000), (4000, 6000))


def test_a_birth_date_that_mne_cannot_read_is_not_quoted(tmp_path):
    path = write(tmp_path / "a.lay")
    path.write_text(path.read_text().replace("05/02/61", "25/12/1961"))
    assert "1961" not in inspect(path).text


def test_claims_of_other_formats_are_checked(tmp_path):
    path = write(tmp_path / "a.vhdr")
    path.write_text(path.read_text().replace("NumberOfChannels=32", "NumberOfChannels=2000000000"))
    with pytest.raises(InputError, match=r"2000000000 channels.*limits"):
        open_scalp(path, Data())


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr", "a.set", "a.fif", "a.docx"])
@pytest.mark.parametrize("content", [b"", b"not a recording" * 99])
def test_other_files_are_refused_by_name(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        open_scalp(tmp_path / name, Data())


# Each file: whether it is read, and what the user is told.
RECORDINGS = {
    "MB0400FU.EDF": (True, "20 of 20 channels, 200 Hz, uV, 29 s, 1 gap(s): 0.08-1.185 s"),
    "MB0400FU.EEG": (True, "20 of 20 channels, 200 Hz"),
    "PN00-1.edf": (True, "interpolated A2 (missing)"),
    "SC4001EC-Hypnogram.edf": (False, "annotations but no signals"),
    "Subject00_2.edf": (True, "interpolated A2 (not on the common reference)"),
    "chb05_01.edf": (True, "2 chains that do not touch"),
    "chtypes_edf.edf": (True, "EEG P7-Ref             200  uV      scalp T5"),
    "duplicate_channel_labels.edf": (False, "lacks 20 of the 20"),
    "sampleInput.edf": (True, "probably µV: if so, set config.data.unit=uV"),
    "subsecond_starttime.edf": (False, "lacks 17 of the 20"),
    "test.bdf": (True, "19 of 20 channels, 2048 Hz"),
    "test.vhdr": (True, "interpolated T3, T4, A2 (missing)"),
    "test_old_layout_latin1_software_filter.vhdr": (True, "interpolated Fp1, Fp2, T3, T4"),
    "test_raw_chanloc.set": (True, "interpolated A2 (missing); Fp1 (flat)"),
    "test_raw_h5.set": (False, "Could not find the .fdt"),
    "test_uneven_samp.edf": (False, "lacks 20 of the 20"),
    "test_utf8_annotations.edf": (False, "lacks 20 of the 20"),
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_real_exports(outside_data, name):
    report, (ok, told) = inspect(outside_data / "recordings" / name, paired=True), RECORDINGS[name]
    assert report.ok == ok
    assert told in report.text


def test_the_table_covers_every_real_export(outside_data):
    stems = {file.stem for file in (outside_data / "recordings").iterdir()}
    assert stems == {name.rpartition(".")[0] for name in RECORDINGS}


def test_nihon_kohden_equals_its_edf_export_in_any_case(outside_data, tmp_path):
    for file in (outside_data / "recordings").glob("MB0400FU.*"):
        (tmp_path / file.name.lower()).write_bytes(file.read_bytes())
    native, export = (open_scalp(tmp_path / f"mb0400fu.{end}", Data()) for end in ("eeg", "edf"))
    np.testing.assert_allclose(native.read(300, 5800), export.read(300, 5800), atol=0.2)
    assert native.spans == export.spans and "Test_no_cap" in native.source.patient
    assert "A1+A2 OFF" in native.source.marks.text
    assert export.source.marks.text == ("Segment: REC START ALLE EEG", "A1+A2 OFF")
    assert export.source.marks.onset.tolist() == [0, 1.14]


def test_brainvision_comments_mean_what_their_text_says(tmp_path):
    marks = [(3.0, "background"), (5.0, "IED"), (10.0, "BAD_movement", 2.0), (11.0, "IED")]
    mne.export.export_raw(
        tmp_path / "a.vhdr", raw(np.vstack(signals()), NAMES, marks=marks), verbose="error"
    )
    (subject,) = load_pair(tmp_path / "a.vhdr").subjects
    assert subject.recordings[0].scalp.spans == ((0, 2000), (2400, 6000))
    assert (subject.scalp.onset.tolist(), subject.labels.tolist()) == ([3.0, 5.0], [0, 1])


def test_a_channel_that_mne_types_as_another_signal_is_no_contact():
    names, kinds = ("LH1", "LH2", "MEG 0111", "Heart1"), ["eeg", "eeg", "mag", "ecg"]
    recording = raw(signals()[1][:4], names, kinds=kinds)
    assert open_signal(recording, None, Data()).ch_names == ("LH1", "LH2")
