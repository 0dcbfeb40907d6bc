"""How a reader lays out scalp electrodes: the chains of each montage, and a map of the head."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2ijax.config.data import OLD_NAMES
from s2ijax.preprocessing import positions

_LONGITUDINAL = (
    *("fp1 f7 t7 p7 o1", "fp2 f8 t8 p8 o2"),
    *("fp1 f3 c3 p3 o1", "fp2 f4 c4 p4 o2"),
    "fz cz pz",
)
_TRANSVERSE = (
    *("f7 fp1 fp2 f8", "f7 f3 fz f4 f8", "a1 t7 c3 cz c4 t8 a2"),
    *("p7 p3 pz p4 p8", "p7 o1 o2 p8"),
)
_AVERAGE = ("fp1 f7 t7 p7 o1 a1", "fp2 f8 t8 p8 o2 a2", "f3 c3 p3", "f4 c4 p4", "fz cz pz")
_ROWS = {
    **{"fp": 4, "af": 3, "f": 2, "fc": 1, "ft": 1, "c": 0, "t": 0},
    **{"cp": -1, "tp": -1, "p": -2, "po": -3, "o": -4},
}
"""Each row of the 10-10 system, in steps of a tenth of the way from the inion to the nasion."""
_EQUATOR = math.radians(92)
"""The mean angle of Fpz, T7, Oz and T8 from the vertex."""
_OTHER_NAMES = {"t1": "ft9", "t2": "ft10", "a1": "t9", "a2": "t10", "m1": "tp9", "m2": "tp10"}


def montages(ch_names: Sequence[str], labels: Sequence[str]) -> dict[str, list[list[Any]]]:
    """The montages that these channels allow.

    Args:
        ch_names: The scalp channels.
        labels: What to call each of them.

    Returns:
        Each montage's chains. A row of a chain has a `label`, a `side` and its `channels`: one on
        the average reference, or two of which the second is subtracted.
    """
    index = {_site(name): row for row, name in enumerate(ch_names)}

    def present(chain: str) -> list[int]:
        return [index[site] for site in chain.split() if site in index]

    def trace(*channels: int) -> dict[str, Any]:
        sides = {scalp_side(ch_names[channel]) for channel in channels} - {"n/a"}
        label = "–".join(labels[channel] for channel in channels)
        side = sides.pop() if len(sides) == 1 else "n/a"
        return {"label": label, "side": side, "channels": channels}

    def bipolar(chains: Sequence[str]) -> list[list[Any]]:
        return [[trace(*pair) for pair in itertools.pairwise(present(chain))] for chain in chains]

    ears = [row for side in ("a1 m1", "a2 m2") for row in present(side)[:1]]

    def ear(row: int) -> int:
        """The ear on an electrode's own side, if there is one. The midline takes the right."""
        return ears[0] if scalp_side(ch_names[row]) == "left" else ears[-1]

    usual = [present(chain) for chain in _AVERAGE]
    others = [row for row in range(len(ch_names)) if not any(row in chain for chain in usual)]
    others.sort(key=lambda row: scalp_side(ch_names[row]))
    layouts = {
        "Longitudinal": bipolar(_LONGITUDINAL),
        "Transverse": bipolar(_TRANSVERSE),
        "Average": [[trace(row) for row in chain] for chain in (*usual, others)],
        "Ears": [
            [
                trace(row, ear(row)) | {"side": scalp_side(ch_names[row])}
                for row in chain
                if row not in ears
            ]
            for chain in usual
            if ears
        ],
    }
    return {name: [*filter(None, chains)] for name, chains in layouts.items() if any(chains)}


def scalp_side(name: str) -> str:
    """left or right for an electrode of the 10-10 system that is off the midline, or else n/a."""
    x, _ = position(name) or (0, 0)
    return "left" if x < 0 else "right" if x > 0 else "n/a"


def position(name: str) -> tuple[float, float] | None:
    """An electrode seen from above, nose up. Fpz, T7, Oz and T8 lie on the unit circle."""
    site = _site(name)
    match = re.fullmatch(r"([a-z]+?)(z|[1-9]|10)", _OTHER_NAMES.get(site, site))
    if not match or match[1] not in _ROWS:
        return None
    row = _ROWS[match[1]]
    if match[2] == "z":
        return 0.0, row / 4
    number = int(match[2])
    angle = math.radians(18 * row)
    x, y = math.cos(angle) * (-1 if number % 2 else 1), math.sin(angle)
    # A row runs from the midline to the circle in four steps, or in one at the front and back.
    share = math.ceil(number / 2) / (1 if abs(row) == 4 else 4)
    if share > 1:
        return share * x, share * y
    return share * x, share * y + (1 - share) * row / 4


def flattened(point: Sequence[float]) -> tuple[float, float]:
    """The same for a place on the template head, by its angle from the vertex."""
    x, y, z = np.subtract(point, positions.CENTRE).tolist()
    radius = math.atan2(math.hypot(x, y), z) / _EQUATOR / (math.hypot(x, y) or 1)
    return radius * x, radius * y


def head_map(
    ch_names: Sequence[str], points: Sequence[Sequence[float]] | None = None
) -> dict[str, Any] | None:
    """What the page needs to draw a voltage map, or None if too few electrodes have a place.

    Names place the electrodes, unless they are a cap's own and `points` are given, in MNI mm.
    The map is a thin-plate spline. `solve` turns the voltages of `channels` into its weights: one
    for r² log r about each of the `places`, and then those of 1, x and y.
    """
    flat = [position(name) for name in ch_names]
    if points and not all(flat):
        flat = [flattened(point) for point in points]
    channels = [row for row, place in enumerate(flat) if place]
    if len(channels) < 6:
        return None
    places = np.array([flat[row] for row in channels])
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    plane = np.column_stack([np.ones(len(places)), places])
    system = np.block(
        [[distance**2 * np.log(distance + 1e-12), plane], [plane.T, np.zeros((3, 3))]]
    )
    solve = np.linalg.pinv(system)[:, : len(places)]
    return {"channels": channels, "places": places.tolist(), "solve": solve.round(6).tolist()}


def _site(name: str) -> str:
    return OLD_NAMES.get(name.casefold(), name.casefold())
