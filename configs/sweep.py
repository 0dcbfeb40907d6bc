"""A grid or random search over one method's settings, scored on subjects that took no part in it.

    python launch.py --config=configs/sweep.py --config.data.path=COHORT \\
        --config.sweep.space="cnn.learning_rate = 1e-3, 3e-3; cnn.maps = 4, 8"

With no path the cohort is simulated. docs/sweeps.md has the syntax.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.default_config()
    config.experiment = "sweep"
    config.methods = ("asae_cnn",)
    config.sweep.space = "cnn.learning_rate = 1e-3, 3e-3, 1e-2; cnn.weight_decay = 0, 0.3"
    if variant == "quick":
        config.simulator.update(subjects=6, trial_scale=0.5)
        config.mapper.update(hidden=200)
        config.symmetric.update(hidden=100)
        config.cnn.update(steps=100, round_steps=50, batch_size=32)
    return config
