"""The mappers alone, on paired recordings with no labels, beside ridge regression.

    python launch.py --config=configs/mapping.py --config.data.path=COHORT

With no path the cohort is simulated. docs/mapping.md says what is measured.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.default_config()
    config.experiment = "mapping"
    config.simulator.subjects = 6
    # These trials are not centred on events, so every shift of one is a new example.
    # A mapper is scored on its own patient alone, so it has no use for the other hemisphere.
    config.mapper.update(shift=32, mirror=0.0, noise=0.5, steps=400, round_steps=50)
    config.symmetric.update(shift=32, mirror=0.0, noise=0.5, steps=300, round_steps=50)
    if variant == "quick":
        config.simulator.update(subjects=2, trial_scale=0.5)
        config.mapper.update(hidden=200)
        config.symmetric.update(hidden=100)
    return config
