"""What BIDS sidecars say of a recording: channel types, units, bad channels and epochs."""

import dataclasses
import json
import math
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from s2ijax.errors import InputError
from s2ijax.io.raw_source import Channel, Point, Source, decoded, point
from s2ijax.io.tables import read_table

_KINDS = {"eeg": "scalp", "seeg": "ieeg", "ecog": "ieeg", "dbs": "ieeg", "": "", "ref": ""}


def inherited(recording: object, ending: str) -> tuple[Path, ...]:
    """The sidecars that apply to a file with a BIDS name, the nearest last. `.json` is its own.

    One applies if it lies in the file's folder or above, and has no entity that the file lacks.
    MNE-BIDS's search may offer another run's instead, or none where two tie.
    """
    if not isinstance(recording, str | os.PathLike):
        return ()
    # Links are not followed: DataLad's lead to a store that has no sidecars.
    path = Path(os.path.normpath(Path(recording).expanduser().absolute()))
    *entities, suffix = path.stem.split("_")
    if not path.name.startswith("sub-") or suffix not in ("eeg", "ieeg"):
        return ()
    last = f"{suffix}.json" if ending == ".json" else ending
    above = [folder.name for folder in path.parents[:3]]
    levels = above.index(entities[0]) + 2 if entities[0] in above else 1

    def applies(sidecar: Path) -> bool:
        *stated, end = sidecar.name.split("_")
        # Positions may be given in several spaces, of which a recording's name has none.
        return end == last and {e for e in stated if not e.startswith("space-")} <= set(entities)

    return tuple(
        sidecar
        for folder in reversed(path.parents[:levels])
        for sidecar in sorted(filter(applies, folder.glob(f"*{last}")), key=lambda p: len(p.name))
    )


def nearest(recording: object, ending: str) -> Path | None:
    """The table that applies to a recording. Unlike JSON sidecars, tables are never merged."""
    return next(reversed(inherited(recording, ending)), None)


def holds_both(channels: Path) -> bool:
    """Whether channels.tsv lists both scalp and intracranial channels."""
    rows = read_table(channels, {"name": (), "type": ()}, optional=("type",)).rows
    kinds = {_KINDS.get(row["type"].casefold()) for row in rows}
    return {"scalp", "ieeg"} <= kinds


def with_channels(source: Source, path: Path) -> Source:
    """Take each channel's type, status, unit and reference from channels.tsv."""
    columns = dict.fromkeys(("name", "type", "units", "status", "reference"), ())
    table = read_table(path, columns, optional=("type", "units", "status", "reference"))
    rows = defaultdict(list)
    for row in table.rows:
        rows[row["name"].casefold()].append(row)
    channels: list[Channel] = []
    names = [channel.name.casefold() for channel in source.channels]
    for channel, name in zip(source.channels, names, strict=True):
        repeat = names[: len(channels)].count(name)
        if listed := rows[name][repeat:] or rows[f"{name}-{repeat}"]:
            channel = dataclasses.replace(
                channel,
                kind=_KINDS.get(listed[0]["type"].casefold(), "other"),
                bad=channel.bad or listed[0]["status"].casefold() == "bad",
                is_ecg=listed[0]["type"].casefold() in ("ecg", "ekg"),
                sidecar_unit=listed[0]["units"],
                reference=listed[0]["reference"] or channel.reference,
            )
        channels.append(channel)
    strays = [
        r["name"] for r in table.rows if re.sub(r"-\d$", "", r["name"].casefold()) not in names
    ]
    strays = [name for name in strays if name.casefold() not in names]
    notes = [f"{path.name} lists channels that the file lacks: {', '.join(strays)}."]
    return dataclasses.replace(source, channels=tuple(channels)).noting(*notes * bool(strays))


def with_positions(source: Source, recording: object) -> Source:
    """Take the electrodes' positions from electrodes.tsv, and landmarks from its coordsystem.json.

    A recording can be used without them, so a table that cannot be read is only noted.
    """
    if not (path := nearest(recording, "electrodes.tsv")):
        return source
    try:
        rows = read_table(path, dict.fromkeys(("name", *"xyz"), ())).rows
        rows = tuple(row for row in rows if all(row[axis] for axis in "xyz"))
        places = {row["name"].casefold(): point(map(row.number, "xyz")) for row in rows}
        system = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
        landmarks = _landmarks(read_json(system)) if system.exists() else ()
    except InputError as error:
        return source.noting(f"{path.name} is not used. {error}")
    if not any(places.values()):
        return source
    channels = (
        dataclasses.replace(c, position=places.get(c.name.casefold())) for c in source.channels
    )
    return dataclasses.replace(source, channels=tuple(channels), landmarks=landmarks)


def _landmarks(system: dict[str, Any]) -> tuple[Point, ...]:
    """The nasion and the ear points, if they are in the electrodes' own frame and unit."""
    for key in ("CoordinateSystem", "CoordinateUnits"):
        if system.get(f"AnatomicalLandmark{key}") not in (None, system.get(f"EEG{key}")):
            return ()
    try:
        stated = system["AnatomicalLandmarkCoordinates"]
        points = [point(stated[name]) for name in ("NAS", "LPA", "RPA")]
    except (KeyError, TypeError, ValueError):
        return ()
    return tuple(filter(None, points)) if all(points) else ()


def with_sidecars(source: Source, paths: Sequence[Path]) -> tuple[Source, bool]:
    """Take the reference and the epochs from the JSON sidecars. Also returns if it is epoched."""
    sidecar = {key: value for path in paths for key, value in read_json(path).items()}
    source = dataclasses.replace(source, reference=str(sidecar.get("EEGReference", "")))
    kind, length = str(sidecar.get("RecordingType")).casefold(), sidecar.get("EpochLength")
    if kind == "discontinuous" and len(source.pieces) == 1:
        return source.noting("its sidecar says discontinuous, but it marks no gap."), False
    if kind != "epoched":
        return source, False
    if not isinstance(length, int | float) or not 0.01 <= length < math.inf:
        if len(source.pieces) > 1:
            return source, True
        raise InputError(f"{paths[-1]}: the recording is epoched, but has no EpochLength. Add it.")
    joins = [length * index for index in range(1, math.ceil(source.duration / length))]
    return source.without(zip(joins, joins, strict=True)), True


def read_json(path: Path) -> dict[str, Any]:
    """The object that a sidecar holds."""
    try:
        content = json.loads(decoded(path.read_bytes()).lstrip("\ufeff"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as JSON ({error}). Correct it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} does not hold a JSON object. Correct it.")
    return content
