"""The people whose backgrounds a finder is pretrained on: a folder's, or simulated ones."""

import hashlib
from pathlib import Path

import numpy as np

from s2ijax.config.data import Data
from s2ijax.config.finder import SFREQ
from s2ijax.errors import InputError
from s2ijax.preprocessing.montage import open_scalp
from s2ijax.simulation.planting import backgrounds
from s2ijax.simulation.planting.backgrounds import Scalp

People = dict[str, list[Scalp]]
"""Each person's unbroken stretches of EEG."""

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")
_SHORTEST, _MOST = round(20 * SFREQ), round(20 * 60 * SFREQ)
"""The samples of the shortest stretch that is used, and the most that one recording gives."""
_SIMULATED = round(180 * SFREQ)


def read_people(data: Data) -> tuple[People, tuple[str, ...]]:
    """Read every recording under `data.path`. A file's name up to its first `_` is the person.

    Returns:
        The people, and the reader's notes.
    """
    folder, people, notes = Path(data.path).expanduser(), People(), list[str]()
    files = [p for p in sorted(folder.rglob("[!.]*")) if p.suffix.lower() in _SUFFIXES]
    for path in files:
        stream, left = open_scalp(path, data), _MOST
        notes += stream.notes
        for start, stop in stream.spans:
            if (length := min(stop - start, left)) >= _SHORTEST:
                person = people.setdefault(path.stem.partition("_")[0], [])
                person.append(stream.read(start, start + length))
                left -= length
    if len(people) < 2:
        raise InputError(
            f"{folder} has {len(people)} person(s) with 20 s of unbroken EEG, and one must be held "
            f"out. Give a folder of recordings without discharges ({', '.join(_SUFFIXES)}), each "
            "named PERSON_ANYTHING."
        )
    return people, tuple(notes)


def simulated_people(count: int, seed: int) -> People:
    """People with three minutes of simulated waking EEG each."""
    return {
        f"person-{index:03d}": [
            backgrounds.simulated(np.random.default_rng([seed, index]), _SIMULATED)
        ]
        for index in range(count)
    }


def divided(people: People, share: float) -> tuple[list[Scalp], list[Scalp]]:
    """The stretches to train on, and those of the `share` of the people who are held out.

    Those are spread evenly over the sorted names, and so over sites whose names share a prefix.
    """
    names = sorted(people)
    count = int(np.clip(round(share * len(names)), 1, len(names) - 1))
    held = {names[(2 * index + 1) * len(names) // (2 * count)] for index in range(count)}
    training = [stretch for name in names if name not in held for stretch in people[name]]
    return training, [stretch for name in sorted(held) for stretch in people[name]]


def fingerprint(people: People) -> str:
    digest = hashlib.sha256()
    for name in sorted(people):
        for stretch in people[name]:
            digest.update(name.encode(errors="replace") + stretch.tobytes())
    return digest.hexdigest()
