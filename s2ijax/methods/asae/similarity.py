"""Algorithm 1's correlation between two people's scalp EEG, taken without labels."""

import numpy as np
from jaxtyping import Float

from s2ijax.datasets.cohort import Windows
from s2ijax.methods import arrays
from s2ijax.methods.features.signatures import emphasised


def profile(scalp: Windows) -> dict[str, np.ndarray]:
    """The summaries that people are compared by: the mean trial and the channel covariance."""
    trials = arrays.scaled(scalp, arrays.amplitude(scalp))
    covariance = np.tensordot(trials, trials, ((0, 2), (0, 2))) / (len(trials) * trials.shape[-1])
    # What is left of the background in a mean is slow and everywhere; a discharge is neither.
    return {"mean_trial": emphasised(trials.mean(axis=0)), "covariance": covariance}


def correlations(
    scalp: Windows, profiles: list[dict[str, np.ndarray]]
) -> Float[np.ndarray, " profiles"]:
    """Pearson's r with each profile: of mean trials, or of covariances if nothing is aligned.

    Args:
        scalp: One person's windows.
        profiles: The `profile` of each person to compare with.

    Returns:
        A correlation for each profile. One that is undefined is 0.
    """
    summary = "mean_trial" if scalp.aligned else "covariance"
    flat = [other[summary].ravel() for other in (profile(scalp), *profiles)]
    return np.nan_to_num(np.corrcoef(flat)[0, 1:])
