"""A table, once, for the page, the TSV file and the terminal."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from s2ijax.evaluation.rates import Interval
from s2ijax.files import plain, write_tsv

MISSING = "-"


class Cell(NamedTuple):
    """A cell as it is shown: its value, and any interval after it."""

    text: str
    interval: str
    numeric: bool

    def __str__(self) -> str:
        return f"{self.text} ({self.interval})" if self.interval else self.text


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Cells are text, numbers, `Interval`s or None. The TSV file has the numbers unrounded."""

    name: str
    """The stem of its file in `tables/`."""
    title: str
    columns: Mapping[str, str]
    """Each heading, with a format such as ".1%", ".3f", ",", or "p" for p-values. "" is text."""
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    total: bool = False
    """The last row sums up the others."""
    folded: bool = False
    """The page shows the title, and the rest on a click."""

    def cells(self) -> list[list[Cell]]:
        specs = self.columns.values()
        return [[_cell(*pair) for pair in zip(row, specs, strict=True)] for row in self.rows]

    def write(self, folder: Path, kind: str) -> None:
        """Write the TSV file. An interval takes three columns; the last has the kind of data."""
        columns: dict[str, list[Any]] = {}
        for index, heading in enumerate(self.columns):
            values = [row[index] for row in self.rows]
            columns[heading] = [v.value if isinstance(v, Interval) else v for v in values]
            if any(isinstance(value, Interval) for value in values):
                for end in ("low", "high"):
                    columns[f"{heading} {end}"] = [getattr(value, end, None) for value in values]
        rows = ((*row, kind) for row in zip(*columns.values(), strict=True))
        write_tsv(folder / f"{self.name}.tsv", [*columns, "Kind of data"], rows)

    def text(self) -> str:
        """The table for a terminal."""
        lines = [list(self.columns)]
        for row in self.cells():
            # A name from a user's table must not send control codes to the terminal.
            lines.append(["".join(c if c.isprintable() else "?" for c in str(t)) for t in row])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        specs = [
            f"{'>' if f else '<'}{w}" for f, w in zip(self.columns.values(), widths, strict=True)
        ]
        body = ["  ".join(map(format, line, specs)).rstrip() for line in lines]
        return "\n".join([self.title, *body])


def number(value: Any, spec: str) -> str:
    """Format a cell's value.

    Args:
        value: A number, text or None.
        spec: One of the formats of `Table.columns`.

    Returns:
        The text. An undefined number is a dash.

    Example:
        >>> number(0.8234, ".1%"), number(0.0002, "p"), number(float("nan"), ".3f")
        ('82.3%', '< 0.001', '-')
    """
    if plain(value) is None:
        return MISSING
    if isinstance(value, str) or not spec:
        return str(value)
    if spec == "p":
        return "< 0.001" if value < 0.001 else f"{value:.3f}"
    return format(value, spec)


def _cell(value: Any, spec: str) -> Cell:
    if not isinstance(value, Interval):
        return Cell(number(value, spec), "", bool(spec))
    low, high = (number(end, spec).removesuffix("%") for end in (value.low, value.high))
    return Cell(number(value.value, spec), "" if low == MISSING else f"{low} to {high}", True)


def in_words(interval: Interval, spec: str) -> str:
    """A value with its interval in brackets, for running text.

    Args:
        interval: The value and its limits.
        spec: One of the formats of `Table.columns`.

    Returns:
        The text.

    Example:
        >>> in_words(Interval(0.72, 0.69, 0.75), ".0%")
        '72% (69 to 75)'
    """
    return str(_cell(interval, spec))
