"""A workdir belongs to one config, one set of data and one run at a time."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import io
import logging
import os
import platform
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from s2ijax.config.schema import flatten, update, walk
from s2ijax.config.settings import Settings
from s2ijax.errors import InputError
from s2ijax.files import plain, read_json, remove_partial, write_json

if TYPE_CHECKING:
    from s2ijax.datasets.cohort import Cohort
    from s2ijax.training.loop import Trainer

logger = logging.getLogger(__name__)

_LOCK, _HOLDER, _CHECKPOINTS = ".lock", ".holder", "checkpoints"
_PACKAGES = ("s2ijax", "jax", "flax", "optax", "orbax-checkpoint", "numpy", "scipy", "mne")
_REMEDY = "Nothing was changed. Choose another --workdir."
_LOSO_CHANGES = {
    "cnn.batch_size": (64, 128),
    "cnn.max_trials": (200_000, 100_000),
    "pooled.batch_size": (128, 64),
    "pooled.steps": (1200, 300),
    "pooled.round_steps": (200, 150),
}
"""What an earlier release of `configs/loso.py` gave each of these keys, and what this one does."""


@dataclasses.dataclass(eq=False)
class Workdir:
    """A claimed folder. An experiment calls `bind` or `cohort` before it writes anything."""

    path: Path
    settings: Settings
    keys: list[str]
    given: "Cohort | None" = None
    writer: bool = True
    """False in all but one of a run's processes. Their `path` is a copy that is thrown away."""

    def cohort(self, check: "Callable[[Cohort], object] | None" = None) -> "Cohort":
        """Load the run's trials and, unless `check` refuses them, bind the workdir to them."""
        from s2ijax.datasets.load import read_cohort
        from s2ijax.training import processes

        with processes.together():
            cohort = self.given or read_cohort(self.settings.data, self.settings.simulator)
            if check:
                check(cohort)
        self.bind(cohort.fingerprint(), cohort.kind, cohort.notes)
        return cohort

    def bind(self, fingerprint: str, kind: str, notes: tuple[str, ...] = ()) -> None:
        """Refuse data other than the workdir's own, then write `config.json`."""
        import jax

        from s2ijax.training import devices

        _check_agreement(fingerprint, "read other data", "Give each the same files.")
        stored = _stored(self.path)
        if stored and stored["data"]["fingerprint"] != fingerprint:
            raise InputError(f"{self.path} holds a run on other data. {_REMEDY}")
        config: dict[str, Any] = {}
        for key, value, _ in walk(self.settings):
            if key in self.keys:
                *sections, name = key.split(".")
                functools.reduce(lambda at, s: at.setdefault(s, {}), sections, config)[name] = value
        write_json(
            self.path / "config.json",
            {
                "config": config,
                "earlier_release": _is_earlier(stored),
                "data": {"kind": kind, "fingerprint": fingerprint, "notes": notes},
                "versions": {"python": platform.python_version(), **_versions()},
                "devices": [device.device_kind for device in jax.devices()],
            },
        )
        logger.info("Running on %s", devices.describe())

    @functools.cached_property
    def trainer(self) -> "Trainer":
        from s2ijax.training.loop import Trainer

        return Trainer(self.path / _CHECKPOINTS, self.settings.execution)


@contextlib.contextmanager
def claim(
    path: Path, settings: Settings, keys: list[str], cohort: "Cohort | None" = None
) -> Iterator[Workdir]:
    """Start the run's devices and processes, and hold `path` for it."""
    from s2ijax.training import devices, processes

    devices.use_every_core()
    devices.use_compilation_cache()
    processes.join(settings.execution)
    writer = processes.is_writer()
    with contextlib.ExitStack() as stack:
        with processes.together():
            folder = stack.enter_context(_locked(path, settings) if writer else _unseen())
        shared = [v for k, v, _ in walk(settings) if k.partition(".")[0] != "execution"]
        _check_agreement(
            (shared, settings.execution.chunk),
            "has another config",
            "Give each the same, or run them apart with --config.execution.processes=1.",
        )
        # Experiments skip what the workdir holds and read back what they write. With a copy each,
        # all processes take the same steps, and no experiment need know of the others.
        processes.mirror(folder, without=(_LOCK, _HOLDER, _CHECKPOINTS, "figures"))
        if (resumed := _as_begun(settings, _stored(folder))) != settings:
            logger.info("%s was begun by an earlier release, and keeps its schedules.", path)
            settings = resumed
        if not writer:
            settings = update(settings, {"execution.progress": False})
        yield Workdir(folder, settings, keys, cohort, writer)
        if not settings.execution.keep_checkpoints:
            shutil.rmtree(folder / _CHECKPOINTS, ignore_errors=True)
        processes.exchange("done")  # the others wait for the writer's report


