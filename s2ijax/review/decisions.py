"""One reader's decisions about one recording, in a file that is only ever added to.

The file is `reviews/READER/DIGEST.jsonl`. Its first line gives the format, the recording's digest
and the reader. Each later line is one action: its time, and the marks that it set.
"""

import contextlib
import dataclasses
import datetime
import json
import math
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypedDict

import filelock

from s2ijax.errors import InputError
from s2ijax.files import FORMAT, readable

SAME_EVENT = 0.1
"""Marks closer than this, in seconds, are of the same discharge."""
LABELS = {"accepted": "IED", "added": "IED", "rejected": "non-IED", "": "IED?"}
"""What `evaluate` and `tune` read as a discharge, a non-discharge and a mark to ignore."""
_LONGEST_NAME, _LONGEST_COMMENT = 40, 1000


class Decision(TypedDict):
    onset: float
    review: str
    """A key of `LABELS`. With neither it nor a comment, an earlier decision is taken back."""
    with_focus: bool
    """Whether the event was decided with its whole focus, and not looked at singly."""
    comment: str


def reader_name(text: str) -> str:
    """A name that any file system takes for a folder. Its case does not count."""
    name = " ".join(unicodedata.normalize("NFC", text).split()).rstrip(". ")
    usable = name[:1].isalnum() and name.isprintable() and not re.search(r'[<>:"/\\|?*]', name)
    if not usable or len(name) > _LONGEST_NAME:
        raise InputError(
            f"A reader's name starts with a letter or digit, has at most {_LONGEST_NAME} "
            'characters, and none of < > : " / \\ | ? *. Give your name again.'
        )
    return name


def checked(changes: Any) -> list[Decision]:
    """Decisions from a page or a file, with nothing else in them."""
    try:
        marks = [
            Decision(
                onset=float(change["onset"]),
                review=change["review"],
                with_focus=bool(change.get("with_focus")),
                comment=" ".join(readable(change.get("comment", "")).split()),
            )
            for change in changes
        ]
        "".join(mark["comment"] for mark in marks).encode()  # Half a surrogate pair fails here.
        brief = all(len(mark["comment"]) <= _LONGEST_COMMENT for mark in marks)
        if brief and all(m["review"] in LABELS and 0 <= m["onset"] < math.inf for m in marks):
            return marks
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    raise InputError(
        "A decision has an onset in seconds, is accepted, rejected or added, and has a comment of "
        f"at most {_LONGEST_COMMENT} characters."
    )


@dataclasses.dataclass(frozen=True)
class DecisionLog:
    reviews: Path
    """The folder of all the readers."""
    reader: str
    digest: str

    @property
    def path(self) -> Path:
        return self.reviews / self.reader.casefold() / f"{self.digest}.jsonl"

    def actions(self, since: int = 0) -> list[list[Decision]]:
        """What each action set, in order, less the first `since` of them."""
        lines = self._lines()
        actions = []
        for number, line in enumerate(lines[1 + since :], 2 + since):
            try:
                actions.append(checked(json.loads(line)["decisions"]))
            except (KeyError, TypeError, ValueError) as error:
                raise self._damaged(number) from error
        return actions

    def decisions(self) -> list[Decision]:
        """The last word on each event, in time order."""
        last = {mark["onset"]: mark for action in self.actions() for mark in action}
        return [mark for _, mark in sorted(last.items()) if mark["review"] or mark["comment"]]

    def add(self, changes: list[Decision]) -> None:
        """Return only once an action is on the disk."""
        with self.locked():
            if len(changes) == 1 and changes[0]["review"] == "added":
                # Another tab may have marked this discharge a sample away.
                near = (m["onset"] for m in self.decisions() if m["review"] == "added")
                onset = changes[0]["onset"]
                changes[0]["onset"] = next((t for t in near if abs(t - onset) < SAME_EVENT), onset)
            lines = self._lines()
            now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            entries: list[dict[str, Any]] = [{"time": now, "decisions": changes}]
            if not lines:
                entries.insert(
                    0, {"format": FORMAT, "recording": self.digest, "reader": self.reader}
                )
            text = "\n".join(json.dumps(entry, ensure_ascii=False) for entry in entries)
            with self.path.open("ab") as file:
                # This drops the half of a line that a crash left. No page has shown it.
                file.truncate(len(b"\n".join(lines)))
                file.write(b"\n" * bool(lines) + text.encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
            if not lines and os.name == "posix":
                for folder in self.path.parents[:3]:
                    os.fsync(handle := os.open(folder, os.O_RDONLY))
                    os.close(handle)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other tabs and other servers from writing in this reader's folder."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(self.path.with_name(".lock"), timeout=30):
                yield
        except OSError as error:
            raise InputError(
                f"Nothing was saved: {readable(self.path.parent)} cannot be written "
                f"({error.strerror or error}). Free some space, or copy the scans to a folder of "
                "your own."
            ) from error

    def others(self) -> list["DecisionLog"]:
        """The logs of everyone else who has reviewed this recording."""
        paths = sorted(self.reviews.glob(f"*/{self.digest}.jsonl"))
        logs = [dataclasses.replace(self, reader=p.parent.name) for p in paths if p != self.path]
        return [
            dataclasses.replace(log, reader=name if name.casefold() == log.reader else log.reader)
            for log in logs
            if (lines := log._lines()) and (name := str(json.loads(lines[0]).get("reader")))
        ]

    def _lines(self) -> list[bytes]:
        """The whole lines. The first is checked."""
        try:
            *lines, rest = self.path.read_bytes().split(b"\n")
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            raise InputError(f"{readable(self.path)} cannot be read: {error.strerror}.") from error
        with contextlib.suppress(ValueError):
            json.loads(rest)
            lines.append(rest)
        try:
            version = json.loads(lines[0])["format"] + 0 if lines else FORMAT
        except (KeyError, TypeError, ValueError) as error:
            raise self._damaged(1) from error
        if version > FORMAT:
            raise InputError(f"{readable(self.path)} has format {version}. Upgrade s2ijax.")
        return lines

    def _damaged(self, line: int) -> InputError:
        return InputError(
            f"{readable(self.path)} is damaged in line {line}. Restore it from a copy, or mend "
            "that line. It has not been changed."
        )
