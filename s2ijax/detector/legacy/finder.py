"""A finder that was stored with a second network, in place of templates."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import expit

from s2ijax.config.data import CONTACTS
from s2ijax.config.finder import ELECTRODES, ORIGINS, SFREQ
from s2ijax.detector import candidates, noise
from s2ijax.detector.clusters import clusters
from s2ijax.detector.finder import Finder
from s2ijax.detector.findings import Findings
from s2ijax.detector.legacy import second_pass, verdict
from s2ijax.detector.legacy.deep_estimate import deep_discharges
from s2ijax.detector.legacy.estimates import Estimates
from s2ijax.detector.network import FinderNetwork
from s2ijax.detector.search import Recording, Request
from s2ijax.detector.spool import Spool
from s2ijax.parallel import in_order
from s2ijax.training import devices

_EVIDENCE_LEVELS = np.array([-1.0, 2.0, 5.0])
"""A focus is weighed by its rates of candidates above about these log-odds."""
_POWER = 2 / 3
_MOST_LEAD, _ABSENT = 3.0, -8.0
"""How far a cluster's best log-odds may count above its second best, or above the lack of one."""
_CONTACT_SCALE = 20.0
"""The network's own estimate is in this many times the background's level."""
_TEMPORAL = ("F7", "T3", "T5", "F8", "T4", "T6")
_POSSIBLE = 0.02
"""A method's estimate is made in full detail around candidates with this probability."""
_FADE = 0.1
"""The seconds over which an estimate fades out and in."""


class LegacyFinder(Finder):
    """Its weights are `network`, `repetition`, the estimate's `transfer`, and the `verdict`."""

    def network(self, precision: str = "float32") -> FinderNetwork:
        return super().network(precision).clone(contacts=len(CONTACTS))

    def search(self, recordings: Sequence[Recording], request: Request) -> list[Findings]:
        request.refuse_templates()
        share = 1 / len(recordings) / (2 if request.method and request.estimating else 1)
        each = dataclasses.replace(request, advance=lambda part: request.advance(part * share))
        return [_mapped(self._findings(one, each), one, each) for one in recordings]

    def _findings(self, recording: Recording, request: Request) -> Findings:
        devices.use_compilation_cache()
        signal, separation = recording.signal, self.settings.detect.separation
        variables, scale = jax.device_put(self.weights["network"]), noise.stored_scale(signal)
        describe = functools.partial(candidates.described, self.network(), variables)
        spool = Spool(len(ELECTRODES), SFREQ, signal.spans)

        def search(
            piece: tuple[candidates.Block, np.ndarray],
        ) -> tuple[candidates.Searched, np.ndarray, np.ndarray]:
            found = candidates.search(describe, separation, scale, *piece)
            return found, self._estimate(found), second_pass.snippets(found.views, found.at)

        kept, parts, snippets, set_aside = Estimates(CONTACTS, signal, request.advance), [], [], []
        pieces = ((b, signal.read(b.first, b.last)) for b in candidates.blocks(signal))
        for found, estimate, snippet in in_order(search, pieces):
            block = found.block
            spool.write(block.start, found.values[:, block.part])
            kept.add(block.start, estimate[:, block.part])
            parts.append(found.waves.take(found.kept))
            snippets.append(snippet[found.kept])
            set_aside += found.set_aside
        waves, rows = candidates.joined(parts, separation)
        repetition = jax.device_put(self.weights["repetition"])
        score = second_pass.revised(repetition, waves, np.vstack(snippets)[rows], signal.spans)
        depth, side = np.array(ORIGINS)[waves.origin.argmax(axis=1)].T
        described = (waves.sample, score, side, waves.heights, depth)
        judging = (clusters(waves, score), self._judge, request.calibration)
        return kept.added_to(
            verdict.findings(
                recording.stream, spool, described, *judging, candidates.merged(set_aside)
            )
        )

    def _estimate(self, found: candidates.Searched) -> Float[np.ndarray, "contacts time"]:
        waves, length = found.waves, len(found.lost)
        chance = waves.origin * expit(waves.score[:, None])
        deep = deep_discharges(
            found.mended, found.at, chance, waves.field, self.weights["transfer"]
        )
        own = found.description.contacts[:length].T * np.float32(_CONTACT_SCALE * found.views.level)
        return (deep + own) * ~found.lost

    def _judge(self, scores: np.ndarray, onsets: np.ndarray, minutes: float) -> float:
        """A cluster's odds, plus those of a focus too faint or too rare to have shown."""
        features, weights = _evidence(scores, onsets, minutes), self.weights["verdict"]
        shown, hidden = np.split(weights, [len(features)])
        return float(np.logaddexp(features @ shown, features[-2:] @ hidden))


