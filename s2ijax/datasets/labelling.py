"""Marks -> the centres and labels of one recording's trials, with a count of all that is left."""

import dataclasses
import enum
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Float, Int

from s2ijax.config.data import Events
from s2ijax.datasets.cohort import Signal
from s2ijax.datasets.privacy import blanked
from s2ijax.errors import InputError
from s2ijax.intervals import Spans, inside
from s2ijax.io import temple
from s2ijax.io.annotations import Marks, is_bad

_QUALIFIERS = re.compile(
    r"\bnon (?!epilep|inter|specific|significant|patholog|cerebral|diagnostic|genuine|true|real)"
    r"\w+ (?=\w)"
    r"|\b(not|non) ((on )?(the )?(scalp|surface) )?visible\b"
    r"|\b(not \w+|absent|none) (on|at|in|from) (the )?(scalp|surface)\b"
    r"|\b(no|without( an?y?)?) (\w+ )?(scalp|surface|eeg) (\w+ )?"
    r"(correlat|change|expression|counterpart|signature|field|visib)\w*"
    r"|\b(visible|visibility|scalp)\W+(no|false|none|absent)\b",
    re.IGNORECASE,
)
"""Negations that deny a quality of a discharge, above all that it shows on the scalp."""


class Meaning(enum.IntEnum):
    """What a label says. The first two are also the values of a trial's label."""

    NON_DISCHARGE = 0
    DISCHARGE = 1
    IGNORED = 2
    BAD = 3
    UNMATCHED = 4


_TEMPLE = dict.fromkeys(temple.DISCHARGES, Meaning.DISCHARGE)
_TEMPLE |= dict.fromkeys(temple.NON_DISCHARGES, Meaning.NON_DISCHARGE)
_LABELS_SHOWN = 20


@dataclasses.dataclass(frozen=True, eq=False)
class Selection:
    """A recording's trials. Each covers `n_times` samples from `centre - n_times // 2`."""

    source: str
    centre: Int[np.ndarray, " trials"]
    label: Int[np.ndarray, " trials"]
    discharges: Float[np.ndarray, " events"]
    """Every discharge's time in seconds, even if it gave no trial."""
    avoid: Float[np.ndarray, "stretches 2"]
    """The starts and stops, in seconds, of all that is or may be epileptiform."""
    drawn: int
    dropped: Mapping[str, int]
    """How many events gave no trial, by reason."""
    unmatched: Mapping[str, int]
    """How many marks carried each label that no pattern matched."""
    cautions: tuple[str, ...] = ()
    matched: Mapping[tuple[Meaning, str], int] = dataclasses.field(default_factory=dict)
    """How many marks carried each of the other labels, with how it was read."""

    def notes(self) -> list[str]:
        """What the user should know, a sentence each."""
        notes = [f"dropped {count} event(s) {reason}." for reason, count in self.dropped.items()]
        if self.unmatched:
            # Notes are stored with the results, and an annotation may name the patient.
            key = "label_column" if set(self.unmatched) == {""} else "discharge"
            notes.append(
                f"{sum(self.unmatched.values())} mark(s) match no pattern; `s2ijax inspect` lists "
                f"them. If they are discharges, set config.data.events.{key}."
            )
        if self.drawn:
            notes.append(f"drew {self.drawn} non-IED trial(s) clear of the discharges.")
        return [f"{self.source}: {note}" for note in (*notes, *self.cautions)]


def meaning(text: str, settings: Events) -> Meaning:
    """What a label says. Patterns are searched for in it as written and as separate words."""
    words = unicodedata.normalize("NFKC", text)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|[\s_\-‐-―]+", " ", words)
    words = re.sub(r"\bnon(?=ied|spike|epilep)", "non ", words, flags=re.IGNORECASE).strip()

    def search(pattern: str, within: str) -> re.Match[str] | None:
        return re.search(pattern, within, re.IGNORECASE) if pattern else None

    if is_bad(text):
        return Meaning.BAD
    if search(settings.ignore, words):
        return Meaning.IGNORED
    if search(settings.non_discharge, words) or search(settings.non_discharge, text):
        return Meaning.NON_DISCHARGE
    found = search(settings.discharge, words) or search(settings.discharge, text)
    if found is None:
        return _TEMPLE.get(text.casefold(), Meaning.UNMATCHED)
    if search(settings.unrelated, words) or search(settings.doubt, words):
        return Meaning.IGNORED
    # A negation counts before a discharge's word in the same clause, or as the last word. So
    # `spike-free` is negated, and `spike, no slow wave` and `spike no. 3` are not.
    before = _QUALIFIERS.sub("", found.string[: found.start() + 1])[:-1]
    after = _QUALIFIERS.sub("", found.string[found.end() :])
    parts = [re.split(r"[,;]", before)[-1], *re.findall(r"\w+", after)[-1:]]
    parts += re.findall(r"\w+ (?=epilep)", after, re.IGNORECASE)  # `sharp, not epileptiform`
    parts += re.findall(r"\w+ (?=(?:seen|observed|detected|found|present)\W*$)", after, re.I)
    negated = any(search(settings.negation, part.replace("_", " ")) for part in parts)
    if negated:
        return Meaning.NON_DISCHARGE
    return Meaning.IGNORED if search(settings.variant, words) else Meaning.DISCHARGE


