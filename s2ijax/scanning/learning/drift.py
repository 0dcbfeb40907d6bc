"""How far tuning has raised a finder's false scores, and taking that back.

Where discharges are frequent and faint, the network learns to expect them everywhere. The second
network and the verdict would then find a focus in anyone.
"""

import math

import jax
import numpy as np
from jaxtyping import Float

from s2ijax.config.finder import SFREQ
from s2ijax.data.cohort import Signal, Spans
from s2ijax.data.preprocessing.filtered_stream import overlap
from s2ijax.data.preprocessing.tiling import excerpt
from s2ijax.scanning.finder import Finder
from s2ijax.scanning.first_pass import FLOOR, SHORTEST

_MOST_MINUTES = 10.0
_BEFORE, _AFTER = 0.25, 0.5
"""The seconds around a discharge's peak in which no candidate is called false."""


def worst_false_scores(
    finder: Finder, signal: Signal, discharges: Float[np.ndarray, " events"], known: Spans | None
) -> Float[np.ndarray, " minutes"]:
    """The first network's highest false scores in a part of `signal`: one for each known minute.

    Args:
        finder: What to scan with.
        signal: As `finder_data` describes it.
        discharges: Their peaks, in seconds.
        known: The samples in which nothing else is a discharge. None: all of them.
    """
    part = excerpt(signal, _MOST_MINUTES, SHORTEST)
    spans = part.spans if known is None else overlap(part.spans, known)
    count = math.floor(sum(stop - start for start, stop in spans) / SFREQ / 60 + 0.5)
    if not count:
        return np.zeros(0)
    seen, _ = finder.sight(part)
    late = seen.sample[:, None] / SFREQ - discharges
    false = ~np.any((late > -_BEFORE) & (late < _AFTER), axis=1)
    false &= np.searchsorted(np.ravel(spans), seen.sample, side="right") % 2 == 1
    return np.sort(np.append(seen.score[false], np.full(count, FLOOR)))[-count:]


def lowered(finder: Finder, rise: float) -> Finder:
    """The finder with every score lower by `rise`. A fall is kept."""
    variables = jax.tree.map(np.array, finder.weights["network"])
    variables["params"]["heads"]["bias"][0] -= max(rise, 0.0)
    return finder.having(network=variables)
