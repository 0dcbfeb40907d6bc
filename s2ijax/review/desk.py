"""One reader's work on one scan: the decisions, the searches, and the result that follows them."""

import contextlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from s2ijax import intervals
from s2ijax.errors import InputError
from s2ijax.files import read_json, readable, write_json
from s2ijax.matching import match
from s2ijax.review import exports
from s2ijax.review.decisions import SAME_EVENT, Decision, DecisionLog
from s2ijax.review.outcome import ReviewedEvent, finding, reviewed_events
from s2ijax.review.page import Listed, judged_time, unpacked_columns
from s2ijax.review.sleep import Hypnogram
from s2ijax.review.stored import REVIEWS, StoredScan

logger = logging.getLogger(__name__)

Ask = Callable[[StoredScan, str, Any], Any]
"""Puts a question to the model: `foci` with lists of onsets, or `like` with one onset."""
_QUIET_SECONDS = 2.0
"""The result is brought up to date once the reader has decided nothing for this long."""


class Desk:
    def __init__(self, scan: StoredScan, reader: str, sleep: Hypnogram | None, ask: Ask) -> None:
        self.scan, self.sleep, self._ask = scan, sleep, ask
        self.log = DecisionLog(scan.out / REVIEWS, reader, scan.digest)
        self.problem = ""
        """Why the last piece of work in the background failed."""
        self.searching = False
        self.notice = ""
        """What the last search found."""
        self._timer: threading.Timer | None = None
        self._concluding = threading.Lock()

    def file(self, ending: str) -> Path:
        """A result's file. It is named like the scan's own, in the reader's folder."""
        return self.log.path.parent / f"{self.scan.stem.relative_to(self.scan.out)}_{ending}"

    def decide(self, changes: list[Decision]) -> None:
        if late := [c["onset"] for c in changes if c["onset"] > self.scan.data["duration"]]:
            raise InputError(f"{late[0]:g} s lies beyond this recording's end. Nothing was saved.")
        self.log.add(changes)
        self.conclude_soon()

    def conclude_soon(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._in_background(_QUIET_SECONDS, self.conclude)

    def search(self, onset: float) -> None:
        """Start to look through the whole recording for waves like the one at a time."""

        def work() -> None:
            try:
                found, before = self._ask(self.scan, "like", onset), len(self.listing()[1])
                with self.log.locked():
                    searches = [*self.searches(), {"like": onset, **found}]
                    write_json(self._searches_file, {"searches": searches})
                new = f"The new ones are listed as focus {before + 1}."
                self.notice = f"The search matched {found['focus']['count']} event(s). " + (
                    new if len(self.listing()[1]) > before else "It found nothing new."
                )
            finally:
                self.searching = False
            self.conclude_soon()

        if self.searching:
            raise InputError("A search is running already. Wait for it to end.")
        self.searching, self.problem, self.notice = True, "", ""
        self._in_background(0, work)

    def searches(self) -> list[dict[str, Any]]:
        return read_json(self._searches_file)["searches"] if self._searches_file.exists() else []

    def listing(self) -> tuple[Listed, list[dict[str, Any]]]:
        """The scan's candidates and foci, and a further focus for each search that adds events."""
        listed, foci = unpacked_columns(self.scan.data["candidates"]), [*self.scan.about["foci"]]
        threshold = self.scan.data["threshold"]
        for search in self.searches():
            found, number = unpacked_columns(search["candidates"]), len(foci) + 1
            found["focus"] = np.full(len(found["onset"]), number)
            # Only a candidate under the threshold gives way, and only to a likelier one.
            rows = match(found["onset"], listed["onset"], SAME_EVENT, found["probability"])
            known = np.append(listed["probability"], -1)[rows]
            new = (known < threshold) & (known < found["probability"])
            if not np.any(found["probability"][new] >= threshold):
                continue
            kept = ~np.isin(np.arange(len(listed["onset"])), rows[new])
            listed = {key: np.append(listed[key][kept], found[key][new]) for key in found}
            foci.append(search["focus"] | {"number": number, "like": search["like"]})
        order = np.argsort(-listed["probability"], kind="stable")
        return {key: column[order] for key, column in listed.items()}, foci

    def events(self) -> list[ReviewedEvent]:
        return reviewed_events(self.listing()[0], self.scan.data["threshold"], self.log.decisions())

    def result(self) -> dict[str, Any]:
        """What `conclude` wrote last. It can always be made again from the decisions."""
        with contextlib.suppress(InputError):
            if (result := read_json(self.file("reviewed.json")))["recording"] == self.scan.digest:
                return result
        return {"actions": 0, "foci": []}

    def revision(self) -> str:
        """It changes when the result or the searches do, whichever server wrote them."""
        files = (self.file("reviewed.json"), self._searches_file)
        return " ".join(str(file.stat().st_mtime_ns) for file in files if file.exists())

    def conclude(self) -> None:
        """Write the reviewed table and summary. A focus is recomputed if its events changed."""
        with self._concluding:
            if not (actions := len(self.log.actions())):
                return
            events, before = self.events(), {f["number"]: f for f in self.result()["foci"]}
            accepted = [event for event in events if event.is_discharge]
            foci: list[dict[str, Any]] = []
            for number in sorted({event.focus for event in accepted}, key=lambda n: n or np.inf):
                onsets = [event.onset for event in accepted if event.focus == number]
                same = before[number] if before.get(number, {}).get("onsets") == onsets else {}
                foci.append(same | {"number": number, "onsets": onsets, **self._rates(onsets)})
                if not self._scanned(onsets):
                    foci[-1]["average"] = None
            result = {
                "reader": self.log.reader,
                "recording": self.scan.digest,
                "actions": actions,
                "finding": finding(events, self.listing()[1]),
                **self._rates([event.onset for event in accepted]),
                "rejected": sum(event.review == "rejected" for event in events),
                "unreviewed": sum(not event.review for event in events),
                "foci": foci,
            }
            # The counts are written first, so that they stand even if the recording is away.
            self._write(result, events)
            if stale := [focus for focus in foci if "average" not in focus]:
                answers = self._ask(self.scan, "foci", [self._scanned(f["onsets"]) for f in stale])
                for focus, answer in zip(stale, answers, strict=True):
                    focus |= answer | focus
                self.problem = ""
                self._write(result, events)

    def _scanned(self, onsets: list[float]) -> list[float]:
        """A reader may mark a stretch that the model cannot read, such as one that is BAD."""
        return np.compress(~intervals.inside(onsets, self.scan.data["gaps"]), onsets).tolist()

    def _rates(self, onsets: list[float]) -> dict[str, Any]:
        """A rate counts the events in the time that was judged, since only that was searched."""
        judged, times = judged_time(self.scan.data), np.array(onsets)
        hours, inside = intervals.seconds(judged) / 3600, int(intervals.inside(times, judged).sum())
        return {
            "count": len(onsets),
            "per_hour": round(inside / hours, 2) if hours else None,
            "per_hour_by_stage": self.sleep and self.sleep.rates(times, judged),
        }

    def _write(self, result: dict[str, Any], events: list[ReviewedEvent]) -> None:
        with self.log.locked():
            exports.write_table(self.file("reviewed.tsv"), events, self.log, self.scan.data["kind"])
            write_json(self.file("reviewed.json"), result)

    @property
    def _searches_file(self) -> Path:
        return self.log.path.with_suffix(".searches.json")

    def _in_background(self, delay: float, work: Callable[[], None]) -> threading.Timer:
        def run() -> None:
            try:
                work()
            except InputError as error:
                self.problem = readable(error)
            except Exception:
                self.problem = "The viewer failed. Its terminal says why."
                logger.exception("Work on %s failed.", readable(self.scan.stem))

        timer = threading.Timer(delay, run)
        timer.daemon = False  # A server that is stopped still writes the result.
        timer.start()
        return timer
