"""What each recording's outputs are called."""

import collections
import dataclasses
import os
import re
from collections.abc import Sequence
from pathlib import Path

from s2ijax.experiments.each_recording import stem_of
from s2ijax.files import readable
from s2ijax.io.archive import Located


@dataclasses.dataclass(frozen=True)
class Named:
    """A recording whose outputs are `out/NAME_ENDING`. A name may hold folders, with slashes."""

    path: Path
    name: str
    other_names: tuple[str, ...] = ()
    """What an earlier command, which was given other recordings beside it, may have called it."""


def named(recordings: Sequence[Located]) -> list[Named]:
    """Name each recording by its stem, after its folders below the one that was given.

    Where two names would be equal, both take further folders in front. Two files in one folder
    take their extensions. Case does not count, as it does not on some file systems.
    """
    folders = [Path(os.path.normpath(r.path.absolute())).parent.parts[1:] for r in recordings]
    stems = [stem_of(recording.path) for recording in recordings]
    longer = [readable(recording.path.name).replace(".", "_") for recording in recordings]
    depths = [recording.depth for recording in recordings]

    def name(row: int, depth: int, stem: str) -> str:
        return "/".join([*map(readable, folders[row][len(folders[row]) - depth :]), stem])

    rows = range(len(recordings))
    while True:
        keys = [name(row, depths[row], stems[row]).casefold() for row in rows]
        homes = collections.defaultdict(set)
        for key, folder in zip(keys, folders, strict=True):
            homes[key].add(folder)
        unclear = [r for r in rows if len(homes[keys[r]]) > 1 and depths[r] < len(folders[r])]
        if not unclear:
            break
        for row in unclear:
            depths[row] += 1
    counts = collections.Counter(keys)
    names = [name(r, depths[r], longer[r] if counts[keys[r]] > 1 else stems[r]) for r in rows]

    def spellings(row: int) -> tuple[str, ...]:
        every_depth = range(len(folders[row]) + 1)
        return tuple(name(row, d, stem) for d in every_depth for stem in (stems[row], longer[row]))

    # A name that belongs to one of these recordings cannot stand for another.
    taken = set(names)
    return [
        Named(recordings[row].path, names[row], tuple(n for n in spellings(row) if n not in taken))
        for row in rows
    ]


def people(recordings: Sequence[Named], together: bool | None) -> list[list[Named]]:
    """The recordings of each person: all, each alone, or with None those that BIDS names alike."""
    groups = collections.defaultdict(list)
    for index, recording in enumerate(recordings):
        session = re.match(r"sub-[^_]+(_ses-[^_]+)?(?=_.*eeg\.)", recording.path.name)
        by_name = (recording.path.absolute().parent, session[0]) if session else index
        groups[by_name if together is None else -1 if together else index].append(recording)
    return list(groups.values())
