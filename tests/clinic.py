"""Small recordings, and writers that save them as clinical systems do."""

import datetime
import functools

import edfio
import mne
import numpy as np

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.datasets.load import read_cohort

START = datetime.datetime(2021, 3, 4, 10, 0, tzinfo=datetime.UTC)
MARKS = [(5.0, "IED"), (8.5, "non-IED"), (12.25, "IED"), (17.0, "non-IED"), (23.5, "IED")]
SECONDS = 30


@functools.cache
def _field():
    """Weights of 40 sources that fall off with distance, so that neighbours are alike."""
    places = mne.channels.make_standard_montage("colin27_1020").get_positions()["ch_pos"]
    places = np.array([places[name] for name in SCALP_CHANNELS])
    rng = np.random.default_rng(0)
    sources = 0.7 * places[np.arange(40) % 20] + rng.normal(0, 0.01, (40, 3))
    weights = np.exp(-((np.linalg.norm(places[:, None] - sources, axis=2) / 0.07) ** 2))
    return np.vstack([weights, rng.normal(size=(len(CONTACTS), 40))])


def signals(sfreq=200, seconds=SECONDS, start=0.0, person=0):
    """Scalp and intracranial µV. Sums of sines, so that they are known at any rate and time."""
    rng = np.random.default_rng(1 + person)
    times = start + np.arange(round(seconds * sfreq)) / sfreq
    phases = 2 * np.pi * (rng.uniform(3, 35, (40, 1)) * times + rng.random((40, 1)))
    values = 15 * _field() @ np.sin(phases)
    return values[:20], values[20:]


def expected(onsets=None, n_times=65, person=0):
    """The true scalp and intracranial trials, which the band-pass leaves almost unchanged."""
    onsets = [onset for onset, _ in MARKS] if onsets is None else onsets
    cuts = [signals(200, n_times / 200, onset - n_times // 2 / 200, person) for onset in onsets]
    scalp, ieeg = map(np.array, zip(*cuts, strict=True))
    return scalp - scalp.mean(axis=1, keepdims=True), ieeg


def assert_true_trials(subject, onsets=None, person=0):
    scalp, ieeg = expected(onsets, person=person)
    np.testing.assert_allclose(subject.scalp.trials, scalp, atol=0.02 * scalp.std())
    mask = subject.contact_mask
    np.testing.assert_allclose(subject.ieeg.trials[:, mask], ieeg[:, mask], atol=0.02 * ieeg.std())


def raw(values, names=SCALP_CHANNELS, sfreq=200, marks=(), kinds="eeg"):
    info = mne.create_info(list(names), sfreq, kinds)
    made = mne.io.RawArray(values * 1e-6, info, verbose="error").set_meas_date(START)
    onsets, texts = [mark[0] for mark in marks], [mark[1] for mark in marks]
    return made.set_annotations(mne.Annotations(onsets, [sum(m[2:]) for m in marks], texts))


def write_edf(path, values, names=SCALP_CHANNELS, sfreq=200, marks=(), unit="uV", start=START):
    """Marks are (onset, text) or (onset, text, duration). `sfreq` may differ by channel."""
    bdf = path.suffix.lower() == ".bdf"
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    rates = np.broadcast_to(sfreq, len(names)).tolist()
    path.parent.mkdir(parents=True, exist_ok=True)
    file(
        [
            signal(row, rate, label=name, physical_dimension=unit)
            for row, name, rate in zip(values, names, rates, strict=True)
        ],
        patient=edfio.Patient(name="Doe_Jane", birthdate=datetime.date(1961, 5, 2)),
        recording=edfio.Recording(startdate=start and start.date()),
        starttime=start and start.time(),
        annotations=[edfio.EdfAnnotation(m[0], sum(m[2:]) or None, m[1]) for m in marks],
    ).write(path)
    return path


def patch(path, place, text):
    """Overwrite bytes at an offset, or every occurrence of other bytes of the same length."""
    content = path.read_bytes()
    if isinstance(place, int):
        content = content[:place] + text + content[place + len(text) :]
    else:
        assert place in content and len(place) == len(text)
        content = content.replace(place, text)
    path.write_bytes(content)
    return path


def drop_records(path, dropped):
    """Make an EDF+D file by removing one-second records, whose neighbours keep their times."""
    content = path.read_bytes()
    header, count = int(content[184:192]), int(content[236:244])
    size = (len(content) - header) // count
    kept = [content[header + i * size :][:size] for i in range(count) if i not in dropped]
    path.write_bytes(content[:header] + b"".join(kept))
    return patch(patch(path, 192, b"EDF+D"), 236, f"{len(kept):<8}".encode())


def write_table(path, *rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    separator = "\t" if path.suffix == ".tsv" else ","
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return path


def load_pair(scalp, ieeg="", events="", **settings):
    """The cohort of one subject, through a cohort table beside the scalp file."""
    rows = (
        ("Subject", "Scalp file", "Intracranial file", "Events file"),
        ("p1", scalp, ieeg, events),
    )
    return read_cohort(Data(path=str(write_table(scalp.parent / "cohort.csv", *rows)), **settings))
