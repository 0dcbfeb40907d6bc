"""What a channel's label means: which electrode or contact, and against which reference."""

import dataclasses
import functools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from s2ijax.config.data import OLD_NAMES
from s2ijax.errors import InputError
from s2ijax.io.raw_source import Channel, Source
from s2ijax.io.units import unit_name

_ROWS = (
    *("AFp", "AF", "AFF", "F", "FFC", "FC", "FCC", "C"),
    *("CCP", "CP", "CPP", "P", "PPO", "PO", "POO"),
)
MOST_IN_A_CHAIN = 4
"""In a bipolar montage no electrode is the reference of more channels than this."""
DERIVED = ("le", "ar", "av", "avg", "ave", "car", "a1a2", "m1m2")
"""The references that software computes: linked ears and averages."""
_AS_RECORDED = ("", "ref", "org", "reference", "none", "unknown")
_PLAIN_REFERENCES = ("ref", "org", *DERIVED)
_SAME_PLACE = (*OLD_NAMES.items(), ("a1", "m1"), ("a2", "m2"))
_NAME = r"([a-z]{1,2}\d{1,3}|[a-z]{1,2}z)"
_BOTH_NAMES = re.compile(rf"(?<![a-z\d]){_NAME} ?([-/(\[_|=, ]) ?{_NAME}(?![a-z\d])[)\]]?")
_INFERIOR = re.compile(r"(f|ft|t|tp|p|po)1[12]")
"""The lowest ring of electrodes, which the 10-05 system lacks."""
_DENSE = {"fcz", "cpz", "poz", "afz", "oz", "fpz", "fc3", "cp3", "po3"}
_SPARE_AFTER = 5
"""Inputs whose numbers jump by more than this are not contacts of one shaft."""
_LABEL = re.compile(
    r"(?:(?P<prefix>s?eeg|ieeg|ecog)[ _:.-]*|(?P<pol>pol)[ _:.-]+)?(?P<site>.+?)"
    rf"(?: *[-–:/] *(?P<reference>\D.*)|[ _](?P<word>{'|'.join(_PLAIN_REFERENCES)}))?"
)
_NOT_BRAIN = re.compile(
    r"e[ckmo]g|resp|s[ap]o2|pulse|pleth|photic|trig|status|event|mark|mk|sti|dc ?\d|\$|hr$|e$|x\d"
)
_ECG = re.compile(r"(?<![a-z])e[ck]g", re.IGNORECASE)


class Label(NamedTuple):
    """`EEG FP1-REF` is the site `fp1` with the prefix `eeg` and the reference `ref`."""

    prefix: str
    site: str
    reference: str


@functools.lru_cache(maxsize=4096)
def parse(name: str) -> Label:
    """Take a channel's label apart."""
    text = " ".join(name.casefold().split()).strip(". ")
    match = _LABEL.fullmatch(_one_name_each(text))
    if match is None:
        return Label("", "", "")
    site = re.sub(r"[ _.-]+|(?<!\d)0+(?=\d)", "", match["site"]).replace("’", "'")
    reference = re.sub(r"\W|_|^eeg", "", match["reference"] or match["word"] or "")
    # A pair that was made from referential channels may be called Fp1-Ref-F7-Ref.
    if pair := re.fullmatch(r"ref(?:eeg)?(.+)ref", reference):
        reference = pair[1]
    return Label(match["prefix"] or match["pol"] or "", site, reference)


def _one_name_each(text: str) -> str:
    """Shorten `T7/T3` and `E36 (C3)` to one name, and write `Fp1 F7` as a pair."""
    position = 0
    while match := _BOTH_NAMES.search(text, position):
        first, separator, second = match.groups()
        known = [name for name in (first, second) if name in montage_names()]
        same = (first, second) in _SAME_PLACE or (second, first) in _SAME_PLACE
        numbered = len(known) == 1 and re.search(r"\be\d", f"{first} {second}")
        if same and (separator != "-" or first[0] in "tp"):
            new = min(known) if first[0] in "am" else first
        elif numbered and separator != "-":
            new = known[0]
        elif len(known) == 2 and separator in " _":
            new = f"{first}-{second}"
        else:
            position = match.start(3)
            continue
        text, position = text[: match.start()] + new + text[match.end() :], match.start() + 1
    return text


