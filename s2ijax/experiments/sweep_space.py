"""The text of `sweep.space`, and the points that it stands for."""

import dataclasses
import itertools
import math
import random
import re
from collections.abc import Iterable, Mapping
from typing import Any

from s2ijax.config.schema import update, walk
from s2ijax.config.settings import Settings
from s2ijax.errors import InputError

Point = dict[str, Any]
"""A checked value for each dotted key of the space."""

MOST_POINTS = 4096
_EXAMPLE = "as in 'cnn.learning_rate = 1e-3, 3e-3; cnn.maps = 4, 8'"
_RANGE = re.compile(r"(log_)?uniform\s*\(([^,()]*),([^,()]*)\)")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")


@dataclasses.dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool

    def draw(self, rng: random.Random) -> float:
        """A value from `low` to `high`. It is whole if they are, and else has three digits."""
        whole = isinstance(self.low, int)
        # Whole numbers are rounded down, so the range needs one more for `high` to be drawn.
        low, high = self.low, self.high + 1 if whole else self.high
        share = rng.random()
        value = low * (high / low) ** share if self.log else low + share * (high - low)
        rounded = math.floor(value) if whole else float(f"{value:.3g}")
        return min(max(rounded, low), self.high)


Axis = tuple[Any, ...] | Range


def as_text(space: Mapping[str, Any]) -> str:
    """Write a space as `sweep.space` takes it.

    Args:
        space: A list of values, or the text of a range, for each dotted key.

    Returns:
        The text.

    Example:
        >>> as_text({"cnn.maps": [4, 8], "mapper.noise": "uniform(0, 2)"})
        'cnn.maps = 4, 8; mapper.noise = uniform(0, 2)'
    """

    def listed(values: Any) -> str:
        several = isinstance(values, Iterable) and not isinstance(values, str)
        return ", ".join(map(str, values)) if several else str(values)

    return "; ".join(f"{key} = {listed(values)}" for key, values in space.items())


def read_space(settings: Settings) -> dict[str, Axis]:
    """Each key's values, converted and checked as those of a flag are."""
    axes: dict[str, Axis] = {}
    for line in filter(str.strip, re.split(r"[;\n]", settings.sweep.space)):
        key, _, text = (part.strip() for part in line.partition("="))
        if not key or not text or "=" in text:
            raise InputError(
                f"config.sweep.space holds '{line.strip()}'. Give keys and values, {_EXAMPLE}."
            )
        if key in axes:
            raise InputError(f"config.sweep.space gives {key} twice. Put its values in one list.")
        try:
            axes[key] = _axis(settings, key, text)
        except InputError as error:
            raise InputError(f"In config.sweep.space: {error}") from None
    if not axes:
        raise InputError(f"config.sweep.space is empty. Give keys and values, {_EXAMPLE}.")
    return axes


def _axis(settings: Settings, key: str, text: str) -> Axis:
    def checked(item: str) -> Any:
        changed = update(settings, {key: item.strip(" \t'\"")})
        return next(value for name, value, _ in walk(changed) if name == key)

    if match := _RANGE.fullmatch(text):
        log, low, high = bool(match[1]), checked(match[2]), checked(match[3])
        if type(low) not in (int, float) or low >= high or (log and low <= 0):
            raise InputError(
                f"{key} cannot be {text}. A range is for a number, and runs from low to high; "
                "log_uniform starts above 0."
            )
        return Range(low, high, log)
    items = _COMMA_OUTSIDE_BRACKETS.split(text.removesuffix(","))
    values = tuple(map(checked, items))
    if isinstance(values[0], tuple) and not all(i.strip().startswith(("(", "[")) for i in items):
        raise InputError(f"{key} is a list. Put each of its values in brackets: (32, 16), (16, 8).")
    if len(set(values)) < len(values):
        raise InputError(f"{key} has a value twice. Give each once.")
    return values


def list_points(settings: Settings) -> list[Point]:
    """List the points that a sweep tries.

    Args:
        settings: The run's settings, of which `sweep` and `seed` are read.

    Returns:
        The whole grid, or `sweep.samples` different points drawn at random.

    Example:
        >>> list_points(update(Settings(), {"sweep.space": "cnn.maps = 4, 8"}))
        [{'cnn.maps': 4}, {'cnn.maps': 8}]
    """
    axes, samples = read_space(settings), settings.sweep.samples
    lists = {key: axis for key, axis in axes.items() if isinstance(axis, tuple)}
    if not samples and (ranges := [key for key in axes if key not in lists]):
        raise InputError(
            f"config.sweep.space gives {ranges[0]} a range, which a grid cannot cover. "
            "List its values, or set config.sweep.samples for a random search."
        )
    if (count := samples or math.prod(map(len, lists.values()))) > MOST_POINTS:
        raise InputError(
            f"The sweep has {count:,} points, and the most is {MOST_POINTS:,}. "
            "Set config.sweep.samples to a smaller number."
        )
    rows = _drawn(axes, samples, settings.seed) if samples else itertools.product(*lists.values())
    return [dict(zip(axes, row, strict=True)) for row in rows]


def _drawn(axes: Mapping[str, Axis], samples: int, seed: int) -> Iterable[tuple[Any, ...]]:
    # Only `random()` is promised to give the same numbers in every release of Python.
    rng = random.Random(seed)
    rows: dict[tuple[Any, ...], None] = {}
    for _ in range(100 * samples):
        row = (
            axis.draw(rng) if isinstance(axis, Range) else axis[int(rng.random() * len(axis))]
            for axis in axes.values()
        )
        rows[tuple(row)] = None
        if len(rows) == samples:
            return rows
    raise InputError(
        f"config.sweep.samples is {samples}, but the space gave only {len(rows)} different points. "
        "Lower it, or set it to 0 for the whole grid."
    )
