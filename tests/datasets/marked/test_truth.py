import numpy as np

from s2ijax.datasets.marked import truth


def test_a_train_marked_on_two_channels_does_not_join_up():
    starts = np.r_[np.arange(10.0), np.arange(10.0) + 0.3]
    assert len(truth.each_once(np.stack([starts, starts + 1], axis=1), 0.1)) == 10


def test_a_part_keeps_its_own_marks_and_doubts_the_others():
    marks = np.array([[4.0, 4.0], [10.05, 10.05]])
    whole = truth.Truth(np.array([[0.0, 30.0]]), marks, marks + 2, np.zeros((0, 2)), True)
    part = whole.within(np.array([[0.0, 10.0]]))
    assert [m[:, 0].tolist() for m in (part.discharges, part.rejected)] == [[4], [6]]
    assert part.doubtful[:, 0].tolist() == [10.05] and part.free.tolist() == [[0, 10]]
