"""Where the recordings and models of this user's scans lie.

A path may name a patient, so it is never written into a scan's folder, which may be shared. It is
kept in the user's own state folder, under the digest of the content that it leads to.
"""

import contextlib
import logging
import os
from pathlib import Path

import platformdirs

from s2ijax.errors import InputError
from s2ijax.files import read_json, write_json

logger = logging.getLogger(__name__)


def remember(digest: str, path: Path) -> None:
    """Note a place. A scan is not lost if that fails, since the viewer can ask for the place."""
    try:
        _file(digest).parent.mkdir(0o700, parents=True, exist_ok=True)
        # As a list of bytes, a name that is not UTF-8 survives.
        write_json(_file(digest), {"path": list(os.fsencode(path.absolute()))})
    except OSError as error:
        logger.warning("The viewer will have to ask where %s is: %s.", path.name, error.strerror)


def recall(digest: str) -> Path | None:
    """The place that was noted last. What lies there may have moved or changed since."""
    with contextlib.suppress(InputError, KeyError, TypeError, ValueError):
        return Path(os.fsdecode(bytes(read_json(_file(digest))["path"])))
    return None


def folder() -> Path:
    """The user's own state folder."""
    return platformdirs.user_state_path("s2ijax", appauthor=False)


def _file(digest: str) -> Path:
    return folder() / "places" / f"{digest}.json"
