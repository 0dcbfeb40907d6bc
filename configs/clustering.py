"""Unsupervised embeddings of scalp EEG: a convolutional autoencoder and Deep InfoMax.

    python launch.py --config=configs/clustering.py --config.data.path=FOLDER

With no path the people are simulated. `:wide` is Deep InfoMax on every channel with a code of 64,
the best of the thesis's suggestions that we tried. docs/clustering.md has run times and scores.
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
    own = config.clustering
    if variant == "quick":
        config.methods = ("conv_autoencoder", "infomax")
        own.update(simulated_people=12, folds=2, map_epochs=100)
        own.conv_autoencoder.update(steps=60, round_steps=20, batch_size=16)
        own.infomax.update(steps=40, round_steps=20, batch_size=16, seconds=1.0)
        own.grid.update(rates=(100.0,), decays=(1.0,), steps=40)
    if variant == "wide":
        config.methods = ("infomax",)
        own.update(channels=("all",), joint=True)
        own.infomax.code = 64
        own.grid.rates = ()
    return config
