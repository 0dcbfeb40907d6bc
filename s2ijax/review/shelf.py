"""The scans in a folder, and those of them that are open."""

import contextlib
import dataclasses
import functools
import threading
from pathlib import Path
from typing import Any

from s2ijax.errors import InputError
from s2ijax.files import read_json, readable
from s2ijax.io.archive import ESTIMATE
from s2ijax.io.edf import read_edf
from s2ijax.io.raw_source import Source
from s2ijax.review import index
from s2ijax.review.desk import Ask, Desk
from s2ijax.review.recording import Original, locate
from s2ijax.review.sleep import Hypnogram, scored_hypnogram
from s2ijax.review.stored import REVIEWS, StoredScan

_KEPT_OPEN = 4


@dataclasses.dataclass(eq=False)
class OpenScan:
    scan: StoredScan
    original: Original | None = None
    """None if the recording is not where it was."""
    estimate: Source | None = None
    sleep: Hypnogram | None = None
    problems: list[str] = dataclasses.field(default_factory=list)
    """Why any of those could not be read."""
    desks: dict[str, Desk] = dataclasses.field(default_factory=dict)

    def find_files(self) -> None:
        """Open what lies beside the scan, again if it has changed or moved."""
        scan, stages, self.problems = self.scan, self.scan.about.get("sleep"), []
        path, sleep = locate(scan), stages and Hypnogram(stages["origin"], stages["stages"])
        if not self.estimate or not scan.file(ESTIMATE).exists():
            self.estimate = None
            with contextlib.suppress(InputError, OSError):  # It is large, and may be deleted.
                self.estimate = read_edf(scan.file(ESTIMATE))
        try:
            if not (self.original and self.original.path == path):
                self.original = None
                self.original = Original.open(path, scan) if path else None
            if self.original:
                sleep = scored_hypnogram(self.original.path, self.original.source) or sleep
        except InputError as error:
            self.problems.append(readable(error))
        self.sleep = sleep
        for desk in self.desks.values():
            desk.sleep = sleep


class Shelf:
    """A scan is known by its name below the folder. No other name leads to a file."""

    def __init__(self, folder: Path, ask: Ask) -> None:
        self.folder, self._ask, self._lock = folder.resolve(), ask, threading.Lock()
        self._open = functools.lru_cache(_KEPT_OPEN)(self._opened)
        if not folder.is_dir():
            raise InputError(
                f"{readable(folder)} is not a folder. Give the --out of s2ijax detect."
            )
        if not self.rows():
            raise InputError(
                f"{readable(folder)} holds no scan. Make one with: s2ijax detect RECORDING "
                f"--out={readable(folder)}"
            )

    def rows(self) -> list[dict[str, Any]]:
        """The index's rows. Scans that have ended since the last call are among them."""
        folders = {file.parent for file in self.folder.rglob(f"*_{index.SUMMARY}")}
        rows = index.rows_of(self.folder, index.scanned(self.folder, folders))
        self._names = {row["recording"] for row in rows}
        return rows

    def open(self, name: str) -> OpenScan | None:
        summary = self.folder / f"{name}_{index.SUMMARY}"
        if name not in self._names or not summary.exists():
            return None
        with self._lock:
            return self._open(name, summary.stat().st_mtime_ns)

    def finding(self, name: str, reader: str) -> str:
        """What a reader has made of a scan so far, without opening it."""
        stem = self.folder / name
        for out in stem.parents:
            file = out / REVIEWS / reader.casefold() / f"{stem.relative_to(out)}_reviewed.json"
            with contextlib.suppress(InputError, KeyError):
                return read_json(file)["finding"]
        return ""

    def desk(self, opened: OpenScan, reader: str) -> Desk:
        desk = Desk(opened.scan, reader, opened.sleep, self._ask)
        return opened.desks.setdefault(reader.casefold(), desk)

    def _opened(self, name: str, written: int) -> OpenScan:
        """`written` makes a scan that was made again another entry of the cache."""
        opened = OpenScan(StoredScan.open(self.folder / name))
        opened.find_files()
        return opened
