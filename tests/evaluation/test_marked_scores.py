import dataclasses

import numpy as np
import pytest
from marking import outcome, points, recording

from s2ijax.datasets.marked.reported import Reported
from s2ijax.evaluation.marked.outcome import MarkedOutcome
from s2ijax.evaluation.marked.scores import scores, threshold_for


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


def test_time_that_was_not_judged_is_not_clean_and_its_verdict_is_apart():
    noisy = {"status": "too noisy", "unjudged": np.array([[0, 3000.0]])}
    outcomes = [
        outcome("a", {3100: 0.9}, **noisy),
        outcome("b", {5: 0.9}, verdict=0.8, unjudged=np.array([[600, 1200.0]])),
        outcome("c", {}, marks=[10], **noisy),
    ]
    result = scores(outcomes, 0.5, 0.95)
    events, recordings = result["events"], result["recordings"]
    assert (events["hours"], events["unjudged_hours"]) == pytest.approx((7 / 6, 11 / 6))
    assert events["false_per_hour_in_controls"] == pytest.approx(2) and events["sensitivity"] == 0
    assert (recordings["specificity"], recordings["controls"], recordings["unjudged"]) == (0, 1, 2)
    assert np.isnan(recordings["sensitivity"])


def test_a_marked_run_is_no_time_in_which_a_detection_could_be_false():
    run = recording("a")
    run = dataclasses.replace(
        run, truth=dataclasses.replace(run.truth, discharges=np.array([[0, 1800.0]]))
    )
    assert MarkedOutcome.of(run, Reported(points([]), np.zeros(0), 0, None), 0.15).hours == 0.5
