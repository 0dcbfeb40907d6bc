import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from s2ijax.config.schema import update
from s2ijax.config.settings import Settings
from s2ijax.errors import InputError
from s2ijax.experiments.sweep_space import as_text, list_points


def points(space, samples=0, seed=0):
    return list_points(
        update(Settings(), {"sweep": {"space": space, "samples": samples}, "seed": seed})
    )


def test_a_grid_is_every_combination_in_each_key_s_own_type():
    found = points(" cnn.filters = (32, 16), [8]\n mapper.loss=mse;symmetric.tied = true, false,\n")
    assert [tuple(point.values()) for point in found] == [
        ((32, 16), "mse", True),
        ((32, 16), "mse", False),
        ((8,), "mse", True),
        ((8,), "mse", False),
    ]


@given(
    st.lists(st.floats(1e-12, 1e6), min_size=1, max_size=2, unique=True),
    st.lists(st.integers(1, 20), min_size=1, max_size=3).map(tuple),
)
def test_a_dictionary_survives_as_text(rates, filters):
    text = as_text({"cnn.learning_rate": np.array(rates), "cnn.filters": [filters], "seed": 3})
    assert points(text) == [
        {"cnn.learning_rate": rate, "cnn.filters": filters, "seed": 3} for rate in rates
    ]


def test_a_random_search_follows_its_distributions_and_its_seed():
    space = (
        "cnn.learning_rate = log_uniform(1e-4, 1); mapper.noise = uniform(1, 3); "
        "cnn.maps = uniform(2, 4); mapper.loss = mse, cross_entropy"
    )
    found = points(space, 400)
    rates, noise, maps, losses = zip(*(point.values() for point in found), strict=True)
    assert stats.kstest(rates, stats.loguniform(1e-4, 1).cdf).pvalue > 0.01
    assert stats.kstest(noise, stats.uniform(1, 2).cdf).pvalue > 0.01
    assert set(maps) == {2, 3, 4} and stats.chisquare(np.bincount(maps)[2:]).pvalue > 0.01
    assert set(losses) == {"mse", "cross_entropy"}
    assert found[:5] == points(space, 5) != points(space, 5, seed=1)


@pytest.mark.parametrize(
    ("space", "samples", "message"),
    [
        ("", 0, "is empty"),
        ("cnn.maps", 0, "Give keys and values"),
        ("cnn.maps=4,8 cnn.hidden=2", 0, "Give keys and values"),
        ("cnn.mapz = 4", 0, "Did you mean 'cnn.maps'"),
        ("cnn.maps = 4, 4.5", 0, "whole number"),
        ("cnn.maps = 4,, 5", 0, "whole number"),
        ("cnn.learning_rate = 0.1, 1e-1", 0, "a value twice"),
        ("cnn.maps = 4; cnn.maps = 8", 0, "cnn.maps twice"),
        ("cnn.filters = 32, 16", 0, "in brackets"),
        ("mapper.noise = uniform(0, 1)", 0, "sweep.samples"),
        ("mapper.noise = log_uniform(0, 1)", 2, "above 0"),
        ("mapper.noise = uniform(2, 1)", 2, "low to high"),
        ("mapper.mirror = uniform(0, 2)", 2, "at most 1"),
        ("cnn.maps = 4, 8", 3, "only 2 different"),
        ("cnn.maps = 4, 8", 5000, "5,000 points"),
    ],
)
def test_a_bad_space_is_refused(space, samples, message):
    with pytest.raises(InputError, match=message):
        points(space, samples)
