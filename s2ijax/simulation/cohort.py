"""The simulated cohort: seeded continuous recordings, shaped like the paper's private data."""

import dataclasses
import datetime
import json
import logging
import math
import numbers
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import mne
import numpy as np
from jaxtyping import Int

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS
from s2ijax.config.loading import Config, to_settings
from s2ijax.config.simulator import Simulator
from s2ijax.errors import InputError
from s2ijax.simulation.real_backgrounds import Stretch, list_people, stretches
from s2ijax.simulation.sources import SFREQ, Patient, draw_patient, record

logger = logging.getLogger(__name__)

TABLE_1 = (
    *(684, 100, 144, 330, 316, 944, 398, 634, 682),
    *(448, 1696, 1906, 1658, 1082, 520, 1212, 228, 236),
)
"""The trials of each subject in the paper."""
MIN_TRIALS = 20
_RUN_PAIRS = 200
_SPACING = (0.8, 1.2)
"""Seconds between trials: enough for a slow wave to end before the next trial starts."""
_MARGIN = 2.0
_LABELS = ("non-IED", "IED")
# The BIDS task, the data set's name and the first line of its README.
_SIMULATED = (
    "simulated",
    "Simulated scalp and intracranial EEG",
    "Simulated by s2ijax. No signal or label here comes from a person.",
)
_PLANTED = (
    "semisynthetic",
    "Semi-synthetic scalp and intracranial EEG",
    "Semi-synthetic, made by s2ijax. The scalp backgrounds are real people's, and their source's "
    "terms still apply. The discharges, the labels and the intracranial signal are simulated.",
)

Runs = list[tuple[str, mne.io.RawArray]]


def simulate(simulator: Simulator) -> Iterator[tuple[str, Runs]]:
    """Yield each subject's name and named recordings, making them only when asked for."""
    if not simulator.backgrounds:
        yield from (simulate_subject(simulator, index) for index in range(simulator.subjects))
        return
    people = list(list_people(simulator.backgrounds).items())
    if len(people) > simulator.subjects:
        logger.warning(
            "Only %d of the %d people are used. Raise config.simulator.subjects for more.",
            *(simulator.subjects, len(people)),
        )
    for index, (person, files) in enumerate(people[: simulator.subjects]):
        logger.info("%s is %s, with %d recording(s).", _name(index), person, len(files))
        yield _name(index), _planted_runs(simulator, index, files)


def simulate_subject(simulator: Simulator, index: int) -> tuple[str, Runs]:
    """One subject, counted from 0. The other subjects and their number make no difference to it.

    A recording holds scalp (`eeg`) and intracranial (`seeg`) channels, and as many `IED` as
    `non-IED` annotations.
    """
    if simulator.backgrounds:
        raise InputError(
            "config.simulator.backgrounds is read by `s2ijax simulate DIR` alone. Run that first, "
            "then give DIR as config.data.path."
        )
    rng = np.random.default_rng([simulator.seed, index])
    patient, pairs = draw_patient(rng), _pairs(simulator, index)
    parts = np.array_split(np.arange(pairs), max(2, math.ceil(pairs / _RUN_PAIRS)))
    labels = [_labels(len(part), simulator.burstiness, rng) for part in parts]
    # Named as in BIDS, so that each row of predictions.tsv says that it is simulated.
    runs = [
        (f"task-simulated_run-{n:02d}", _raw(patient, part, rng))
        for n, part in enumerate(labels, 1)
    ]
    return _name(index), runs


