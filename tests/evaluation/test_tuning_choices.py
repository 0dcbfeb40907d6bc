import numpy as np
import pytest
from marking import outcome, recording

from s2ijax.evaluation.marked import folds
from s2ijax.evaluation.marked.comparison import HeldOut, compare, no_freer_than, site_threshold
from s2ijax.intervals import overlap, seconds

MARKS = list(range(100, 120))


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
    assert site_threshold([control, overlooked], 10, 0.5) == (0.100001, "controls", 60)
    assert site_threshold([overlooked], 10, 0.5) == (0.990001, "marked recordings", 60)


def test_little_time_can_only_raise_the_threshold():
    quiet, noisy = outcome("a", {1: 0.9, 2: 0.1}), outcome("a", dict.fromkeys(range(1, 9), 0.9))
    assert site_threshold([quiet], 1, 0.5)[:2] == (0.5, "little time")
    assert site_threshold([noisy], 1, 0.5)[:2] == (0.900001, "little time")


def test_a_model_gains_nothing_by_detecting_more_in_unreviewed_time():
    start = outcome("a", {1: 0.6, 2: 0.1, 3: 0.1, 4: 0.1}, complete=False)
    eager = outcome("a", {1: 0.9, 2: 0.8, 3: 0.7, 4: 0.6}, complete=False)
    assert no_freer_than([eager], [start], 0.5, per_hour=1) == 0.700001


@pytest.mark.parametrize(("found", "helped"), [(16, True), (11, False), (4, False)])
def test_tuning_must_gain_more_than_chance(found, helped):
    start, tuned = (
        HeldOut([outcome("a", dict.fromkeys(MARKS[:count], 0.9), MARKS)], np.zeros(0))
        for count in (10, found)
    )
    assert compare(start, tuned, (0.5, 0.5))["helped"] is helped


@pytest.mark.parametrize(("planted", "helped"), [(0.9, True), (0.1, False)])
def test_a_model_that_goes_blind_does_not_win_on_controls(planted, helped):
    start = HeldOut([outcome("a", dict.fromkeys(range(1, 9), 0.9))], np.full(20, 0.9))
    tuned = HeldOut([outcome("a", {})], np.full(20, planted))
    assert compare(start, tuned, (0.5, 0.5))["helped"] is helped
