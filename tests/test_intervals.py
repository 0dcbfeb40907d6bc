import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.intervals import gaps, inside, overlap, seconds, united, without

PAIRS = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 8)), max_size=6).map(
    lambda pairs: [(start, start + length) for start, length in pairs]
)


def samples(spans):
    return {sample for start, stop in spans for sample in range(int(start), int(stop))}


@given(PAIRS, PAIRS, st.booleans())
def test_intervals_combine_as_sets_do(first, second, as_array):
    a, b = samples(first), samples(second)
    first = united(np.reshape(first, (-1, 2)) * 1.0 if as_array else first)
    for spans, expected in (
        (first, a),
        (overlap(first, united(second)), a & b),
        (without(first, second), a - b),
    ):
        assert samples(spans) == expected and seconds(spans) == len(expected)
        assert isinstance(spans, np.ndarray if as_array else tuple)
        assert as_array or all(type(edge) is int for span in spans for edge in span)
    assert set(np.flatnonzero(inside(np.arange(40), first))) == a


def test_spans_that_touch_stay_apart():
    spans = ((2, 5), (5, 7), (9, 12))
    assert overlap(spans, [(3, 10)]) == ((3, 5), (5, 7), (9, 10))
    assert gaps(spans, 15) == ((0, 2), (7, 9), (12, 15))
    assert np.flatnonzero(inside(np.arange(15), spans, length=2)).tolist() == [2, 3, 5, 9, 10]
