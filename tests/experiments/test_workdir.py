import errno
import json
import os
import platform
import re

import planted
import pytest

from s2ijax.config.loading import to_settings
from s2ijax.config.schema import update
from s2ijax.errors import InputError
from s2ijax.experiments import used_keys
from s2ijax.experiments.workdir import claim

SETTINGS = planted.settings({})


@pytest.fixture
def no_flock(monkeypatch):
    """A file system such as Lustre mounted without locks."""

    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_without_flock_a_second_run_is_refused_and_told_who_has_the_lock(
    tmp_path, no_flock, monkeypatch
):
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    holder = re.escape(f"process {os.getpid()} on {platform.node()}, in SLURM job 77")
    with claim(tmp_path, SETTINGS, []):
        for _ in range(2):  # a refused run leaves the holder's name in place
            with pytest.raises(InputError, match=holder), claim(tmp_path, SETTINGS, []):
                pass
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_deleting_the_named_file_clears_the_lock_of_a_run_killed_elsewhere(tmp_path, no_flock):
    (tmp_path / ".lock").write_text("4242\nnode17\n")
    (tmp_path / ".holder").write_text("process 4242 on node17")
    with (
        pytest.raises(InputError, match="4242 on node17") as refusal,
        claim(tmp_path, SETTINGS, []),
    ):
        pass
    assert str(refusal.value).endswith(f"delete {tmp_path / '.lock'}.")
    (tmp_path / ".lock").unlink()
    with claim(tmp_path, SETTINGS, []):
        assert "node17" not in (tmp_path / ".holder").read_text()


def test_checkpoints_go_only_when_asked_and_after_a_run_that_ended(tmp_path):
    dropping = planted.settings({"execution.keep_checkpoints": False})
    with claim(tmp_path, SETTINGS, []) as workdir:
        workdir.bind("data", "simulated")
        for folder in (workdir.trainer.folder, tmp_path / "model"):
            folder.mkdir()
    with pytest.raises(KeyboardInterrupt), claim(tmp_path, dropping, []):
        raise KeyboardInterrupt
    assert (tmp_path / "checkpoints").exists()
    with claim(tmp_path, dropping, []):
        pass
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"config.json", "model"}


def batches_in(folder, changes=None):
    """Begin or resume `loso.py`, and say which batches and steps it would train with."""
    settings = update(to_settings("loso"), changes or {})
    with claim(folder, settings, used_keys(settings)) as workdir:
        workdir.bind("data", "simulated")
        cnn, pooled = workdir.settings.cnn, workdir.settings.pooled
        return cnn.batch_size, pooled.batch_size, pooled.steps


@pytest.mark.parametrize("size", [128, 64])
def test_loso_resumes_with_the_batches_that_an_earlier_release_gave_it(tmp_path, size):
    earlier = {"cnn.max_trials": 200_000, "pooled.steps": 1200, "pooled.round_steps": 200}
    batches_in(tmp_path, earlier | {"cnn.batch_size": size, "pooled.batch_size": size})
    with pytest.raises(InputError, match="batch_size"):  # these were the user's own choice
        batches_in(tmp_path)

    stored = json.loads((tmp_path / "config.json").read_text())
    del stored["earlier_release"]
    (tmp_path / "config.json").write_text(json.dumps(stored))
    assert [batches_in(tmp_path) for _ in range(2)] == [(size, size, 1200)] * 2
    for changes in ({"pooled.batch_size": 32}, {"seed": 1}):
        with pytest.raises(InputError, match="another config"):
            batches_in(tmp_path, changes)
