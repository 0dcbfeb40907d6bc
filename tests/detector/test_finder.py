"""The shipped model, on simulated recordings that it has never seen."""

import numpy as np
import pytest
from heads import (
    RATE,
    background,
    deep_field,
    irregular,
    model,
    others,
    over,
    planted,
    scanned,
    share_found,
)
from hypothesis import given
from hypothesis import strategies as st

import s2ijax
from s2ijax.config.finder import ELECTRODES
from s2ijax.detector import candidates
from s2ijax.detector.legacy import second_pass
from s2ijax.detector.model import SHIPPED, save_detector
from s2ijax.preprocessing.tiling import InMemory
from s2ijax.simulation.planting import artefacts, fields, lookalikes
from s2ijax.simulation.planting.example import example


def test_two_foci_are_found_and_told_apart():
    left, right = irregular(32, 240)[1::3], irregular(32, 240)[::3]
    scalp = planted(
        planted(background(), over((-1, 0, 0), 0.6), 70, left), over((0.5, 0.6, 0.6)), 70, right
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
    times = irregular(40, 240)
    times = times[(times < 70) | (times > 110)]
    clean = planted(background(), deep_field(), 28, times)
    spoilt = clean.copy()
    for seed in range(3):
        kind(spoilt[:, 72 * RATE : 108 * RATE], 7.0, np.random.default_rng(seed))
    assert np.abs(spoilt - clean).max() > 30
    before, after = scanned(clean)[1], scanned(spoilt)[1]
    assert share_found(times, after) > 0.9 * share_found(times, before) > 0.4
    assert not np.any((after > 72) & (after < 108))


def test_a_few_plain_spikes_are_enough_and_a_quiet_hour_takes_little_away():
    times = np.array([40.3, 151.9, 196.1])
    ill = planted(background(), over((-0.9, 0.4, 0)), 90, times)
    short, long = scanned(ill), scanned(np.hstack([ill, background(1, minutes=30)]))
    for findings, onsets in (short, long):
        assert share_found(times, onsets) == 1 and findings.verdict.side == "left"
        assert findings.verdict.probability > 0.8


def test_one_plain_spike_is_an_event():
    assert share_found([50.0], scanned(planted(background(), over((1, 0, 0)), 90, [50.0]))[1]) == 1


def test_discharges_at_two_a_second_neither_cancel_nor_pass_for_a_heart():
    times = np.cumsum(0.5 * np.random.default_rng(0).lognormal(0, 0.15, 110))
    findings, onsets = scanned(planted(background(minutes=1), over((1, 0, 0)), 70, times))
    assert share_found(times, onsets) > 0.9 and not findings.dismissed


@pytest.mark.parametrize("minutes", [0.2, 3, 30])
def test_eeg_without_discharges_gains_no_focus_at_any_length(minutes):
    findings, onsets = scanned(background(3, minutes))
    assert findings.verdict.probability < 0.3 and len(onsets) <= 2
    assert np.abs(findings.estimate.signal.read(0, round(minutes * 60 * RATE))).max() < 30


def test_a_longer_recording_finds_more_of_the_same_faint_discharges():
    times = irregular(80, 1200)
    scalp, early = planted(background(minutes=20), deep_field(), 10, times), times[times < 600]
    parts = [scanned(part)[1] + 60 * n for n, part in enumerate(np.split(scalp, 20, axis=1)[:10])]
    assert share_found(early, scanned(scalp)[1]) > share_found(early, np.hstack(parts)) + 0.15


def test_a_mirrored_recording_gives_the_mirrored_result():
    scalp = planted(background(minutes=3), deep_field(), 24, irregular(30, 180))
    (right, _), (left, _) = scanned(scalp), scanned(scalp[fields.MIRROR])
    np.testing.assert_allclose(left.candidates.onset, right.candidates.onset, atol=1e-3)
    np.testing.assert_allclose(left.candidates.probability, right.candidates.probability, atol=0.01)
    one, other = right.verdict.foci[0], left.verdict.foci[0]
    assert (one.side, other.side) == ("right", "left")
    assert np.multiply(one.source.position, (-1, 1, 1)).tolist() == list(other.source.position)
    np.testing.assert_allclose(
        np.roll(one.intracranial.mean, 6, 0), other.intracranial.mean, atol=5
    )
    first, second = (each.estimate.signal.read(0, 180 * RATE) for each in (right, left))
    np.testing.assert_allclose(np.roll(first, 6, 0), second, atol=0.02 * np.abs(first).max())


def test_missing_electrodes_are_borne():
    times, kept = irregular(16, 120), [name not in ("Fz", "Pz", "O2") for name in ELECTRODES]
    scalp = planted(background(minutes=2), over((-1, 0, 0)), 70, times)
    onsets = scanned(scalp[kept], np.array(ELECTRODES)[kept].tolist())[1]
    assert share_found(times, onsets) > 0.9 and others(times, onsets) <= 1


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
    np.testing.assert_allclose(wrong, right, atol=0.02)


def test_a_verdict_says_when_there_was_too_little_to_judge():
    swamped = np.random.default_rng(0).normal(0, 800, (19, 120 * RATE))
    findings, onsets = scanned(swamped)
    assert findings.verdict.status == "too noisy" and not len(onsets)
    assert scanned(background()[:, : 10 * RATE])[0].verdict.status == "too short"


@given(st.lists(st.tuples(st.integers(0, 500), st.integers(256, 40_000)), min_size=1, max_size=3))
def test_blocks_tile_the_spans_and_neighbourhoods_hold_each_candidate_once(parts):
    edges = np.cumsum(parts).reshape(-1, 2).tolist()
    signal = InMemory(RATE, (*map(tuple, edges),), [np.arange(*edge)[None] for edge in edges])
    blocks = list(candidates.blocks(signal))
    answered = np.hstack([signal.read(block.first, block.last)[0, block.part] for block in blocks])
    np.testing.assert_array_equal(answered, np.hstack(signal.values)[0])
    assert max(block.last - block.first for block in blocks) <= candidates.BLOCK
    rows, minutes = zip(*second_pass.neighbourhoods(answered[::50], signal.spans), strict=True)
    np.testing.assert_array_equal(np.hstack(rows), np.arange(len(answered[::50])))
    assert sum(minutes) == pytest.approx(len(answered) / RATE / 60)


def test_the_shipped_model_is_small_and_a_damaged_copy_is_refused(tmp_path):
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 3e6
    save_detector(copy := tmp_path / "model", model())
    assert s2ijax.load_model(copy).fingerprint == model().fingerprint
    arrays = dict(np.load(copy / "finder.npz"))
    np.savez(copy / "finder.npz", **{**arrays, "evidence.focus": arrays["evidence.focus"] + 1})
    with pytest.raises(s2ijax.InputError, match="damaged"):
        s2ijax.load_model(copy)


def test_the_example_has_its_one_focus_and_no_vertex_waves():
    scalp, times = example()
    findings, onsets = scanned(scalp)
    assert [focus.side for focus in findings.verdict.foci if focus.probability > 0.5] == ["left"]
    assert share_found(times, onsets) > 0.9 and others(times, onsets) <= 3
