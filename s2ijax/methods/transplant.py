"""New training discharges, made from the signatures of real ones."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from s2ijax.datasets.cohort import Subject
from s2ijax.methods import arrays
from s2ijax.methods.features.signatures import signatures
from s2ijax.training.task import Rows

GAIN_SPREAD = 0.25
"""The standard deviation of a transplant's log size."""
STRETCH_SPREAD = 0.12
"""The standard deviation of its log duration."""


class Library(struct.PyTreeNode):
    """Discharges' `features.signatures.Signatures`, and which contacts each was seen on."""

    scalp: Float[Any, "discharges channels"]
    contacts: Float[Any, "discharges contacts"]
    waveform: Float[Any, "discharges wide"]
    seen: Bool[Any, "discharges contacts"]


def subject_library(subject: Subject, donors: Bool[np.ndarray, " trials"], margin: int) -> Library:
    """The signatures of some of a subject's discharges, on that subject's scales."""
    scalp = arrays.scaled(subject.scalp.take(donors), arrays.amplitude(subject.scalp), margin)
    ieeg = arrays.scaled(subject.ieeg.take(donors), arrays.ieeg_amplitude(subject), margin)
    found = signatures(scalp, ieeg * subject.contact_mask[:, None])
    return Library(*found, np.broadcast_to(subject.contact_mask, found.contacts.shape))


class Echoes(struct.PyTreeNode):
    """A subject's own signatures, to add to its trials at any time and with either sign.

    They carry the scalp pattern with none of the background that hides it in a real trial.
    """

    library: Library
    count: int
    size: float

    @classmethod
    def of(
        cls, subject: Subject, train: np.ndarray, margin: int, size: float, capacity: int
    ) -> "Echoes":
        donors = train & (subject.labels == 1)
        library = subject_library(subject, donors, margin)
        padded = jax.tree.map(lambda a: np.pad(a, ((0, capacity - len(a)), (0, 0))), library)
        return cls(padded, int(donors.sum()), size)

    def added(self, key: PRNGKeyArray, scalp: Array, ieeg: Array) -> tuple[Array, Array]:
        (batch, _, n_times), library = scalp.shape, self.library
        k_rows, k_start, k_size = jax.random.split(key, 3)
        rows = jax.random.randint(k_rows, (batch,), 0, self.count)
        starts = jax.random.randint(k_start, (batch,), 0, library.waveform.shape[1] - n_times + 1)
        waveform = arrays.crop(library.waveform[:, None], rows, starts, n_times)
        waveform *= self.size * jax.random.normal(k_size, (batch, 1, 1))
        return (
            scalp + library.scalp[rows, :, None] * waveform,
            ieeg + library.contacts[rows, :, None] * waveform,
        )


class Donors(struct.PyTreeNode):
    """The part of the library that one fold may use, and how to mirror it."""

    rows: Rows
    mirror: Float[Any, "channels channels"]
    partners: Int[Any, " contacts"]


class Transplant(struct.PyTreeNode):
    scalp: Float[Array, "channels time"]
    ieeg: Float[Array, "contacts time"]
    known: Bool[Array, " contacts"]


def _unit(pattern: Array) -> Array:
    return pattern / (jnp.linalg.norm(pattern) + 1e-9)


def make_transplant(
    key: PRNGKeyArray, shift: Array, library: Library, donors: Donors, settings: Any, n_times: int
) -> Transplant:
    """One discharge, `shift` samples from the centre of its window.

    It takes its waveform and size from one real discharge. Its place is that discharge's own or,
    when recombined, between the places of two others.
    """
    k_rows, k_uniform, k_normal = jax.random.split(key, 3)
    shape, first, second = donors.rows.draw(k_rows, 3)
    recombine, mirror, blend = jax.random.uniform(k_uniform, (3,))
    gain, stretch = jnp.exp(
        jnp.array([GAIN_SPREAD, STRETCH_SPREAD]) * jax.random.normal(k_normal, (2,))
    )
    first, second = (jnp.where(recombine < settings.recombine, r, shape) for r in (first, second))
    pattern, paired = library.scalp[shape], donors.partners >= 0

    def place(row: Array, mirrored: Array) -> tuple[Array, Array, Array]:
        scalp, contacts, seen = _unit(library.scalp[row]), library.contacts[row], library.seen[row]
        # The sign of a pattern is arbitrary. Both hemispheres together say which one fits.
        agreement = (scalp + donors.mirror @ scalp) @ (pattern + donors.mirror @ pattern)
        sign = jnp.where(agreement < 0, -1, 1)
        return (
            sign * jnp.where(mirrored, donors.mirror @ scalp, scalp),
            sign * jnp.where(mirrored, contacts[donors.partners] * paired, contacts),
            jnp.where(mirrored, seen[donors.partners] & paired, seen),
        )

    one = place(first, mirror < settings.mirror)
    as_it_is, mirrored = (place(second, jnp.asarray(flag)) for flag in (False, True))
    nearer = (settings.mirror > 0) & (one[0] @ mirrored[0] > one[0] @ as_it_is[0])
    other = jax.tree.map(lambda a, b: jnp.where(nearer, a, b), mirrored, as_it_is)
    scalp, contacts = (_unit(one[i] + 0.5 * blend * (other[i] - one[i])) for i in (0, 1))

    wide = library.waveform.shape[-1]
    times = (jnp.arange(n_times) - n_times // 2 - shift) / stretch + wide // 2
    waveform = gain * jax.scipy.ndimage.map_coordinates(library.waveform[shape], [times], order=1)
    return Transplant(
        jnp.outer(scalp * jnp.linalg.norm(pattern), waveform),
        jnp.outer(contacts, waveform),
        one[2] & other[2],
    )
