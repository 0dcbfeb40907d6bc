"""What a report shows of the cohort itself, small enough to store beside the results."""

import numpy as np
from jaxtyping import Float

from s2ijax.datasets.cohort import Cohort
from s2ijax.evaluation.metrics import Labels
from s2ijax.methods.asae import similarity

ILLUSTRATIONS = ("Mean discharge", "First discharge", "Last discharge", "First non-discharge")
"""Fixed by position, so that no figure shows a trial that was picked for its looks."""


def illustrations(
    trials: Float[np.ndarray, "trials channels time"], labels: Labels
) -> Float[np.ndarray, "illustrations channels time"]:
    """The `ILLUSTRATIONS` of one subject. Those of a class that it lacks are NaN."""
    blank = np.full((1, *trials.shape[1:]), np.nan)
    with_, without = (trials[labels == c] if np.any(labels == c) else blank for c in (1, 0))
    return np.array([with_.mean(axis=0), with_[0], with_[-1], without[0]], np.float32)


def describe(cohort: Cohort) -> dict[str, np.ndarray]:
    """The content of `cohort.npz`. The first axis of all but the names and the rate is subjects."""
    subjects = cohort.subjects
    profiles = [similarity.profile(subject.scalp) for subject in subjects]
    described = {
        "ch_names": cohort.ch_names,
        "contacts": cohort.contacts,
        "sfreq": cohort.sfreq,
        "subjects": [s.name for s in subjects],
        "recordings": [len(set(s.scalp.recording)) for s in subjects],
        "trials": [len(s) for s in subjects],
        "discharges": [np.count_nonzero(s.labels) for s in subjects],
        "contact_mask": [s.contact_mask for s in subjects],
        "scalp": [illustrations(s.scalp.trials, s.labels) for s in subjects],
        "ieeg": [illustrations(s.ieeg.trials, s.labels) for s in subjects],
        "correlations": [similarity.correlations(s.scalp, profiles) for s in subjects],
    }
    return {key: np.asarray(value) for key, value in described.items()}
