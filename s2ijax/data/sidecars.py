"""What BIDS sidecars say of a recording: channel types, units, bad channels and epochs."""

import dataclasses
import json
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from s2ijax.data.source import Channel, Source, decoded
from s2ijax.data.tables import read_table
from s2ijax.errors import InputError

_KINDS = {"eeg": "scalp", "seeg": "ieeg", "ecog": "ieeg", "dbs": "ieeg", "": "", "ref": ""}


def beside(recording: object, ending: str) -> Path | None:
    """The sidecar in the folder of a file that has a BIDS name. `.json` is the file's own."""
    if not isinstance(recording, str | Path):
        return None
    path = Path(recording).expanduser()
    entities, _, suffix = path.stem.rpartition("_")
    if not entities.startswith("sub-") or suffix not in ("eeg", "ieeg"):
        return None
    sidecar = path.with_name(f"{entities}_{suffix if ending == '.json' else ''}{ending}")
    return sidecar if sidecar.is_file() else None


def holds_both(channels: Path) -> bool:
    """Whether channels.tsv lists both scalp and intracranial channels."""
    rows = read_table(channels, {"name": (), "type": ()}, optional=("type",)).rows
    kinds = {_KINDS.get(row["type"].casefold()) for row in rows}
    return {"scalp", "ieeg"} <= kinds


def with_channels(source: Source, path: Path) -> Source:
    """Take each channel's type, status and unit from channels.tsv."""
    columns = dict.fromkeys(("name", "type", "units", "status"), ())
    table = read_table(path, columns, optional=("type", "units", "status"))
    rows = defaultdict(list)
    for row in table.rows:
        rows[row["name"].casefold()].append(row)
    channels: list[Channel] = []
    names = [channel.name.casefold() for channel in source.channels]
    for channel, name in zip(source.channels, names, strict=True):
        repeat = names[: len(channels)].count(name)
        own = rows[name][repeat:] or rows[f"{name}-{repeat}"]
        if own:
            channel = dataclasses.replace(
                channel,
                kind=_KINDS.get(own[0]["type"].casefold(), "other"),
                bad=channel.bad or own[0]["status"].casefold() == "bad",
                sidecar_unit=own[0]["units"],
            )
        channels.append(channel)
    strays = [
        r["name"] for r in table.rows if re.sub(r"-\d$", "", r["name"].casefold()) not in names
    ]
    strays = [name for name in strays if name.casefold() not in names]
    notes = [f"{path.name} lists channels that the file lacks: {', '.join(strays)}."]
    return dataclasses.replace(source, channels=tuple(channels)).noting(*notes * bool(strays))


def with_sidecar(source: Source, path: Path) -> tuple[Source, bool]:
    """Take the reference and the epochs from the JSON sidecar. Also returns if it is epoched."""
    sidecar = read_json(path)
    source = dataclasses.replace(source, reference=str(sidecar.get("EEGReference", "")))
    kind, length = str(sidecar.get("RecordingType")).casefold(), sidecar.get("EpochLength")
    if kind == "discontinuous" and len(source.pieces) == 1:
        return source.noting("its sidecar says discontinuous, but it marks no gap."), False
    if kind != "epoched":
        return source, False
    if not isinstance(length, int | float) or not 0.01 <= length < math.inf:
        if len(source.pieces) > 1:
            return source, True
        raise InputError(f"{path} says epoched but not how long an epoch is. Add EpochLength.")
    joins = [length * index for index in range(1, math.ceil(source.duration / length))]
    return source.without(zip(joins, joins, strict=True)), True


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(decoded(path.read_bytes()).lstrip("\ufeff"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as JSON ({error}). Correct it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} does not hold a JSON object. Correct it.")
    return content
