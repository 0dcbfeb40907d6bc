"""The paper's whole study: every method, both protocols, and all its tables and figures.

    python launch.py --config=configs/paper.py --config.data.path=COHORT

With no path the cohort is simulated. docs/results.md has run times and scores.
"""

from ml_collections import ConfigDict

import s2ijax


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick")
    config = s2ijax.load_config(f"loso:{variant}" if variant else "loso")
    config.methods = (
        *("ae", "linear", "tf", "aae_cnn", "asae_cnn"),
        *("asae_ensemble", "scalp_cnn", "eegnet", "ieeg_cnn"),
    )
    config.protocols = ("loso", "within")
    if variant == "quick":
        config.ae.update(hidden=(200, 100, 50), pretraining_steps=40, steps=40, batch_size=32)
        config.eegnet.update(steps=100, round_steps=25)
        config.cnn.update(maps=4, steps=100, round_steps=25, batch_size=32)
    return config
