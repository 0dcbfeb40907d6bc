"""Leave-subject-out detection: the paper's method, a baseline and ours.

    python launch.py --config=configs/loso.py --config.data.path=COHORT

With no path the cohort is simulated. docs/results.md has the scores.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.default_config()
    config.methods = ("tf", "asae_cnn", "pooled")
    # Every fold trains its own network. So it gets smaller batches and fewer steps than usual.
    config.pooled.update(batch_size=64, steps=300, round_steps=150)
    # The CNN draws 128,000 rows in all, so it would never see most of a larger set.
    config.cnn.max_trials = 100_000
    if variant == "quick":
        config.simulator.update(subjects=4, trial_scale=0.5)
        config.mapper.update(hidden=200)
        config.symmetric.update(hidden=100)
        config.cnn.update(steps=200, round_steps=50)
        config.pooled.update(steps=200, round_steps=50)
    return config
