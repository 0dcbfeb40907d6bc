import os
import subprocess
import sys

import jax
import pytest

from s2ijax.training import devices

PROGRAM = """
import jax
from s2ijax.training import devices
devices.use_compilation_cache()
jax.monitoring.register_event_listener(lambda event: print(event.rpartition("/")[2]))
print(jax.jit(lambda x: x * x)(3))
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user's cache folder, with JAX's cache settings at their defaults."""
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "s2ijax")
    monkeypatch.delenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", raising=False)
    before = {key: value for key, value in jax.config.values.items() if "_cache" in key}
    jax.config.update("jax_compilation_cache_dir", None)
    jax.config.update("jax_enable_compilation_cache", True)
    yield tmp_path / "s2ijax"
    for key, value in before.items():
        if jax.config.values[key] != value:
            jax.config.update(key, value)


def test_a_second_process_compiles_nothing_and_a_damaged_entry_is_passed_over(tmp_path):
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}

    def launch():
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM],
            env=environment | {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.stdout.split()[-1] == "9" and "Warning" not in done.stderr
        return "cache_hits" in done.stdout

    assert [launch(), launch()] == [False, True]
    for entry in tmp_path.rglob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:50])
    assert not launch()


@pytest.mark.parametrize(
    ("key", "value"), [("jax_compilation_cache_dir", "x"), ("jax_enable_compilation_cache", False)]
)
def test_the_users_own_settings_are_left_alone(home, key, value):
    jax.config.update(key, value)
    before = dict(jax.config.values)
    devices.use_compilation_cache()
    assert jax.config.values == before and not home.exists()


def test_a_folder_that_cannot_be_made_leaves_the_cache_off(home):
    home.write_text("a file is in the way")
    devices.use_compilation_cache()
    assert jax.config.values["jax_compilation_cache_dir"] is None


def test_the_oldest_programs_go_when_the_cache_is_full(home, monkeypatch):
    folder = home / "compiled" / "processor"
    folder.mkdir(parents=True)
    for written, name in enumerate("bca"):
        (folder / f"{name}-cache").write_bytes(bytes(100))
        os.utime(folder / f"{name}-cache", (written, written))
    monkeypatch.setattr(devices, "CACHE_BYTES", 250)
    devices.use_compilation_cache()
    assert sorted(path.name for path in folder.iterdir()) == ["a-cache", "c-cache"]
