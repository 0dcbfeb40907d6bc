import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.errors import InputError
from s2ijax.evaluation.group_kfold import hold_out, kfold


@given(st.lists(st.integers(1, 6), min_size=6, max_size=25), st.integers(0, 99))
def test_each_row_is_tested_once_and_no_group_is_split(sizes, seed):
    groups = np.repeat([f"p{n}" for n in range(len(sizes))], sizes)
    labels = np.repeat(np.arange(len(sizes)) % 2, sizes)
    folds = kfold(labels, groups, 10, 0.15, seed)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(labels)))
    for fold in folds:
        parts = [set(groups[rows]) for rows in (fold.train, fold.valid, fold.test)]
        assert all(parts)
        assert sum(map(len, parts)) == len(set.union(*parts)) == len(sizes)
        assert set(labels[fold.train]) == {0, 1}


def test_folds_are_stratified_and_follow_the_seed():
    labels, groups = np.repeat([0, 1], [60, 40]), np.arange(100)
    first, again, other = (kfold(labels, groups, 10, 0.2, seed) for seed in (0, 0, 1))
    assert [np.bincount(labels[fold.test]).tolist() for fold in first] == [[6, 4]] * 10
    assert all(17 <= len(fold.valid) <= 19 for fold in first)
    assert np.array_equal(first[0].valid, again[0].valid)
    assert not np.array_equal(first[0].test, other[0].test)


def test_few_patients_are_left_out_one_at_a_time(caplog):
    groups = np.repeat(list("abcd"), 10)
    folds = kfold(np.arange(40) % 2, groups, 10, 0.15, 0)
    assert sorted("".join(set(groups[fold.test])) for fold in folds) == list("abcd")
    assert "4 folds" in caplog.text


def test_a_validation_share_may_exceed_a_half():
    train, valid = hold_out(np.arange(40) % 2, np.arange(40), 0.75, 0)
    assert (len(train), len(valid)) == (10, 30)


@pytest.mark.parametrize(
    ("labels", "groups", "words"),
    [([0, 1, 0, 1], "aabb", "needs 3"), ([1, 0, 0, 0], "abcd", "too few independent groups")],
)
def test_data_too_small_to_split_is_refused(labels, groups, words):
    with pytest.raises(InputError, match=words):
        kfold(np.array(labels), np.array(list(groups)), 10, 0.15, 0)
