"""Simulated epileptiform discharges: a focus is drawn once, and fires many times."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from s2ijax.config.finder import ORIGINS, SFREQ
from s2ijax.simulation.planting import fields, waves
from s2ijax.simulation.planting.waves import Wave, bump, log_uniform

BEFORE, AFTER = 0.4, 0.8
"""The seconds around its peak over which a discharge is drawn."""
_TIME = waves.times(BEFORE, AFTER)
_CONTACTS = 12
_OTHER_BUNDLE = np.roll(np.arange(_CONTACTS), _CONTACTS // 2)
_MIDLINE = 0.1
"""A source this near the midline, in head radii, has no side."""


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


@dataclasses.dataclass(frozen=True, eq=False)
class Generator:
    """One focus. Its fields hold the scalp electrodes, then the contacts."""

    origin: int
    """An index of `ORIGINS`."""
    field: Float[np.ndarray, " channels"]
    spread: Float[np.ndarray, " channels"]
    """The field of the cortex that a discharge goes on to."""
    spread_share: float
    spread_delay: float
    shape: Shape
    size: float
    """The median peak on the scalp, relative to the background's level."""
    recorded: Wave | None = None
    """A real discharge's waveform, from `BEFORE` to `AFTER`, to use in place of `shape`."""


class Discharge(NamedTuple):
    """One that was planted."""

    sample: float
    """When it peaks."""
    lasts: float
    """The seconds after that in which further spikes belong to it."""
    origin: int
    field: Float[np.ndarray, " electrodes"]
    shape: Shape
    size: float


def draw_shape(rng: np.random.Generator, narrowest: float = 0.009, widest: float = 0.06) -> Shape:
    """A spike or a sharp wave, alone or as a polyspike, with or without a slow wave."""
    rise = log_uniform(rng, narrowest, widest)
    fall = rise * log_uniform(rng, 0.6, 2.0)
    return Shape(
        rise=rise,
        fall=fall,
        power=rng.uniform(1.1, 2.1),
        dip=rng.uniform(0, 0.6) * (rng.random() < 0.5),
        trough=rng.uniform(0, 1) ** 1.5,
        trough_width=min(fall * log_uniform(rng, 0.9, 4), 0.16),
        wave=rng.uniform(-0.35, 0.8) * (rng.random() < 0.75),
        wave_delay=2 * fall + rng.uniform(0.08, 0.24),
        spikes=int(rng.integers(2, 5)) if rise < 0.02 and rng.random() < 0.15 else 1,
    )


def draw_generator(rng: np.random.Generator, kind: str = "") -> Generator:
    """A focus that is `deep`, `cortical` or `generalised`. With no `kind`, any of them."""
    kind = kind or ("deep", "cortical", "generalised")[np.searchsorted((0.45, 0.93), rng.random())]
    if kind == "generalised":
        return _generalised(rng)
    deep = kind == "deep"
    bank = fields.sources("deep" if deep else "temporal" if rng.random() < 0.25 else "cortical")
    row = rng.integers(len(bank.place))
    onward = fields.sources("temporal") if deep else bank
    others = rng.integers(len(onward.place), size=1 if deep else 25)
    nearest = others[np.argmin(np.linalg.norm(onward.place[others] - bank.place[row], axis=1))]
    field = np.append(bank.scalp[row], bank.contacts[row])
    spread = np.append(onward.scalp[nearest], onward.contacts[nearest])
    spread *= rng.uniform(0.3, 2.0) if deep else rng.uniform(0.1, 0.6)

    side = "left" if rng.random() < 0.5 else "right"
    if side == "left":
        mirror = np.append(fields.MIRROR, len(fields.MIRROR) + _OTHER_BUNDLE)
        field, spread = field[mirror], spread[mirror]
    midline = bank.place[row, 0] < _MIDLINE
    # A broad wave at the vertex is the vertex wave of sleep, so only a spike counts there.
    at_vertex = bank.place[row, 2] > 0.9 * np.linalg.norm(bank.place[row])
    # Most discharges are negative at the surface. The others also cover files stored upside down.
    sign = -1 if rng.random() < (0.35 if deep else 0.2) else 1
    return Generator(
        origin=ORIGINS.index(("cortical", "both") if midline else (kind, side)),
        field=sign * field,
        spread=sign * spread,
        spread_share=rng.uniform(0, 0.4) if deep else float(rng.random() < 0.5),
        spread_delay=rng.uniform(0.008, 0.04),
        shape=draw_shape(rng, widest=0.028 if at_vertex else 0.06),
        size=rng.lognormal(np.log(2.0), 0.4) if deep else 2.5 + rng.lognormal(np.log(6), 0.7),
    )


