"""The one interface of every kind of model: from opened recordings to their findings."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

from s2ijax.config.data import Data
from s2ijax.datasets.cohort import Signal
from s2ijax.detector.calibration import Calibration
from s2ijax.detector.findings import Findings, Position
from s2ijax.errors import InputError
from s2ijax.io.open_file import Readable
from s2ijax.preprocessing.filtered_stream import Stream

if TYPE_CHECKING:
    from s2ijax.methods.base import Method


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """A recording that is open for a model."""

    source: Readable
    stream: Stream
    """The scalp in which events are looked for."""
    signal: Signal
    """The spans of `stream` that are long enough for that."""
    mapped: Signal
    """The scalp as the model's method reads it. Without a method it is `signal`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """What the rest of a model, and its user, ask of a search."""

    calibration: Calibration
    method: "Method | None" = None
    """What was fitted to a paired cohort. It estimates that cohort's contacts."""
    like: Sequence[float] = ()
    """Times in the first recording, in seconds, from which to begin a template."""
    contacts: Mapping[str, Position] | None = None
    """The contacts to estimate, in place of the model's own."""
    estimating: bool = True
    """Whether `Findings.estimate` is wanted. Some models take far less time without it."""
    advance: Callable[[float], object] = float
    """Is told of each part of the work that is done, as a share of the whole."""

    def refuse_templates(self) -> None:
        """For a model that has none."""
        if len(self.like) or self.contacts:
            raise InputError(
                "This model has no templates, so it can neither find more like an event nor "
                "estimate other contacts. Use the shipped model, or tune or train one from it."
            )


class Searcher(Protocol):
    """The part of a model that finds the events."""

    @property
    def data(self) -> Data:
        """How it reads a recording."""

    @property
    def shortest(self) -> int:
        """The samples of the shortest span that it can search."""

    def search(self, recordings: Sequence[Recording], request: Request) -> list[Findings]:
        """The findings of each of one person's recordings."""
