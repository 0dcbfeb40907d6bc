"""A simulated recording to try `s2ijax detect` on."""

import datetime
import os
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from s2ijax.config.finder import ELECTRODES, ORIGINS, SFREQ
from s2ijax.errors import InputError
from s2ijax.files import replacing
from s2ijax.simulation.planting import artefacts, backgrounds, discharges, fields, lookalikes, waves
from s2ijax.simulation.planting.backgrounds import Scalp

_MINUTES = 10
_PER_MINUTE = 4
_SHAPE = discharges.Shape(0.018, 0.024, 1.6, 0.1, 0.45, 0.05, 0.35, 0.19, 1)


def example(seed: int = 0) -> tuple[Scalp, np.ndarray]:
    """Ten minutes with a left temporal focus, among blinks, pops, muscle and spindles.

    Returns:
        The signal, and the peak time of each discharge in seconds.
    """
    rng, length = np.random.default_rng(seed), round(_MINUTES * 60 * SFREQ)
    scalp = backgrounds.simulated(rng, length)
    level = backgrounds.level(scalp)
    awake, asleep = np.split(scalp, 2, axis=1)
    for kind in (artefacts.blinks, artefacts.pops, artefacts.muscle):
        kind(awake, level, rng)
    for kind in (lookalikes.spindles, lookalikes.vertex_waves):
        kind(asleep, level, rng)

    field = -fields.normalised(fields.around(rng, (-0.95, 0.3, -0.15), 0.6))
    origin = ORIGINS.index(("cortical", "left"))
    focus = discharges.Generator(origin, field, field, _SHAPE, size=8.0)
    peaks = np.array(waves.beats(rng, length - round(2 * SFREQ), _PER_MINUTE / 60, 0.6)) + SFREQ
    for peak in peaks:
        discharges.plant(scalp, focus, peak, level, rng)
    return scalp, peaks / SFREQ


def write_example(path: Path) -> None:
    """Write `example` as a new EDF file, with an annotation at each discharge."""
    if path.suffix.lower() != ".edf" or os.path.lexists(path):
        raise InputError(f"{path} exists already, or does not end in .edf. Choose another name.")
    scalp, peaks = example()
    scale: dict[str, Any] = {"physical_dimension": "uV", "physical_range": (-3276.8, 3276.7)}
    rows = zip(ELECTRODES, np.clip(scalp, -3276, 3276).astype(float), strict=True)
    edf = edfio.Edf(
        [edfio.EdfSignal(row, SFREQ, label=f"EEG {name}", **scale) for name, row in rows],
        recording=edfio.Recording(
            startdate=datetime.date(2000, 1, 1), equipment_code="s2ijax_simulated"
        ),
        starttime=datetime.time(22),
        annotations=[edfio.EdfAnnotation(peak, None, "simulated IED") for peak in peaks.tolist()],
    )
    try:
        with replacing(path) as scratch:
            edf.write(scratch)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
