import dataclasses

import numpy as np
import pytest
from marking import outcome, recording
from scipy.special import expit

from s2ijax.evaluation.marked import folds
from s2ijax.evaluation.marked.comparison import (
    HeldOut,
    SiteThreshold,
    compare,
    no_freer_than,
    site_threshold,
)
from s2ijax.intervals import overlap, seconds

MARKS = list(range(100, 120))
HALF = SiteThreshold(0.5, "controls", 60, 0.5)


def test_each_person_is_held_out_once_and_every_fold_has_marks():
    recordings = [recording(name, marks=[1] * (name in "ad")) for name in "abcda"]
    splits = folds.splits(recordings, 2)
    assert sorted(one.person for split in splits for one in split.held_out) == [*"aabcd"]
    for split in splits:
        assert not {one.person for one in split.learned} & {one.person for one in split.held_out}
        assert any(len(one.truth.discharges) for one in split.learned)


def test_one_marked_person_is_split_in_time_with_a_guard():
    recordings = [recording("a", marks=[10, 1201, 3000]), recording("control")]
    splits = folds.splits(recordings, 3)
    assert [s.held_out[0].truth.discharges[:, 0].tolist() for s in splits] == [[10], [1201], [3000]]
    assert splits[0].learned[0].truth.discharges[:, 0].tolist() == [3000]
    for split in splits:
        learned, held_out = split.learned[0].truth.usable, split.held_out[0].truth.usable
        assert seconds(held_out) == 1200 and not len(overlap(learned, held_out + np.r_[-1.9, 1.9]))


def test_controls_set_the_threshold_where_there_are_enough():
    control = outcome("c", {second: second / 100 for second in range(1, 21)})
    overlooked = outcome("p", dict.fromkeys(range(1, 50), 0.99), marks=MARKS)
    assert site_threshold([control, overlooked], 10, 0.5) == (0.100001, "controls", 60, 0.010001)
    assert site_threshold([overlooked], 10, 0.5)[:3] == (0.990001, "marked recordings", 60)


def test_little_time_can_only_raise_the_threshold():
    quiet, noisy = outcome("a", {1: 0.9, 2: 0.1}), outcome("a", dict.fromkeys(range(1, 9), 0.9))
    assert site_threshold([quiet], 1, 0.5)[:2] == (0.5, "little time")
    assert site_threshold([noisy], 1, 0.5)[:2] == (0.900001, "little time")


def test_a_model_gains_nothing_by_detecting_more_in_unreviewed_time():
    start = outcome("a", {1: 0.6, 2: 0.1, 3: 0.1, 4: 0.1}, complete=False)
    eager = outcome("a", {1: 0.9, 2: 0.8, 3: 0.7, 4: 0.6}, complete=False)
    assert no_freer_than([eager], [start], 0.5, per_hour=1) == 0.700001


def test_noise_is_no_time_to_measure_a_threshold_in():
    noise = outcome("a", {}, status="too noisy", unjudged=np.array([[0, 3600.0]]))
    assert site_threshold([noise], 10, 0.5)[:2] == (0.5, "no time")


def helped(start, tuned, thresholds=(HALF, HALF)):
    units = [each.recording.person for each in start.outcomes]
    return compare(start, tuned, thresholds, units)["helped"]


def finding(counts, marked):
    """People who each have some of their marks found, and three controls."""
    outcomes = [
        outcome(f"p{number}", dict.fromkeys(range(1, found + 1), 0.9), range(1, marks + 1))
        for number, (found, marks) in enumerate(zip(counts, marked, strict=True))
    ]
    outcomes += [outcome(name, {1: 0.9}) for name in "xyz"]
    return HeldOut(outcomes, [np.zeros(0)] * len(outcomes))


@pytest.mark.parametrize(
    ("marked", "before", "after", "expected"),
    [
        ([20] * 3, [4, 6, 5], [17, 16, 19], True),
        ([20] * 2, [2, 3], [18, 17], True),
        ([20] * 3, [4, 6, 5], [5, 7, 6], False),
        ([20] * 3, [4, 6, 5], [20, 6, 5], False),
        ([500] + [10] * 5, [100] + [9] * 5, [450] + [2] * 5, False),
    ],
)
def test_tuning_must_help_people_beyond_chance(marked, before, after, expected):
    assert helped(finding(before, marked), finding(after, marked)) is expected


@pytest.mark.parametrize(("planted", "expected"), [(0.9, True), (0.1, False)])
def test_a_model_that_goes_blind_does_not_win_on_controls(planted, expected):
    false = [outcome(name, dict.fromkeys(range(1, 9), 0.9)) for name in "abc"]
    start = HeldOut(false, [np.full(20, 0.9)] * 3)
    tuned = HeldOut([outcome(name, {}) for name in "abc"], [np.full(20, planted)] * 3)
    assert helped(start, tuned) is expected


def share_helped(people, marks, spread, gain, runs):
    """Two models err independently, and each gets its threshold from 6 false detections.

    A person's discharges score `gain` higher with the second, give or take `spread`.
    """
    rng, count = np.random.default_rng(0), 0
    blanks = [outcome(f"p{n}", {}, range(1, marks + 1)) for n in range(people)]

    def model(own):
        false = rng.normal(-4, 2, (people, 60))
        found = own + rng.normal(0, 0.7, own.shape)
        outcomes = [
            dataclasses.replace(blank, found=expit(a), false=expit(b), timed=np.ones(60, bool))
            for blank, a, b in zip(blanks, found, false, strict=True)
        ]
        return HeldOut(outcomes, [np.zeros(0)] * people)

    for _ in range(runs):
        own = rng.normal(0, 1.5, (people, marks)) + rng.normal(0, 1, (people, 1))
        both = [model(own + rng.normal(mean, spread, (people, 1))) for mean in (0, gain)]
        count += helped(*both, [site_threshold(m.outcomes, 6 / people, 0.5) for m in both])
    return count / runs


@pytest.mark.parametrize(
    ("people", "marks", "spread"), [(2, 30, 1), (6, 30, 0), (6, 30, 1), (12, 200, 0)]
)
def test_with_no_gain_tuning_helps_at_most_5_percent_of_the_time(people, marks, spread):
    assert share_helped(people, marks, spread, gain=0, runs=1000) <= 0.05


def test_a_clear_gain_is_seen():
    assert share_helped(6, 30, spread=0.3, gain=2, runs=100) > 0.9
