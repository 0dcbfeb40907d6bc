import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.matching import highest_at, match

STRETCHES = st.lists(st.tuples(st.floats(0, 9), st.sampled_from([0, 0.3, 2])), max_size=8).map(
    lambda pairs: np.reshape([(start, start + length) for start, length in pairs], (-1, 2))
)


@given(STRETCHES, STRETCHES)
def test_each_event_takes_the_nearest_mark_within_reach(events, marks):
    for (start, stop), taken in zip(events, match(events, marks, 0.15), strict=True):
        gaps = [max(a - stop, start - b, 0) for a, b in marks]
        if min(gaps, default=1) > 0.15 + 1e-9:
            assert taken == -1
        else:
            assert taken >= 0 and gaps[taken] == pytest.approx(min(gaps))


def test_with_a_priority_each_mark_goes_to_one_event():
    onset, score = np.array([0.95, 1.08, 2.1, 3.11, 5.0, 5.02]), np.array([1.0, 2, 1, 9, 1, 3])
    marks = np.array([5.05, 1.0, 2.0, 3.0, 4.92])
    assert match(onset, marks, 0.1, score).tolist() == [-1, 1, 2, -1, 4, 0]
    shared = match(onset, marks, 0.1)
    assert shared.tolist() == [1, 1, 2, -1, 0, 0]
    assert highest_at(shared, score, 5).tolist() == [3, 2, 1, -np.inf, -np.inf]
