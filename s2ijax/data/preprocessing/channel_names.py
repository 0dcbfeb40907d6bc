"""What a channel's label means: which electrode or contact, and against which reference."""

import dataclasses
import functools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from s2ijax.config.data import OLD_NAMES
from s2ijax.data.io.raw_source import Channel, Source
from s2ijax.data.io.units import unit_name
from s2ijax.errors import InputError

_ROWS = (
    *("AFp", "AF", "AFF", "F", "FFC", "FC", "FCC", "C"),
    *("CCP", "CP", "CPP", "P", "PPO", "PO", "POO"),
)
_PLAIN_REFERENCES = ("ref", "le", "ar", "av", "avg", "ave", "car", "org", "a1a2", "m1m2")
_LABEL = re.compile(
    r"(?:(?P<prefix>s?eeg|ieeg|ecog)[ _:.-]*|(?P<pol>pol)[ _:.-]+)?(?P<site>.+?)"
    rf"(?: *[-–:/] *(?P<reference>\D.*)|[ _](?P<word>{'|'.join(_PLAIN_REFERENCES)}))?"
)
_NOT_BRAIN = re.compile(
    r"e[ckmo]g|resp|s[ap]o2|pulse|pleth|photic|trig|status|event|mark|mk|sti|dc ?\d|\$|hr$|e$|x\d"
)


class Label(NamedTuple):
    """`EEG FP1-REF` is the site `fp1` with the prefix `eeg` and the reference `ref`."""

    prefix: str
    site: str
    reference: str


@functools.lru_cache(maxsize=4096)
def parse(name: str) -> Label:
    match = _LABEL.fullmatch(" ".join(name.casefold().split()).strip(". "))
    if match is None:
        return Label("", "", "")
    site = re.sub(r"[ _.-]+|(?<!\d)0+(?=\d)", "", match["site"]).replace("’", "'")
    reference = re.sub(r"\W|_|^eeg", "", match["reference"] or match["word"] or "")
    return Label(match["prefix"] or match["pol"] or "", site, reference)


@functools.cache
def montage_names() -> Mapping[str, str]:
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
    return electrode(name) in montage_names() or electrode(name) in ("t1", "t2")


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
            channel = dataclasses.replace(channel, kind="other")
        elif new is not None:
            kind = "ieeg" if channel.kind == "ieeg" else "scalp" if is_electrode(new) else ""
            channel = dataclasses.replace(channel, name=new, kind=kind)
        channels.append(channel)
    for index in _on_shafts(channels):
        channels[index] = dataclasses.replace(channels[index], kind="ieeg")
    return dataclasses.replace(source, channels=tuple(channels))


def _on_shafts(channels: Sequence[Channel]) -> list[int]:
    """The undeclared channels whose prefix or numbering belongs to no scalp montage."""
    labels = {i: parse(channel.name) for i, channel in enumerate(channels) if not channel.kind}
    found = [i for i, label in labels.items() if label.prefix in ("seeg", "ieeg", "ecog")]
    families: dict[tuple[str, str, str], dict[int, int]] = defaultdict(dict)
    for index, label in labels.items():
        if match := re.fullmatch(r"([a-z']+)(\d+)", label.site):
            families[label.prefix, match[1], label.reference][index] = int(match[2])
    sites = {parse(channel.name).site for channel in channels}
    dense_cap = len(sites & {"fcz", "cpz", "poz", "afz", "oz", "fpz", "fc3", "cp3", "po3"}) >= 3
    for (_, letters, _), members in families.items():
        numbers = set(members.values())
        if _NOT_BRAIN.match(f"{letters}1") or not any({n + 1, n + 2} <= numbers for n in numbers):
            continue
        impossible = not all(is_electrode(f"{letters}{number}") for number in numbers)
        # F1 to F4 side by side are on the scalp only in a dense cap. T1 to T6 are in any.
        if impossible or (letters != "t" and not dense_cap and numbers >= {1, 2, 3, 4}):
            # Where a scalp name comes twice, one may be on the scalp: the user must say which.
            counts = Counter(members.values())
            found += [
                index
                for index, n in members.items()
                if not is_electrode(f"{letters}{n}")
                or (counts[n] == 1 and (impossible or numbers >= set(range(1, n))))
            ]
    return found


def find_electrodes(
    source: Source, taken: Collection[int] = ()
) -> tuple[dict[str, list[int]], str]:
    """The channels of each scalp electrode that share the commonest reference, and its name."""
    groups: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, channel in enumerate(source.channels):
        if channel.kind in ("", "scalp") and index not in taken and is_electrode(channel.name):
            groups[parse(channel.name).reference][electrode(channel.name)].append(index)
    # In a bipolar chain no electrode is the reference of more than a few others.
    shared = [r for r in groups if r and (r in _PLAIN_REFERENCES or len(groups[r]) > 4)]
    reference = max(shared, key=lambda r: len(groups[r]), default="")
    if reference in _PLAIN_REFERENCES:
        return {**groups[""], **groups[reference]}, reference
    reference = max(("", reference), key=lambda r: len(groups[r]))
    return dict(groups[reference]), reference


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
        return same and references[label.reference] > (0 if plain(label) else 4)

    def plain(label: Label) -> bool:
        return label.reference in ("", *_PLAIN_REFERENCES)

    references = Counter(parse(channel.name).reference for channel in usable.values())
    similar = [index for index, channel in usable.items() if matches(channel)]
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


def own_contacts(source: Source, beside_scalp: bool) -> list[int]:
    """Every intracranial channel. In a file of their own, that is all that may be brain signal."""
    declared = any(channel.kind == "scalp" for channel in source.channels)
    mixed = beside_scalp or declared or "cz" in find_electrodes(source)[0]

    def undeclared_contact(channel: Channel) -> bool:
        voltage = bool(unit_name(channel.unit)) or not channel.unit
        other = _NOT_BRAIN.match(parse(channel.name).site) or (mixed and is_electrode(channel.name))
        numbered = not mixed or parse(channel.name).site[-1:].isdigit()
        return not channel.kind and voltage and numbered and not other

    return [i for i, c in enumerate(source.channels) if c.kind == "ieeg" or undeclared_contact(c)]
