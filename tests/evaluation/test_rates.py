import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from s2ijax.evaluation.rates import OverPeople


def people(count):
    return OverPeople([f"p{number}" for number in range(count)], 0.95)


def test_the_auc_is_scikit_learns():
    rng = np.random.default_rng(0)
    ill, verdicts = rng.random(30) < 0.5, rng.integers(0, 5, 30)
    area = OverPeople([f"p{i % 9}" for i in range(30)], 0.95).auc(verdicts, ill, ~ill)
    assert area.value == pytest.approx(roc_auc_score(ill, verdicts))
    assert area.low < area.value < area.high


def test_a_share_s_interval_covers_the_truth_where_people_differ():
    rng = np.random.default_rng(0)
    intervals = [people(8).share(rng.binomial(50, rng.beta(3, 2, 8)), [50] * 8) for _ in range(100)]
    assert 88 <= sum(low <= 0.6 <= high for _, low, high in intervals) < 100


@pytest.mark.parametrize("count", [5, 12])
@pytest.mark.parametrize("sigma", [1.0, 1.5])
def test_a_rate_s_interval_covers_the_truth_where_a_few_people_make_most_events(count, sigma):
    rng, cohort = np.random.default_rng(0), people(count)
    hours = rng.uniform(0.5, 1.5, (300, count))
    counts = rng.poisson(hours * 10 * rng.lognormal(-(sigma**2) / 2, sigma, hours.shape))
    _, low, high = np.transpose([cohort.rate(*pair) for pair in zip(counts, hours, strict=True)])
    assert np.mean((low <= 10) & (high >= 10)) >= 0.93 and np.median(high) < 60


def test_a_rate_s_interval_narrows_to_poissons_for_many_people_who_agree():
    _, low, high = people(400).rate([1] * 400, [1] * 400)
    assert (low, high) == pytest.approx((0.904, 1.103), abs=0.01)  # Garwood's, for 400 events


def test_people_who_agree_do_not_give_certainty_and_a_few_give_a_rate_no_interval():
    assert people(2).share([3, 3], [3, 3]).low < 0.7
    assert people(5).rate([0] * 5, [0.2] * 5).high > -np.log(0.025)
    few = people(5).rate([1, 2, 3, 2, 0], [1, 1, 1, 1, 0])
    assert few.value == 2 and np.isnan([few.low, few.high]).all()
