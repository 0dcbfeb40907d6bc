"""Focal or not: four networks on entropies and spectrograms of intracranial EEG.

    python launch.py --config=configs/focus.py --config.data.path=DATA --workdir=RUN
    s2ijax rank RUN/model RECORDING --out=DIR

DATA is a folder or zip of Bern-Barcelona or Bonn files, or a table of labelled contacts. With no
path, patients are simulated. docs/focus.md describes the inputs and the limits.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.default_config()
    config.experiment = "focus"
    config.methods = ("entropy_fcnn", "stft_fcnn", "image_fcnn", "image_cnn")
    config.protocols = ("kfold",)
    config.data.sfreq = 512.0
    if variant == "quick":
        config.focus.update(folds=2, patients=6, segments=4, seconds=8.0)
        for method in config.methods:
            config.focus[method].update(steps=40, round_steps=10, batch_size=16, min_epochs=0)
    return config
