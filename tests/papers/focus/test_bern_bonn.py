import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.errors import InputError
from s2ijax.papers.focus.bern_bonn import read_published

PAIRS = np.random.default_rng(0).normal(0, 50, (4, 40, 2)).round(3)
NAMES = ("Data_F_Ind0001.txt", "Data_F_Ind0002.csv", "Data_N_Ind0001.txt", "Data_N_Ind0002.txt")


def text(values):
    return "".join(",".join(f"{v:12.6f}" for v in row) + "\n" for row in values)


def bern(folder):
    for name, values in zip(NAMES, PAIRS, strict=True):
        (folder / name).write_text(text(values))
    return folder


def test_a_pair_gives_two_signals_of_one_group(tmp_path):
    read = read_published(bern(tmp_path))
    np.testing.assert_allclose(read.signals, PAIRS.swapaxes(1, 2).reshape(8, 40), rtol=1e-6)
    assert read.labels.tolist() == [1, 1, 1, 1, 0, 0, 0, 0]
    assert read.groups.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert read.sfreq == 512


def test_zips_read_as_their_folders_do_and_copies_count_once(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"__MACOSX/._{NAMES[0]}", b"\0\5")
        for name, values in zip(NAMES[::-1], PAIRS[::-1], strict=True):
            archive.writestr(f"inner/{name}", text(values))
    zipped, both = read_published(tmp_path / "all.zip"), read_published(bern(tmp_path))
    assert zipped.fingerprint() == both.fingerprint()
    assert len(both.labels) == 8
    assert any("found twice" in note for note in both.notes)


def test_bonn_takes_f_against_n_and_says_what_it_left(tmp_path):
    for name, values in zip(("F/F001.txt", "N/N001.TXT", "S/S001.txt"), PAIRS, strict=False):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("\r\n".join(map(str, values[:, 0])) + "\r\n\r\n")
    read = read_published(tmp_path)
    assert (read.labels.tolist(), read.sfreq) == ([1, 0], 173.61)
    assert any("S001.txt" in note for note in read.notes)


@given(st.integers(1, 39), st.sampled_from(["", "1.0", "1,2,3", "1,x", "nan,1", "1,1e99", "#1,2"]))
def test_a_broken_row_is_named_by_file_and_line(tmp_path_factory, line, row):
    file = bern(tmp_path_factory.mktemp("bern")) / NAMES[2]
    lines = file.read_text().splitlines()
    lines[line - 1] = row
    file.write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"{NAMES[2]}, line {line}:"):
        read_published(file.parent)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        (NAMES[0], text(PAIRS[0, :30]), "Ind0001.txt ends at line 30"),
        (NAMES[0], "", "holds no signal"),
        (NAMES[0], text(PAIRS[0] * [1, 0]), "flat"),
        ("Data_F_Ind0001.csv", text(PAIRS[1]), "share a name"),
        ("F001.txt", "1\n2\n", "both Bern-Barcelona and Bonn"),
        ("half.zip", "PK", "damaged zip"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, name, content, words):
    (bern(tmp_path) / name).write_text(content)
    with pytest.raises(InputError, match=words):
        read_published(tmp_path)


def test_both_classes_are_needed(tmp_path):
    with pytest.raises(InputError, match="holds no Bern"):
        read_published(tmp_path)
    (tmp_path / NAMES[0]).write_text(text(PAIRS[0]))
    with pytest.raises(InputError, match="only F"):
        read_published(tmp_path)


@pytest.mark.parametrize(
    ("folder", "shape", "first"),
    [("bern-barcelona", (48, 10240), -36.434868), ("bonn", (200, 4097), 34)],
)
def test_the_published_files(outside_data, folder, shape, first):
    read = read_published(outside_data / folder)
    assert (read.signals.shape, read.labels.mean()) == (shape, 0.5)
    assert read.signals[0, 0] == pytest.approx(first)
