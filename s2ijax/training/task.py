"""What a network's training looks like for one member: a subject, a fold or a sweep point."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from s2ijax.config.schema import Section, rule_of

Variables = dict[str, Any]
"""Flax's collections. The optimiser changes "params" alone, so any other stays bit for bit."""


class Task(struct.PyTreeNode):
    """One member's training problem, as pure functions.

    A subclass adds the member's own arrays as fields; `data` is shared by all members. Tasks that
    differ only in the values of those arrays and of traced settings train as one vmap batch.
    """

    settings: Any
    """A `config.training.Training`."""
    may_keep_start: ClassVar[bool] = True
    """Whether the starting weights are kept if no round of training validates better."""
    largest_gradient: ClassVar[float | None] = None
    """A gradient with a larger norm is scaled down to this."""

    def init(self, key: PRNGKeyArray, data: Any) -> Variables:
        raise NotImplementedError

    def loss(
        self, variables: Variables, key: PRNGKeyArray, data: Any
    ) -> Scalar | tuple[Scalar, Variables]:
        """The loss on a batch drawn with `key`, and any collections to replace (batch norm)."""
        raise NotImplementedError

    def validate(self, variables: Variables, data: Any) -> dict[str, Scalar]:
        """Figures for the learning curves. The weights with the lowest "loss" are kept."""
        raise NotImplementedError


class FromScratch(Task):
    """A task whose starting weights know nothing, so that they are never kept.

    A few validation trials can favour a network that answers zero over one that has learnt.
    """

    may_keep_start = False


class Rows(struct.PyTreeNode):
    """A member's rows of the shared data, padded so that unequal members have equal shapes."""

    index: Int[Array | np.ndarray, " capacity"]
    count: Int[Array | np.ndarray, ""]

    @classmethod
    def padded(cls, rows: np.ndarray, capacity: int) -> "Rows":
        index = np.pad(np.asarray(rows, np.int32), (0, capacity - len(rows)), mode="edge")
        return cls(index, np.asarray(len(rows), np.int32))

    def draw(self, key: PRNGKeyArray, size: int) -> Int[Array, " size"]:
        """Rows drawn with replacement. Padding is never drawn."""
        return jnp.asarray(self.index)[jax.random.randint(key, (size,), 0, self.count)]

    def mean(
        self, score: Callable[[Int[Array, " batch"]], Any], batch_size: int = 256
    ) -> dict[str, Float[Array, ""]]:
        """The means over the real rows of `score(rows)`, a dictionary of one value a row."""
        size = min(batch_size, len(self.index))
        index = jnp.pad(self.index, (0, -len(self.index) % size), mode="edge")
        real = jnp.arange(len(index)) < self.count
        scores = jax.lax.map(score, index.reshape(-1, size))
        return jax.tree.map(lambda values: jnp.mean(values.ravel(), where=real), scores)


def pad_rows(rows: list[np.ndarray]) -> list[Rows]:
    """Several members' rows, padded to the longest."""
    capacity = max(map(len, rows))
    return [Rows.padded(member_rows, capacity) for member_rows in rows]


@functools.cache
def register_settings(section: type[Section]) -> None:
    """Make a section a pytree: traced settings are its leaves, the rest is its structure."""
    names = [field.name for field in dataclasses.fields(section)]
    traced = [name for name in names if rule_of(section, name).traced]
    jax.tree_util.register_dataclass(section, traced, [n for n in names if n not in traced])