def _check_agreement(value: object, cause: str, remedy: str) -> None:
    from s2ijax.training import processes

    digests = processes.exchange(hashlib.sha256(repr(value).encode()).hexdigest())
    for process, digest in enumerate(digests):
        if digest != digests[0]:
            raise InputError(f"Process {process} {cause} than process 0. {remedy}")


@contextlib.contextmanager
def _unseen() -> Iterator[Path]:
    """A private folder, and no output but errors."""
    package_logger = logging.getLogger("s2ijax")
    level = package_logger.level
    package_logger.setLevel(logging.ERROR)
    try:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            yield Path(folder)
    finally:
        package_logger.setLevel(level)


@contextlib.contextmanager
def _locked(path: Path, settings: Settings) -> Iterator[Path]:
    """The system releases the lock if the process is killed, unless it has no `flock` there."""
    _check_owner(path, settings)
    created = not path.exists()
    lock = filelock.FileLock(path / _LOCK)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by {_holder(path)}. Wait for it to end, or choose another "
            "--workdir. If that run was killed, this file system has not released its lock: "
            f"delete {path / _LOCK}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}. {_REMEDY}") from error
    try:
        _check_owner(path, settings)  # another run may have come and gone before the lock
        _sign(path)
        remove_partial(path)
        yield path
    finally:
        (path / _HOLDER).unlink(missing_ok=True)
        lock.release()
        if created and not _contents(path):
            (path / _LOCK).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                path.rmdir()


def _sign(path: Path) -> None:
    """Say who holds the lock, for a run that finds it taken."""
    holder = f"process {os.getpid()} on {platform.node()}"
    if job := os.environ.get("SLURM_JOB_ID"):
        holder += f", in SLURM job {job}"
    with contextlib.suppress(OSError):
        (path / _HOLDER).write_text(
            f"{holder}, since {time.strftime('%Y-%m-%d %H:%M %Z')}", "utf-8"
        )


def _holder(path: Path) -> str:
    try:
        return f"another run ({(path / _HOLDER).read_text('utf-8')})"
    except (OSError, UnicodeError):
        return "another run"


def _contents(path: Path) -> list[Path]:
    return [p for p in path.iterdir() if not p.name.startswith(".")] if path.is_dir() else []


def _stored(path: Path) -> dict[str, Any] | None:
    """The folder's `config.json`, unless it has none or one of another program's."""
    stored = read_json(path / "config.json") if (path / "config.json").exists() else {}
    return stored if {"config", "data"} <= set(stored) else None


def _is_earlier(stored: dict[str, Any] | None) -> bool:
    return bool(stored and stored.get("earlier_release", True))


def _as_begun(settings: Settings, stored: dict[str, Any] | None) -> Settings:
    """The settings with which `loso.py` resumes a workdir that an earlier release of it began."""
    theirs = flatten(stored["config"]) if stored and _is_earlier(stored) else {}
    earlier = {
        key: theirs[key]
        for key, value, _ in walk(settings)
        if _LOSO_CHANGES.get(key) == (theirs.get(key), value)
    }
    return update(settings, earlier) if earlier else settings


def _check_owner(path: Path, settings: Settings) -> None:
    stored = _stored(path)
    if stored is None:
        if _contents(path):
            raise InputError(f"{path} holds files that are not an s2ijax run. {_REMEDY}")
        return
    theirs = flatten(stored["config"])
    # A key that the stored config lacks is from a later release, or of another experiment.
    differences = [
        f"{key} is {theirs[key]!r} there and {plain(value)!r} here"
        for key, value, rule in walk(_as_begun(settings, stored))
        if not rule.free and key in theirs and theirs[key] != plain(value)
    ]
    if differences:
        raise InputError(
            f"{path} holds a run with another config: {'; '.join(differences[:3])}. {_REMEDY}"
        )


def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions
