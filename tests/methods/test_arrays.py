import jax
import numpy as np
from scipy import stats

from s2ijax.methods import arrays


def test_the_cheap_noise_is_white_and_normal():
    values = np.asarray(arrays.noise(jax.random.key(0), (20_001, 7)))
    assert abs(values.mean()) < 0.01 and abs(values.std() - 1) < 0.01
    assert stats.kstest(values.ravel(), "norm").statistic < 0.008
    assert np.abs(np.corrcoef(values.T) - np.eye(7)).max() < 0.03
