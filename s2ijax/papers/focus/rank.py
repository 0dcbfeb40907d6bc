"""Ranking the contacts of intracranial recordings with a saved focus model."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

import numpy as np

from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.errors import InputError
from s2ijax.experiments.each_recording import check_keys, each_recording
from s2ijax.methods.model_folder import load_model
from s2ijax.papers.focus.experiment import TASK
from s2ijax.papers.focus.features import bands, extract
from s2ijax.papers.focus.image import LIMIT, standardised
from s2ijax.papers.focus.labelled_contacts import cut_segments, open_contacts, recording_kind
from s2ijax.papers.focus.rank_report import ranking_figure, ranking_table
from s2ijax.papers.focus.training import focal_probability
from s2ijax.report.page import save_figure

logger = logging.getLogger(__name__)

_KEYS = (
    *("data.contacts", "data.rename", "data.unit", "data.ieeg_unit", "data.kind"),
    *("focus.segments", "focus.cache", "execution.progress"),
)
"""What describes the recordings or the scan. The model fixes everything else."""
_OUTPUTS = ("contacts.tsv", "contacts.png", "contacts.pdf")
_UNFAMILIAR = 0.05
"""The share of inputs at the ends of their scale that draws a warning."""


def rank_files(model: Path, recordings: list[Path], out: Path, changes: dict[str, str]) -> int:
    """Rank the contacts of each recording, and write its table and plot.

    Args:
        model: The `model/` folder of a focus run.
        recordings: Intracranial recordings.
        out: The folder for the outputs.
        changes: Settings that describe the recordings, by dotted key.

    Returns:
        The exit status.
    """
    check_keys(changes, _KEYS, "rank")
    description, networks = load_model(model, TASK)
    settings = update(Settings(), {"focus": description["focus"], **changes})
    picks = settings.data.contacts if "data.contacts" in changes else None
    origin = "{source}, {kind} data".format(**description["trained_on"])

    def write(path: Path, stem: str) -> None:
        contacts = _probabilities(path, picks, settings, description, [*networks.values()])
        kind = recording_kind(path, settings.data)
        table = ranking_table(f"{stem}_contacts", contacts, origin)
        save_figure(ranking_figure(table, contacts, origin), out, kind)
        table.write(out, kind)
        print(f"{table.text()}\nWritten to {out / table.name}.tsv and .png.")

    return each_recording(recordings, out, _OUTPUTS, write)


def _probabilities(
    path: Path,
    picks: tuple[str, ...] | None,
    settings: Settings,
    description: dict[str, Any],
    networks: list[Any],
) -> dict[str, np.ndarray]:
    """Each contact's probabilities of being focal, one a segment."""
    focus, method, sfreq = settings.focus, description["method"], description["sfreq"]
    stream = open_contacts(path, picks, settings.data)
    top = bands(focus.features, sfreq)[-1][1]
    if stream.sfreq <= 2 * top:
        raise InputError(
            f"{path} has contacts sampled at {stream.sfreq:g} Hz, and the model reads up to "
            f"{top:g} Hz. Export it faster, or train with lower config.focus.features.edges."
        )
    cut = cut_segments(
        dataclasses.replace(stream, sfreq=sfreq), description["n_times"], focus.segments
    )
    cache = Path(focus.cache).expanduser() if focus.cache else None
    features = extract(cut.signals, sfreq, focus.features, cache, settings.execution.progress)
    for name, scale in networks[0]["scales"].items():
        share = np.mean(np.abs(standardised(getattr(features, name), scale)) >= LIMIT)
        if share > _UNFAMILIAR:
            logger.warning(
                "%s: %.0f%% of the values in its %s lie %g standard deviations or more from the "
                "training mean, so the ranking may mean little. Check the unit, reference and "
                "filters.",
                *(path, 100 * share, name, LIMIT),
            )
    probability = focal_probability(method, getattr(focus, method), networks, features)
    return {stream.ch_names[k]: probability[cut.contact == k] for k in np.unique(cut.contact)}