def reference_of(channel: Channel) -> str:
    """What a channel was measured against, by its label or else by what the file declares.

    It is an electrode, a word such as `avg`, or empty for the recording's unnamed reference.
    """
    reference = parse(channel.name).reference
    if reference in _AS_RECORDED:
        declared = parse(channel.reference)
        unnamed = declared.reference in _AS_RECORDED
        reference = declared.site if unnamed else declared.site + declared.reference
    return "" if reference in _AS_RECORDED else OLD_NAMES.get(reference, reference)


@functools.cache
def montage_names() -> dict[str, str]:
    """The usual spelling of each electrode of the 10-05 system, by its lower-case name.

    They are those of MNE's montage, which is slow to import.
    """
    names = ["Fp1", "Fpz", "Fp2", "T3", "T4", "T5", "T6", "A1", "A2", "M1", "M2"]
    names += [row + place for row in ("O", "OI", "I") for place in ("1", "1h", "z", "2h", "2")]
    names += ["Fp1h", "Fp2h"]
    for row in _ROWS:
        names.append(f"{row}z")
        for number in range(1, 11):
            letters = row.replace("C", "T") if number >= 7 else row
            names += [f"{letters}{number}", f"{letters}{number}h"]
    return {name.casefold(): name for name in names}


def electrode(name: str) -> str:
    """One spelling for each site, so that T3 and T7 compare equal."""
    site = parse(name).site
    return OLD_NAMES.get(site, site)


def is_electrode(name: str) -> bool:
    """Whether a label names a place on the scalp whose position is known."""
    return electrode(name) in montage_names() or electrode(name) in ("t1", "t2")


def has_place(name: str) -> bool:
    """Like `is_electrode`, but with the lowest ring, which no model takes as a channel."""
    return is_electrode(name) or bool(_INFERIOR.fullmatch(electrode(name)))


def identify(source: Source, renames: Sequence[str]) -> Source:
    """Apply the user's renames, and mark as intracranial what is named like a depth electrode."""
    table = {
        old.strip().casefold(): new.strip() for old, _, new in (r.rpartition("=") for r in renames)
    }
    names = {channel.name.casefold() for channel in source.channels}
    seen: Counter[str] = Counter()
    channels = []
    for channel in source.channels:
        name = channel.name.casefold()
        seen[name] += 1
        new = table.get(f"{name}#{seen[name]}", table.get(name))
        _, site, reference = parse(name)
        if new is None and reference in ("", *_PLAIN_REFERENCES) and site not in names:
            new = table.get(site)
        if new == "":
            channel = dataclasses.replace(channel, kind="other", is_ecg=False)
        elif new is not None:
            kind = "ieeg" if channel.kind == "ieeg" else "scalp" if is_electrode(new) else ""
            channel = dataclasses.replace(channel, name=new, kind=kind, is_ecg=False)
        if new != "" and _ECG.search(channel.name):
            channel = dataclasses.replace(channel, is_ecg=True)
        if not channel.kind and parse(channel.name).prefix in ("seeg", "ieeg", "ecog"):
            channel = dataclasses.replace(channel, kind="ieeg")
        channels.append(channel)
    for index in _on_shafts(channels):
        channels[index] = dataclasses.replace(channels[index], kind="ieeg", guessed=True)
    return dataclasses.replace(source, channels=tuple(channels), identified=True)


