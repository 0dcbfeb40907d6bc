"""Stated units -> microvolts, checked against the size that EEG can have."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from s2ijax.io.raw_source import Channel

MICROVOLTS = {"nV": 1e-3, "uV": 1.0, "mV": 1e3, "V": 1e6}
_PLAUSIBLE = (0.3, 2000.0)
"""The typical channel's standard deviation in µV, from a suppressed scalp to a hippocampus."""
_PREFIXES = {"n": "nV", "nano": "nV", "m": "mV", "milli": "mV", "": "V"}
_PREFIXES |= dict.fromkeys(("u", "μ", "micro"), "uV")


def unit_name(text: str) -> str:
    """The key of `MICROVOLTS` that `text` spells, or an empty string."""
    match = re.fullmatch(
        r"(\w*?) ?v(?:olts?)?", unicodedata.normalize("NFKC", text).strip().lower()
    )
    return _PREFIXES.get(match[1], "") if match else ""


def to_microvolts(
    channels: Sequence[Channel], levels: Float[np.ndarray, " channels"], override: str, key: str
) -> tuple[Float[np.ndarray, " channels"], list[str]]:
    """What turns each channel's fetched values into µV, and what the user should know.

    Args:
        channels: Those that will be used.
        levels: The standard deviations of their fetched values.
        override: The unit that the numbers are really in, or `auto`.
        key: The setting that gave `override`.

    Returns:
        A factor for each channel, and the notes.
    """
    stated = [unit_name(c.unit) or unit_name(c.sidecar_unit) for c in channels]
    notes = []

    def gains(units: Sequence[str]) -> np.ndarray:
        return np.array([c.gain * MICROVOLTS[u] for c, u in zip(channels, units, strict=True)])

    def level(units: Sequence[str]) -> float:
        return float(np.median(levels * gains(units)))

    def plausible(units: Sequence[str]) -> bool:
        return _PLAUSIBLE[0] <= level(units) <= _PLAUSIBLE[1]

    units = [unit or "uV" for unit in stated]
    sidecar = [unit_name(c.sidecar_unit) or u for c, u in zip(channels, units, strict=True)]
    if override != "auto":
        units = [override] * len(channels)
    elif not plausible(units) and plausible(sidecar):
        notes.append(
            f"the file says {units[0]} but channels.tsv says {sidecar[0]}, which was used because "
            "it gives amplitudes that EEG can have."
        )
        units = sidecar
    elif not all(stated):
        unknown = ", ".join(c.name for c, unit in zip(channels, stated, strict=True) if not unit)
        notes.append(f"no voltage unit is given for {unknown}. Assuming µV: {key} overrides that.")
    if level(units) > 0 and not plausible(units):
        likely = min(MICROVOLTS, key=lambda u: abs(math.log(level([u] * len(units)) / 30)))
        remedy = f"The numbers are probably {likely.replace('u', 'µ')}: if so, set {key}={likely}."
        notes.append(
            f"read as {units[0]}, the signal's amplitude is {level(units):.3g} µV, which cannot be "
            f"EEG. {remedy if plausible([likely] * len(units)) else 'Check the export.'}"
        )
    sizes = zip(channels, levels * gains(units), strict=True)
    if huge := [channel.name for channel, size in sizes if size > 100 * level(units) > 0]:
        notes.append(
            f"{', '.join(huge)}: over 100 times the size of the other channels. Check the unit, or "
            "set aside with config.data.rename."
        )
    return gains(units), notes
