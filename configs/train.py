"""Train a detector on a whole cohort, and save it for `s2ijax detect`.

    python launch.py --config=configs/train.py --config.data.path=COHORT --workdir=RUN
    python launch.py detect RUN/model RECORDING... --out=DIR

With no path the cohort is simulated. docs/train.md describes the run.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.default_config()
    config.experiment = "train"
    config.methods = ("pooled",)
    if variant == "quick":
        config.simulator.update(subjects=4, trial_scale=0.5)
        config.detect.update(folds=2, scored_minutes=3)
        config.mapper.update(hidden=200)
        config.symmetric.update(hidden=100)
        config.cnn.update(steps=200, round_steps=50)
        config.pooled.update(steps=200, round_steps=50)
        config.tune.update(hours=0.3, steps=60, round_steps=30)
    return config