def _evidence(
    scores: Float[np.ndarray, " members"], onsets: Float[np.ndarray, " members"], minutes: float
) -> Float[np.ndarray, " features"]:
    """The log rates of a cluster's faint, clear and unmistakable candidates, the log length, and 1.

    They are rates and not counts, so a long recording gains nothing from its length. Each is a
    power mean over parts of a few minutes, so one burst counts less than a focus that keeps firing.
    """
    # A focus repeats. One sharp transient, however clear, may be a fault of any unknown kind.
    runner_up = np.sort(np.append(scores, [_ABSENT, _ABSENT]))[-2]
    scores = np.minimum(scores, runner_up + _MOST_LEAD)
    parts = max(math.ceil(minutes / second_pass.NEIGHBOURHOOD_MINUTES), 1)
    occupied, part = np.unique(onsets // (60 * minutes / parts + 1e-3), return_inverse=True)
    counts = np.zeros((len(occupied), len(_EVIDENCE_LEVELS)))
    np.add.at(counts, part, expit(scores[:, None] - _EVIDENCE_LEVELS))
    # Gaps can spread the candidates over more parts than the minutes would fill.
    parts = max(parts, len(occupied))
    total = parts * (np.sum(counts**_POWER, axis=0) / parts) ** (1 / _POWER)
    rates = total / (minutes + 1) + 1e-4 * np.exp(-_EVIDENCE_LEVELS)
    length = np.clip(minutes, 0.2, second_pass.NEIGHBOURHOOD_MINUTES)
    return np.log([*rates, length, np.e])


def _mapped(found: Findings, recording: Recording, request: Request) -> Findings:
    """With the estimate of the model's method, if it has one, from a second pass."""
    if not (request.method and request.estimating):
        return found
    from s2ijax.detector.windows import Scanner

    signal, contacts = recording.mapped, request.method.settings.data.contacts
    gain = _estimate_gain(found, request.calibration.threshold, contacts, signal.sfreq)
    kept = Estimates(contacts, signal, request.advance, gain)
    possible = found.candidates.onset[found.candidates.probability >= _POSSIBLE]
    Scanner.adapted(request.method, signal).estimate(signal, possible, kept.add)
    return kept.added_to(found)


def _estimate_gain(
    found: Findings, threshold: float, contacts: tuple[str, ...], sfreq: float
) -> Callable[[int, int], np.ndarray]:
    """A gain for each sample, which silences a method's estimate where it would mislead.

    A method has seen only discharges that reach its contacts, so it takes any other for one of
    those. Foramen ovale contacts do not see a focus outside the temporal lobes.
    """
    events = found.candidates
    far = (events.probability >= threshold) & (events.depth == "cortical")
    far &= ~np.isin(events.electrode, _TEMPORAL) & (contacts == CONTACTS)
    lost = [(s.onset, s.onset + s.duration) for s in found.set_aside if not s.channel]
    silent = np.vstack([events.onset[far, None] + (-0.15, 0.35), np.reshape(lost, (-1, 2))])

    def gain(start: int, length: int) -> np.ndarray:
        time = (start + np.arange(length)) / sfreq
        near = silent[(silent[:, 1] > time[0] - _FADE) & (silent[:, 0] < time[-1] + _FADE)]
        outside = np.maximum(near[:, :1] - time, time - near[:, 1:]).min(axis=0, initial=_FADE)
        return np.clip(outside / _FADE, 0, 1).astype(np.float32)

    return gain
