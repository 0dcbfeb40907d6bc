"""Simulated epileptiform discharges: a focus is drawn once, and fires many times.

The ranges follow the clinical definitions: a spike lasts 20 to 70 ms and a sharp wave 70 to 200,
its slopes are unequal, a slow wave often follows, and it disturbs the background around it.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from s2ijax.config.finder import ORIGINS, SFREQ
from s2ijax.simulation import head
from s2ijax.simulation.planting import fields, waves
from s2ijax.simulation.planting.fields import Anatomy, Field
from s2ijax.simulation.planting.waves import Wave, bump, log_uniform

BEFORE, AFTER = 0.4, 0.8
"""The seconds around its peak over which a discharge is drawn."""
_TIME = waves.times(BEFORE, AFTER)
_MIDLINE = 14.0
"""A source this near the midline, in mm, has no side."""

SYNDROMES = {
    "mesial temporal": (0.27, ()),
    "anterior temporal": (0.11, ("anterior temporal", "basal temporal")),
    "mid temporal": (0.08, ("middle temporal", "posterior temporal")),
    "frontal": (0.09, ("frontopolar", "orbitofrontal", "inferior frontal", "dorsolateral frontal")),
    "centrotemporal": (0.06, ("lower central",)),
    "occipital": (0.06, ("occipital",)),
    "parietal": (0.05, ("parietal", "upper central")),
    "midline": (0.03, ("mesial frontal", "paracentral", "mesial parietal")),
    "elsewhere": (0.11, tuple(head.LANDMARKS)[1:]),
    "generalised": (0.14, ()),
}
"""Each kind of focus, with its share of the simulated ones and the regions that it lies in."""
_KINDS = {"deep": ("mesial temporal",), "cortical": tuple(SYNDROMES)[1:-1], "": tuple(SYNDROMES)}


class Shape(NamedTuple):
    """A waveform. Times are in seconds, and heights are relative to the main peak."""

    rise: float
    fall: float
    power: float
    dip: float
    """The small opposite phase before the peak."""
    trough: float
    """The opposite phase after it."""
    trough_width: float
    wave: float
    wave_delay: float
    spikes: int
    """More than one make a polyspike."""
    rebound: float = 0.0
    """A further phase after the trough, of the peak's own sign."""


class Spread(NamedTuple):
    """Other cortex that takes part in a discharge."""

    field: Field
    delay: float
    share: float
    """Of the discharges, in how many it does."""


@dataclasses.dataclass(frozen=True, eq=False)
class Generator:
    """One focus."""

    origin: int
    """An index of `ORIGINS`."""
    field: Field
    slow_field: Field
    """That of the slow wave, which a wider area makes."""
    shape: Shape
    size: float
    """The median peak on the scalp, relative to the background's level."""
    spreads: tuple[Spread, ...] = ()
    variation: float = 1.0
    """Scales how much one discharge differs from the next."""
    damping: float = 0.0
    """The share of the background that is lost near the focus just after a discharge."""
    recorded: Wave | None = None
    """A real discharge's waveform, from `BEFORE` to `AFTER`, to use in place of `shape`."""


class Discharge(NamedTuple):
    """One that was planted."""

    sample: float
    """When it peaks."""
    lasts: float
    """The seconds after that in which further spikes belong to it."""
    origin: int
    field: Field
    shape: Shape
    size: float


def draw_shape(rng: np.random.Generator, narrowest: float = 0.0095, widest: float = 0.07) -> Shape:
    """A spike or a sharp wave, alone or as a polyspike, with or without a slow wave."""
    rise = log_uniform(rng, narrowest, widest)
    fall = min(rise * log_uniform(rng, 0.6, 2.0), 0.085)
    shape = Shape(
        rise=rise,
        fall=fall,
        power=rng.uniform(1.1, 2.1),
        dip=rng.uniform(0, 0.7) * (rng.random() < 0.55),
        trough=rng.uniform(0, 1) ** 1.3,
        trough_width=min(fall * log_uniform(rng, 0.8, 4), 0.16),
        wave=rng.uniform(-0.35, 0.9) * (rng.random() < 0.75),
        wave_delay=2 * fall + rng.uniform(0.08, 0.26),
        spikes=int(rng.integers(2, 5)) if rise < 0.02 and rng.random() < 0.15 else 1,
    )
    if rng.random() < 0.7:
        return shape
    # Of three or more phases, which are all about as brief as the peak.
    dip, trough, rebound = rng.uniform((0.2, 0.3, 0), (0.9, 1, 0.7))
    width = fall * rng.uniform(0.8, 1.5)
    return shape._replace(dip=dip, trough=trough, trough_width=width, rebound=rebound)


