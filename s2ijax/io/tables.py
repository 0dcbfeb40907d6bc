"""The one reader of users' tables: CSV, TSV and xlsx, as people and spreadsheets save them."""

import codecs
import csv
import dataclasses
import datetime
import functools
import io
import logging
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from s2ijax.errors import InputError
from s2ijax.io.unreadable import check_content

logger = logging.getLogger(__name__)

SUFFIXES = (".tsv", ".csv", ".txt", ".xlsx", ".xlsm")
MAX_BYTES = 64 * 2**20
_TITLE_ROWS = 50
_MISSING = ("n/a", "#n/a", "na", "nan", "null")
_DELIMITERS = "\t;,|"
_BRACKETS = re.compile(r"\(.*\)|\[.*\]")

_Names = Mapping[str, tuple[str, ...]]
_Lines = list[tuple[int, list[str]]]
"""The rows that are not blank, each with the number that an editor shows for it."""


@dataclasses.dataclass(frozen=True)
class Row:
    """The cells of one line, by the keys of the columns that were asked for."""

    where: str
    """The file and line, to open a message with."""
    cells: Mapping[str, str]
    numerals: "_Numerals"

    def __getitem__(self, key: str) -> str:
        """Trimmed text. Empty for a blank, for `n/a` and for an absent optional column."""
        return self.cells[key]

    def number(self, key: str) -> float:
        try:
            return self.numerals.read(self[key])
        except ValueError as error:
            found = f"'{self[key]}'" if self[key] else "empty"
            raise InputError(f"{self.where}: the {key} is {found}. {error}") from None


@dataclasses.dataclass(frozen=True)
class InputTable:
    """The columns of a table that were asked for."""

    path: Path
    headings: Mapping[str, str]
    """The heading, as written, of each column that was asked for and found."""
    others: tuple[str, ...]
    """The remaining headings."""
    rows: tuple[Row, ...]


def read_table(
    path: Path, columns: Mapping[str, Sequence[str]], optional: Collection[str] = ()
) -> InputTable:
    """Read the named columns of a table.

    Args:
        path: The file. Its encoding and delimiter are detected.
        columns: Each key with its other headings. Where several are present the key wins, then the
            earliest, unless the key is itself listed. Case, punctuation and a unit in brackets are
            ignored.
        optional: The keys that may be absent.

    Returns:
        The rows below the header, with the headings that were found.
    """
    names = {
        key: (*aliases,) if key in aliases else (key, *aliases) for key, aliases in columns.items()
    }
    required = [key for key in columns if key not in optional]
    content = _content(path)
    workbook = content.startswith(b"PK\x03\x04")
    readings = _sheets(path, content) if workbook else _splits(_decoded(path, content))
    headers = {name: _header(lines, names, required) for name, lines in readings.items()}
    found = {name: header for name, header in headers.items() if header is not None}
    if not found:
        raise _no_header(path, readings, names, required)
    if workbook and len(found) > 1:
        raise InputError(
            f"{path} has this table on several sheets ({', '.join(found)}). "
            "Hide or delete the others, or save each sheet as its own file."
        )
    best = max(found, key=lambda name: found[name][0])
    (_, header), *body = readings[best][found[best][1] :]
    places = _places(path, header, names)
    body = [(number, cells) for number, cells in body if cells != header]
    if not workbook:
        _check_widths(path, body, len(header), best)
    numerals = _Numerals([cell for _, cells in body for cell in cells], semicolons=best == ";")
    rows = tuple(
        Row(
            f"{path}, {'row' if workbook else 'line'} {number}",
            {key: _value(cells, places.get(key)) for key in columns},
            numerals,
        )
        for number, cells in body
    )
    others = tuple(cell for i, cell in enumerate(header) if cell and i not in places.values())
    return InputTable(path, {key: header[i] for key, i in places.items()}, others, rows)


