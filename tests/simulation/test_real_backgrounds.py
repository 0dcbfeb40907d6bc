import dataclasses

import mne
import numpy as np
import pytest

import s2ijax
from s2ijax.config.data import SCALP_CHANNELS
from s2ijax.config.simulator import Simulator
from s2ijax.errors import InputError
from s2ijax.simulation.cohort import simulate, write_bids
from s2ijax.simulation.real_backgrounds import list_people

PHASES = np.linspace(0, 2 * np.pi, 19, endpoint=False)[:, None]


def rhythm(times, hertz):
    """A wave in volts that travels round 19 electrodes, and so sums to zero over them."""
    return 30e-6 * np.sin(2 * np.pi * hertz * times + PHASES)


def save(path, seconds, hertz=10):
    path.parent.mkdir(exist_ok=True)
    info = mne.create_info(list(SCALP_CHANNELS[:-1]), 250, "eeg")
    raw = mne.io.RawArray(rhythm(np.arange(250 * seconds) / 250, hertz), info, verbose="error")
    raw.save(path, verbose="error")
    return Simulator(backgrounds=str(path.parent))


def test_files_are_grouped_by_person(tmp_path):
    names = ["a_open.edf", "a_shut.EDF", "b.bdf", "c/x_1.edf", "c/day/y.vhdr", "notes.txt"]
    for name in [*names, "._a.edf", ".trash/d.edf"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    counts = {person: len(files) for person, files in list_people(str(tmp_path)).items()}
    assert counts == {"a": 2, "b": 1, "c": 2}


def test_the_scalp_is_the_recording_plus_discharges_at_the_marks(tmp_path):
    ((_, [(_, raw)]),) = simulate(save(tmp_path / "a_raw.fif", 60))
    assert "A2" not in raw.ch_names
    added = raw.get_data("eeg") - rhythm(raw.times, 10)
    added -= added.mean(axis=0)
    cuts = raw.time_as_index(raw.annotations.onset)[:, None] + np.arange(-10, 11)
    size, planted = np.abs(added[:, cuts]).max(axis=(0, 2)), raw.annotations.description == "IED"
    assert planted.sum() == 22 and planted.mean() == 0.5
    assert size[~planted].max() < 1e-6 and size[planted].min() > 2e-6


def test_the_cohort_is_read_back_as_semi_synthetic_and_names_no_one(tmp_path):
    save(tmp_path / "clinic" / "Smith_raw.fif", 15)
    write_bids(save(tmp_path / "clinic" / "Jones_raw.fif", 20, hertz=7), tmp_path / "out")
    cohort = s2ijax.load_cohort(tmp_path / "out")
    assert cohort.kind == "semi-synthetic" and [len(s) for s in cohort.subjects] == [12, 8]
    written = b"".join(p.read_bytes() for p in (tmp_path / "out").rglob("*") if p.is_file())
    assert not any(word in written for word in (b"Smith", b"Jones", b"clinic"))


def test_unusable_backgrounds_are_refused_and_leave_nothing(tmp_path):
    short = save(tmp_path / "in" / "a_raw.fif", 8)
    missing = dataclasses.replace(short, backgrounds=str(tmp_path / "none"))
    for settings, message in ((short, "no 10 s of unbroken"), (missing, "not a folder with")):
        with pytest.raises(InputError, match=message):
            write_bids(settings, tmp_path / "out")
        assert not list((tmp_path / "out").iterdir())
    with pytest.raises(InputError, match="s2ijax simulate DIR"):
        s2ijax.load_cohort(config={"simulator.backgrounds": short.backgrounds})
