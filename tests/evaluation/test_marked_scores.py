import numpy as np
import pytest
from marking import outcome
from sklearn.metrics import roc_auc_score

from s2ijax.evaluation.marked.scores import Resampling, scores, threshold_for


def test_figures_count_only_what_is_known():
    outcomes = [
        outcome("a", {10.1: 0.9, 10.14: 0.8, 20: 0.4, 30.2: 0.7}, marks=[10, 20, 30]),
        outcome("b", {5: 0.6, 6: 0.5, 7: 0.2}),
        outcome("c", {1: 0.9, 2: 0.9, 3: 0.9}, marks=[1], rejected=[2, 9], complete=False),
    ]
    events = scores(outcomes, 0.5, 0.95)["events"]
    assert (events["sensitivity"], events["precision"]) == (2 / 4, 2 / 6)
    assert (events["false_per_hour"], events["false_per_hour_in_controls"]) == (3 / 2, 2)
    assert (events["unknown"], events["rejected_detected"], events["rejected"]) == (1, 1, 2)
    assert 0.5 < threshold_for(outcomes, 1) < 0.5001


def test_the_auc_is_scikit_learns():
    rng = np.random.default_rng(0)
    ill, verdicts = rng.random(30) < 0.5, rng.integers(0, 5, 30)
    outcomes = [outcome(f"p{i % 9}", {}, [1] * int(ill[i]), verdict=verdicts[i]) for i in range(30)]
    area = Resampling(outcomes, 0.95).auc()
    assert area.value == pytest.approx(roc_auc_score(ill, verdicts))
    assert area.low < area.value < area.high


def test_intervals_cover_the_truth_where_people_differ():
    rng, covered = np.random.default_rng(0), 0
    people = Resampling([outcome(f"p{i}", {}) for i in range(8)], 0.95)
    for _ in range(100):
        found = rng.binomial(50, rng.beta(3, 2, 8))
        interval = people.share(found.tolist(), [50] * 8)
        covered += interval.low <= 0.6 <= interval.high
    assert 88 <= covered < 100


def test_people_who_agree_do_not_give_certainty():
    people = Resampling([outcome("a", {}), outcome("b", {})], 0.95)
    assert people.share([3, 3], [3, 3]).low < 0.7
    assert people.rate([0, 0], [0.5, 0.5]).high == pytest.approx(-np.log(0.025))
