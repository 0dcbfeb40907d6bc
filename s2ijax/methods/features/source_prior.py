"""What the training subjects' discharges say about a new person's.

A source is one subject's discharges on one side: a pattern over the scalp, a pattern over the
contacts, and a waveform for each discharge. From all subjects' sources come the likely scalp
patterns of each side, the contact pattern that goes with a scalp pattern, and the likely waveforms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from s2ijax.methods.features.matched_filter import Background, cosines, spectra
from s2ijax.methods.features.signatures import signatures

LEAST_SHARE = 0.08
"""A side with less of a subject's discharge energy than this gives too noisy a pattern."""
RIDGE = 0.0005
"""Added to the second moments of scalp patterns, relative to their power."""
SHAPES = 20
"""How many principal components describe a waveform."""


class TrainingSource(NamedTuple):
    """Discharge i is `scalp x waveforms[i]` outside the head, `contacts x waveforms[i]` inside."""

    left: bool
    share: float
    """Its share of the energy of the subject's discharges."""
    rows: Int[np.ndarray, " discharges"]
    """Which of the subject's trials are its discharges."""
    scalp: Float[np.ndarray, " channels"]
    contacts: Float[np.ndarray, " contacts"]
    """Of unit length."""
    seen: Bool[np.ndarray, " contacts"]
    """Which slots the subject has a contact in."""
    waveforms: Float[np.ndarray, "discharges time"]


class SourcePrior(NamedTuple):
    """What is known of a source before a person is seen. An axis of 2 is left, then right."""

    patterns: Float[np.ndarray, "2 channels channels"]
    """The second moments of scalp patterns of unit length."""
    to_contacts: Float[np.ndarray, "2 channels contacts"]
    """The regression from a scalp pattern to its contact pattern."""
    shapes: Float[np.ndarray, "time shapes"]
    """The waveforms' principal components, each as large as its standard deviation on the scalp."""
    mean: Float[np.ndarray, " shapes"]
    """The mean waveform, as a weight for each of `shapes`."""
    power: Float[np.ndarray, "2 contacts time"]
    """The mean square of a discharge at the contacts."""


def find_sources(
    scalp: Float[np.ndarray, "trials channels time"],
    ieeg: Float[np.ndarray, "trials contacts time"],
    labels: Int[np.ndarray, " trials"],
    seen: Bool[np.ndarray, " contacts"],
    sides: Int[np.ndarray, " contacts"],
    top: float,
) -> list[TrainingSource]:
    """One training subject's sources.

    Args:
        scalp: The subject's scalp trials.
        ieeg: The same trials at the contacts.
        labels: 1 for a discharge, 0 for none.
        seen: Which slots hold a contact.
        sides: What `mirror.contact_sides` gives for the slots.
        top: The highest frequency to use, as a share of the Nyquist rate.

    Returns:
        A source for each side that has enough discharges: none, one or two.
    """
    rows = np.flatnonzero(labels == 1)
    found = signatures(scalp[rows], ieeg[rows] * seen[:, None])
    energy = np.sum(found.waveform**2, axis=1)
    if not energy.any():
        return []
    x = spectra(scalp, top)
    background = Background.of(x, None if labels.all() else 1.0 - labels)
    whitened, _ = background.whiten(x[:, rows])
    on_the_left = found.contacts**2 @ sides < 0

    sources = []
    for left in (True, False):
        chosen = on_the_left == left
        if (share := energy[chosen].sum() / energy.sum()) < LEAST_SHARE:
            continue
        patterns = found.contacts[chosen]
        contacts = _main_direction(patterns, energy[chosen])
        waveforms = found.waveform[chosen] * (patterns @ contacts)[:, None]
        # Generalised least squares: the scalp on the waveforms, weighted by the background.
        transformed = cosines(scalp.shape[-1], top) @ waveforms.T
        pattern = np.linalg.solve(
            np.tensordot(np.sum(transformed**2, axis=1), background.precision, 1),
            np.einsum("fn,fnc->c", transformed, whitened[:, chosen]),
        )
        if pattern.any():
            sources.append(
                TrainingSource(left, share, rows[chosen], pattern, contacts, seen, waveforms)
            )
    return sources


def fit_prior(
    sources: Sequence[TrainingSource],
    mirror: Float[np.ndarray, "channels channels"],
    partners: Int[np.ndarray, " contacts"],
) -> SourcePrior:
    """The prior from some subjects' sources. Each also teaches the other side, in mirror image.

    Args:
        sources: One or more sources.
        mirror: The matrix that moves a scalp pattern to the other hemisphere.
        partners: Each slot's opposite, or -1 if it has none.

    Returns:
        The prior. It holds averages over the sources, and no one's discharges.
    """
    weights = np.sqrt([source.share for source in sources])
    weights /= weights.sum()
    # The sign of a pattern is arbitrary. Both hemispheres together say which one fits the others.
    folded = np.array([source.scalp + mirror @ source.scalp for source in sources])
    signs = np.where(folded @ _main_direction(folded, weights) < 0, -1, 1)
    waveforms = np.concatenate([sign * s.waveforms for sign, s in zip(signs, sources, strict=True)])
    size = np.median([np.linalg.norm(source.scalp) for source in sources])

    variances, components = np.linalg.eigh(waveforms.T @ waveforms / len(waveforms))
    deviations = np.sqrt(np.maximum(variances[-SHAPES:], 1e-4 * variances[-1]))
    components = components[:, -SHAPES:]
    by_side = [
        _one_side([_moved(source, left, mirror, partners) for source in sources], weights)
        for left in (True, False)
    ]
    patterns, to_contacts, power = (np.array(part) for part in zip(*by_side, strict=True))
    mean = waveforms.mean(axis=0) @ components / deviations
    parts = patterns, to_contacts, size * components * deviations, mean, power
    return SourcePrior(*(part.astype(np.float32) for part in parts))


def _main_direction(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.linalg.eigh((vectors.T * weights) @ vectors)[1][:, -1]


def _moved(
    source: TrainingSource, left: bool, mirror: np.ndarray, partners: np.ndarray
) -> TrainingSource:
    """The source as it would be on the given side."""
    if source.left == left:
        return source
    seen = source.seen[partners] & (partners >= 0)
    contacts = source.contacts[partners] * seen
    return source._replace(left=left, scalp=mirror @ source.scalp, contacts=contacts, seen=seen)


def _one_side(sources: Sequence[TrainingSource], weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The `patterns`, `to_contacts` and `power` of sources that are all on one side."""
    scalp = np.array([source.scalp for source in sources], float)
    contacts = np.array([source.contacts for source in sources])
    lengths = np.linalg.norm(scalp, axis=1, keepdims=True) + 1e-12
    ridge = RIDGE * np.eye(scalp.shape[1])
    patterns = ((scalp / lengths).T * weights) @ (scalp / lengths) + ridge

    # Each contact is learned from the sources whose subject has it.
    known = np.array([source.seen for source in sources]).T * weights
    known /= np.maximum(known.sum(axis=1, keepdims=True), 1e-12)
    scalp /= np.sqrt(weights @ lengths**2)
    to_contacts = [
        np.linalg.solve((scalp.T * shares) @ scalp + ridge, (scalp.T * shares) @ values)
        for shares, values in zip(known, contacts.T, strict=True)
    ]
    envelopes = np.array([np.mean(source.waveforms**2, axis=0) for source in sources])
    return patterns, np.transpose(to_contacts), (known * contacts.T**2) @ envelopes
