import mne
import numpy as np
import pytest

from s2ijax.config.data import Data
from s2ijax.config.focus import FocusSettings
from s2ijax.errors import InputError
from s2ijax.papers.focus.labelled_contacts import read_labelled

SIGNAL = np.random.default_rng(0).normal(0, 50, (3, 256 * 9))
HEADER = "file,channel,SOZ,patient\n"
ROWS = "".join(f"{p}_raw.fif,HL2,yes,{p}\n{p}_raw.fif,HL1,no,{p}\n" for p in "abc")


def read(folder, table, signal=SIGNAL):
    info = mne.create_info(["HL1", "HL2", "HL3"], 256, "seeg")
    for patient in "abc":
        raw = mne.io.RawArray(signal * 1e-6, info, verbose="error")
        raw.save(folder / f"{patient}_raw.fif", verbose="error")
    (folder / "contacts.csv").write_text(table)
    return read_labelled(
        folder / "contacts.csv", Data(sfreq=512), FocusSettings(seconds=2, segments=4)
    )


def test_segments_are_the_named_contacts_grouped_by_patient(tmp_path):
    segments = read(tmp_path, HEADER + ROWS)
    assert segments.sfreq == 256
    assert segments.groups.tolist() == [0] * 8 + [1] * 8 + [2] * 8
    for values, label, place in zip(
        segments.signals, segments.labels, segments.places, strict=True
    ):
        start = round(place[3] * 256)
        assert place[2] == ("HL1", "HL2")[label]
        np.testing.assert_allclose(values, SIGNAL[label, start : start + 512], atol=1e-3)


def test_with_no_patients_a_contact_is_a_group(tmp_path):
    segments = read(
        tmp_path, "file,contact,focal\na_raw.fif,HL1,1\na_raw.fif,HL3,0\nb_raw.fif,HL1,1"
    )
    assert segments.groups.tolist() == [0] * 4 + [1] * 4 + [0] * 4
    assert any("names no patients" in note for note in segments.notes)


def test_a_flat_segment_is_left_out_with_a_note(tmp_path):
    signal = SIGNAL.copy()
    signal[0, :512] = 7
    segments = read(tmp_path, HEADER + ROWS, signal)
    assert np.bincount(segments.labels).tolist() == [9, 12]
    assert any("flat segment(s) of HL1" in note for note in segments.notes)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (ROWS + "a_raw.fif,HL3,maybe,a", "line 8: focal is 'maybe'"),
        (ROWS + "a_raw.fif,HL3,no,", "line 8: the patient is empty"),
        (ROWS + "a_raw.fif,hl1,yes,a", "line 8: hl1 is listed twice"),
        (ROWS + "a_raw.fif,HL3,no,b", "two patients"),
        (ROWS + "a_raw.fif,HL9,no,a", "no channel HL9"),
        (ROWS.replace(",c\n", ",a\n"), "fewer than 3 patients"),
        (ROWS.replace("yes", "no"), "both focal and non-focal"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, HEADER + rows)
