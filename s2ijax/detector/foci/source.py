"""Where a field comes from in the template head, and what a contact would see of that source.

A dipole is tried at every source of the head. Each gets a probability from how well it fits, from
how usual the moment is that it needs, and from the depth and side that the network read.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import logsumexp, softmax

from s2ijax.config.finder import ORIGINS
from s2ijax.detector.findings import Position
from s2ijax.detector.foci.timeline import Montage
from s2ijax.simulation import head
from s2ijax.simulation.head import MIRRORED, Points, template_head
from s2ijax.simulation.head_model import unit

_MOMENTS = np.array([80.0, 250.0, 800.0])
"""The usual sizes of a discharge's dipole, in nA m."""
_DEEP_MOMENT = 0.4
"""A mesial source is smaller by this factor, which is why it is seldom seen on the scalp."""
_HEAD_ERROR = 0.2
"""The share of a field by which a real head and cap differ from the template's."""
SPREAD, RESIDUAL = 0.3, 0.1
"""The share of a deep discharge's field that the outer temporal cortex may add, and what may be
left of that once the spread has been fitted apart."""
_BLUR, _ABOVE = 7.5, 3.0
"""In mm. A deep source has its own extent, and lies elsewhere in each patient, by about this much
along each axis. It is higher on average, since it cannot lie among the contacts under the brain."""
_CLOSED_FIELD = 4.0
"""The mesial cortex is rolled up, so most of its moment cancels before it reaches the scalp, and a
contact beside it sees this many times more. A simulated deep discharge is then about 30 times
larger at a foramen ovale contact than on the scalp. In patients it is 20 to 100 times."""
_DOUBT = 0.1
"""The probability that the network's depth and side say nothing."""
_MIDLINE = 25.0
"""A generalised or midline discharge has its dipole within this many mm of the midline."""
_ANATOMY = 15.0
"""How far, in mm, a patient's own gyri lie from the template's, and a patch from its dipole."""
COVERED = 0.9


class _Sources(NamedTuple):
    places: Points
    deep: Bool[np.ndarray, " sources"]
    facing: Float[np.ndarray, "sources 3 3"]
    """The covariance of a unit moment."""
    by_origin: Float[np.ndarray, "origins sources"]
    cortex: Points
    """Where each is taken to lie for a contact. The scalp cannot place a deep source to within a
    centimetre, so those are drawn towards the hippocampus."""
    lateral: Bool[np.ndarray, " sources"]
    """The outer temporal cortex, to which a deep discharge spreads."""


@functools.cache
def _sources() -> _Sources:
    """Those of both hemispheres, in the order of `Head.lead_field`."""
    template = template_head()
    right, parcels = template.sources, len(template.normals)
    places = np.vstack([right, right * MIRRORED])
    regions = np.tile([head.region(place) for place in right], 2)
    deep = (regions == "mesial temporal") | np.tile(np.arange(len(right)) >= parcels, 2)
    usual = deep[:, None] * unit(head.MESIAL_FACING) * np.where(places[:, :1] < 0, MIRRORED, 1)
    # Like the simulated mesial foci, about half face the usual way and the others any way.
    facing = np.eye(3) + 2 * usual[:, :, None] * usual[:, None]
    on = {"left": places[:, 0] < 0, "right": places[:, 0] > 0, "both": abs(places[:, 0]) < _MIDLINE}
    allowed = np.array([on[side] & (deep == (depth == "deep")) for depth, side in ORIGINS])
    # A wide patch of outer cortex fits as a deeper dipole, but the scalp cannot see the insula.
    allowed &= regions != "insular"
    facing /= np.einsum("sxx->s", facing)[:, None, None]
    facing[deep] *= _DEEP_MOMENT**2
    axis = np.vstack([head.HIPPOCAMPUS, head.HIPPOCAMPUS * MIRRORED])
    nearest = axis[np.linalg.norm(places[:, None] - axis, axis=-1).argmin(axis=1)]
    cortex = np.where(deep[:, None], nearest + (places - nearest) / 4 + (0, 0, _ABOVE), places)
    lateral = np.isin(regions, ("anterior temporal", "middle temporal", "basal temporal")) & ~deep
    return _Sources(places, deep, facing, allowed / allowed.sum(axis=1)[:, None], cortex, lateral)