def table_bytes(path: Path) -> bytes:
    """The whole of a file, unless it is too large to be a table."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MB, a table's limit. Check the path.")
    return content


def _content(path: Path) -> bytes:
    check_content(path, workbook=True)
    content = table_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an .xls or encrypted workbook. Save it as plain .xlsx or CSV.")
    return content


def _decoded(path: Path, content: bytes) -> str:
    start = content[:200]
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Byte by byte, as a UTF-8 file may have had a few lines pasted into it.
        text = re.sub(
            "[\udc80-\udcff]",
            lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", errors="replace"),
            content.decode("utf-8", errors="surrogateescape"),
        )
        logger.warning(
            "%s is not Unicode and was read as Windows-1252. If letters look wrong, save it as "
            "UTF-8.",
            path,
        )
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text table: it holds NUL bytes. Save it as CSV.")
    return text.replace("\ufeff", "")


def _splits(text: str) -> dict[str, _Lines]:
    """The text as each delimiter would divide it."""
    splits: dict[str, _Lines] = {}
    for delimiter in _DELIMITERS:
        if delimiter in text or not splits:
            try:
                splits[delimiter] = _split(text, delimiter, quoted=True)
            except csv.Error:  # a stray quote, which must not swallow the lines after it
                splits[delimiter] = _split(text, delimiter, quoted=False)
    return splits


def _split(text: str, delimiter: str, quoted: bool) -> _Lines:
    source = io.StringIO(text, newline=None)
    if quoted:
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
        rows = [(reader.line_num, cells) for cells in reader]
    else:
        rows = [
            (number, [re.sub(r'^"(.*)"$', r"\1", cell.strip()) for cell in line.split(delimiter)])
            for number, line in enumerate(source, 1)
        ]
    return _tidied(rows)


def _sheets(path: Path, content: bytes) -> dict[str, _Lines]:
    import openpyxl  # slow to import, and most runs read no workbook

    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some writers state a wrong size
                    rows = enumerate(sheet.iter_rows(values_only=True), 1)
                    sheets[sheet.title] = _tidied([(n, list(map(_text, row))) for n, row in rows])
    except Exception as error:  # zipfile, the XML parser and openpyxl each raise their own kinds
        raise InputError(
            f"{path} is not a readable workbook ({error}). Save it again as .xlsx or CSV."
        ) from error
    return sheets


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _tidied(rows: _Lines) -> _Lines:
    rows = [(n, [cell.replace("\u200b", "").strip() for cell in cells]) for n, cells in rows]
    return [(number, cells) for number, cells in rows if any(cells)]


@functools.lru_cache(maxsize=4096)
def _folded(heading: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


@functools.lru_cache(maxsize=64)
def _ranks(names: tuple[str, ...]) -> dict[str, int]:
    return {_folded(name): rank for rank, name in reversed(list(enumerate(names)))}


def _matches(header: list[str], names: tuple[str, ...]) -> list[int]:
    """The columns that carry the first of `names` to be present: whole, or else less brackets."""
    ranks, found = _ranks(names), []
    for place, cell in enumerate(header):
        for bare, text in enumerate((cell, _BRACKETS.sub("", cell[:200]))):
            if (rank := ranks.get(_folded(text))) is not None:
                found.append(((rank, bare), place))
    return [place for merit, place in found if merit == min(found)[0]]


def _header(
    lines: _Lines, names: _Names, required: Sequence[str]
) -> tuple[tuple[bool, int, int], int] | None:
    """The merit and index of the likeliest header. A title such as `Time, 10:30` loses to it."""
    candidates = []
    for index, (_, cells) in enumerate(lines[:_TITLE_ROWS]):
        keys = {key for key in names if _matches(cells, names[key])}
        if keys and keys.issuperset(required):
            wordy = not any(re.fullmatch(r"\d[\d.,:/ -]*", cell) for cell in cells)
            candidates.append(((wordy, len(keys), sum(map(bool, cells))), index))
    return max(candidates, key=lambda candidate: candidate[0], default=None)


def _no_header(
    path: Path,
    readings: Mapping[str, _Lines],
    names: _Names,
    required: Sequence[str],
) -> InputError:
    rows = [cells for lines in readings.values() for _, cells in lines[:_TITLE_ROWS]]
    if not rows:
        return InputError(f"{path} is empty. It needs a header row with: {', '.join(required)}.")
    # The rows are not quoted back: a title may name the patient.
    absent = min(([k for k in required if not _matches(row, names[k])] for row in rows), key=len)
    wanted = "; ".join(" or ".join(f"'{n}'" for n in names[key][:3]) for key in absent or names)
    return InputError(f"{path} has no column headed {wanted}. Add or rename it in the header row.")


def _places(path: Path, header: list[str], names: _Names) -> dict[str, int]:
    places = {}
    for key in names:
        matches = _matches(header, names[key])
        if len(matches) > 1:
            both = " and ".join(f"'{header[i]}'" for i in matches)
            raise InputError(f"{path}: columns {both} could each be the {key}. Rename all but one.")
        if matches:
            places[key] = matches[0]
    return places


def _check_widths(path: Path, body: _Lines, width: int, delimiter: str) -> None:
    for number, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {number} has {len(cells)} cells under {width} headings. Put quotes "
                f"around a value that holds {delimiter!r}, or give every column a heading."
            )
        if any(re.search(rf"\n\S+{re.escape(delimiter)}(\S|$)", cell) for cell in cells):
            raise InputError(
                f"{path}, line {number} ends a quoted value that seems to hold whole rows. "
                "Remove the stray quotation marks."
            )


def _value(cells: list[str], place: int | None) -> str:
    text = cells[place] if place is not None and place < len(cells) else ""
    return "" if text.casefold() in _MISSING else unicodedata.normalize("NFC", text)


class _Numerals:
    """Reads numbers. `1,234` means what the table's other numbers show that it must."""

    _EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
    _PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*(?:(?P<decimal>[.,])\d*)?(?:[eE][+-]?\d+)?")
    _GROUPED = re.compile(
        r"[+-]?[1-9]\d{0,2}(?P<group>[., '’])\d{3}(?:(?P=group)\d{3})*"
        r"(?:(?!(?P=group))(?P<decimal>[.,])\d+)?"
    )

    def __init__(self, cells: list[str], semicolons: bool) -> None:
        self._cells = cells
        self._semicolons = semicolons

    @functools.cached_property
    def _habits(self) -> tuple[set[str], set[str]]:
        """The decimal marks and the thousands marks of the numbers that have one reading."""
        texts = [text for text in map(self._plain, self._cells) if not self._EITHER.fullmatch(text)]
        parts = [match.groupdict() for text in texts if (match := self._match(text))]
        decimals, groups = ({p[k] for p in parts if p.get(k)} for k in ("decimal", "group"))
        return decimals, groups

    @staticmethod
    def _plain(text: str) -> str:
        return unicodedata.normalize("NFKC", text).replace("−", "-").removeprefix("'")

    def _match(self, text: str) -> re.Match[str] | None:
        return self._PLAIN.fullmatch(text) or self._GROUPED.fullmatch(text)

    def read(self, text: str) -> float:
        text = self._plain(text)
        match = self._match(text)
        if match is None:
            raise ValueError("Write a plain number there, or delete the row.")
        group = match.groupdict().get("group")
        if either := self._EITHER.fullmatch(text):
            mark, (decimals, groups) = either[1], self._habits
            usual = not decimals and (mark == "." or self._semicolons)
            if mark in groups and mark not in decimals:
                group = mark
            elif mark in groups or not (mark in decimals or usual):
                raise ValueError(
                    f"Its '{mark}' could mark decimals or thousands. "
                    "Save the numbers with a decimal point and no thousands separator."
                )
        number = float((text.replace(group, "") if group else text).replace(",", "."))
        if not math.isfinite(number):
            raise ValueError("That is too large. Correct it, or delete the row.")
        return number
