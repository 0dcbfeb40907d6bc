import json

import mne
import mne_bids
import numpy as np
import pytest

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS
from s2ijax.config.simulator import Simulator
from s2ijax.errors import InputError
from s2ijax.simulation import cohort, head_model
from s2ijax.simulation.cohort import simulate, write_bids
from s2ijax.simulation.sources import N_SCALP, discharge, draw_patient, record

TINY = Simulator(subjects=2, trial_scale=0.01)


def labels(raw):
    return raw.annotations.description == "IED"


def signals(settings):
    return [raw.get_data() for _, runs in simulate(settings) for _, raw in runs]


def test_scalp_gain_agrees_with_mnes_sphere_model():
    rng = np.random.default_rng(0)
    sources = head_model.unit(rng.normal(size=(8, 3))) * rng.uniform(0.2, 0.8, (8, 1))
    directions = head_model.unit(rng.normal(size=(8, 3)))
    electrodes = head_model.electrode_positions()
    info = mne.create_info(list(SCALP_CHANNELS), 200, "eeg")
    places = dict(zip(SCALP_CHANNELS, electrodes * head_model.RADIUS, strict=True))
    with mne.use_log_level("error"):
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        sphere = mne.make_sphere_model(
            (0, 0, 0),
            head_model.RADIUS,
            relative_radii=(head_model.BRAIN, head_model.SKULL, 1),
            sigmas=head_model.CONDUCTIVITY * np.array([1, 1 / 30, 1]),
        )
        space = mne.setup_volume_source_space(
            pos={"rr": sources * head_model.RADIUS, "nn": directions}
        )
        gain = mne.make_forward_solution(info, None, space, sphere)["sol"]["data"]
    expected = np.einsum("esk,sk->es", gain.reshape(20, 8, 3), directions) * 1e-3
    found = head_model.scalp_gain(electrodes, sources, directions, 1 / 30)
    np.testing.assert_allclose(found, expected, atol=0.02 * abs(expected).max())


def test_trial_counts_follow_table_1_and_then_cycle(monkeypatch):
    monkeypatch.setattr(cohort, "record", lambda p, peaks, n, rng, scalp: np.zeros((32, n)))
    counts = {}
    for name, runs in simulate(Simulator(subjects=20, trial_scale=0.5)):
        assert all(labels(raw).mean() == 0.5 for _, raw in runs)
        counts[name] = sum(len(raw.annotations) for _, raw in runs)
    assert [counts[f"sub-{n:02d}"] for n in (1, 2, 18, 19, 20)] == [342, 50, 118, 342, 50]
    assert sum(cohort.TABLE_1) == 13218


def test_the_seed_alone_decides_a_subject():
    first = signals(TINY)
    larger = signals(Simulator(subjects=3, trial_scale=0.01))
    assert all(np.array_equal(a, b) for a, b in zip(first, larger, strict=False))
    other = signals(Simulator(seed=1, subjects=2, trial_scale=0.01))
    assert not np.allclose(first[0][:, :500], other[0][:, :500])


def test_discharges_peak_at_their_marks_and_nowhere_else():
    ((_, runs),) = simulate(Simulator(subjects=1, trial_scale=0.2))
    raw = runs[0][1]
    assert raw.ch_names == [*SCALP_CHANNELS, *CONTACTS]
    cuts = raw.time_as_index(raw.annotations.onset, use_rounding=True)[:, None] + np.arange(-32, 33)
    trials = raw.get_data("seeg")[:, cuts]
    spike, rest = (trials[:, rows].mean(1) for rows in (labels(raw), ~labels(raw)))
    assert abs(spike.min(0).argmin() - 32) <= 1
    assert -spike.min() > 4 * abs(rest).max()


def test_most_discharges_show_inside_the_head_only():
    sizes = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        patient = draw_patient(rng)
        spread = record(patient, np.array([], int), 4000, rng).std(1)
        sizes += [abs(discharge(patient, rng)).max(1) / spread for _ in range(20)]
    visible = np.array(sizes) > 3
    assert 0.02 < visible[:, :N_SCALP].any(1).mean() < 0.35
    assert visible[:, N_SCALP:].any(1).mean() > 0.75


@pytest.mark.parametrize("burstiness", [0.0, 0.5, 0.8])
def test_burstiness_is_the_correlation_of_successive_labels(burstiness):
    ((_, runs),) = simulate(Simulator(subjects=1, burstiness=burstiness))
    series = np.concatenate([labels(raw) for _, raw in runs])
    assert series.mean() == 0.5
    assert np.corrcoef(series[1:], series[:-1])[0, 1] == pytest.approx(burstiness, abs=0.1)


def test_bids_holds_the_same_cohort_and_is_never_overwritten(tmp_path):
    one = Simulator(subjects=1, trial_scale=0.01)
    write_bids(one, tmp_path)
    assert "Simulated" in json.loads((tmp_path / "dataset_description.json").read_text())["Name"]
    ((_, runs),) = simulate(one)
    raw = runs[1][1]
    for datatype, kind in (("eeg", "eeg"), ("ieeg", "seeg")):
        path = mne_bids.BIDSPath("01", task="simulated", run="02", datatype=datatype, root=tmp_path)
        stored = mne_bids.read_raw_bids(path, verbose="error")
        np.testing.assert_allclose(stored.get_data(), raw.get_data(kind), atol=2e-8)
        np.testing.assert_allclose(stored.annotations.onset, raw.annotations.onset)
        assert labels(stored).tolist() == labels(raw).tolist()

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    before = contents()
    for target in (tmp_path, tmp_path / "README", tmp_path / "README" / "below"):
        with pytest.raises(InputError, match="folder"):
            write_bids(TINY, target)
    assert contents() == before
