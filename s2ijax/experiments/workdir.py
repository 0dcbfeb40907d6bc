"""A workdir belongs to one config, one set of data and one run at a time."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from s2ijax.config.schema import flatten, walk
from s2ijax.config.settings import Settings
from s2ijax.errors import InputError
from s2ijax.files import plain, read_json, write_json

if TYPE_CHECKING:
    from s2ijax.data.cohort import Cohort
    from s2ijax.training.loop import Trainer

_LOCK = ".lock"
_PACKAGES = ("s2ijax", "jax", "flax", "optax", "orbax-checkpoint", "numpy", "scipy", "mne")
_REMEDY = "Nothing was changed. Choose another --workdir."


@dataclasses.dataclass(eq=False)
class Workdir:
    """A claimed folder. An experiment calls `bind` or `cohort` before it writes anything."""

    path: Path
    settings: Settings
    keys: list[str]
    given: "Cohort | None" = None

    def cohort(self, check: "Callable[[Cohort], object] | None" = None) -> "Cohort":
        """Load the run's trials and, unless `check` refuses them, bind the workdir to them."""
        from s2ijax.data.load import load_cohort

        cohort = self.given or load_cohort(self.settings.data, self.settings.simulator)
        if check:
            check(cohort)
        self.bind(cohort.fingerprint(), cohort.kind, cohort.notes)
        return cohort

    def bind(self, fingerprint: str, kind: str, notes: tuple[str, ...] = ()) -> None:
        """Refuse data other than the workdir's own, then write `config.json`."""
        import jax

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
                "data": {"kind": kind, "fingerprint": fingerprint, "notes": notes},
                "versions": {"python": platform.python_version(), **_versions()},
                "devices": [device.device_kind for device in jax.devices()],
            },
        )

    @functools.cached_property
    def trainer(self) -> "Trainer":
        from s2ijax.training.loop import Trainer

        return Trainer(self.path / "checkpoints", self.settings.execution)


@contextlib.contextmanager
def claim(
    path: Path, settings: Settings, keys: list[str], cohort: "Cohort | None" = None
) -> Iterator[Workdir]:
    """Hold `path` for this run. The system releases the lock if the process is killed."""
    _check_owner(path, settings)
    created = not path.exists()
    lock = filelock.FileLock(path / _LOCK)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by another run. Wait for it to end, or choose another --workdir."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}. {_REMEDY}") from error
    try:
        _check_owner(path, settings)  # another run may have come and gone before the lock
        _start_devices()
        yield Workdir(path, settings, keys, cohort)
    finally:
        lock.release()
        if created and not _contents(path):
            (path / _LOCK).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                path.rmdir()


def _start_devices() -> None:
    from s2ijax.training.devices import use_every_core

    use_every_core()


def _contents(path: Path) -> list[Path]:
    return [p for p in path.iterdir() if not p.name.startswith(".")] if path.is_dir() else []


def _stored(path: Path) -> dict[str, Any] | None:
    return read_json(path / "config.json") if (path / "config.json").exists() else None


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
        for key, value, rule in walk(settings)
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
