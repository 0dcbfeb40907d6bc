"""Unsupervised embeddings of scalp EEG: a convolutional autoencoder and Deep InfoMax.

    python launch.py --config=configs/clustering.py --config.data.path=FOLDER

With no path the people are simulated. `:wide` is Deep InfoMax on every channel with a code of 64,
the best of the thesis's suggestions that we tried. docs/clustering.md has the inputs and limits.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick", "wide")
    config = s2ijax.default_config()
    config.experiment = "clustering"
    config.protocols = ("kfold",)
    config.methods = (
        *("conv_autoencoder", "conv_autoencoder_pair", "conv_autoencoder_both"),
        "infomax",
    )
    config.data.sfreq = 256.0
    clustering = config.clustering
    if variant == "quick":
        config.methods = ("conv_autoencoder", "infomax")
        clustering.update(simulated_people=12, folds=2, map_epochs=100)
        clustering.conv_autoencoder.update(steps=60, round_steps=20, batch_size=16)
        clustering.infomax.update(steps=40, round_steps=20, batch_size=16, seconds=1.0)
        clustering.grid.update(rates=(100.0,), decays=(1.0,), steps=40)
    if variant == "wide":
        config.methods = ("infomax",)
        clustering.update(channels=("all",), joint=True)
        clustering.infomax.code = 64
        clustering.grid.rates = ()
    return config