def _on_shafts(channels: Sequence[Channel]) -> list[int]:
    """The undeclared channels whose numbering belongs to no scalp montage."""
    families: dict[tuple[str, str, str], dict[int, int]] = defaultdict(dict)
    far_ends: dict[tuple[str, str, str], set[int]] = defaultdict(set)
    for index, channel in enumerate(channels):
        prefix, site, reference = parse(channel.name)
        if not channel.kind and (match := re.fullmatch(r"([a-z']+)(\d{1,6})", site)):
            letters, number = match[1], int(match[2])
            # Neighbours on a shaft may be stored as pairs, such as F3-F4.
            ends = {f"{letters}{n}".replace("'", ""): n for n in (number - 1, number + 1)}
            far_end = ends.get(re.sub(r"(?<!\d)0+(?=\d)", "", reference))
            family = prefix, letters, reference if far_end is None else "neighbour"
            families[family][index] = number
            far_ends[family] |= set() if far_end is None else {far_end}
    sites = {parse(channel.name)[:2] for channel in channels}
    dense_cap = len({site for _, site in sites} & _DENSE) >= 3

    def contacts_of(family: tuple[str, str, str], on_scalp: bool) -> list[int]:
        members, found = families[family], []
        counts = Counter(members.values())
        for numbers in _runs(counts.keys() | far_ends[family]):
            contacts = _contacts_among(family[1], numbers, on_scalp)
            # Where a scalp name comes twice, one may be on the scalp: the user must say which.
            twice = {n for n in contacts if counts[n] > 1 and is_electrode(f"{family[1]}{n}")}
            found += [index for index, number in members.items() if number in contacts - twice]
        return found

    implanted = any(c.kind == "ieeg" for c in channels) or any(
        contacts_of(f, True) for f in families
    )

    def in_a_scalp_row(family: tuple[str, str, str]) -> bool:
        """Whether its numbers 1 to 4 are the likes of F1, F2, F3 and F4 on either side of Fz."""
        first = {index: number for index, number in families[family].items() if number <= 4}
        numbers = [*first.values()]
        among_scalp = any((family[0], site) in sites for site in ("fz", "cz", "pz"))
        # A shaft's contacts are stored together and in order.
        in_order = numbers in ([1, 2, 3, 4], [4, 3, 2, 1]) and max(first) - min(first) <= 4
        single = len(set(numbers)) == len(numbers) and family[2] != "neighbour"
        return among_scalp and single and not (implanted and in_order)

    return [
        i for family in families for i in contacts_of(family, dense_cap or in_a_scalp_row(family))
    ]


def _runs(numbers: Collection[int]) -> list[set[int]]:
    """Groups of close numbers. An amplifier's spare inputs C33 to C40 are no kin of C3."""
    runs: list[set[int]] = []
    for number in sorted(numbers):
        if not runs or number - max(runs[-1]) > _SPARE_AFTER:
            runs.append(set())
        runs[-1].add(number)
    return runs


def _contacts_among(letters: str, numbers: set[int], on_scalp: bool) -> set[int]:
    """Which of the channels with these letters and numbers are not on the scalp."""
    if _NOT_BRAIN.match(f"{letters}1") or not any({n + 1, n + 2} <= numbers for n in numbers):
        return set()
    # F1 to F4 may be either, and `on_scalp` says which. T1 to T6 are in any montage.
    side_by_side = letters != "t" and not on_scalp and numbers >= {1, 2, 3, 4}
    unbroken = side_by_side or (letters == "t" and numbers >= set(range(1, 12)))
    strange = [f"{letters}{n}" for n in numbers if not is_electrode(f"{letters}{n}")]
    if any(unbroken or not _INFERIOR.fullmatch(name) for name in strange):
        return numbers
    return {n for n in numbers if side_by_side and numbers >= set(range(1, n))}


def on_scalp(source: Source, taken: Collection[int]) -> list[int]:
    """The channels that are named after an electrode, and not known to be anything else."""
    return [
        index
        for index, channel in enumerate(source.channels)
        if channel.kind in ("", "scalp") and index not in taken and is_electrode(channel.name)
    ]


