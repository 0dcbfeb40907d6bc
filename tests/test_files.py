import os
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2ijax import files
from s2ijax.errors import InputError


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")))
def test_any_text_survives_a_table(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("table") / "a.tsv"
    files.write_tsv(path, ["name", "value"], [[text, -1.5]])
    assert files.read_tsv(path) == [{"name": text, "value": "-1.5"}]


def test_a_formula_stays_text_and_nan_is_not_a_number(tmp_path):
    files.write_tsv(tmp_path / "a.tsv", ["name", "value"], [["=1+1", np.nan]])
    assert (tmp_path / "a.tsv").read_text() == "name\tvalue\n'=1+1\tn/a\n"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    files.write_json(tmp_path / "a.json", {"r": np.float32("nan")})
    with pytest.raises(OSError), files.replacing(tmp_path / "a.json") as scratch:
        scratch.write_text("half")
        raise OSError
    assert files.read_json(tmp_path / "a.json") == {"r": None}
    assert [path.name for path in tmp_path.iterdir()] == ["a.json"]


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 99}', "Upgrade"), ("{", "damaged"), ("[]", "damaged")]
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        files.read_json(tmp_path / "a.json")


def test_a_write_removes_scratch_files_only_once_they_are_abandoned(tmp_path):
    old, live, other = (tmp_path / name for name in (".partial-1-a", ".partial-2-b", ".partial"))
    for path in (old, live, other):
        path.touch()
        os.utime(path, None if path == live else (0, 0))
    files.write_text(tmp_path / "b", "")
    assert set(tmp_path.iterdir()) == {live, other, tmp_path / "b"}


@pytest.mark.parametrize(
    "file", [PureWindowsPath(r"C:\Doe\a.tsv"), Path("Doe/a.tsv"), Path("a.tsv")]
)
def test_a_message_loses_its_folder_on_any_system(file):
    message = f"{file} needs {file.with_name('b.json')}."
    assert files.without_folder(message, file) == "a.tsv needs b.json."
