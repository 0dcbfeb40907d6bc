"""The finder's estimate of a deep discharge at the foramen ovale contacts.

The network's own estimate is an average over all that a faint wave might be, and so is far too
small. Where it sees a deep discharge, the waveform is read from the scalp instead, and is carried
to the contacts by the relation that holds for simulated deep sources.
"""

import numpy as np
from jaxtyping import Float

from s2ijax.config.finder import ORIGINS, SFREQ
from s2ijax.simulation.planting import fields, waves

Transfer = Float[np.ndarray, "electrodes contacts"]
"""From the scalp field of a right-sided source to its field at the contacts."""

_TIME = waves.times(0.2, 0.45)
_TAPER = waves.bump(_TIME, 0.1, 0.3, 4)
_LEFT, _RIGHT = (ORIGINS.index(("deep", side)) for side in ("left", "right"))
_UNLIKELY = 0.03


def deep_discharges(
    scalp: Float[np.ndarray, "electrodes time"],
    at: np.ndarray,
    chance: Float[np.ndarray, "candidates origins"],
    field: Float[np.ndarray, "candidates electrodes"],
    transfer: Transfer,
) -> Float[np.ndarray, "contacts time"]:
    """The expected deep discharges of a block, in its unit.

    Args:
        scalp: The block's signal.
        at: The sample of each candidate.
        chance: The probability that each is a discharge from each of `ORIGINS`.
        field: The scalp field that the network read in each.
        transfer: The finder's own.
    """
    estimate = np.zeros((transfer.shape[1], scalp.shape[1]), np.float32)
    likely = np.flatnonzero(chance[:, [_LEFT, _RIGHT]].sum(axis=1) > _UNLIKELY)
    if not len(likely):
        return estimate
    covariance = scalp[:, ::4] @ scalp[:, ::4].T
    inverse = np.linalg.inv(
        covariance + 0.1 * np.trace(covariance) / len(scalp) * np.eye(len(scalp))
    )
    lags = np.rint(_TIME * SFREQ).astype(int)
    for row in likely:
        pattern = field[row]
        # This filter passes the field unchanged, and as little of the background as it can.
        passing = inverse @ pattern / (pattern @ inverse @ pattern + 1e-30)
        wave = passing @ scalp[:, np.clip(at[row] + lags, 0, scalp.shape[1] - 1)] * _TAPER
        left = np.roll(pattern[fields.MIRROR] @ transfer, transfer.shape[1] // 2)
        inside = chance[row, _LEFT] * left + chance[row, _RIGHT] * pattern @ transfer
        waves.add(estimate, at[row] + lags[0], inside, wave)
    return estimate
