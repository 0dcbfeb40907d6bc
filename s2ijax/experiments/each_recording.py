"""What the commands that apply a saved model to several recordings share."""

import contextlib
import logging
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from s2ijax.config.schema import flatten
from s2ijax.errors import InputError, suggest
from s2ijax.files import readable

logger = logging.getLogger(__name__)


class Failures:
    """Reports and counts the recordings that fail, so that the others can go on."""

    def __init__(self) -> None:
        self.statuses: list[int] = []

    @property
    def status(self) -> int:
        """0 if none failed, 2 if only bad input did, and otherwise 1."""
        return min(self.statuses, default=0)

    def add(self, error: InputError) -> None:
        logger.error("error: %s", readable(error))
        self.statuses.append(2)

    @contextlib.contextmanager
    def reported(self, path: Path) -> Iterator[None]:
        """Report whatever the block raises as a failure of this recording."""
        try:
            yield
        except InputError as error:
            self.add(error if path.name in str(error) else InputError(f"{path}: {error}"))
        except BrokenPipeError:
            raise
        except Exception:  # A batch may run for hours, and the next file may be sound.
            logger.exception("error: %s failed.", readable(path))
            self.statuses.append(1)

    def conclude(self, total: int) -> int:
        """Say how many of `total` recordings failed, and return the exit status."""
        if self.statuses and total > 1:
            logger.error("%d of the %d recordings were left out.", len(self.statuses), total)
        return self.status


def check_keys(changes: Mapping[str, Any], allowed: Collection[str], command: str) -> None:
    """Refuse a change to a setting that the model fixes."""
    for key in flatten(changes):
        if key not in allowed:
            raise InputError(f"config.{key} has no effect on '{command}'. {suggest(key, allowed)}")


def each_recording(
    recordings: Sequence[Path],
    out: Path,
    endings: Sequence[str],
    write: Callable[[Path, str], None],
) -> int:
    """Write some files for each recording. One that fails, or whose files exist, stops no other.

    Args:
        recordings: The files to work on.
        out: The output folder.
        endings: Each output is `out/STEM_ENDING`.
        write: Makes the outputs, given a recording and its stem.

    Returns:
        The exit status.
    """
    make_folder(out)
    failures, owners = Failures(), dict[str, Path]()
    for path in recordings:
        stem = stem_of(path)
        with failures.reported(path):
            if other := owners.get(stem.casefold()):
                raise InputError(
                    f"{path} would have the same outputs as {other}. Give it another --out."
                )
            check_free(path, [out / f"{stem}_{ending}" for ending in endings])
            write(path, stem)
            owners[stem.casefold()] = path
    return failures.conclude(len(recordings))


def stem_of(path: Path) -> str:
    """A recording's name without its extension, and without `.gz` after that."""
    return Path(re.sub(r"(?i)\.gz$", "", readable(path.name))).stem


def make_folder(out: Path) -> None:
    """Make the output folder, or say why it cannot be made."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {error.strerror}. Choose another --out."
        ) from error


def check_free(path: Path, files: Iterable[Path], detail: str = "") -> None:
    """Refuse a recording if any of the `files` that it would write exists."""
    if taken := [file for file in files if os.path.lexists(file)]:
        raise InputError(
            f"{path} was left out, as {taken[0]} exists already.{detail} Delete the earlier "
            "outputs, or choose another --out."
        )