def _generalised(rng: np.random.Generator) -> Generator:
    """Both hemispheres at once, usually largest at the front."""

    def field() -> np.ndarray:
        front = rng.uniform(0.35, 0.95) if rng.random() < 0.85 else -0.8
        top, wide = np.sqrt(1 - front**2), rng.uniform(0.2, 0.6)
        halves = (fields.around(rng, (x, front, 0.8 * top), 0.9) for x in (-wide, wide))
        scalp = -fields.normalised(np.add(*(half * rng.lognormal(0, 0.15) for half in halves)))
        return np.append(scalp, np.zeros(_CONTACTS))

    sign = -1 if rng.random() < 0.3 else 1
    shape = draw_shape(rng, widest=0.04)._replace(wave=rng.uniform(0.3, 1.2))
    origin, size = ORIGINS.index(("cortical", "both")), 3 + rng.lognormal(np.log(7), 0.6)
    delay = rng.uniform(0.01, 0.05)
    return Generator(origin, sign * field(), 0.3 * sign * field(), 1.0, delay, shape, size)


def waveform(shape: Shape, time: np.ndarray, gaps: np.ndarray) -> Wave:
    """A `shape` that peaks at time 0. `gaps` holds the delay of each spike of a polyspike."""
    trough_delay = shape.fall + 0.8 * shape.trough_width
    wave = shape.wave * bump(time - gaps[-1] - shape.wave_delay, 0.45 * shape.wave_delay)
    wave -= shape.dip * bump(time + 2 * shape.rise, 1.3 * shape.rise)
    for number, gap in enumerate(gaps):
        spike = bump(time - gap, shape.rise, shape.fall, shape.power)
        spike -= shape.trough * bump(
            time - gap - trough_delay, 0.6 * shape.trough_width, shape.trough_width
        )
        wave += 0.85**number * spike
    return wave


def plant(
    signal: Float[np.ndarray, "channels time"],
    generator: Generator,
    sample: float,
    level: float,
    rng: np.random.Generator,
) -> Discharge:
    """Add one discharge that peaks at `sample`, over a background of `level` µV.

    No two are alike: their size, duration and phases vary, and each is a little ragged.
    """
    usual = generator.shape
    stretch, trough, wave, size = rng.lognormal(0, (0.18, 0.3, 0.3, 0.3))
    shape = usual._replace(
        rise=usual.rise * stretch,
        fall=usual.fall * stretch,
        trough=min(usual.trough * trough, 1.0),
        wave=usual.wave * wave,
    )
    gaps = np.append(0, np.cumsum(rng.uniform(0.045, 0.09, shape.spikes - 1)))
    time = _TIME - (sample - round(sample)) / SFREQ
    if generator.recorded is None:
        course = waveform(shape, time, gaps)
        course /= max(course[np.abs(time) < 0.02].max(), 0.5)
        ragged = np.convolve(
            rng.standard_normal(len(time)), bump(np.arange(-8, 9), log_uniform(rng, 1.2, 5)), "same"
        )
        course += rng.uniform(0, 0.16) * ragged / ragged.std() * bump(time, 0.2, 0.35)
    else:
        course = np.interp(time / stretch, _TIME, generator.recorded, 0, 0)
    size *= generator.size
    start = round(sample) - round(BEFORE * SFREQ)
    waves.add(signal, start, size * level * generator.field, course)
    if rng.random() < generator.spread_share:
        later = np.interp(time - generator.spread_delay, time, course)
        waves.add(signal, start, size * level * generator.spread, later)
    scalp = generator.field[: len(fields.MIRROR)]
    return Discharge(sample, gaps[-1], generator.origin, scalp, shape, size)
