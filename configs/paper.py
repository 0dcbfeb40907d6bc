"""The paper's whole study: every method, both protocols, and all its tables and figures.

    python launch.py --config=configs/paper.py --config.data.path=COHORT

`paper.py:published` trains the paper's five methods by its own recipe, without our additions.
With no path the cohort is simulated. docs/results.md has the scores.
"""

from ml_collections import ConfigDict

import s2ijax

PUBLISHED_METHODS = ("ae", "linear", "tf", "aae_cnn", "asae_cnn")


def get_config(variant: str = "") -> ConfigDict:
    s2ijax.check_variant(variant, "quick", "published")
    config = s2ijax.load_config("loso:quick" if variant == "quick" else "loso")
    config.methods = (*PUBLISHED_METHODS, "asae_ensemble", "scalp_cnn", "eegnet", "ieeg_cnn")
    config.protocols = ("loso", "within")
    config.cnn.max_trials = s2ijax.default_config().cnn.max_trials
    if variant == "quick":
        config.ae.update(hidden=(200, 100, 50), pretraining_steps=40, steps=40, batch_size=32)
        config.eegnet.update(steps=100, round_steps=25)
        config.cnn.update(maps=4, steps=100, round_steps=25, batch_size=32)
    if variant == "published":
        _as_published(config)
    return config


def _as_published(config: ConfigDict) -> None:
    """SGD on the trials as they are. No label reaches a mapper."""
    config.methods = PUBLISHED_METHODS
    for network in (config.mapper, config.symmetric, config.cnn, config.ae):
        network.update(optimizer="sgd", weight_decay=0.0, final_rate=1.0)
    for stage in (config.mapper, config.symmetric):
        # Plain trials are soon overfitted, so validation comes often enough to stop in time.
        stage.update(shift=0, mirror=0.0, noise=0.0, steps=200, round_steps=25)
    config.mapper.transplant = 0.0
    config.cnn.mirror_scalp = False
    for baseline in (config.ae, config.linear, config.tf, config.eegnet):
        baseline.mirror = False

    # The paper gives no rates. These had the lowest validation loss: see docs/methods.md.
    config.mapper.learning_rate = 1.0
    config.symmetric.learning_rate = 3.0
    config.cnn.learning_rate = 0.01
    config.ae.update(pretraining_rate=0.1, learning_rate=0.01)