def _planted_runs(simulator: Simulator, index: int, files: Sequence[Path]) -> Runs:
    """A subject's recordings on real backgrounds, with as many of its trials as those can hold."""
    rng = np.random.default_rng([simulator.seed, index])
    patient, remaining, runs = draw_patient(rng), _pairs(simulator, index), Runs()
    per_pair, spare = round(2 * _SPACING[1] * SFREQ), round((2 * _MARGIN + 1) * SFREQ)
    shortest, longest = (spare + pairs * per_pair for pairs in (2, _RUN_PAIRS))
    for stretch in stretches(files, shortest, longest):
        pairs = min(remaining, (stretch.scalp.shape[1] - spare) // per_pair)
        raw = _raw(patient, _labels(pairs, simulator.burstiness, rng), rng, stretch)
        runs.append((f"task-semisynthetic_run-{len(runs) + 1:02d}", raw))
        if not (remaining := remaining - pairs):
            break
    if not runs:
        raise InputError(
            f"{files[0]}: this person has no {shortest / SFREQ:.0f} s of unbroken EEG to plant "
            "discharges in. Move their recordings out of config.simulator.backgrounds."
        )
    return runs


def _name(index: int) -> str:
    return f"sub-{index + 1:02d}"


def _pairs(simulator: Simulator, index: int) -> int:
    """How many trials of each class a subject has."""
    return round(max(MIN_TRIALS, TABLE_1[index % len(TABLE_1)] * simulator.trial_scale) / 2)


def simulate_recordings(subject: int, *, config: Config | None = None) -> list[mne.io.RawArray]:
    """A simulated subject's recordings: `eeg` and `seeg` channels, with the trials annotated.

    Args:
        subject: The subject's number, from 1. It may lie beyond `config.simulator.subjects`.
        config: A config, of which `simulator` is read. None: the defaults.

    Returns:
        One Raw for each of the subject's recordings.
    """
    if not isinstance(subject, numbers.Integral) or subject < 1:
        raise InputError(f"The subject is {subject!r}. Give its number, counting from 1.")
    _, runs = simulate_subject(to_settings(config).simulator, subject - 1)
    return [raw for _, raw in runs]


def _labels(pairs: int, burstiness: float, rng: np.random.Generator) -> Int[np.ndarray, " trials"]:
    """`pairs` of each label, in an order whose lag-1 correlation is near `burstiness`."""
    if not burstiness:
        return rng.permutation(np.arange(2 * pairs) % 2)
    # A symmetric Markov chain with correlation ρ changes label at a fraction (1 - ρ) / 2 of steps.
    bursts = max(1, round(pairs * (1 - burstiness) / 2))
    cuts = [np.sort(rng.choice(pairs - 1, bursts - 1, replace=False)) + 1 for _ in _LABELS]
    lengths = np.diff(cuts, prepend=0, append=pairs).T.ravel()
    return np.repeat((np.arange(2 * bursts) + rng.integers(2)) % 2, lengths)


def _raw(
    patient: Patient,
    labels: Int[np.ndarray, " trials"],
    rng: np.random.Generator,
    real: Stretch | None = None,
) -> mne.io.RawArray:
    times = _MARGIN + np.cumsum(rng.uniform(*_SPACING, len(labels)))
    centres = np.round(times * SFREQ).astype(int)
    seconds = math.ceil(times[-1] + _MARGIN)  # whole, so that EDF needs no padding
    signal = record(patient, centres[labels == 1], round(seconds * SFREQ), rng, real and real.scalp)
    types = ["eeg"] * len(SCALP_CHANNELS) + ["seeg"] * len(CONTACTS)
    info = mne.create_info([*SCALP_CHANNELS, *CONTACTS], SFREQ, types)
    info["description"] = f"{'Semi-synthetic, made' if real else 'Simulated'} by s2ijax"
    raw = mne.io.RawArray(np.multiply(signal, 1e-6, dtype=float), info, verbose="error")
    if real:
        # An interpolated background under a true discharge could be cancelled exactly.
        raw.pick([*real.recorded, *CONTACTS])
    raw.set_meas_date(datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC))
    return raw.set_annotations(mne.Annotations(centres / SFREQ, 0.0, np.take(_LABELS, labels)))


def write_bids(simulator: Simulator, folder: Path) -> None:
    """Write the cohort as a BIDS data set of EDF files, into a new or empty folder.

    Args:
        simulator: What to simulate and, with `backgrounds`, the real recordings to plant it in.
        folder: Where to write. It is left empty if anything fails.
    """
    folder = Path(folder).resolve()
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(
                f"{folder} already exists and is not an empty folder. Nothing was written: "
                "choose a new folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        # Written aside and then moved, so that a killed run leaves no cohort that looks whole.
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            _write(simulator, Path(scratch))
            for entry in sorted(Path(scratch).iterdir()):
                entry.rename(folder / entry.name)
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error}). Choose another folder.") from error


def _write(simulator: Simulator, root: Path) -> None:
    import mne_bids  # slow to import, and simulating does not need it

    settings = dataclasses.asdict(simulator)
    # The folder's name is left out of the data set, as it may name a person.
    task, title, notice = _PLANTED if settings.pop("backgrounds") else _SIMULATED
    for name, recordings in simulate(simulator):
        for run, raw in recordings:
            for datatype, kind in (("eeg", "eeg"), ("ieeg", "seeg")):
                path = mne_bids.BIDSPath(
                    subject=name.removeprefix("sub-"),
                    task=task,
                    run=run.rpartition("-")[2],
                    datatype=datatype,
                    root=root,
                )
                mne_bids.write_raw_bids(
                    raw.copy().pick(kind),
                    path,
                    event_id={label: value for value, label in enumerate(_LABELS)},
                    format="EDF",
                    allow_preload=True,
                    verbose="error",
                )
    mne_bids.make_dataset_description(
        path=root,
        name=title,
        authors=["s2ijax"],
        generated_by=[{"Name": "s2ijax", "Description": f"Simulated with {json.dumps(settings)}"}],
        overwrite=True,
        verbose="error",
    )
    readme = root / "README"
    readme.write_text(f"{notice}\n\n{readme.read_text(encoding='utf-8-sig')}", encoding="utf-8")
