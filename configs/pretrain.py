"""Train the finder from nothing, as the shipped model was.

    python launch.py --config=configs/pretrain.py --config.data.path=BACKGROUNDS --workdir=RUN

BACKGROUNDS is a folder of scalp recordings without discharges, each named PERSON_ANYTHING. With no
path they are simulated. docs/model.md has the run time and the scores.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.default_config()
    config.experiment = "pretrain"
    if variant == "quick":
        config.pretrain.update(stages=2, hours=1.5, calibration_episodes=20, simulated_people=8)
        config.pretrain.network.update(steps=500, round_steps=500)
        config.pretrain.repetition.update(episodes=40)
    return config
