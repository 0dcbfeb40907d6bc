"""GLACE: pre-trained mappers, an LSTM across trials, and transfer to other electrodes.

    python launch.py --config=configs/glace.py --config.data.path=COHORT --workdir=RUN

To adapt the model that this saves to a cohort with other electrodes:

    python launch.py --config=configs/glace.py --config.glace.transfer.model=RUN/model \\
        --config.data.path=OTHER --config.data.channels=F7,F8,T3,T4 --workdir=NEW

With no path the cohort is simulated. docs/glace.md describes the method.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.default_config()
    config.experiment = "glace"
    config.methods = ("scalp_cnn", "ieeg_cnn", "glace")
    config.protocols = ("loso", "split")
    # These CNNs see each trial once, not once for each subject's mapper, and so finish sooner.
    config.cnn.update(steps=400, round_steps=50, batch_size=64)
    if variant == "quick":
        config.protocols = ("loso",)
        config.simulator.update(subjects=4, trial_scale=0.5)
        config.glace.mapper.update(hidden=200)
        config.glace.symmetric.update(hidden=100)
        config.glace.transfer.update(steps=40)
        config.cnn.update(steps=150)
    return config