class SourcePosterior(NamedTuple):
    """What a field says of each source."""

    probability: Float[np.ndarray, " sources"]
    moment: Float[np.ndarray, "sources 3"]
    """The expected moment in nA m, were that the source."""
    covariance: Float[np.ndarray, "sources 3 3"]

    @property
    def left(self) -> bool:
        return bool(self.probability @ (_sources().places[:, 0] < 0) > 0.5)

    @property
    def deep(self) -> bool:
        return bool(self.probability @ _sources().deep > 0.5)

    @property
    def best(self) -> int:
        """The source, of that side and depth, with the least expected distance from the truth."""
        places, deep, *_ = _sources()
        alike = ((places[:, 0] < 0) == self.left) & (deep == self.deep)
        rows = np.flatnonzero(alike & _sources().by_origin.any(axis=0))
        likely = np.argsort(-self.probability)[:200]
        distance = np.linalg.norm(places[rows, None] - places[likely], axis=-1)
        return int(rows[np.argmin(distance @ self.probability[likely])])

    @property
    def position(self) -> Position:
        x, y, z = _sources().places[self.best].round(1).tolist()
        return x, y, z

    @property
    def error(self) -> float:
        """The radius around `position` that holds the source with the probability `COVERED`."""
        distance = np.linalg.norm(_sources().places - self.position, axis=1)
        radius = np.quantile(distance, COVERED, weights=self.probability, method="inverted_cdf")
        return round(float(np.hypot(radius, _ANATOMY)), 1)

    def at(self, contacts: Points) -> Float[np.ndarray, "3 contacts"]:
        """The expected field at some contacts in µV, then the ends of its interval."""
        rows = np.argsort(-self.probability, kind="stable")[:300]
        weight = self.probability[rows] / self.probability[rows].sum()
        cortex, deep = _sources().cortex[rows], _sources().deep[rows]
        gain = head.contact_field(contacts, cortex)
        gain[deep] = _CLOSED_FIELD * head.blurred_field(contacts, cortex[deep], _BLUR)
        field = np.einsum("scx,sx->sc", gain, self.moment[rows])
        spread = np.sqrt(np.einsum("scx,sxy,scy->sc", gain, self.covariance[rows], gain))
        # Three points stand for each source's own uncertainty.
        values = np.vstack([field + step * spread for step in (-(3**0.5), 0, 3**0.5)])
        weights = np.outer([1, 4, 1], weight).ravel()
        ends = (1 - COVERED) / 2, (1 + COVERED) / 2
        interval = np.quantile(values, ends, axis=0, weights=weights, method="inverted_cdf")
        return np.vstack([weight @ field, interval])


def located(
    montage: Montage,
    field: Float[np.ndarray, " channels"],
    noise: Float[np.ndarray, "channels channels"],
    origin: Float[np.ndarray, " origins"],
    spread: float = SPREAD,
) -> SourcePosterior:
    """Weigh every source for a field in µV, whose measurement has the covariance `noise`."""
    sources, gain, count = _sources(), montage.lead_field, len(field)
    error = _HEAD_ERROR**2 * (field @ field) * _errors(montage)
    weighted, base = np.zeros_like(gain), np.zeros(len(gain))
    left = sources.places[:, 0] < 0
    for rows, outside in ((~sources.deep, None), *((sources.deep & s, s) for s in (left, ~left))):
        unexplained = noise + error + 1e-9 * np.eye(count)
        if outside is not None:
            unexplained += spread**2 * (field @ field) * _fields(montage, sources.lateral & outside)
        inverse = np.linalg.inv(unexplained)
        weighted[rows] = inverse @ gain[rows]
        base[rows] = np.linalg.slogdet(inverse)[1] - field @ inverse @ field
    information, seen = gain.swapaxes(1, 2) @ weighted, field @ weighted
    prior = _MOMENTS[:, None, None, None] ** 2 * sources.facing
    covariance = np.linalg.inv(np.linalg.inv(prior) + information)
    moment = np.einsum("msxy,sy->msx", covariance, seen)
    shrinkage = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(prior)[1]
    fit = (np.sum(moment * seen, axis=-1) + shrinkage + base) / 2
    expected = ((1 - _DOUBT) * origin + _DOUBT / len(origin)) @ sources.by_origin
    size = softmax(fit, axis=0)
    return SourcePosterior(
        softmax(logsumexp(fit, axis=0) + np.log(expected + 1e-30)),
        np.einsum("ms,msx->sx", size, moment),
        np.einsum("ms,msxy->sxy", size, covariance),
    )


def temporal_fields(montage: Montage, left: bool) -> Float[np.ndarray, "2 channels channels"]:
    """The covariances of one side's unit fields: the deep ones, and those of the outer cortex."""
    sources = _sources()
    side = (sources.places[:, 0] < 0) == left
    fields = [_fields(montage, rows & side) for rows in (sources.deep, sources.lateral)]
    return np.array(fields) + _HEAD_ERROR**2 * _errors(montage)


def _fields(montage: Montage, rows: np.ndarray) -> Float[np.ndarray, "channels channels"]:
    """The covariance of some sources' fields, with a trace of 1."""
    gain = montage.lead_field[rows]
    covariance = np.tensordot(gain @ _sources().facing[rows], gain, ((0, 2), (0, 2)))
    return covariance / np.trace(covariance)


def _errors(montage: Montage) -> Float[np.ndarray, "channels channels"]:
    """How a real head's fields depart from the template's, with a trace of 1."""
    count = len(montage.usual_fields)
    return (montage.usual_fields + np.eye(count) / count) / 2


def goodness(gain: Float[np.ndarray, "... channels 3"], field: np.ndarray) -> np.ndarray:
    """The share of a field's power that a dipole with this lead field can explain."""
    axes = np.linalg.qr(gain)[0]
    return np.sum((field @ axes) ** 2, axis=-1) / (field @ field + 1e-30)
