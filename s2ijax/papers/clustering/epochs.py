"""People's recordings as scaled epochs at half overlap."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from s2ijax.errors import InputError
from s2ijax.papers.clustering.dataset import People
from s2ijax.papers.clustering.scaling import SCALINGS
from s2ijax.preprocessing.band_power import log_band_powers

_LEAST_EPOCHS = 3
"""Two of them do not overlap, which gives a person's codes a spread."""


@dataclasses.dataclass(frozen=True, eq=False)
class Epochs:
    """Windows into one long signal, so that overlap costs no memory."""

    signal: Float[np.ndarray, "time channels"]
    n_times: int
    start: Int[np.ndarray, " epochs"]
    person: Int[np.ndarray, " epochs"]
    excerpt: Int[np.ndarray, " epochs"]
    onset: Float[np.ndarray, " epochs"]
    """Seconds from the recording's start."""
    apart: Bool[np.ndarray, " epochs"]
    """Every other epoch: these share no sample."""

    def cut(self, rows: Int[np.ndarray, " rows"]) -> Float[np.ndarray, "rows n_times channels"]:
        return self.signal[self.start[rows, None] + np.arange(self.n_times)]


def cut_epochs(people: People, channels: Sequence[str], n_times: int, scaling: str) -> Epochs:
    """Scale each recording's channels on their own, then cut epochs that cross no gap.

    Args:
        people: The recordings.
        channels: The names of the channels to keep.
        n_times: Samples in an epoch. Successive epochs overlap by half.
        scaling: A key of `SCALINGS`.

    Returns:
        Everyone's epochs.
    """
    picks = people.picks(channels)
    signal, rows, offset = [], [], 0
    for index, excerpt in enumerate(people.excerpts):
        signal.append(SCALINGS[scaling](excerpt.signal[picks]).T.astype(np.float32))
        for start, stop in excerpt.spans:
            firsts = range(0, stop - start - n_times + 1, n_times // 2)
            rows += [(offset + t, excerpt.person, index, start + t, t % n_times) for t in firsts]
            offset += stop - start
    first, person, source, sample, phase = np.array(rows, int).reshape(-1, 5).T
    counts = np.bincount(person, minlength=len(people.names))
    if counts.min() < _LEAST_EPOCHS:
        raise InputError(
            f"{people.names[counts.argmin()]} has {counts.min()} epoch(s) of "
            f"{n_times / people.sfreq:g} s, and {_LEAST_EPOCHS} are needed. Shorten the epochs, "
            "raise config.clustering.max_seconds, or leave the person out."
        )
    onset = sample / people.sfreq
    return Epochs(np.concatenate(signal), n_times, first, person, source, onset, phase == 0)


def person_band_powers(people: People) -> Float[np.ndarray, "people channels bands"]:
    """Each person's log band powers: the mean over their unscaled 2 s epochs."""
    n_times = round(2 * people.sfreq)
    powers: list[list[np.ndarray]] = [[] for _ in people.names]
    for excerpt in people.excerpts:
        ends = np.cumsum([stop - start for start, stop in excerpt.spans])
        for stretch in np.split(excerpt.signal, ends[:-1], axis=1):
            if count := stretch.shape[1] // n_times:
                epochs = stretch[:, : count * n_times].reshape(len(stretch), count, n_times)
                powers[excerpt.person].append(log_band_powers(epochs, people.sfreq))
    for name, stretches in zip(people.names, powers, strict=True):
        if not stretches:
            raise InputError(f"{name} has no unbroken 2 s of signal. Leave the person out.")
    return np.array([np.concatenate(stretches, axis=1).mean(axis=1) for stretches in powers])
