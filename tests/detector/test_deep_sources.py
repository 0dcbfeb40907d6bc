"""The signal of a deep source, against dense linear algebra and against what was planted."""

import heads
import numpy as np
import pytest
from heads import RATE, background, deep_field, irregular, model, over, planted, scanned
from scipy import linalg

import s2ijax
from s2ijax.detector.foci.background import background as modelled
from s2ijax.detector.foci.deep import inference
from s2ijax.detector.foci.deep.inference import SHAPES, DeepSource
from s2ijax.detector.foci.estimate import Expected, Projected
from s2ijax.detector.foci.templates import BEFORE, LENGTH, Template
from s2ijax.preprocessing.tiling import InMemory
from s2ijax.simulation import head, head_model
from s2ijax.simulation.planting import discharges, fields

SECONDS = 240
TIMES = irregular(80, SECONDS)
AROUND = np.rint(TIMES * RATE).astype(int)[:, None] + np.arange(-20, 20)


def outer_field():
    place = np.array([[0.68, 0.2, -0.15]])
    gain = head_model.scalp_gain(fields.POSITIONS, place, -head_model.unit(place), 1 / 30)
    return fields.normalised(gain[:, 0])


def courses(times, sizes, shapes=(heads.SHAPE,)):
    """A source's signal, with the shapes in turn."""
    time, signal = np.arange(SECONDS * RATE) / RATE, np.zeros(SECONDS * RATE)
    for index, (at, size) in enumerate(zip(*np.broadcast_arrays(times, sizes), strict=True)):
        near = np.abs(time - at) < 0.6
        shape = shapes[index % len(shapes)]
        signal[near] += size * discharges.spike(shape, time[near] - at, np.zeros(1))
    return signal


def estimated(findings):
    return findings.estimate.signal.read(0, findings.signal.spans[-1][1])


def at_largest_contact(findings):
    """With the sign of the source, which is negative at the contacts under it."""
    values = estimated(findings)
    return -values[values.std(axis=1).argmax()]


@pytest.mark.parametrize("parts", [1, 2])
def test_a_tried_discharge_has_the_posterior_of_a_linear_gaussian_model(parts):
    scalp = planted(background(minutes=1), deep_field(), 26, [20.0])
    noise, at = modelled(scalp, np.zeros(60 * RATE, bool)), 20 * RATE
    places = head_model.unit(np.array([deep_field(), outer_field()]))
    source = DeepSource(places, np.random.default_rng(0).normal(0, 40, (2, SHAPES)), np.ones(2))
    (found,) = inference.inferred([source], noise, np.ones((1, 60 * RATE)))

    def energy(weights):
        waveforms = weights.reshape(parts, SHAPES) @ inference.shapes().T
        return Template(places[:parts], waveforms).energy(noise.precision[None])[0]

    units = np.eye(parts * SHAPES)
    known = np.array([[energy(a + b) - energy(a - b) for a in units] for b in units]) / 4
    seen = places[:parts] @ noise.filtered[:, at - BEFORE :][:, :LENGTH] @ inference.shapes()
    known, seen = (each * inference.quietness(noise)[at] for each in (known, seen.ravel()))
    prior = linalg.block_diag(*map(source.variation, range(parts)))
    usual, unusual = source.weights[:parts].ravel(), np.linalg.inv(prior)
    mean = np.linalg.solve(known + unusual, seen + unusual @ usual)
    twice = mean @ (known + unusual) @ mean - usual @ unusual @ usual
    twice -= np.linalg.slogdet(units + prior @ known)[1]
    tried = found.tried[parts - 1]
    np.testing.assert_allclose(tried.weights[:, at], mean, atol=0.01 * np.abs(mean).max())
    assert tried.log_ratio[at] == pytest.approx(twice / 2, abs=0.1)


def test_a_blurred_dipole_is_the_mean_of_many_plain_ones():
    contacts = np.array([[0, 0, 8.0], [5, -9, 12], [0, 0, 60]])
    offset = contacts - np.random.default_rng(0).normal(0, 7, (400_000, 1, 3))
    distance = np.linalg.norm(offset, axis=-1, keepdims=True).clip(1)
    plain = 1e3 * offset / (4 * np.pi * 0.33 * distance**3)
    blurred = head.blurred_field(contacts, np.zeros((1, 3)), 7)[0]
    np.testing.assert_allclose(blurred, plain.mean(axis=0), rtol=0.03, atol=0.01)


def test_a_source_is_read_at_another_rate_as_the_same_wave():
    def wave(seconds):
        return np.sin(2 * np.pi * 31 * seconds)

    signal = InMemory(RATE, ((0, 1280),), [wave(np.arange(1280) / RATE)[None]])
    expected = Expected(200.0, ((0, 2000),), 2, [], [Projected(signal, np.array([1, -3.0]), 1)])
    np.testing.assert_allclose(
        expected.read(701, 900), np.outer([1, -3], wave(np.arange(701, 900) / 200)), atol=0.03
    )


def test_discharges_too_faint_to_be_events_are_in_the_estimate():
    plain = np.arange(len(TIMES)) % 3 == 0
    true = courses(TIMES, np.where(plain, 20, 7))
    findings, onsets = scanned(background() + np.outer(deep_field(), true))
    missed = np.abs(TIMES[:, None] - onsets).min(axis=1) > 0.1
    average = at_largest_contact(findings)[AROUND[missed]].mean(axis=0)
    assert missed.sum() > 15 and np.corrcoef(average, true[AROUND[missed]].mean(axis=0))[0, 1] > 0.8
    assert average.max() > 0.08 * at_largest_contact(findings)[AROUND[plain]].mean(axis=0).max()


