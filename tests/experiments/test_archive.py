"""Scanning folders: what is found, what it is called, second runs, several tasks and BIDS."""

import dataclasses
import functools
import json
import os
import subprocess
import sysconfig
from pathlib import Path

import clinic
import edfio
import pytest
import spiking
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.training import Execution
from s2ijax.errors import InputError
from s2ijax.experiments.archive.naming import named
from s2ijax.experiments.archive.tasks import this_task
from s2ijax.experiments.detect import detect_files
from s2ijax.files import read_tsv
from s2ijax.io.archive import Located, list_recordings, recording_digest
from s2ijax.review import index

STEP = {"SLURM_STEP_NODELIST": "node1", "SLURM_NTASKS": "3", "SLURM_PROCID": "2"}
detector = functools.cache(spiking.detector)


@pytest.fixture(autouse=True)
def outside_slurm(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


def record(path, onset=2.0):
    """A recording whose one spike says which recording it is."""
    return clinic.write_edf(path, spiking.scalp(seconds=6, spikes={onset: "left"}))


def scan(out, *paths, threshold=None, model=None, **changes):
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return detect_files(model or detector(), paths, out, threshold, dotted)


def scanned(out):
    """Each row of the summary table, with the onset in the events file that it stands for."""
    names = [row["recording"] for row in read_tsv(out / "summary.tsv")]
    return {name: float(read_tsv(out / f"{name}_events.tsv")[0]["onset"]) for name in names}


def state(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_recordings_are_found_among_other_files(tmp_path):
    wanted = [
        *("a.EDF", "brain.vhdr", "deep/er/b.bdf", "lab.set", "long_raw.fif", "nihon.EEG"),
        *("night-1.fif.gz", "persyst.lay", "EEG_1.TRC"),
        *("n.e", "natus/x.erd", "packed.edf.gz", "packed2.bdf.zip", "lone/x.eeg"),
    ]
    others = [
        *("._a.edf", ".git/c.edf", "a_pseudo-ieeg.edf", "brain.eeg", "brain.vmrk", "lab.fdt"),
        *("long_raw-1.fif", "long-epo.fif", "marks.rec", "marks.csv", "nihon.21E", "notes.txt"),
        *("other.eeg", "persyst.dat", "a.e", "a.edf.gz", "natus/x_001.erd", "natus/x.eeg"),
    ]
    for name in wanted + others:
        clinic.write_table(tmp_path / name, ["EEG-1100C" if name == "nihon.EEG" else "1,2"])
    edfio.Edf([], annotations=[edfio.EdfAnnotation(1, None, "N2")]).write(tmp_path / "stages.edf")
    (tmp_path / "deep/circle").symlink_to(tmp_path)
    listed, problems = list_recordings([tmp_path, tmp_path / "deep/../a.EDF"])
    assert sorted(r.path.relative_to(tmp_path).as_posix() for r in listed) == sorted(wanted)
    assert not problems


def test_what_cannot_be_scanned_is_named_and_stops_nothing(tmp_path, caplog):
    record(tmp_path / "in/a.edf")
    for name in ("b.e", "c.unheard", "a.video", "film.avi"):
        (tmp_path / "in" / name).write_bytes(bytes(2**18))
    assert scan(tmp_path / "out", tmp_path / "in") == 2
    assert (tmp_path / "out/a_events.tsv").exists()
    assert "b.e is in the Nicolet format" in caplog.text
    assert "1 file(s) of no known kind" in caplog.text and "c.unheard" in caplog.text


def test_a_bids_root_gives_its_scalp_recordings_alone(tmp_path):
    wanted = ["sub-1/eeg/sub-1_task-a_eeg.edf", "sub-2/ieeg/sub-2_task-a_ieeg.edf"]
    others = ["sub-1/ieeg/sub-1_task-a_ieeg.edf", "sub-3/ieeg/sub-3_task-a_ieeg.edf"]
    for name in [*wanted, *others, "sourcedata/x.edf", "dataset_description.json"]:
        clinic.write_table(tmp_path / name, [""])
    for subject, kind in ((1, "EEG"), (2, "EEG"), (3, "ECG")):
        table = tmp_path / f"sub-{subject}/ieeg/sub-{subject}_task-a_channels.tsv"
        clinic.write_table(table, ["name", "type"], ["R1", "SEEG"], ["Cz", kind])
    listed, _ = list_recordings([tmp_path])
    assert [r.path.relative_to(tmp_path).as_posix() for r in listed] == wanted


@given(
    st.sets(st.from_regex(r"([ab]/){0,3}[xy]\.(edf|bdf)", fullmatch=True), max_size=8), st.data()
)
def test_names_are_distinct_whatever_the_order_and_plain_where_they_can_be(files, data):
    listed = [Located(Path("/top", file), 0) for file in sorted(files)]
    names = {recording.path: recording.name for recording in named(listed)}
    assert len(set(names.values())) == len(files)
    assert names == {r.path: r.name for r in named(data.draw(st.permutations(listed)))}
    for path, name in names.items():
        assert (name == path.stem) == (sum(other.stem == path.stem for other in names) == 1)


def test_a_header_file_is_told_apart_by_the_samples_beside_it(tmp_path):
    for folder, samples in (("a", "1"), ("b", "2"), ("copy", "1")):
        clinic.write_table(tmp_path / folder / "night.vhdr", ["DataFile=night.eeg"])
        clinic.write_table(tmp_path / folder / "night.eeg", [samples])
    a, b, copy = (recording_digest(tmp_path / f / "night.vhdr") for f in ("a", "b", "copy"))
    assert a == copy != b


def test_an_archive_is_scanned_once_however_it_grows_or_moves(tmp_path, capsys, caplog):
    archive, out = tmp_path / "archive", tmp_path / "archive/found"
    record(archive / "p1/night.edf", 1.0)
    record(archive / "p2/night.edf", 2.0)
    record(archive / os.fsdecode(b"caf\xe9.edf"), 3.0)
    assert scan(out, archive, execution__progress=True) == 0
    assert scanned(out) == {"café": 3, "p1/night": 1, "p2/night": 2}
    before = state(out)
    assert scan(out, archive) == 0
    assert state(out) == before and "Skipped 3" in capsys.readouterr().out

    record(archive / "p2/night.bdf", 4.0)
    moved = archive.rename(tmp_path / "moved")
    with caplog.at_level("INFO"):
        assert (
            scan(moved / "found", moved, record(tmp_path / "z.edf", 5.0), execution__progress=1)
            == 0
        )
    assert scanned(moved / "found") == {
        **{"café": 3, "p1/night": 1, "p2/night": 2, "p2/night_bdf": 4, "z": 5}
    }
    assert "Recording 2 of 2, about" in caplog.text


def test_bad_files_and_taken_names_stop_no_other_and_overwrite_nothing(tmp_path, caplog):
    first, twin = record(tmp_path / "one/a.edf", 1.0), record(tmp_path / "two/A.bdf", 2.0)
    broken = clinic.write_table(tmp_path / os.fsdecode(b"bro\xe9.edf"), ["0" * 300])
    (empty := tmp_path / "empty").mkdir()
    out = tmp_path / "out"
    mine = [clinic.write_table(out / name, ["mine"]) for name in ("b_events.tsv", "index.html")]
    taken, last = record(tmp_path / "b.edf"), record(tmp_path / "last.edf", 3.0)
    assert scan(out, broken, first, empty, twin, taken, tmp_path / "absent.edf", last) == 2
    for part in ("broé.edf", "holds no scalp", "b_events.tsv exists", "absent.edf", "4 of the 7"):
        assert part in caplog.text
    assert "Traceback" not in caplog.text and "index.html was not written by" in caplog.text
    assert [path.read_text() for path in mine] == ["mine\n"] * 2
    assert scanned(out) == {"last": 3, "one/a": 1, "two/A": 2}


def test_outputs_that_were_made_otherwise_are_neither_skipped_nor_replaced(tmp_path, caplog):
    path, out = record(tmp_path / "a.edf"), tmp_path / "out"
    assert scan(out, path) == 0
    before = state(out)
    stricter = dataclasses.replace(detector().calibration, slope=2.0)
    for cause, arguments in {
        "another model": {"model": dataclasses.replace(detector(), calibration=stricter)},
        "another threshold": {"threshold": 0.1},
        "other settings": {"data__rename": "O1="},
    }.items():
        assert scan(out, path, **arguments) == 2 and cause in caplog.text
    assert scan(out, record(tmp_path / "other/a.edf", 3.0)) == 2
    assert "another recording" in caplog.text and state(out) == before


@pytest.mark.parametrize(
    ("environment", "settings", "expected"),
    [
        ({}, {}, (0, 1)),
        (STEP, {}, (2, 3)),
        (STEP, {"processes": 1}, (0, 1)),
        (STEP, {"processes": 8, "process_id": 5}, (5, 8)),
        ({"SLURM_NTASKS": "3", "SLURM_PROCID": "0"}, {}, (0, 1)),
        (STEP | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "4000"}, {}, (0, 1)),
        ({}, {"processes": 2}, None),
        ({}, {"process_id": 1}, None),
    ],
)
def test_only_a_step_or_the_settings_divide_the_work(monkeypatch, environment, settings, expected):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    if expected:
        assert this_task(Execution(**settings)) == expected
    else:
        with pytest.raises(InputError, match="both, or neither"):
            this_task(Execution(**settings))


def test_the_index_is_whole_even_if_a_task_finishes_while_another_writes_it(tmp_path, monkeypatch):
    archive, out = tmp_path / "archive", tmp_path / "out"
    for number in (1, 2, 3):
        record(archive / f"p{number}/eeg.edf", float(number))
    task = functools.partial(scan, out, archive, execution__processes=2)
    page = index.index_page

    def interrupted(rows, missing):
        assert missing == ["p2/eeg"]
        monkeypatch.setattr(index, "index_page", page)
        assert task(execution__process_id=1) == 0
        return page(rows, missing)

    monkeypatch.setattr(index, "index_page", interrupted)
    assert task(execution__process_id=0) == 0
    assert scanned(out) == {"p1/eeg": 1, "p2/eeg": 2, "p3/eeg": 3}
    assert "p2/eeg_review.html" in (out / "index.html").read_text()


def test_a_task_that_is_handed_one_file_scans_it(tmp_path, monkeypatch):
    for name, value in STEP.items():
        monkeypatch.setenv(name, value)
    assert scan(tmp_path / "out", record(tmp_path / "a.edf")) == 0
    assert scanned(tmp_path / "out") == {"a": 2}


@pytest.fixture
def derivative(tmp_path):
    record(tmp_path / "sub-01/ses-a/eeg/sub-01_ses-a_task-rest_run-1_eeg.edf")
    record(tmp_path / "sub-02/eeg/sub-02_task-rest_recording-night_eeg.edf", 3.0)
    (tmp_path / "dataset_description.json").write_text('{"Name": "raw"}')
    out = tmp_path / "derivatives/s2ijax"
    assert scan(out, tmp_path, detect__bids="true") == 0
    return out


def test_a_derivative_has_bids_names_and_a_folder_of_its_own(derivative, tmp_path, caplog):
    assert scanned(derivative) == {
        "sub-01/ses-a/eeg/sub-01_ses-a_task-rest_run-1_desc-s2ijax": 2,
        "sub-02/eeg/sub-02_task-rest_desc-s2ijaxrecordingnight": 3,
    }
    description = json.loads((derivative / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative" and "simulated" in str(description)
    assert scan(derivative, tmp_path, detect__bids=True) == 0
    assert scan(derivative, record(tmp_path / "night.edf"), detect__bids=True) == 2
    assert "no BIDS name" in caplog.text
    with pytest.raises(InputError, match="another BIDS dataset"):
        scan(tmp_path, tmp_path, detect__bids=True)


def test_the_bids_validator_accepts_a_derivative(derivative):
    validator = Path(sysconfig.get_path("scripts"), "bids-validator-deno")
    done = subprocess.run([validator, derivative], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_next_scan_removes_what_a_killed_one_left_of_its_outputs(tmp_path):
    killed, live = (clinic.write_table(tmp_path / f".partial-1-{n}_pseudo-ieeg.edf") for n in "ab")
    assert scan(tmp_path, record(tmp_path / "a.edf")) == 0
    assert live.exists() and not killed.exists()
