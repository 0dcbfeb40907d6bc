"""What BIDS sidecars say of a recording: channel types, units, bad channels, positions, epochs."""

import dataclasses
import json
import logging
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from s2ijax.errors import InputError
from s2ijax.files import without_folder
from s2ijax.io.raw_source import Channel, Point, Source, decoded, point
from s2ijax.io.tables import read_table
from s2ijax.io.unreadable import check_fetched

logger = logging.getLogger(__name__)

_MNI = re.compile(r"mni(152\w*|305|colin27)?|icbm\w*|ixi549space|fsaverage\w*", re.IGNORECASE)
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_HEAD_CENTRE, _HEAD_RADII = (0.0, -19.0, 0.0), (100.0, 125.0, 115.0)
"""An ellipsoid a little outside the template's scalp, where an electrode's last contact may lie."""
_REACH_IN_CM = 11.0
"""No coordinate of a brain is larger in centimetres, and some contact's is in millimetres."""
_UNUSABLE = re.compile(rb"(?<![a-z])(bad|edge|boundary|new segment|-99)", re.IGNORECASE)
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


def bad_lines(events: Path) -> list[bytes]:
    """The lines of an events.tsv that may mark a BAD stretch or a join. A scan needs no other."""
    check_fetched(events)
    try:
        lines = events.read_bytes().replace(b"\0", b"").splitlines()
    except OSError as error:
        raise InputError(f"{events} cannot be read ({error.strerror}). Check the path.") from None
    return [line for line in lines if _UNUSABLE.search(line)]


def with_bids(source: Source, recording: object) -> Source:
    """Apply the sidecars of a recording's channels, electrodes and epochs, if it has any."""
    if channels := nearest(recording, "channels.tsv"):
        source = with_channels(source, channels)
    if sidecars := inherited(recording, ".json"):
        source = _with_sidecars(source, sidecars)
    return _with_positions(source, recording)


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


def _with_positions(source: Source, recording: object) -> Source:
    """Take the electrodes' positions from electrodes.tsv, and landmarks from its coordsystem.json.

    A recording can be used without them, so a table that cannot be read is only noted.
    """
    if not (path := nearest(recording, "electrodes.tsv")):
        return source
    try:
        places = {name.casefold(): place for name, place in _places(path)}
        landmarks = _landmarks(_coordinate_system(path))
    except InputError as error:
        return source.noting(f"{path.name} is not used. {without_folder(error, path)}")
    if not any(places.values()):
        return source
    channels = (
        dataclasses.replace(c, position=places.get(c.name.casefold())) for c in source.channels
    )
    return dataclasses.replace(source, channels=tuple(channels), landmarks=landmarks)


def read_contacts(path: str | os.PathLike[str]) -> dict[str, Point]:
    """Each contact's position in MNI millimetres, from a BIDS electrodes.tsv.

    The unit and the space are those of its coordsystem.json and its name, or else millimetres and
    MNI. Contacts without a position are left out with a warning.
    """
    path = Path(path).expanduser()
    places, scale = _places(path), _scale_to_mni(path)
    counts = Counter(name.casefold() for name, _ in places)
    if twice := sorted({name for name, _ in places if counts[name.casefold()] > 1}):
        raise InputError(f"{path} lists {', '.join(twice)} more than once. Keep one row for each.")
    contacts = {name: (p[0] * scale, p[1] * scale, p[2] * scale) for name, p in places if p}
    checked_contacts(contacts, str(path))
    if absent := [name for name, place in places if not place]:
        logger.warning("%s has no position for %s: left out.", path, ", ".join(absent))
    return contacts


