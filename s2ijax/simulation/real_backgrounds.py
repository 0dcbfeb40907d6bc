"""A folder of real scalp recordings, as the backgrounds of a semi-synthetic cohort."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from s2ijax.config.data import Data
from s2ijax.errors import InputError
from s2ijax.io import edf
from s2ijax.preprocessing.montage import open_scalp, recorded
from s2ijax.simulation.sources import SFREQ

SUFFIXES = (*edf.SUFFIXES, ".vhdr", ".set", ".fif")
_READING = Data(sfreq=SFREQ, l_freq=0.5, h_freq=60.0)
"""The band is wider than a study's, which filters the background and the discharges together."""


class Stretch(NamedTuple):
    """Unbroken scalp EEG, in µV on an average reference."""

    scalp: Float[np.ndarray, "channels time"]
    recorded: list[str]
    """The channels that the file holds. The others are interpolated."""


def list_people(folder: str) -> dict[str, list[Path]]:
    """The recordings in a folder and below it, by person.

    Args:
        folder: The folder. A person is the name of a folder inside it or, for a file that lies
            directly in it, the file's name up to the first underscore.

    Returns:
        Each person's files, in the order of their names.
    """
    root, people = Path(folder).expanduser(), dict[str, list[Path]]()
    for path in sorted(root.rglob("*")):
        parts = path.relative_to(root).parts
        if path.suffix.lower() in SUFFIXES and not any(part.startswith(".") for part in parts):
            person = parts[0] if len(parts) > 1 else path.stem.partition("_")[0]
            people.setdefault(person, []).append(path)
    if not people:
        raise InputError(
            f"config.simulator.backgrounds: {root} is not a folder with recordings in it. Give a "
            f"folder of scalp EEG without discharges ({', '.join(SUFFIXES)})."
        )
    return people


def stretches(files: Sequence[Path], shortest: int, longest: int) -> Iterator[Stretch]:
    """One person's EEG, read only as it is asked for.

    Args:
        files: The person's recordings.
        shortest: The fewest samples in a stretch. Shorter ones are passed over.
        longest: The most samples in a stretch. Longer ones are divided.

    Yields:
        Stretches that cross no gap and do not overlap.
    """
    for path in files:
        stream = open_scalp(path, _READING)
        for start, stop in stream.spans:
            for first in range(start, stop - shortest + 1, longest):
                yield Stretch(stream.read(first, min(first + longest, stop)), recorded(stream))
