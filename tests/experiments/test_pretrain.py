import mne
import numpy as np
import pytest

import s2ijax
from s2ijax.config.finder import ELECTRODES
from s2ijax.simulation.planting import backgrounds

TINY = {
    "experiment": "pretrain",
    "finder": {"patterns": 4, "maps": 8, "dilations": (1,)},
    "pretrain": {
        **{"stages": 2, "hours": 0.1, "calibration_episodes": 4},
        "network": {"steps": 20, "round_steps": 20, "batch_size": 4},
        "repetition": {"episodes": 8, "steps": 5, "round_steps": 5},
    },
    "execution.progress": False,
}


def write_people(folder, names):
    folder.mkdir()
    for seed, name in enumerate(names):
        values = 1e-6 * backgrounds.simulated(np.random.default_rng(seed), 128 * 30)
        raw = mne.io.RawArray(
            values, mne.create_info(list(ELECTRODES), 128, "eeg"), verbose="error"
        )
        raw.save(folder / f"{name}_raw.fif", verbose="error")
    return raw


def test_a_folder_of_backgrounds_gives_a_model_that_scans_and_names_nobody(tmp_path):
    raw = write_people(tmp_path / "people", ["Doe_open", "Doe_closed", "Roe", "Poe"])
    config, run = {**TINY, "data.path": tmp_path / "people"}, tmp_path / "run"
    entry = s2ijax.run(config, run)["held_out"]["finder"]
    assert (entry["people"], entry["kind"]) == (3, "semi-synthetic")
    assert entry["false_per_hour"]["varied"] <= 100
    assert "no real discharge" in (run / "report.html").read_text()
    assert not any(b"Doe" in path.read_bytes() for path in (run / "model").iterdir())
    events, estimate = s2ijax.detect(run / "model", raw, threshold=0)
    assert len(events) and estimate.get_data().shape == (12, 128 * 30)
    assert s2ijax.run(config, run)["held_out"]["finder"] == entry


def test_one_person_is_too_few(tmp_path):
    write_people(tmp_path / "people", ["Doe_open", "Doe_closed"])
    with pytest.raises(s2ijax.InputError, match="has 1 person"):
        s2ijax.run({**TINY, "data.path": tmp_path / "people"}, tmp_path / "run")
    assert not (tmp_path / "run").exists()
