import math

import numpy as np
import pytest
from scipy import stats

import s2ijax
from s2ijax.config.study import Synthetic
from s2ijax.experiments.synthetic import noisy_trials, signals


def test_the_signals_are_those_of_equation_10():
    found = signals(Synthetic(chirp_rate=0.003))
    for n in (1, 7, 40):
        late = n - math.pi / 4
        expected = [
            math.sin(late),
            math.sin(n),
            0.5 - (math.pi / 2 - n / (2 * math.pi) % math.pi),  # arctan(cot u) is a sawtooth
            math.sin(2 * math.pi * (0.1 * n + 0.0015 * n * n)),
            math.sin(2 * math.pi * (0.1 * late + 0.0015 * late * late)),
        ]
        assert [signal[n - 1] for signal in found.values()] == pytest.approx(expected)


def test_trials_have_the_stated_snr():
    trials, labels = noisy_trials(signals(Synthetic())["x3"], 6, 2000, np.random.default_rng(0))
    noise, both = (np.mean(trials[labels == label] ** 2) for label in (0, 1))
    assert noise == pytest.approx(1, abs=0.02)
    assert 10 * np.log10(both / noise - 1) == pytest.approx(6, abs=0.1)


def test_the_network_nears_a_matched_filter_and_cannot_beat_it(tmp_path):
    config = s2ijax.load_config("synthetic:quick")
    config.synthetic.update(snrs=(-10.0,), trials=2000)
    config.cnn.update(filters=(32,), maps=4, hidden=8, learning_rate=3e-3)
    found = s2ijax.run(config, tmp_path)["synthetic"]
    limit = stats.norm.cdf(math.sqrt(65 * 0.1) / 2)
    assert limit - 0.05 < found["x5"]["accuracy"] < limit + 0.015
    assert found["x5"]["accuracy"] > found["x4"]["accuracy"] > found["x3"]["accuracy"]
    assert "does best on x4" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_trials_too_short_for_the_filters_are_refused(tmp_path):
    config = s2ijax.load_config("synthetic:quick")
    config.synthetic.n_times = 20
    with pytest.raises(s2ijax.InputError, match="n_times is 20"):
        s2ijax.run(config, tmp_path)