def draw_generator(rng: np.random.Generator, kind: str = "") -> Generator:
    """A focus of one of the `SYNDROMES`, or any that is `deep` or `cortical`, or any at all."""
    names = _KINDS.get(kind, (kind,))
    shares = np.cumsum([SYNDROMES[name][0] for name in names])
    name = names[np.searchsorted(shares, rng.random() * shares[-1])]
    draw = {"mesial temporal": _mesial, "generalised": _generalised}.get(name, _focal)
    focus = draw(rng, Anatomy.drawn(rng), SYNDROMES[name][1])
    # Most discharges are negative at the surface. The others also cover files stored upside down.
    sign = -1 if rng.random() < (0.35 if draw is _mesial else 0.2) else 1
    return dataclasses.replace(
        focus,
        field=sign * focus.field,
        slow_field=sign * focus.slow_field,
        spreads=tuple(each._replace(field=sign * each.field) for each in focus.spreads),
        variation=rng.uniform(0.5, 1.9),
    )


def _parcel_in(rng: np.random.Generator, regions: tuple[str, ...]) -> int:
    landmarks = head.LANDMARKS[regions[rng.integers(len(regions))]]
    return fields.parcel_near(rng, landmarks[rng.integers(len(landmarks))], 7.0)


def _size(rng: np.random.Generator, shape: Shape, median: float) -> float:
    """From barely visible to about 500 µV. A broad wave must be larger to stand out."""
    breadth = (shape.rise + shape.fall) / 0.045
    return (1.5 + rng.lognormal(np.log(median), 0.95)) * max(breadth, 0.6) ** 0.4


def _mesial(rng: np.random.Generator, anatomy: Anatomy, _: tuple[str, ...]) -> Generator:
    """Too faint to see, unless it goes on to the cortex outside."""
    left = rng.random() < 0.5
    field = anatomy.mesial(rng, left)
    parcel = _parcel_in(rng, ("anterior temporal", "basal temporal", "middle temporal"))
    outside = anatomy.patch(rng, parcel, log_uniform(rng, 6, 25), left) * rng.uniform(0.3, 2.0)
    spread = Spread(outside, rng.uniform(0.008, 0.04), rng.uniform(0, 0.4))
    origin = ORIGINS.index(("deep", "left" if left else "right"))
    size = rng.lognormal(np.log(2.2), 0.4)
    return Generator(origin, field, field, draw_shape(rng, 0.009, 0.055), size, (spread,))


def _focal(rng: np.random.Generator, anatomy: Anatomy, regions: tuple[str, ...]) -> Generator:
    """A patch that the discharge enters from one neighbour, and leaves for another."""
    left, parcel, area = rng.random() < 0.5, _parcel_in(rng, regions), log_uniform(rng, 2.5, 60)
    place = head.template_head().sources[parcel]

    def neighbour(reach: float, wider: float = 1.0) -> Field:
        return anatomy.patch(rng, fields.parcel_near(rng, place, reach), wider * area, left)

    field = anatomy.patch(rng, parcel, area, left)
    if regions == ("lower central",) and rng.random() < 0.8:
        # In the wall of the central sulcus: negative behind it, and positive at the front.
        frontal = anatomy.patch(rng, _parcel_in(rng, ("dorsolateral frontal",)), 40, left)
        field = fields.normalised(field - rng.uniform(0.3, 0.9) * frontal)
    spreads = [
        # A neighbour across a sulcus faces the other way.
        Spread(neighbour(9) * rng.uniform(-0.3, 0.6), -rng.uniform(0.008, 0.025), rng.random()),
        Spread(neighbour(16) * rng.uniform(-0.4, 0.9), rng.uniform(0.01, 0.05), rng.random()),
        Spread(neighbour(18) * rng.uniform(0, 0.8), 0.0, rng.uniform(0.1, 0.6)),
    ]
    midline = place[0] < _MIDLINE
    if rng.random() < 0.25:  # some stay where they are
        spreads = []
    if rng.random() < (0.6 if midline else 0.15):
        opposite = anatomy.patch(rng, parcel, area, not left) * rng.uniform(0.2, 0.8)
        spreads.append(Spread(opposite, rng.uniform(0.005, 0.025), rng.uniform(0.3, 1)))
    # A broad wave at the vertex is the vertex wave of sleep, so only a spike counts there.
    at_vertex = np.abs(field).argmax() == fields.POSITIONS[:, 2].argmax()
    shape = draw_shape(rng, widest=0.028 if at_vertex else 0.07)
    return Generator(
        origin=ORIGINS.index(("cortical", "both" if midline else "left" if left else "right")),
        field=field,
        slow_field=fields.normalised(field * rng.uniform(0, 1.5) + neighbour(8, 2.5)),
        shape=shape,
        size=_size(rng, shape, 2.8),
        spreads=tuple(spreads),
        damping=rng.uniform(0, 0.6) * (rng.random() < 0.5),
    )


