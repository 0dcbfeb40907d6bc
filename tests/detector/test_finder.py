"""The shipped model, on simulated recordings that it has never seen."""

import functools

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import s2ijax
from s2ijax.config.finder import ELECTRODES
from s2ijax.detector import first_pass, second_pass
from s2ijax.detector.model import SHIPPED, save_detector
from s2ijax.preprocessing.tiling import InMemory
from s2ijax.simulation import head_model
from s2ijax.simulation.planting import artefacts, backgrounds, discharges, fields, lookalikes

RATE = 128
SHAPE = discharges.Shape(0.02, 0.026, 1.7, 0.1, 0.4, 0.05, 0.3, 0.2, 1)
model = functools.cache(s2ijax.load_model)


def background(seed=0, minutes=4):
    return backgrounds.simulated(np.random.default_rng([77, seed]), minutes * 60 * RATE)


def over(point):
    return -fields.normalised(fields.around(np.random.default_rng(0), point, 0.6))


def planted(scalp, field, microvolts, times):
    rng, scalp = np.random.default_rng(1), scalp.copy()
    focus = discharges.Generator(0, field, field, 0, 0, SHAPE, microvolts)
    for time in times:
        discharges.plant(scalp, focus, time * RATE, 1.0, rng)
    return scalp


def raw(scalp, names=ELECTRODES):
    return mne.io.RawArray(1e-6 * scalp, mne.create_info(list(names), RATE, "eeg"), verbose="error")


def scanned(scalp, names=ELECTRODES):
    findings = s2ijax.scan(model(), raw(scalp, names))
    kept = findings.candidates.probability >= model().calibration.threshold
    return findings, findings.candidates.onset[kept]


def share_found(times, onsets):
    return np.mean([np.any(np.abs(onsets - time) < 0.05) for time in times])


def others(times, onsets):
    return sum(np.abs(times - onset).min() > 0.3 for onset in onsets)


def deep_field():
    """That of a dipole in the right hippocampus."""
    place, facing = np.array([[0.28, 0.08, -0.2]]), head_model.unit(np.array([[-0.5, -0.3, 0.8]]))
    return fields.normalised(head_model.scalp_gain(fields.POSITIONS, place, facing, 1 / 30)[:, 0])


def test_two_foci_are_found_and_told_apart():
    left, right = np.arange(5.3, 235, 11), np.arange(9.1, 235, 22)
    scalp = planted(
        planted(background(), over((-1, 0, 0)), 70, left), over((0.5, 0.6, 0.6)), 70, right
    )
    findings, onsets = scanned(scalp)
    assert share_found(left, onsets) > 0.9 and share_found(right, onsets) > 0.9
    foci = {focus.side: focus for focus in findings.verdict.foci[:2]}
    assert (foci["left"].electrode, foci["right"].electrode) == ("T3", "F4")
    assert foci["left"].depth == "cortical" and -100 < foci["left"].amplitude < -45
    assert abs(foci["left"].count - len(left)) <= 2
    assert findings.verdict.probability > 0.9 and findings.verdict.side == "both"


@pytest.mark.parametrize("kind", [artefacts.pops, artefacts.blinks, lookalikes.spindles])
def test_what_only_looks_like_a_discharge_is_not_detected_and_hides_none(kind):
    times = np.arange(4.0, 235, 6)
    times = times[(times < 70) | (times > 110)]
    clean = planted(background(), deep_field(), 28, times)
    spoilt = clean.copy()
    for seed in range(3):
        kind(spoilt[:, 72 * RATE : 108 * RATE], 7.0, np.random.default_rng(seed))
    assert np.abs(spoilt - clean).max() > 30
    before, after = scanned(clean)[1], scanned(spoilt)[1]
    assert share_found(times, after) > 0.9 * share_found(times, before) > 0.4
    assert not np.any((after > 72) & (after < 108))


def test_adapting_finds_faint_discharges_and_makes_none_in_a_healthy_recording():
    finder, times = model().finder, np.arange(4.0, 235, 6)

    def likely(scalp):
        signal = InMemory(RATE, ((0, scalp.shape[1]),), [scalp])
        sightings, _ = finder.sight(signal)
        scores = (sightings.score, finder.revised(sightings, signal.spans))
        return [sightings.sample[score > 0] / RATE for score in scores]

    alone, adapted = likely(planted(background(), deep_field(), 18, times))
    assert share_found(times, adapted) > share_found(times, alone) + 0.1
    counts = np.sum([[*map(len, likely(background(seed)))] for seed in range(4)], axis=0)
    assert counts[1] <= counts[0]
    assert scanned(background())[0].verdict.probability < 0.5


def test_discharges_at_two_a_second_do_not_cancel():
    times = np.arange(1.0, 59, 0.5)
    assert (
        share_found(times, scanned(planted(background(minutes=1), over((1, 0, 0)), 70, times))[1])
        > 0.9
    )