def label_counts(read: Iterable[tuple[int, str]], patient: str) -> Counter[tuple[Meaning, str]]:
    """Count labels with their meanings, blanking dates and what the header says of the patient."""
    counts: Counter[tuple[Meaning, str]] = Counter()
    for (said, text), count in Counter(read).items():
        counts[Meaning(said), blanked(text, patient)] += count
    return counts


def label_lines(
    counts: Mapping[tuple[Meaning, str], int], titles: Mapping[Meaning, str]
) -> list[str]:
    """A line for each title, with the labels that were read that way, the commonest first."""
    lines = []
    for read_as, title in titles.items():
        found = Counter({text: n for (said, text), n in counts.items() if said == read_as})
        shown = [f"{text or '(no label)'!r} ×{n}" for text, n in found.most_common(_LABELS_SHOWN)]
        if len(found) > _LABELS_SHOWN:
            shown.append(f"and {len(found) - _LABELS_SHOWN} more")
        lines += [f"{title}: {', '.join(shown)}"] if shown else []
    return lines


def select_events(
    marks: Marks,
    settings: Events,
    *,
    spans: Spans,
    sfreq: float,
    n_times: int,
    ieeg: Signal | None = None,
) -> Selection:
    """Label a recording's marks, keep those whose trial fits, and draw non-IED trials if needed.

    Args:
        marks: From a table or from annotations.
        settings: The patterns, and how to centre and draw.
        spans: The usable stretches, as ascending [start, stop) samples at `sfreq`.
        sfreq: The rate at which trials are cut.
        n_times: The samples in a trial.
        ieeg: The intracranial signal at that rate, read only for `settings.recentre`.

    Returns:
        The trials in time order, and an account of every mark.
    """
    meanings = {text: meaning(text, settings) for text in set(marks.text)}
    kind = np.array([meanings[text] for text in marks.text], dtype=int)
    time = marks.onset + (marks.duration / 2 if settings.anchor == "middle" else 0.0)
    is_discharge = kind == Meaning.DISCHARGE
    if settings.recentre:
        if ieeg is None:
            raise InputError(
                f"{marks.source}: there is no intracranial signal to re-centre discharges on. "
                "Set config.data.events.recentre to 0."
            )
        time[is_discharge] = [_peak(ieeg, t, settings.recentre) for t in time[is_discharge]]
    extent = np.stack([np.fmin(marks.onset, time), np.fmax(marks.onset + marks.duration, time)], 1)
    avoid = extent[is_discharge | (kind == Meaning.IGNORED)]
    discharges = np.unique(time[is_discharge])

    centre = _samples(time, sfreq)
    first = centre - n_times // 2
    peaks = _samples(discharges, sfreq)
    holds_peak = np.searchsorted(peaks, first + n_times) > np.searchsorted(peaks, first)
    repeated = np.ones(len(kind), dtype=bool)
    repeated[np.unique(np.stack([centre, kind], 1), axis=0, return_index=True)[1]] = False
    whole = [(spans[0][0], spans[-1][1])] if len(spans) else []
    outside = ~inside(centre, whole)
    keep, dropped = kind <= Meaning.IGNORED, {}
    for reason, fails in (
        (
            "whose label matches config.data.events.ignore, .unrelated, .doubt or .variant",
            kind == Meaning.IGNORED,
        ),
        ("outside the recording", outside),
        ("too near the recording's start or end", ~inside(first, whole, n_times)),
        ("in or too near a gap or a bad stretch", ~inside(first, spans, n_times)),
        ("marked twice", repeated),
        ("marked non-IED with a discharge inside the trial", holds_peak & ~is_discharge),
    ):
        if count := int(np.sum(keep & fails)):
            dropped[reason] = count
        keep &= ~fails
    centre, label = centre[keep], kind[keep]

    positives, negatives = int(label.sum()), int(np.sum(label == 0))
    # Where a signal is split over files, its non-IED marks may all lie in another part.
    marks_none = not negatives and not np.any((kind == Meaning.NON_DISCHARGE) & outside)
    draws = settings.draw == "balance" or (settings.draw == "auto" and marks_none)
    wanted = max(positives - negatives, 0) if draws else 0
    drawn = draw_clear(
        wanted, avoid, settings, spans=spans, sfreq=sfreq, n_times=n_times, taken=centre
    )
    cautions = []
    if len(drawn) < wanted:
        cautions.append(
            f"only {len(drawn)} of {wanted} non-IED trials fit between the discharges. "
            "Lower config.data.events.clearance for more."
        )
    if settings.draw == "auto" and 0 < 2 * negatives < positives:
        cautions.append(
            f"{positives} discharges but only {negatives} non-IED trial(s) are marked. "
            "Set config.data.events.draw to balance to draw the rest."
        )
    if len(discharges) >= 5 and not settings.recentre and np.all(discharges % 1 == 0):
        cautions.append(
            "every discharge is marked on a whole second. If the times were rounded, trials "
            "will miss their peaks: set config.data.events.recentre to 1."
        )
    centre, label = np.r_[centre, drawn], np.r_[label, np.zeros_like(drawn)]
    order = np.argsort(centre, kind="stable")
    unmatched = Counter(text for text in marks.text if meanings[text] == Meaning.UNMATCHED)
    return Selection(
        marks.source,
        centre[order],
        label[order],
        discharges,
        avoid,
        len(drawn),
        dropped,
        unmatched,
        tuple(cautions),
        Counter((meanings[text], text) for text in marks.text if text not in unmatched),
    )