def test_each_discharge_keeps_its_own_waveform():
    true = courses(TIMES, 30, (heads.SHAPE._replace(trough=0), heads.SHAPE._replace(trough=1)))
    made = at_largest_contact(scanned(background() + np.outer(deep_field(), true))[0])
    made, true = (each[AROUND[::2]].mean(0) - each[AROUND[1::2]].mean(0) for each in (made, true))
    assert np.corrcoef(made, true)[0, 1] > 0.8


@pytest.mark.parametrize("seed", [0, 1])
def test_a_deep_source_is_found_behind_its_larger_and_later_spread(seed):
    true, outer = courses(TIMES, 16), courses(TIMES[::3] + 0.04, 60)
    scalp = background(seed) + np.outer(deep_field(), true) + np.outer(outer_field(), outer)
    findings, _ = scanned(scalp)
    made = at_largest_contact(findings)
    assert findings.verdict.foci[0].intracranial.deep_source
    assert np.corrcoef(made[AROUND[::3]].mean(0), true[AROUND[::3]].mean(0))[0, 1] > 0.8
    assert 0.5 < made[AROUND[::3]].std() / made[AROUND[1::3]].std() < 2


def test_a_focus_in_the_outer_cortex_alone_gains_no_deep_source():
    findings, _ = scanned(background() + np.outer(outer_field(), courses(TIMES, 60)))
    inside = findings.verdict.foci[0].intracranial
    assert not inside.deep_source and np.abs(inside.mean).max() < 5 * 60
    assert np.abs(estimated(findings)[:, AROUND[:, 0] - 48]).mean() < 0.1


def test_another_focus_leaves_a_deep_source_quiet():
    deep, other = TIMES[::2], TIMES[1::2]
    scalp = background() + np.outer(deep_field(), courses(deep, 26))
    made = at_largest_contact(
        scanned(scalp + np.outer(over((0.5, 0.6, 0.6)), courses(other, 200)))[0]
    )
    assert np.abs(made[AROUND[1::2]].mean(0)).max() < 0.15 * made[AROUND[::2]].mean(0).max()


def test_each_pooled_file_and_each_side_has_its_own_discharges():
    sides = (deep_field(), TIMES[::2]), (deep_field()[fields.MIRROR], TIMES[1::2])
    files = [
        heads.raw(background(seed) + np.outer(field, courses(times, 26)))
        for seed, (field, times) in enumerate(sides)
    ]
    for side, findings in enumerate(s2ijax.scan_together(model(), files)):
        peaks = np.abs(estimated(findings)[:, AROUND[side::2]].mean(axis=1)).reshape(2, -1).max(1)
        assert peaks[side] > 15 * 26 and peaks[1 - side] < peaks[side] / 4


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("microvolts", [0, 3000])
def test_minutes_that_cannot_be_judged_hold_no_estimate_and_spoil_no_others(microvolts):
    true = courses(TIMES, 26)
    scalp = background() + np.outer(deep_field(), true)
    spoilt = np.random.default_rng(0).normal(0, microvolts, (len(scalp), 150 * RATE))
    raw = heads.raw(np.hstack([scalp, spoilt]))
    raw.annotations.append(SECONDS, 150, "BAD_unplugged")
    made = at_largest_contact(s2ijax.scan(model(), raw))
    assert np.corrcoef(made[: len(true)], true)[0, 1] > 0.85
    assert np.abs(made[(SECONDS + 2) * RATE :]).max(initial=0) < 1


@pytest.mark.parametrize("microvolts", [10, 45])
def test_a_heartbeat_is_not_taken_for_a_deep_source(microvolts):
    beats = np.cumsum(np.random.default_rng(0).normal(0.85, 0.03, 278))
    qrs = courses(beats, microvolts, [heads.SHAPE._replace(rise=0.013, fall=0.013)])
    true = courses(TIMES[::2], 24)
    scalp = background() + np.outer(deep_field(), true) + np.outer(over((1, -0.3, -0.3)), qrs)
    made = at_largest_contact(scanned(scalp)[0])
    assert np.corrcoef(made, true)[0, 1] > 0.7 and abs(np.corrcoef(made, qrs)[0, 1]) < 0.2


@pytest.mark.parametrize("pooled", [False, True])
def test_two_deep_foci_on_one_side_each_keep_their_discharges_and_their_contacts(pooled):
    place, facing = np.array([[0.3, -0.15, -0.15]]), head_model.unit(np.array([[-0.2, 0.5, 0.8]]))
    behind = fields.normalised(head_model.scalp_gain(fields.POSITIONS, place, facing, 1 / 30)[:, 0])
    rare = np.arange(len(TIMES)) % (2 if pooled else 6) == 0
    first = np.outer(deep_field(), courses(TIMES[~rare], 26))
    second = np.outer(behind, courses(TIMES[rare], 30))
    parts = [first, second] if pooled else [first + second]
    files = [heads.raw(background(3 * seed) + part) for seed, part in enumerate(parts)]
    found = s2ijax.scan_together(model(), files)
    front, back = (
        np.abs(estimated(findings)[:, AROUND[rows]].mean(axis=1)).max(axis=1)
        for findings, rows in ((found[0], ~rare), (found[-1], rare))
    )
    assert min(front.max(), back.max()) > 400 and back.argmax() < front.argmax() < 6
