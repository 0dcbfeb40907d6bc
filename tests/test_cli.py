"""The launcher and its workdirs, used as a person would."""

import io
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import clinic
import filelock
import mne
import pytest

from s2ijax.cli import execute

LAUNCH = [sys.executable, str(Path(__file__).parent.parent / "launch.py")]
COHORT = ["--config=loso", "--config.simulator.subjects=2", "--config.simulator.trial_scale=0.05"]
TINY = [*COHORT, "--config.methods=tf"]
MODEL = Path(__file__).parent / "stored" / "format-1" / "pooled"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refusal(capsys, *arguments):
    capsys.readouterr()
    assert execute([str(argument) for argument in arguments]) == 2
    return capsys.readouterr().err


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli") / "run"
    assert execute([*TINY, f"--workdir={folder}"]) == 0
    return folder


def test_a_run_writes_the_promised_files_and_says_that_it_was_simulated(finished):
    header = (finished / "predictions.tsv").read_text().partition("\n")[0].split("\t")
    assert " ".join(header[:7]) == "protocol method subject recording onset label probability"
    results = json.loads((finished / "results.json").read_text())
    assert results["format"] == 1 and set(results["loso"]["tf"]["subjects"]) == {"sub-01", "sub-02"}
    for name in ("config.json", "results.json", "predictions.tsv", "report.html"):
        assert "simulated" in (finished / name).read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--config=nowhere.py"], "neither a file nor"),
        (["--config=loso:quik"], "Did you mean 'quick'"),
        (["--config.seed=-1", "--config=loso"], "config.seed is -1"),
        (["--config=loso", "--config.methods=asae"], "no method 'asae'"),
        (["--config=loso", "--config.data.path=nowhere"], "nowhere"),
        (["--config=loso", "--config.data.n_times=41"], "cnn.filters"),
        ([*TINY, "--config.simulator.subjects=1"], "subject"),
        (["--config=synthetic", "--config.mapper.hidden=3"], "no effect"),
        (["--config=loso", "--wordir=x"], "wordir"),
        (["--config=loso", "--threshold=0.5"], "no effect"),
        (["detcet"], "Did you mean 'detect'"),
        (["detect", "model", "a.edf"], "--out"),
        (["detect", "RUN/modle", "a.edf", "--out=found"], "RUN/modle is not a model"),
        (["detect", MODEL, "--out=found"], "Give the recordings"),
        (["detect", "a.edf", MODEL, "--out=found"], "as the first path"),
        (["detect", MODEL.parent / "run", "a.edf", "--out=found"], "run is not a model"),
        (["evaluate", "a.tsv", "b.tsv", "--out=scored"], "Give one cohort"),
        (["detect", "a.edf", "--out=found", "--events=marks.tsv"], "--events has no effect"),
        (["--flagfile=nowhere.txt"], "nowhere.txt"),
        (["--config=loso", "--noconfig.data.path"], "Write --config.data.path=VALUE"),
        (["--config=loso", "--noconfig.symmetric.tied=true"], "takes no value"),
        (["--config=loso", "--noconfig.symmetric.tide"], "Did you mean 'symmetric.tied'"),
        (["--config=loso", "--config.data.path"], "has no value"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(
    capsys, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    error = refusal(capsys, *arguments)
    assert message in error and error.count("error:") == 1
    assert not contents(tmp_path)


def test_a_workdir_with_another_config_is_refused_and_left_intact(capsys, finished):
    before = contents(finished)
    error = refusal(capsys, *TINY, "--config.seed=3", f"--workdir={finished}")
    assert "seed is 0 there and 3 here" in error and contents(finished) == before


def test_a_workdir_with_other_data_is_refused_and_left_intact(capsys, finished, tmp_path):
    assert execute(["simulate", str(tmp_path / "bids"), *COHORT, "--config.simulator.seed=1"]) == 0
    before, other = contents(finished), f"--config.data.path={tmp_path / 'bids'}"
    assert "other data" in refusal(capsys, *TINY, other, f"--workdir={finished}")
    assert contents(finished) == before


def test_a_workdir_in_use_is_refused(capsys, finished):
    with filelock.FileLock(finished / ".lock"):
        assert "in use" in refusal(capsys, *TINY, f"--workdir={finished}")


def test_someone_elses_folder_is_refused(capsys, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    assert "not an s2ijax run" in refusal(capsys, *TINY, f"--workdir={tmp_path}")
    (tmp_path / "config.json").write_text('{"format": 1}')
    assert "not an s2ijax run" in refusal(capsys, *TINY, f"--workdir={tmp_path}")
    assert len(contents(tmp_path)) == 2


def test_a_killed_run_resumes_to_the_same_predictions(tmp_path):
    sizes = {"mapper.hidden": 16, "cnn.maps": 2, "cnn.steps": 400, "cnn.batch_size": 16}
    command = [*LAUNCH, *COHORT, "--config.methods=aae_cnn", "--config.cnn.max_epochs=1000"]
    command += [f"--config.{key}={value}" for key, value in sizes.items()]
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    options = [f"--workdir={killed}", "--config.execution.checkpoint_seconds=0"]
    with subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(killed.glob("*/aae_cnn/*/round-??????")):
            time.sleep(0.01)
        process.kill()
    assert killed.exists() and not (killed / "predictions.tsv").exists()
    for folder in (killed, whole):
        subprocess.run([*command, f"--workdir={folder}"], check=True, capture_output=True)
    assert (killed / "predictions.tsv").read_bytes() == (whole / "predictions.tsv").read_bytes()


def test_a_moved_run_is_drawn_again(finished, tmp_path):
    moved = Path(shutil.copytree(finished, tmp_path / "moved"))
    (moved / "report.html").unlink()
    assert execute(["report", str(moved)]) == 0
    assert (moved / "report.html").read_text() == (finished / "report.html").read_text()


def test_config_prints_each_key_with_its_meaning(capsys):
    assert execute(["config", "loso", "--config.cnn.maps=5"]) == 0
    printed = capsys.readouterr().out
    assert "cnn.maps = 5\n    Feature maps" in printed and "focus." not in printed


def test_a_flagfile_holds_overrides_and_the_last_flag_wins(capsys, tmp_path):
    (tmp_path / "inner").write_text("--config.cnn.maps=5\n--config.seed=1\n")
    (tmp_path / "outer").write_text(
        f"# mine\n--config=loso\n--flagfile={tmp_path / 'inner'}\n--noconfig.execution.progress\n"
    )
    assert execute(["config", f"--flagfile={tmp_path / 'outer'}", "--config.seed", "2"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert {"cnn.maps = 5", "seed = 2", "execution.progress = False"} <= set(lines)


@pytest.mark.parametrize(("words", "value"), [([], True), (["false"], False)])
def test_a_switch_does_not_swallow_a_path(capsys, words, value):
    assert execute(["config", "--config.execution.progress", *words, "loso"]) == 0
    assert f"execution.progress = {value}" in capsys.readouterr().out


def test_version_and_helpfull(capsys):
    assert execute(["--version"]) == 0
    version = capsys.readouterr().out.removeprefix("s2ijax ")
    assert f"\nversion: {version}" in (Path(LAUNCH[1]).parent / "CITATION.cff").read_text()
    assert execute(["--helpfull"]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("--workdir: ", "--noconfig.KEY", "cnn.maps = "))


@pytest.mark.parametrize(
    ("paths", "has_model"),
    [([MODEL, "a.edf"], True), (["a.edf"], False), (["a.edf", "b"], False), (["b", "c"], False)],
)
def test_detect_tells_a_model_from_recordings(monkeypatch, tmp_path, paths, has_model):
    monkeypatch.chdir(tmp_path)
    Path("b").mkdir()
    Path("b", "config.json").write_text('{"amplifier": "theirs"}')
    calls = []
    monkeypatch.setattr("s2ijax.experiments.detect.detect_files", lambda *a: calls.append(a) or 0)
    assert execute(["detect", *map(str, paths), "--out=found"]) == 0
    model, *recordings = [*map(Path, paths)] if has_model else [None, *map(Path, paths)]
    assert calls == [(model, recordings, Path("found"), None, {}, [], None, None)]


@pytest.mark.parametrize("model", [MODEL, None])
def test_evaluate_is_given_its_paths_and_flags(monkeypatch, model):
    calls = []
    monkeypatch.setattr(
        "s2ijax.experiments.evaluate.evaluate_files", lambda *a: calls.append(a) or 0
    )
    paths = [str(model), "cohort.tsv"] if model else ["cohort.tsv"]
    assert execute(["evaluate", *paths, "--out=scored", "--events=marks", "--threshold=0.3"]) == 0
    assert calls == [(model, Path("cohort.tsv"), Path("scored"), Path("marks"), 0.3, {})]


def test_the_example_is_a_readable_recording_that_is_never_overwritten(capsys, tmp_path):
    assert execute(["example", str(file := tmp_path / "try.edf")]) == 0
    assert len(mne.io.read_raw_edf(file, verbose="error").annotations) > 10
    assert "exists already" in refusal(capsys, "example", file)


def test_help_and_inspect_do_not_wait_for_jax():
    program = (
        "import sys, s2ijax.cli, s2ijax.datasets.inspect; s2ijax.cli.execute(['--help']);"
        "assert 'jax' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(word in done.stdout for word in ("detect", "inspect", "loso", "sweep"))


def test_a_tilde_in_a_flag_is_the_home_folder(finished, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(finished.parent))  # a shell leaves --flag=~/x as it is
    monkeypatch.chdir(tmp_path)
    assert "another config" in refusal(capsys, *TINY, "--config.seed=1", "--workdir=~/run")
    assert not (tmp_path / "~").exists()


@pytest.mark.parametrize("encoding", ["cp932", "cp1252", "ascii"])
def test_a_console_that_lacks_a_letter_stops_nothing(monkeypatch, tmp_path, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    path = clinic.write_edf(tmp_path / "Łukasz.edf", clinic.signals(seconds=8)[0])
    assert execute(["config"]) == execute(["inspect", str(path)]) == 0
    assert rb"\u0141ukasz.edf" in console.buffer.getvalue()
