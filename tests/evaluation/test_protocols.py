import numpy as np
import planted
import pytest

from s2ijax.errors import InputError
from s2ijax.evaluation import protocols


def test_each_subject_is_tested_once_and_never_trains_its_own_fold():
    subjects = planted.subjects(4)
    folds = protocols.leave_subject_out(subjects)
    assert [fold.test for fold in folds] == [(subject,) for subject in subjects]
    for fold in folds:
        assert set(fold.job(planted.settings()).subjects) == set(subjects) - set(fold.test)


def test_within_halves_are_contiguous_in_each_recording():
    subject = planted.subject("a", 0, trials=31)
    (fold,) = protocols.within_subject([subject])
    (train,), (test,) = fold.train, fold.test
    assert train.scalp.onset.tolist() == [*range(1, 11), *range(21, 27)]
    assert test.scalp.onset.tolist() == [*range(11, 21), *range(27, 32)]
    np.testing.assert_array_equal(test.labels, subject.labels[test.ieeg.onset.astype(int) - 1])
    assert len({subject.key, train.key, test.key}) == 3  # or they would share a checkpoint


def test_a_subject_with_one_class_to_train_on_is_left_out_with_a_warning(caplog):
    lone = planted.subject("lone", 0, labels=np.ones(60, int))
    folds = protocols.within_subject([lone, planted.subject("b", 1)])
    assert [fold.test[0].name for fold in folds] == ["b"] and "lone" in caplog.text
    with pytest.raises(InputError, match="'within' cannot run"):
        protocols.within_subject([lone])
    with pytest.raises(InputError, match="Without b"):
        protocols.leave_subject_out([lone, planted.subject("b", 1)])


def test_a_sweep_point_changes_its_own_job_alone():
    fold, settings = protocols.leave_subject_out(planted.subjects(2))[0], planted.settings()
    job = fold.job(settings, {"cnn.maps": 3})
    assert job.settings.cnn.maps == 3 != settings.cnn.maps
    assert job.variant("cnn") and not job.variant("mapper")
