"""Where electrodes lie on the template head, in MNI (fsaverage) millimetres."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from s2ijax.io.raw_source import Point
from s2ijax.preprocessing import caps

Points = Float[np.ndarray, "points xyz"]

CENTRE = np.array([0.0, -19.0, 0.0])
"""About halfway between T7 and T8, and between Fpz and Oz."""
LEAST_NAMED = 8
_FARTHEST = 20.0
"""The millimetres by which the median named electrode may miss its place after a fit."""
_LANDMARKS = ("nasion", "lpa", "rpa")


@functools.cache
def template() -> dict[str, np.ndarray]:
    """The place of each electrode and landmark, by the name that `electrode` gives it."""
    places, ears = _montage("fsaverage_1005"), _montage("colin27_1005")
    places |= {name: ears[name] for name in ("a1", "a2", "m1", "m2")}
    for name, low, high in (("t1", "ft9", "ft7"), ("t2", "ft10", "ft8")):
        places[name] = 0.75 * places[low] + 0.25 * places[high]
    # The lowest ring is as far below 9 and 10 as those are below 7 and 8.
    for row in ("f", "ft", "t", "tp", "p", "po"):
        for number in (11, 12):
            above, further = places[f"{row}{number - 2}"], places[f"{row}{number - 4}"]
            places[f"{row}{number}"] = 2 * above - further
    return places


@functools.cache
def cap_template(cap: str) -> dict[str, np.ndarray]:
    """The place of each of a cap's sensors, by its number, from MNE's montage of that cap."""
    sensors = [*_montage(caps.montage_of(cap)).values()]
    places = dict(zip(caps.sensor_names(cap), sensors, strict=False))
    if cap.startswith("GSN"):
        named = {e: places[s] for e, s in caps.egi_equivalents(cap).items() if s in places}
    else:  # All of BioSemi's caps are laid out on one sphere.
        named = _montage("biosemi64")
    known = [name for name in named if name not in _LANDMARKS]
    given, wanted = (np.array([each[name] for name in known]) for each in (named, template()))
    moved = fitted(np.array([*places.values()]), given, wanted)
    assert moved is not None
    return dict(zip(places, moved, strict=True)) | {caps.VERTEX: template()["cz"]}


def fitted(points: Points, given: Points, wanted: Points) -> Points | None:
    """Bring points in any axes and unit to the template, by electrodes whose places are known.

    The fit is affine, because many files hold positions on a sphere, and a head is longer than it
    is wide.

    Args:
        points: What to move.
        given: The known electrodes, in the same frame.
        wanted: Their places on the template.

    Returns:
        The moved points. None if the known electrodes are too few, or do not fit.
    """
    if len(given) < LEAST_NAMED:
        return None
    middle = given.mean(axis=0)
    spread = np.linalg.svd(given - middle, compute_uv=False)
    if spread[-1] <= 0.1 * spread[0]:  # a flat layout, which is for drawing
        return None
    linear = np.linalg.lstsq(given - middle, wanted - wanted.mean(axis=0))[0]
    misses = np.linalg.norm((given - middle) @ linear + wanted.mean(axis=0) - wanted, axis=1)
    if np.median(misses) > _FARTHEST:
        return None
    return (points - middle) @ linear + wanted.mean(axis=0)


def by_landmarks(points: Points, landmarks: Sequence[Point]) -> Points | None:
    """Turn, shift and scale points so that the nasion and both ears meet the template's."""
    from mne.transforms import apply_trans, get_ras_to_neuromag_trans

    given, wanted = np.array(landmarks), np.array([template()[name] for name in _LANDMARKS])
    given_size, wanted_size = (np.linalg.norm(each - each.mean(axis=0)) for each in (given, wanted))
    if np.linalg.norm(np.cross(*(given[1:] - given[0]))) <= 0.1 * given_size**2:
        return None
    in_head = apply_trans(get_ras_to_neuromag_trans(*given), points) * wanted_size / given_size
    return apply_trans(np.linalg.inv(get_ras_to_neuromag_trans(*wanted)), in_head)


def heights(points: Points) -> Float[np.ndarray, " points"]:
    """Each point's distance from the centre, as a share of the scalp's in that direction."""
    scalp, points = np.array([*template().values()]) - CENTRE, points - CENTRE
    radii = np.linalg.norm(scalp, axis=1)
    return np.linalg.norm(points, axis=1) / radii[(points @ scalp.T / radii).argmax(axis=1)]


def _montage(name: str) -> dict[str, np.ndarray]:
    """One of MNE's montages as it is stored, in its order and then its landmarks."""
    import mne  # slow to import, and a recording of the usual electrodes does not need it

    stored = mne.channels.make_standard_montage(name).get_positions()
    places = stored["ch_pos"] | {landmark: stored[landmark] for landmark in _LANDMARKS}
    return {site.casefold(): 1000 * np.asarray(place, float) for site, place in places.items()}