def checked_contacts(contacts: dict[str, Point], path: str) -> dict[str, Point]:
    """Refuse positions that are not MNI millimetres in a head. `path` names them in the message."""
    if not contacts:
        raise InputError(f"{path} has no contact with a position. Fill in name, x, y and z.")

    remedy = "Give MNI millimetres, or state iEEGCoordinateUnits in coordsystem.json."
    if (reach := max(abs(value) for p in contacts.values() for value in p)) < _REACH_IN_CM:
        raise InputError(
            f"{path}: no coordinate is over {reach:.3g} mm, so they seem to be metres or "
            f"centimetres. {remedy}"
        )
    for name, place in contacts.items():
        axes = zip(place, _HEAD_CENTRE, _HEAD_RADII, strict=True)
        if not math.hypot(*((value - centre) / radius for value, centre, radius in axes)) <= 1:
            raise InputError(
                f"{path}: {name}, at ({', '.join(f'{value:g}' for value in place)}) mm, is outside "
                f"the head. These may be voxels, or a scanner's coordinates. {remedy}"
            )
    return contacts


def _places(electrodes: Path) -> list[tuple[str, Point | None]]:
    """Each row's name, and its position as it is written."""
    table = read_table(electrodes, {"name": ("label", "contact")} | dict.fromkeys("xyz", ()))
    places = []
    for row in table.rows:
        place = point(map(row.number, "xyz")) if all(row[axis] for axis in "xyz") else None
        if row["name"]:
            places.append((row["name"], place))
        elif place:
            raise InputError(f"{row.where}: the name is empty. Name it, or delete the row.")
    return places


def _coordinate_system(electrodes: Path) -> dict[str, Any]:
    """The coordsystem.json beside a table that has the most of its entities, and no other."""
    own = set(electrodes.stem.split("_"))
    beside = electrodes.parent.glob("*coordsystem.json")
    fitting = [path for path in beside if set(path.name.split("_")[:-1]) <= own]
    return read_json(max(fitting, key=lambda path: len(path.name))) if fitting else {}


def _scale_to_mni(electrodes: Path) -> float:
    """The millimetres in a table's unit. A table in another space than MNI is refused."""
    system = _coordinate_system(electrodes)

    def stated(key: str) -> list[str]:
        values = (str(system.get(f"{kind}Coordinate{key}") or "n/a") for kind in ("iEEG", "EEG"))
        return [value.strip() for value in values if value != "n/a"][:1]

    for space in (*stated("System"), *re.findall(r"(?:^|_)space-([^_]+)", electrodes.stem)):
        if not _MNI.fullmatch(space):
            raise InputError(
                f"{electrodes} is in the space '{space}', which is not MNI or fsaverage. Register "
                "the contacts to MNI, and name that space in the file's name and coordsystem.json."
            )
    unit = next(iter(stated("Units")), "mm")
    if unit.casefold() not in _MILLIMETRES:
        raise InputError(
            f"{electrodes}: its coordsystem.json has the unit '{unit}'. Use mm, cm or m."
        )
    return _MILLIMETRES[unit.casefold()]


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


def _with_sidecars(source: Source, paths: Sequence[Path]) -> Source:
    """Take the reference and the epochs from the JSON sidecars."""
    sidecar = {key: value for path in paths for key, value in read_json(path).items()}
    kind, length = str(sidecar.get("RecordingType")).casefold(), sidecar.get("EpochLength")
    reference = str(sidecar.get("EEGReference", ""))
    source = dataclasses.replace(source, reference=reference, epoched=kind == "epoched")
    if kind == "discontinuous" and len(source.pieces) == 1:
        return source.noting("its sidecar says discontinuous, but it marks no gap.")
    if not source.epoched:
        return source
    if not isinstance(length, int | float) or not 0.01 <= length < math.inf:
        if len(source.pieces) > 1:
            return source
        raise InputError(f"{paths[-1]}: the recording is epoched, but has no EpochLength. Add it.")
    joins = [length * index for index in range(1, math.ceil(source.duration / length))]
    return source.without(zip(joins, joins, strict=True))


def read_json(path: Path) -> dict[str, Any]:
    """The object that a sidecar holds."""
    check_fetched(path)
    try:
        content = json.loads(decoded(path.read_bytes()).lstrip("\ufeff"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as JSON ({error}). Correct it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} does not hold a JSON object. Correct it.")
    return content
