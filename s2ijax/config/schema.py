"""How a setting is declared, and how values from outside are checked against it."""

import dataclasses
import functools
import math
import numbers
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from s2ijax.errors import InputError, suggest


@dataclasses.dataclass(frozen=True)
class Rule:
    """A setting's meaning and limits. The limits of a tuple hold for each of its items."""

    doc: str
    least: float | None = None
    most: float | None = None
    above: float | None = None
    below: float | None = None
    choices: tuple[str, ...] = ()
    traced: bool = False
    """It changes no shape and no branch, so members that differ in it share one compilation."""
    free: bool = False
    """It changes no stored result, so a workdir may be resumed with another value."""


def setting(default: Any, doc: str, **limits: Any) -> Any:
    """Declare a field of a `Section`. A subclass changes a default by plain assignment.

    Args:
        default: Its value if the config gives none.
        doc: Its meaning, which `s2ijax config` prints.

    Returns:
        The dataclass field.
    """
    return dataclasses.field(default=default, metadata={"rule": Rule(doc, **limits)})


@dataclasses.dataclass(frozen=True)
class Section:
    """A group of settings: the typed, immutable form of one level of the config."""

    def check(self) -> None:
        """Raise `InputError` if values that are each valid do not fit together."""


S = TypeVar("S", bound=Section)


def rule_of(section: type[Section], name: str) -> Rule:
    """The rule of a setting, from the nearest of the section's classes that declared it."""
    for base in section.__mro__:
        field = getattr(base, "__dataclass_fields__", {}).get(name)
        if field is not None and "rule" in field.metadata:
            return field.metadata["rule"]
    raise TypeError(f"{section.__name__}.{name} was not declared with setting()")


def walk(section: Section, prefix: str = "") -> Iterator[tuple[str, Any, Rule]]:
    """Every setting's dotted key, value and rule."""
    for field in dataclasses.fields(section):
        value = getattr(section, field.name)
        if isinstance(value, Section):
            yield from walk(value, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, value, rule_of(type(section), field.name)


def changed(section: Section) -> dict[str, Any]:
    """The settings that differ from their defaults, by dotted key."""
    pairs = zip(walk(section), walk(type(section)()), strict=True)
    return {key: value for (key, value, _), (_, default, _) in pairs if value != default}


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested dictionaries as one, with dotted keys.

    Args:
        values: Dictionaries within dictionaries.
        prefix: Goes before every key.

    Returns:
        One dictionary, whose values are not dictionaries.

    Example:
        >>> flatten({"cnn": {"maps": 4}, "seed": 1})
        {'cnn.maps': 4, 'seed': 1}
    """
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def update(section: S, changes: Mapping[str, Any]) -> S:
    """Change settings, checking each new value and that the values fit together.

    Args:
        section: The settings to start from.
        changes: New values by nested or dotted keys. A value may be the text of a flag.

    Returns:
        A copy of `section` with the changes.

    Example:
        >>> from s2ijax.config.settings import Settings
        >>> update(Settings(), {"cnn.filters": "16,8"}).cnn.filters
        (16, 8)
    """
    changes = flatten(changes)
    known = [key for key, _, _ in walk(section)]
    for key in changes:
        if key not in known:
            raise InputError(f"config.{key} is not a setting. {_hint(key, known)}")
    return _updated(section, changes, "")


def _hint(key: str, known: list[str]) -> str:
    hint = suggest(key, known)
    return hint if hint.endswith("?") else "`s2ijax config` lists them all."


_kinds: Callable[[type], dict[str, Any]] = functools.cache(typing.get_type_hints)


def _updated(section: S, changes: Mapping[str, Any], prefix: str) -> S:
    kinds = _kinds(type(section))
    values: dict[str, Any] = {}
    for field in dataclasses.fields(section):
        key, old = prefix + field.name, getattr(section, field.name)
        if isinstance(old, Section):
            values[field.name] = _updated(old, changes, f"{key}.")
        elif key in changes:
            rule = rule_of(type(section), field.name)
            values[field.name] = _checked(key, changes[key], kinds[field.name], rule)
    section = dataclasses.replace(section, **values)
    section.check()
    return section


def _checked(key: str, value: Any, kind: Any, rule: Rule) -> Any:
    if typing.get_origin(kind) is tuple:
        if isinstance(value, str):
            bracketed = value[:1] + value[-1:] in ("()", "[]")
            parts = (value[1:-1] if bracketed else value).split(",")
            value = [p.strip(" '\"" if bracketed else " ") for p in parts if p.strip()]
        items = value if isinstance(value, list | tuple | range) else [value]
        return tuple(_checked(key, item, typing.get_args(kind)[0], rule) for item in items)
    try:
        value = _converted(value, kind)
    except (TypeError, ValueError, KeyError):
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
        raise InputError(f"config.{key} is {value!r}. It must be {wanted[kind]}.") from None
    if rule.choices and value not in rule.choices:
        raise InputError(f"config.{key} cannot be '{value}'. {suggest(value, rule.choices)}")
    for words, limit, holds in (
        ("at least", rule.least, lambda v, limit: v >= limit),
        ("at most", rule.most, lambda v, limit: v <= limit),
        ("above", rule.above, lambda v, limit: v > limit),
        ("below", rule.below, lambda v, limit: v < limit),
    ):
        if limit is not None and not holds(value, limit):
            raise InputError(f"config.{key} is {value}. It must be {words} {limit}.")
    return value


def _converted(value: Any, kind: type) -> Any:
    if kind is bool:
        return {"true": True, "1": True, "false": False, "0": False}[str(value).lower()]
    if kind is str:
        if not isinstance(value, str) and not hasattr(value, "__fspath__"):
            raise TypeError
        return str(value)
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise TypeError
    number = float(value)
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise ValueError
    return kind(number)
