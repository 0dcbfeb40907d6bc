"""A scan as it lies in its folder, whichever release wrote it."""

import dataclasses
import functools
import json
import re
from pathlib import Path
from typing import Any, Self

from s2ijax.config.data import Data
from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.errors import InputError
from s2ijax.files import FORMAT, read_json, readable
from s2ijax.review.index import PAGE, SUMMARY

REVIEWS = "reviews"
"""The folder, beside the index, that holds a folder for each reader."""
_SCRIPT = re.compile(r'<script id="(data|packed-\w+)" type="[\w/]+">(.*)</script>')


@dataclasses.dataclass(frozen=True, eq=False)
class StoredScan:
    stem: Path
    """Its files are `STEM_ENDING`."""
    about: dict[str, Any]
    """Its summary."""
    data: dict[str, Any]
    """What its review page holds besides signals: the candidates, the time line and the layout."""
    digest: str
    """What tells the recording's content from any other."""
    changes: dict[str, Any]
    """The settings that described the recording to the scan."""
    contacts: dict[str, list[float]] | None
    """The places that it estimated, if they were not the model's own."""

    @classmethod
    def open(cls, stem: Path) -> Self:
        about, sidecar = (read_json(_file(stem, end)) for end in (SUMMARY, "events.json"))
        try:
            data = json.loads(_scripts(_file(stem, PAGE), {"data"})["data"])
            made_from = sidecar["s2ijax"]["made_from"]
            digest, changes = made_from["recording"], made_from["settings"]
            if not (digest.isalnum() and about["model"]["fingerprint"].isalnum()):
                raise ValueError("a digest is impossible")
        except (OSError, AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The scan {readable(stem)} is incomplete or damaged ({error}). Restore its files "
                "from a copy, or scan the recording again."
            ) from error
        if data.get("format", FORMAT) > FORMAT:
            raise InputError(f"{readable(stem)} was scanned by a later release. Upgrade s2ijax.")
        return cls(stem, about, data, digest, changes, made_from.get("contacts"))

    def file(self, ending: str) -> Path:
        return _file(self.stem, ending)

    def packed(self, kinds: set[str]) -> dict[str, str]:
        """Some of the signals that its review page holds."""
        found = _scripts(self.file(PAGE), {f"packed-{kind}" for kind in kinds})
        return {
            name.removeprefix("packed-"): text
            for name, text in found.items()
            if re.fullmatch(r"[A-Za-z0-9+/=]*", text)
        }

    @functools.cached_property
    def settings(self) -> Data:
        return update(Settings(), self.changes | {"data.channels": self.data["channels"]}).data

    @functools.cached_property
    def out(self) -> Path:
        """The folder that it was scanned into, even if only a folder inside that is reviewed."""
        folders, within = self.stem.parent, self.data["name"].split("/")[:-1]
        while within and folders.name == within.pop():
            folders = folders.parent
        return folders


def _file(stem: Path, ending: str) -> Path:
    return stem.with_name(f"{stem.name}_{ending}")


def _scripts(page: Path, names: set[str]) -> dict[str, str]:
    """Each is one line of the page. The data comes first, so the signals need not be read."""
    found: dict[str, str] = {}
    with page.open(encoding="utf-8", newline="\n") as lines:
        while len(found) < len(names) and (line := lines.readline()):
            if (match := _SCRIPT.match(line)) and match[1] in names:
                found[match[1]] = match[2]
    return found
