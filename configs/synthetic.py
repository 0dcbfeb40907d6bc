"""The paper's synthetic experiment: train on one signal, test on four, over a range of SNR.

    python launch.py --config=configs/synthetic.py

It needs no data. docs/study.md has the outcome.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.default_config()
    config.experiment = "synthetic"
    config.cnn.update(steps=150, round_steps=25)
    if variant == "quick":
        config.synthetic.update(snrs=(-15.0, -5.0, 5.0), trials=400, repeats=2)
        config.cnn.update(steps=100)
    return config
