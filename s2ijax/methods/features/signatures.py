"""What each discharge looks like on the scalp, recovered through its intracranial signal.

A discharge is buried on the scalp and plain at the contacts. So its waveform and its pattern over
the contacts are read there, and a regression over the subject's discharges carries that pattern to
the scalp.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

RIDGE = 0.01
"""Relative to the discharges' power. It leaves out contact patterns that they never show."""
PREWHITEN = 0.85
"""x[t] - PREWHITEN x[t-1] flattens the background, whose slow waves would swamp the regression."""


class Signatures(NamedTuple):
    """Discharge i is `contacts[i] x waveform[i]` inside, and `scalp[i] x waveform[i]` outside."""

    scalp: Float[np.ndarray, "discharges channels"]
    contacts: Float[np.ndarray, "discharges contacts"]
    """Of unit length."""
    waveform: Float[np.ndarray, "discharges time"]


def emphasised(x: Float[np.ndarray, "*rows time"]) -> Float[np.ndarray, "*rows time-1"]:
    """`x` pre-whitened and tapered, which favours sharp waves near its centre."""
    taper = np.hanning(x.shape[-1] + 1)[1:-1].astype(np.float32)
    return (x[..., 1:] - PREWHITEN * x[..., :-1]) * taper


def signatures(
    scalp: Float[np.ndarray, "discharges channels time"],
    ieeg: Float[np.ndarray, "discharges contacts time"],
) -> Signatures:
    """The signatures of one subject's discharges, each centred in its window.

    Args:
        scalp: The discharges on the scalp.
        ieeg: The same discharges at the contacts.

    Returns:
        Each discharge's two patterns and its waveform.
    """
    x, s = emphasised(scalp), emphasised(ieeg)
    contacts = np.linalg.eigh(s @ s.swapaxes(1, 2))[1][..., -1]
    source = np.einsum("nk,nkt->nt", contacts, s)
    gram = np.einsum("nj,nk,n->jk", contacts, contacts, np.sum(source**2, axis=1))
    cross = contacts.T @ np.einsum("nct,nt->nc", x, source)
    lead_field = np.linalg.solve(gram + (RIDGE * np.trace(gram) or 1.0) * np.eye(len(gram)), cross)
    return Signatures(
        (contacts @ lead_field).astype(np.float32),
        contacts,
        np.einsum("nk,nkt->nt", contacts, ieeg),
    )