def find_electrodes(
    source: Source, taken: Collection[int] = ()
) -> tuple[dict[str, list[int]], str]:
    """Find the scalp electrodes that share the main reference.

    Args:
        source: The recording.
        taken: The channels that are contacts.

    Returns:
        The channels of each such electrode, and the reference. That is the recording's own, unless
        far more channels have another.
    """
    groups: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index in on_scalp(source, taken):
        channel = source.channels[index]
        groups[reference_of(channel)][electrode(channel.name)].append(index)
    shared = [r for r in groups if r in DERIVED or len(groups[r]) > MOST_IN_A_CHAIN]
    reference = max(shared, key=lambda r: (len(groups[r]), r not in DERIVED), default="")
    if len(groups[""]) >= 0.8 * len(groups[reference]):
        reference = ""
    found = {}
    for name, indices in groups[reference].items():
        # Beside `EEG Fp1-Ref`, a bare `Fp1` is some other input.
        explicit = [index for index in indices if parse(source.channels[index].name).reference]
        found[name] = explicit or indices
    return found, reference


def why_absent(source: Source, name: str) -> str:
    """Why `find_electrodes` has no channel for an electrode."""
    kinds = {c.kind for c in source.channels if electrode(c.name) == electrode(name)}
    if "ieeg" in kinds:
        return "the name of an intracranial contact"
    if "other" in kinds:
        return "not EEG"
    return "not on the common reference" if kinds else "missing"


def find_named(source: Source, name: str, kinds: Collection[str]) -> int | None:
    """The channel of one of `kinds` that is called `name`, exactly or but for its decoration."""
    usable = {i: channel for i, channel in enumerate(source.channels) if channel.kind in kinds}
    wanted = parse(name)

    def matches(channel: Channel) -> bool:
        label = parse(channel.name)
        if wanted.reference:
            return label[1:] == wanted[1:]
        alias = channel.kind != "ieeg" and "scalp" in kinds
        same = electrode(channel.name) == electrode(name) if alias else label.site == wanted.site
        return same and references[label.reference] > (0 if plain(label) else MOST_IN_A_CHAIN)

    def plain(label: Label) -> bool:
        return label.reference in ("", *_PLAIN_REFERENCES)

    references = Counter(parse(channel.name).reference for channel in usable.values())
    similar = [index for index, channel in usable.items() if matches(channel)]
    similar = [i for i in similar if parse(usable[i].name).reference not in DERIVED] or similar
    exact = [index for index, channel in usable.items() if channel.name == name]
    if "scalp" not in kinds:
        similar = [index for index in similar if usable[index].kind == "ieeg"] or similar
    found = [index for index in exact if index in similar] or similar or exact
    return only(source, name, found) if found else None


def only(source: Source, name: str, candidates: Sequence[int]) -> int:
    """The one channel that `name` means."""
    if len(candidates) == 1:
        return candidates[0]
    labels = [source.channels[index].name for index in candidates]
    before = [c.name.casefold() for c in source.channels[: candidates[-1] + 1]]
    count = before.count(before[-1])
    last = f"{labels[-1]}#{count}" if count > 1 else labels[-1]
    raise InputError(
        f"{source.name}: the channels {' and '.join(map(repr, labels))} could each be {name}. "
        f"Set one aside, as in config.data.rename='{last}='."
    )


def all_contacts(source: Source, beside_scalp: bool) -> list[int]:
    """Every intracranial channel. In a file of their own, that is all that may be brain signal."""
    declared = any(channel.kind == "scalp" for channel in source.channels)
    sites = {electrode(source.channels[index].name) for index in on_scalp(source, ())}
    mixed = beside_scalp or declared or "cz" in sites

    def undeclared_contact(channel: Channel) -> bool:
        voltage = bool(unit_name(channel.unit)) or not channel.unit
        site = parse(channel.name).site
        outside = mixed and (is_electrode(channel.name) or _INFERIOR.fullmatch(site))
        numbered = not mixed or site[-1:].isdigit()
        return not channel.kind and voltage and numbered and not (outside or _NOT_BRAIN.match(site))

    found = {
        index: parse(channel.name)
        for index, channel in enumerate(source.channels)
        if channel.kind == "ieeg" or undeclared_contact(channel)
    }
    originals = {label.site for label in found.values() if label.reference in _AS_RECORDED}
    copies = [
        i for i, label in found.items() if label.reference in DERIVED and label.site in originals
    ]
    return [index for index in found if index not in copies]
