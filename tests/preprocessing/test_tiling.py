import numpy as np
import spiking
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.preprocessing.filtered_stream import cut_windows
from s2ijax.preprocessing.tiling import Stitcher, excerpt, grid, minutes, thinned, tile


@given(st.integers(0, 40), st.integers(20, 120), st.integers(1, 12), st.integers(1, 8))
def test_tiles_are_all_the_windows_that_fit_on_the_grid(start, length, n_times, hop):
    span = (start, start + length)
    signal = spiking.Held(np.random.default_rng(0).normal(size=(2, 200)), (span,))
    fitting = [c for c in range(0, 200, hop) if start <= c - n_times // 2 <= span[1] - n_times]
    centres = grid(span, n_times, hop)
    assert list(centres) == fitting
    tiled, cut = tile(signal, span, centres, n_times, 9), cut_windows(signal, fitting, n_times, 9)
    np.testing.assert_array_equal(tiled.wide, cut.wide)
    np.testing.assert_array_equal(tiled.onset, cut.onset)
    assert not tiled.aligned


def test_an_excerpt_is_bounded_and_evenly_spread():
    hour = 3600 * 200
    spans = ((0, 10 * hour), (10 * hour + 5, 10 * hour + 30), (12 * hour, 22 * hour))
    part = excerpt(spiking.Held(np.zeros((1, 1)), spans), 20, shortest=65)
    assert minutes(part) == 20
    counts, _ = np.histogram([start / hour for start, _ in part.spans], [0, 5, 10, 12, 17, 22])
    assert counts.tolist() == [10, 10, 0, 10, 10]


def test_an_excerpt_keeps_a_join_but_makes_none():
    signal = spiking.Held(np.zeros((1, 1)), ((0, 60_000), (60_000, 120_000)))
    assert excerpt(signal, 10, 65).spans == signal.spans
    edges = np.ravel(excerpt(signal, 9.5, 65).spans).tolist()
    assert len(edges) <= 6
    assert not any(start < 60_000 < stop for start, stop in excerpt(signal, 9.5, 65).spans)


@given(st.integers(1, 9), st.integers(1, 12))
def test_the_stitcher_is_a_tapered_mean(hop, chunk):
    windows = np.random.default_rng(0).normal(size=(11, 2, 9)).astype(np.float32)
    total, weight = np.zeros((2, 10 * hop + 9)), np.zeros(10 * hop + 9)
    taper = np.sin(np.pi * np.arange(1, 10) / 10) ** 2
    for index, window in enumerate(windows):
        total[:, index * hop :][:, :9] += taper * window
        weight[index * hop :][:9] += taper
    stitcher = Stitcher(9, hop)
    parts = [stitcher.add(windows[i : i + chunk], i + chunk >= 11) for i in range(0, 11, chunk)]
    np.testing.assert_allclose(np.hstack(parts), total / weight, atol=1e-5)


@given(st.integers(1, 60), st.integers(1, 20), st.lists(st.integers(0, 400), max_size=3))
def test_thinning_keeps_the_windows_of_events_and_leaves_no_hole(count, hop, events):
    centres = range(10, 10 + count * hop, hop)
    weights = thinned(centres, 20, np.sort(events))
    assert weights.sum() == count and weights[0] == weights[-1] == 1
    assert np.all(np.diff(np.flatnonzero(weights)) * hop <= max(10, hop))
    for centre, weight in zip(centres, weights, strict=True):
        assert weight == 1 or not any(centre - 10 <= event < centre + 10 for event in events)


def test_a_stitched_window_counts_as_often_as_its_weight_says():
    stitched = Stitcher(5, 1).add(np.float32([[[1] * 5], [[5] * 5]]), True, np.array([1, 0, 3]))
    # The taper is 1/4, 3/4, 1, 3/4, 1/4.
    expected = [1, 1, (1 + 15 / 4) / (1 + 3 / 4), 4, (1 / 4 + 15) / (1 / 4 + 3), 5, 5]
    np.testing.assert_allclose(stitched[0], expected, rtol=1e-6)
