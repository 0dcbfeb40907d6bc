"""Tune the shipped model, or another, on your own marked scalp recordings.

    s2ijax --config=tune --config.data.path=COHORT --workdir=RUN
    s2ijax detect RUN/model RECORDING... --out=DIR

Add --config.tune.model=FOLDER to start from another model. RUN/report.html says whether tuning
helped. docs/tune.md describes the cohort and the steps.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.default_config()
    config.experiment = "tune"
    if variant == "quick":
        config.detect.folds = 2
        config.tune.update(hours=0.5, steps=200, round_steps=100)
    return config
