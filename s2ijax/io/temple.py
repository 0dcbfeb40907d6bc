"""The marks of the Temple University Hospital EEG Event Corpus (Harati et al. 2015).

The corpus's AAREADME (version 2.0.1) gives the format. There is no header, and a line such as
`13,90.4,91.4,6` holds a channel of the bipolar montage, a start and a stop in seconds, and a class.
Temple's newer CSV files are ordinary tables, whose labels are the names of these classes.
"""

import dataclasses
import math
from pathlib import Path

import numpy as np

from s2ijax.errors import InputError
from s2ijax.io.annotations import Marks
from s2ijax.io.tables import table_bytes

SUFFIX = ".rec"
_CLASSES = {1: "spsw", 2: "gped", 3: "pled", 4: "eyem", 5: "artf", 6: "bckg"}
DISCHARGES = ("spsw", "gped", "pled")
"""Spikes and sharp waves, and generalised and lateralised periodic discharges."""
NON_DISCHARGES = ("eyem", "artf", "bckg", "musc", "chew", "shiv", "elpp", "elec")
"""Eye movements, artefacts and background, and then the artefact corpus's own classes."""
_LONGEST_BACKGROUND = 10.0
"""In the seizure corpus, `bckg` covers the minutes between seizures, discharges and all."""


def read_rec(path: Path) -> Marks:
    """Read a `.rec` file.

    Args:
        path: The file.

    Returns:
        A mark for each line, whose text is the four-letter name of its class.
    """
    lines = table_bytes(path).decode("utf-8-sig", errors="replace").splitlines()
    rows = [_row(line, f"{path}, line {n}") for n, line in enumerate(lines, 1) if line.strip()]
    start, stop = np.reshape([row[:2] for row in rows], (-1, 2)).T
    return Marks(str(path), start, stop - start, tuple(row[2] for row in rows), made_by="temple")


def recognised(marks: Marks, head: bytes) -> Marks:
    """Tell one of Temple's CSV files, which begins with `head`, from any other table."""
    if not (b"version = csv_v" in head or b"channel,start_time,stop_time,label" in head):
        return marks
    if not {*DISCHARGES, *NON_DISCHARGES} & {text.casefold() for text in marks.text}:
        return marks
    texts = (
        "bckg (unscreened)" if text == "bckg" and seconds > _LONGEST_BACKGROUND else text
        for text, seconds in zip(marks.text, marks.duration, strict=True)
    )
    return dataclasses.replace(marks, text=tuple(texts), made_by="temple")


def _row(line: str, where: str) -> tuple[float, float, str]:
    try:
        _channel, start, stop, code = map(float, line.split(","))
    except ValueError:
        # The line is not quoted: old EDF files end in .rec too, and open with the patient's name.
        raise InputError(
            f"{where} is not four numbers, as in 13,90.4,91.4,6 (channel, start, stop and class). "
            "Correct it, or give the marks as a table with a header."
        ) from None
    if code not in _CLASSES:
        raise InputError(f"{where}: the class is {code:g}. It must be a whole number from 1 to 6.")
    if not 0 <= start <= stop < math.inf:
        raise InputError(f"{where}: the mark runs from {start:g} s to {stop:g} s. Correct it.")
    return start, stop, _CLASSES[int(code)]