def test_missing_electrodes_are_borne():
    times, kept = np.arange(5.3, 115, 7), [name not in ("Fz", "Pz", "O2") for name in ELECTRODES]
    scalp = planted(background(minutes=2), over((-1, 0, 0)), 70, times)
    onsets = scanned(scalp[kept], np.array(ELECTRODES)[kept].tolist())[1]
    assert share_found(times, onsets) > 0.9 and others(times, onsets) <= 1


def test_the_estimate_shows_a_deep_focus_on_its_side_and_not_a_far_one():
    times = np.arange(4.0, 115, 5)

    def mean_size(field, microvolts):
        _, estimate = s2ijax.detect(
            model(), raw(planted(background(minutes=2), field, microvolts, times))
        )
        values = estimate.get_data()[:, (times * RATE).astype(int)].mean(axis=1)
        return np.abs(values).reshape(2, 6).max(axis=1)

    (right, left), far = mean_size(deep_field(), 35), mean_size(over((0.5, -0.5, 0.7)), 100)
    assert right > 2 * left and right > 3 * far.max()


def test_noise_is_set_aside_and_counted():
    rng, times = np.random.default_rng(0), np.arange(5.3, 55, 7)
    scalp = planted(background(minutes=1), over((-1, 0, 0)), 70, times)
    scalp[ELECTRODES.index("P4")] += rng.normal(0, 300, scalp.shape[1])
    scalp[:, 56 * RATE : 59 * RATE] += rng.normal(0, 800, (19, 3 * RATE))
    findings, onsets = scanned(scalp)
    channel, stretch = findings.set_aside
    assert (channel.channel, channel.duration) == ("P4", 60)
    assert not stretch.channel and stretch.onset <= 56 and 3 <= stretch.duration <= 5
    assert findings.judged_minutes == pytest.approx(1 - stretch.duration / 60)
    assert share_found(times, onsets) > 0.8 and others(times, onsets) == 0


def test_a_wrong_unit_in_the_header_changes_no_detection():
    scalp = planted(background(minutes=1), over((-1, 0, 0)), 70, np.arange(5.3, 55, 7))
    right, wrong = scanned(scalp)[1], scanned(1000 * scalp)[1]
    assert len(right) > 5
    np.testing.assert_allclose(wrong, right, atol=1e-3)


def test_a_verdict_says_when_there_was_too_little_to_judge():
    swamped = np.random.default_rng(0).normal(0, 800, (19, 120 * RATE))
    findings, onsets = scanned(swamped)
    assert findings.verdict.status == "too noisy" and not len(onsets)
    assert scanned(background()[:, : 10 * RATE])[0].verdict.status == "too short"


def test_length_alone_makes_no_focus_and_a_burst_counts_less_than_a_lasting_one():
    def judged(scores, onsets, minutes):
        return model().finder.judge(np.resize(scores, len(onsets)), onsets, minutes)

    day, week = (judged([-3.0, -2.0, -0.5], np.arange(0, 86400 * n, 30), 1440 * n) for n in (1, 7))
    assert week < 0 and week == pytest.approx(day, abs=0.05)
    burst, lasting = (judged([4.0], np.linspace(0, end, 200), 480) for end in (200, 28000))
    assert burst < lasting - 1
    assert judged([9.0], np.array([30.0]), 1) < 0 < judged([9.0], np.array([10.0, 30.0]), 1)


@given(st.lists(st.tuples(st.integers(0, 500), st.integers(256, 40_000)), min_size=1, max_size=3))
def test_blocks_tile_the_spans_and_neighbourhoods_hold_each_candidate_once(parts):
    edges = np.cumsum(parts).reshape(-1, 2).tolist()
    signal = InMemory(RATE, (*map(tuple, edges),), [np.arange(*edge)[None] for edge in edges])
    blocks = list(first_pass.blocks(signal))
    answered = np.hstack([block.values[0, block.part] for block in blocks])
    np.testing.assert_array_equal(answered, np.hstack(signal.values)[0])
    assert max(block.values.shape[1] for block in blocks) <= first_pass.BLOCK
    rows, minutes = zip(*second_pass.neighbourhoods(answered[::50], signal.spans), strict=True)
    np.testing.assert_array_equal(np.hstack(rows), np.arange(len(answered[::50])))
    assert sum(minutes) == pytest.approx(len(answered) / RATE / 60)


def test_the_shipped_model_is_small_and_a_damaged_copy_is_refused(tmp_path):
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 3e6
    save_detector(copy := tmp_path / "model", model())
    assert s2ijax.load_model(copy).fingerprint == model().fingerprint
    arrays = dict(np.load(copy / "finder.npz"))
    np.savez(copy / "finder.npz", **{**arrays, "verdict": arrays["verdict"] + 1})
    with pytest.raises(s2ijax.InputError, match="damaged"):
        s2ijax.load_model(copy)