def _generalised(rng: np.random.Generator, anatomy: Anatomy, _: tuple[str, ...]) -> Generator:
    """Both hemispheres at once, usually largest at the front, and from there backwards."""

    def bilateral(regions: tuple[str, ...]) -> Field:
        parcel, area = _parcel_in(rng, regions), log_uniform(rng, 50, 350)
        halves = (anatomy.patch(rng, parcel, area, left) for left in (False, True))
        return fields.normalised(np.add(*(half * rng.lognormal(0, 0.2) for half in halves)))

    ends = ("frontopolar", "dorsolateral frontal", "inferior frontal"), ("occipital", "parietal")
    first, last = ends if rng.random() < 0.85 else ends[::-1]
    field, shape = bilateral(first), draw_shape(rng, 0.011, 0.08)
    if rng.random() < 0.4:  # the cortex at the other end is positive, or the reference is active
        field = fields.normalised(field - rng.uniform(0.2, 1.2) * bilateral(last))
    if rng.random() < 0.6:
        shape = shape._replace(wave=rng.uniform(0.4, 1.3))
    spreads = tuple(
        Spread(bilateral(regions) * rng.uniform(-0.2, 0.5), rng.uniform(0.01, 0.06), 0.8)
        for regions in (first, last)
    )
    # Many are larger on one side, and not always on the same one.
    spreads += tuple(
        Spread(anatomy.patch(rng, _parcel_in(rng, first + last), 60, left) * rng.random(), 0.0, 0.3)
        for left in (False, True)
    )
    origin, slow = ORIGINS.index(("cortical", "both")), fields.normalised(field + bilateral(first))
    return Generator(
        origin, field, slow, shape, _size(rng, shape, 3.2), spreads, 1, rng.random() / 2
    )


def spike(shape: Shape, time: np.ndarray, gaps: np.ndarray) -> Wave:
    """The sharp part of a `shape`, with a peak of 1 at time 0. `gaps` delays each further spike."""
    trough_delay = shape.fall + 0.8 * shape.trough_width
    wave = -shape.dip * bump(time + 2 * shape.rise, 1.3 * shape.rise)
    for number, gap in enumerate(gaps):
        late = time - gap
        trough = bump(late - trough_delay, 0.6 * shape.trough_width, shape.trough_width)
        rebound = bump(late - trough_delay - 1.7 * shape.trough_width, shape.trough_width)
        peak = bump(late, shape.rise, shape.fall, shape.power)
        wave += 0.85**number * (peak - shape.trough * trough + shape.rebound * rebound)
    return wave / max(wave[np.abs(time) < 0.02].max(), 0.5)


def plant(
    signal: Float[np.ndarray, "electrodes time"],
    generator: Generator,
    sample: float,
    level: float,
    rng: np.random.Generator,
) -> Discharge:
    """Add one discharge that peaks at `sample`, over a background of `level` µV.

    No two are alike: their size, duration, phases and spread vary, and each is a little ragged.
    """
    usual, widths = generator.shape, generator.variation * np.array([0.16, 0.12, 0.3, 0.35, 0.3])
    stretch, lean, trough, wave, size = rng.lognormal(0, widths)
    shape = usual._replace(
        rise=usual.rise * stretch / lean,
        fall=usual.fall * stretch * lean,
        trough=min(usual.trough * trough, 1.0),
        wave=usual.wave * wave,
    )
    gaps = np.append(0, np.cumsum(rng.uniform(0.045, 0.09, shape.spikes - 1)))
    time = _TIME - (sample - round(sample)) / SFREQ
    if generator.recorded is None:
        smoothing = bump(np.arange(-8, 9), log_uniform(rng, 1.2, 5))
        ragged = np.convolve(rng.standard_normal(len(time)), smoothing, "same")
        course = spike(shape, time, gaps)
        course += rng.uniform(0, 0.16) * ragged / ragged.std() * bump(time, 0.2, 0.35)
        slow = shape.wave * bump(time - gaps[-1] - shape.wave_delay, 0.45 * shape.wave_delay)
    else:
        course, slow = np.interp(time / stretch, _TIME, generator.recorded, 0, 0), 0 * time
    added = np.outer(generator.field, course) + np.outer(generator.slow_field, slow)
    for field, delay, share in generator.spreads:
        if rng.random() < share:
            later = np.interp(time - delay * rng.lognormal(0, 0.2), time, course)
            added += np.outer(field * rng.lognormal(0, 0.3 * generator.variation), later)
    size *= generator.size
    start = round(sample) - round(BEFORE * SFREQ)
    waves.add(signal, start, np.full(len(added), size * level), added)
    return Discharge(sample, gaps[-1], generator.origin, generator.field, shape, size)


def disturb(background: Float[np.ndarray, "electrodes time"], focus: Generator, at: float) -> None:
    """Lower the background near a focus for about half a second after sample `at`."""
    after = background[:, round(at) : round(at + AFTER * SFREQ)]
    dip = bump(np.arange(after.shape[1]) / SFREQ - 0.25, 0.12, 0.28)
    after *= 1 - focus.damping * np.outer(np.abs(focus.slow_field), dip)
