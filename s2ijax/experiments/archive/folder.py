"""The folder that recordings are scanned into: what it holds already, and adding to it."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from s2ijax.errors import InputError
from s2ijax.experiments.archive.naming import Named
from s2ijax.experiments.each_recording import check_free
from s2ijax.files import plain, read_json, remove_partial, replacing
from s2ijax.io.archive import ESTIMATE, recording_digest
from s2ijax.review.index import PAGE, SUMMARY

TABLE, SIDECAR = "events.tsv", "events.json"
ENDINGS = (TABLE, SIDECAR, ESTIMATE, SUMMARY, PAGE)
_DIFFERENCES = {
    "recording": "from another recording, or from this one before it changed",
    "model": "by another model",
    "threshold": "at another threshold",
    "settings": "with other settings",
    **{flag: f"with another --{flag}" for flag in ("like", "contacts", "together")},
}


@dataclasses.dataclass(frozen=True)
class OutputFolder:
    """`recipe` has the `model`, `threshold` and `settings` that this command scans with."""

    path: Path
    recipe: Mapping[str, Any]

    def files(self, name: str) -> dict[str, Path]:
        """A recording's outputs, by their endings."""
        return {ending: self.path / f"{name}_{ending}" for ending in ENDINGS}

    def stamp(self, recording: Named) -> dict[str, Any]:
        """Everything that decides a recording's outputs. It is kept in the events' sidecar."""
        try:
            digest = recording_digest(recording.path)
        except OSError as error:
            raise InputError(
                f"{recording.path} cannot be read: {error.strerror}. Check the path."
            ) from error
        return plain({"recording": digest, **self.recipe})

    def is_finished(self, recording: Named) -> bool:
        """Whether all its outputs are here, as this command would make them.

        Raises:
            InputError: It is not finished, and other files have the names of its outputs.
        """
        names = (recording.name, *recording.other_names)
        earlier = {name: stamp for name in names if (stamp := self._stored_stamp(name))}
        wanted = self.stamp(recording) if earlier else {}
        for name, stamp in earlier.items():
            if stamp == wanted and all(file.exists() for file in self.files(name).values()):
                return True
        stamp = earlier.get(recording.name, wanted)
        causes = [cause for key, cause in _DIFFERENCES.items() if stamp.get(key) != wanted.get(key)]
        detail = f" It was made {causes[0]}." if causes else ""
        check_free(recording.path, self.files(recording.name).values(), detail)
        return False

    def _stored_stamp(self, name: str) -> dict[str, Any] | None:
        sidecar = self.files(name)[SIDECAR]
        with contextlib.suppress(InputError, KeyError, TypeError, ValueError):
            if os.path.lexists(sidecar):
                return dict(read_json(sidecar)["s2ijax"]["made_from"])
        return None

    @contextlib.contextmanager
    def adding(self, recording: Named) -> Iterator[dict[str, Path]]:
        """Yield scratch paths by ending. They all become outputs if the block succeeds."""
        files = self.files(recording.name)
        try:
            with contextlib.ExitStack() as stack:
                yield {ending: stack.enter_context(replacing(f)) for ending, f in files.items()}
                # A scan takes long enough for another command to have used these names.
                check_free(recording.path, files.values())
            # Whoever else began these outputs was killed, or will find them taken.
            remove_partial(files[TABLE].parent, [file.name for file in files.values()])
        except OSError as error:
            raise InputError(
                f"Cannot write the outputs of {recording.path} to {self.path}: {error.strerror}. "
                "Choose another --out."
            ) from error