def draw_clear(
    count: int,
    avoid: Float[np.ndarray, "stretches 2"],
    settings: Events,
    *,
    spans: Spans,
    sfreq: float,
    n_times: int,
    taken: Int[np.ndarray, " trials"],
) -> Int[np.ndarray, " drawn"]:
    """The ascending centres of up to `count` seeded windows inside `spans`.

    They overlap neither each other nor the trials centred at `taken`, and keep
    `settings.clearance` from the stretches of `avoid`, which is in seconds.
    """
    near = _samples(avoid + np.array([-1, 1]) * settings.clearance, sfreq) + np.array([0, 1])
    used = taken[:, None] - n_times // 2 + np.array([0, n_times])
    edges = np.array([-(2**62), *np.ravel(spans), 2**62], dtype=np.int64).reshape(-1, 2)
    blocked = np.concatenate([near, used, edges])
    blocked = blocked[np.argsort(blocked[:, 0])]
    starts, stops = np.maximum.accumulate(blocked[:-1, 1]), blocked[1:, 0]
    roomy = stops - starts >= n_times
    slots, slack = np.divmod((stops - starts)[roomy], n_times)
    # Each free stretch is tiled from a random offset, so that no draw can overlap another.
    rng = np.random.default_rng(settings.seed)
    origins = starts[roomy] + rng.integers(0, slack + 1) - n_times * (np.cumsum(slots) - slots)
    firsts = np.repeat(origins, slots) + n_times * np.arange(slots.sum())
    return np.sort(rng.choice(firsts, min(count, len(firsts)), replace=False)) + n_times // 2


def _samples(seconds: np.ndarray, sfreq: float) -> np.ndarray:
    # Rounding twice sends a time halfway between samples the same way however it was written.
    return np.floor(np.round(np.clip(seconds * sfreq, -1e15, 1e15), 4) + 0.5).astype(np.int64)


def _peak(ieeg: Signal, time: float, reach: float) -> float:
    """When the largest deflection on any contact comes, within `reach` and the same span."""
    centre, half = round(time * ieeg.sfreq), round(reach * ieeg.sfreq)
    for start, stop in ieeg.spans:
        if start <= centre < stop:
            first = max(start, centre - half)
            window = ieeg.read(first, min(stop, centre + half + 1))
            return (first + int(np.abs(window).max(axis=0).argmax())) / ieeg.sfreq
    return time
