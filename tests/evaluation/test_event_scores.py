import numpy as np
import pytest
import spiking
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from s2ijax.config.detect import Detect
from s2ijax.datasets.cohort import LabelledRecording, Subject
from s2ijax.evaluation.calibration import calibrate, platt
from s2ijax.evaluation.event_metrics import ScanOutcome, figures
from s2ijax.evaluation.results import Evaluation
from s2ijax.evaluation.scan_scoring import scan_subject


@given(st.integers(0, 1000))
def test_sensitivity_is_the_best_of_the_thresholds_that_keep_to_the_rate(seed):
    rng = np.random.default_rng(seed)
    score, hit = rng.integers(0, 12, 40).astype(float), rng.random(40) < 0.5
    allowed = [t for t in range(13) if np.sum((score >= t) & ~hit) / 4 <= 1.5]
    best = max(np.sum((score >= t) & hit) for t in allowed) / 50
    assert ScanOutcome(score, hit, 50, 4.0).sensitivity(1.5) == best


def evaluation(outcomes):
    whole = ScanOutcome.joined(outcomes)
    owners = np.repeat(range(len(outcomes)), [len(own.score) for own in outcomes])
    arrays = {"peak_subject": owners, "peak_score": whole.score, "peak_hit": whole.hit}
    subjects = {f"s{i}": {"events": figures(own, Detect())} for i, own in enumerate(outcomes)}
    return Evaluation(subjects, arrays)


def test_the_summary_has_the_mean_and_the_shared_threshold():
    calm = ScanOutcome(np.array([3.0, 2, 1, 0]), np.array([1, 1, 0, 0], bool), 2, 1.0)
    noisy = ScanOutcome(np.array([9.0, 8, 7, 6, 5]), np.array([0, 1, 0, 0, 1], bool), 4, 1.0)
    empty = ScanOutcome(np.zeros(0), np.zeros(0, bool), 0, 0.5)
    events = evaluation([calm, noisy, empty]).summary("simulated", 0.95)["events"]
    assert events["sensitivity"] == (1 + 0.25) / 2
    assert events["overall_sensitivity"] == 1 / 6
    assert (events["discharges"], events["minutes"]) == (6, 2.5)


@pytest.mark.parametrize("seed", range(3))
def test_platt_scaling_agrees_with_scikit_learn_when_discharges_are_rare(seed):
    hit = np.arange(200_000) < 20
    score = np.random.default_rng(seed).normal(np.where(hit, 1, -5), 1.5)
    target = np.where(hit, 21 / 22, 1 / (len(hit) - 18))
    # A soft target is a positive and a negative with the same score, each with its share as weight.
    expected = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12).fit(
        np.tile(score, 2)[:, None], np.repeat([1, 0], len(hit)), np.r_[target, 1 - target]
    )
    line = platt(ScanOutcome(score, hit, 20, 1))
    np.testing.assert_allclose(line, [expected.coef_.item(), expected.intercept_.item()], atol=1e-4)


def test_platt_scaling_recovers_a_known_line():
    rng = np.random.default_rng(0)
    score = rng.normal(0, 3, 20_000)
    hit = rng.random(len(score)) < expit(0.7 * score - 2)
    np.testing.assert_allclose(platt(ScanOutcome(score, hit, 1, 1)), [0.7, -2], atol=0.06)
    assert platt(ScanOutcome(-score, hit, 1, 1))[0] > 0


@pytest.mark.parametrize("rate", [0.01, 1.0, 3.0])
def test_the_threshold_allows_the_chosen_rate(rate):
    rng = np.random.default_rng(0)
    hit = rng.random(2000) < 0.2
    outcome = ScanOutcome(rng.normal(size=2000) + 2 * hit, hit, 500, 20.0)
    own = calibrate(evaluation([outcome]), Detect(false_per_minute=rate))
    assert own.basis == "recordings"
    assert np.sum(own.probability(outcome.score[~hit]) >= own.threshold) == int(20 * rate)


def test_a_subject_is_scanned_for_a_bounded_time_longest_recording_first():
    spikes = dict.fromkeys(np.arange(5.0, 120, 10).tolist(), "left")
    long = LabelledRecording(
        "b", spiking.Held(spiking.scalp(200, 120, spikes)), np.array([*spikes])
    )
    short = LabelledRecording("a", spiking.Held(spiking.scalp()), np.array([*spiking.SPIKES, 1.0]))
    subject = Subject("s", None, None, None, None, recordings=(short, long))
    part = scan_subject(spiking.detector({"detect.scored_minutes": 1}).method, subject)
    assert (part.minutes, part.discharges, part.sensitivity(1)) == (1, 6, 1)
    whole = scan_subject(spiking.detector().method, subject)
    assert (whole.minutes, whole.discharges, whole.sensitivity(0.1)) == (2.5, 18, 17 / 18)
