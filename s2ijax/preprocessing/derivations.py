"""From channels to electrodes, in any montage.

Each channel is the difference between two places, so a montage is a graph. Along a tree of that
graph, each electrode's potential is a signed sum of channels. A referential montage is a star, and
a bipolar one is a set of chains.
"""

import dataclasses
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from s2ijax.io.raw_source import Source
from s2ijax.preprocessing import channel_names as labels
from s2ijax.preprocessing.interpolation import smoothest


class Link(NamedTuple):
    """A channel, which is the potential at `place` less that at `reference`."""

    channel: int
    place: str
    reference: str


@dataclasses.dataclass(frozen=True, eq=False)
class Derivation:
    """The electrodes that some channels give, apart from a signal that is common to all."""

    names: tuple[str, ...]
    picks: tuple[int, ...]
    matrix: Float[np.ndarray, "names picks"]
    nearest: tuple[int | None, ...]
    """The channel that stands for each electrode. None for a reference that was not stored."""
    chains: int
    """How many unconnected parts there are. The offsets between them are estimated."""


@dataclasses.dataclass
class _Tree:
    paths: dict[str, dict[int, int]]
    """For each place, the channels that lead to it from the root, and the sign of each."""
    shared: bool
    """Whether it holds a reference that many channels share."""


def find_links(source: Source, names: Sequence[str], taken: Collection[int]) -> list[Link]:
    """The channels that may give the named electrodes, going by their labels alone.

    Args:
        source: The recording.
        names: The wanted electrodes.
        taken: The channels that are contacts.

    Returns:
        The channels on the main reference first. Others follow only where they add something.
    """
    on_main, main = labels.find_electrodes(source, taken)
    # An electrode that has a channel against itself cannot also stand for the reference.
    root = _place(main) if main not in on_main else f"-{main}"
    links = []
    for name in names:
        if candidates := on_main.get(labels.electrode(name)):
            declared = [index for index in candidates if source.channels[index].kind == "scalp"]
            index = labels.only(source, name, declared or candidates)
            links.append(Link(index, labels.electrode(name), root))
        elif not labels.is_electrode(name):  # a cap with names of its own, such as E17
            found = labels.find_named(source, name, ("", "scalp"))
            links += [] if found is None else [Link(found, labels.electrode(name), root)]
    wanted = {labels.electrode(name) for name in names}
    if len(links) == len(names):
        return links

    links += [
        Link(on_main[e][0], e, root) for e in on_main if e not in wanted and len(on_main[e]) == 1
    ]
    for index in labels.on_scalp(source, taken):
        channel = source.channels[index]
        place, reference = labels.electrode(channel.name), labels.reference_of(channel)
        if reference not in (main, place):
            links.append(Link(index, place, _place(reference)))
    trees = _usable(_forest(links), wanted)
    if any(tree.shared for tree in trees):
        needed = {c for tree in trees for place in wanted for c in tree.paths.get(place, ())}
        return [link for link in links if link.channel in needed]
    # A loop of a bipolar montage can stand in for a channel that turns out to be faulty.
    return [link for link in links if any(link.place in tree.paths for tree in trees)]


def derive(links: Sequence[Link], names: Sequence[str], faulty: Collection[int] = ()) -> Derivation:
    """Solve a montage for as many of the named electrodes as it gives.

    Args:
        links: What `find_links` returned.
        names: The wanted electrodes.
        faulty: The channels not to use.

    Returns:
        The matrix from channels to electrodes, which is exact within each chain.
    """
    trees = _usable(_forest(links, faulty), {labels.electrode(name) for name in names})
    paths = {place: path for tree in trees for place, path in tree.paths.items()}
    known = {name: labels.electrode(name) for name in names if labels.electrode(name) in paths}
    used = {channel for place in known.values() for channel in paths[place]}
    links = [link for link in links if link.channel in used]
    picks = [link.channel for link in links]
    signs = [[paths[place].get(pick, 0) for pick in picks] for place in known.values()]
    matrix = np.array(signs, dtype=float).reshape(len(known), len(picks))
    if len(trees) > 1:
        offsets = [[place in tree.paths for tree in trees[1:]] for place in known.values()]
        unknown = np.array(offsets, dtype=float)
        matrix -= unknown @ smoothest(tuple(known), unknown) @ matrix

    nearest = {link.place: link.channel for link in reversed(links)}
    if not any(tree.shared for tree in trees):
        nearest = {link.reference: link.channel for link in links} | nearest
    channels = tuple(nearest.get(place) for place in known.values())
    return Derivation(tuple(known), tuple(picks), matrix, channels, len(trees))


def _place(reference: str) -> str:
    """A reference that is not an electrode gets a name that no electrode has."""
    return reference if labels.is_electrode(reference) else f"-{reference}"


def _forest(links: Sequence[Link], faulty: Collection[int] = ()) -> list[_Tree]:
    """Join places by each link in turn. A link between places already joined is a derived copy."""
    uses = Counter(link.reference for link in links)
    tree_of: dict[str, _Tree] = {}
    for channel, place, reference in links:
        if channel in faulty:
            continue
        for end in (reference, place):
            tree_of.setdefault(end, _Tree({end: {}}, uses[end] > labels.MOST_IN_A_CHAIN))
        base, branch = tree_of[reference], tree_of[place]
        if base is branch:
            continue
        sign = 1
        if (branch.shared, len(branch.paths)) > (base.shared, len(base.paths)):
            base, branch, place, reference, sign = branch, base, reference, place, -1
        to_branch_root = _added(base.paths[reference] | {channel: sign}, branch.paths[place], -1)
        for end, path in branch.paths.items():
            base.paths[end], tree_of[end] = _added(to_branch_root, path, 1), base
        base.shared |= branch.shared
    return list({id(tree): tree for tree in tree_of.values()}.values())


def _added(first: dict[int, int], second: dict[int, int], factor: int) -> dict[int, int]:
    total = {c: first.get(c, 0) + factor * second.get(c, 0) for c in first | second}
    return {channel: sign for channel, sign in total.items() if sign}


def _usable(trees: list[_Tree], wanted: set[str]) -> list[_Tree]:
    """The tree with the most wanted places and, in a bipolar montage, the other chains too."""
    trees = sorted(trees, key=lambda tree: -len(wanted & tree.paths.keys()))
    chains = [tree for tree in trees if len(wanted & tree.paths.keys()) > 1]
    placed = all(map(labels.is_electrode, wanted))
    return chains if chains and placed and not any(t.shared for t in chains) else trees[:1]
