"""What the commands that apply a saved model to several recordings share."""

import logging
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from s2ijax.config.schema import flatten
from s2ijax.errors import InputError, suggest

logger = logging.getLogger(__name__)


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
    """Call `write(recording, stem)`, which makes each `out/STEM_ENDING`. Returns the exit status.

    A recording that fails, or whose outputs exist, is reported, and the others go on.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {error.strerror}. Choose another --out."
        ) from error
    statuses, owners = [], dict[str, Path]()
    for path in recordings:
        stem = Path(re.sub(r"(?i)\.gz$", "", path.name)).stem
        try:
            if other := owners.get(stem.casefold()):
                raise InputError(
                    f"{path} would have the same outputs as {other}. Give it another --out."
                )
            _check_free(path, [out / f"{stem}_{ending}" for ending in endings])
            write(path, stem)
            owners[stem.casefold()] = path
        except InputError as error:
            logger.error("error: %s", error if path.name in str(error) else f"{path}: {error}")
            statuses.append(2)
        except Exception:  # a batch may run for hours, and the next file may be sound
            logger.exception("error: %s failed.", path)
            statuses.append(1)
    if statuses and len(recordings) > 1:
        logger.error("%d of the %d recordings were left out.", len(statuses), len(recordings))
    return min(statuses, default=0)


def _check_free(path: Path, files: Sequence[Path]) -> None:
    if taken := [file for file in files if os.path.lexists(file)]:
        raise InputError(
            f"{path} was left out, as {taken[0]} exists already. Delete the earlier outputs, or "
            "choose another --out."
        )
