import dataclasses

import numpy as np
import planted
import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.errors import InputError
from s2ijax.evaluation.protocols import paper_split
from s2ijax.methods.base import Job
from s2ijax.papers.glace.sequences import (
    ORDERS,
    in_order,
    in_time,
    split_chains,
    succession,
    warn_of_order,
)

SETTINGS = planted.settings()


def test_trials_are_put_in_time_order_within_their_recording():
    windows = dataclasses.replace(
        planted.subject("a", 0, trials=5).scalp,
        recording=np.array(["y", "x", "y", "x", "x"]),
        onset=np.array([9.0, 5.0, 2.0, 1.0, 7.0]),
    )
    rows, starts = in_time(windows)
    assert rows.tolist() == [3, 1, 4, 2, 0]
    assert starts.tolist() == [True, False, False, True, False]


@given(st.lists(st.integers(4, 150), min_size=1, max_size=3), st.floats(0.001, 0.999))
def test_no_state_crosses_a_subject_a_recording_or_the_validation_split(sizes, share):
    subjects = tuple(planted.subject(f"s{i}", i, trials=n) for i, n in enumerate(sizes))
    where = [(s.name, recording) for s in subjects for recording in s.scalp.recording]
    job = Job("job", subjects, SETTINGS)
    timed = split_chains(job, share)
    assert sorted(np.concatenate([chain.rows for chain in timed])) == list(range(sum(sizes)))
    for order in ORDERS:
        for (rows, starts), same in zip(split_chains(job, share, order), timed, strict=True):
            assert starts[0] and set(rows) == set(same.rows)
            for i in np.flatnonzero(~starts):
                assert where[rows[i]] == where[rows[i - 1]]
                assert order != "time" or rows[i] == rows[i - 1] + 1


def test_the_controls_shuffle_or_sort_each_recording():
    subject = planted.subject("a", 0, labels=np.arange(60) // 10 % 2)
    by_class, shuffled = (in_order(subject, order, 0).rows for order in ("sorted", "shuffled"))
    assert subject.labels[by_class].tolist() == [0] * 20 + [1] * 20 + [0] * 10 + [1] * 10
    assert sorted(shuffled[:40]) == list(range(40)) != shuffled[:40].tolist()
    assert abs(succession([subject], "shuffled").r) < 0.3


def test_succession_pairs_neighbours_in_one_recording():
    subject = planted.subject("a", 3)
    pairs = [subject.labels[i : i + 2] for i in range(59) if i != 39]
    assert succession([subject]) == pytest.approx((np.corrcoef(np.transpose(pairs))[0, 1], 58))


@pytest.mark.parametrize(
    "labels",
    [np.arange(60) >= 20, np.arange(60) >= 40, np.arange(60) % 2],
    ids=["sorted", "a recording for each class", "alternating"],
)
def test_one_subject_whose_order_predicts_its_labels_draws_a_warning(labels, caplog):
    subjects = planted.subjects(9)
    assert warn_of_order(subjects) == caplog.text == ""
    warning = warn_of_order([*subjects, planted.subject("odd", 0, labels=labels.astype(int))])
    assert "predicts their labels in odd" in warning and warning in caplog.text


def test_the_split_is_84_1_15_and_tests_the_end_of_each_recording():
    (fold,) = paper_split(planted.subjects(16, trials=300))
    assert fold.test[0].scalp.onset.tolist() == [*range(171, 201), *range(286, 301)]
    job = fold.job(SETTINGS)
    train, valid = split_chains(job, job.settings.glace.lstm.validation)
    counts = len(train.rows), len(valid.rows), sum(map(len, fold.test))
    assert np.divide(counts, 4800) == pytest.approx([0.84, 0.01, 0.15], abs=0.003)
    with pytest.raises(InputError, match="7 or more trials"):
        paper_split(planted.subjects(3, trials=6))
