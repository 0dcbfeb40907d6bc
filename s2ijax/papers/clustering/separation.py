"""Do embeddings tell two groups apart? Every figure is a value a person."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.covariance import LedoitWolf
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from s2ijax.evaluation.rates import Interval
from s2ijax.methods.baselines.penalty import l2

Features = Float[np.ndarray, "epochs features"]
Persons = Int[np.ndarray, " epochs"]
Labels = Int[np.ndarray, " people"]
Scores = Float[np.ndarray, " people"]

_RESAMPLES = 2000
_LEAST_SPREAD = 1e-4
"""Keeps the logarithm finite for a unit that never fires."""


def by_person(
    statistic: Callable[..., np.ndarray], values: np.ndarray, person: Persons
) -> np.ndarray:
    """`statistic` over each person's epochs, in the order of the people's numbers."""
    return np.array([statistic(values[person == number], axis=0) for number in np.unique(person)])


def describe_people(features: Features, person: Persons) -> Float[np.ndarray, "people twice"]:
    """Describe each person by the mean and the log spread of each feature.

    The spread matters because a code that follows the waveform averages to nothing.

    Args:
        features: A row for each epoch.
        person: Each epoch's person.

    Returns:
        A row for each person, with the means first.
    """
    spread = by_person(np.std, features, person)
    return np.hstack([by_person(np.mean, features, person), np.log(spread + _LEAST_SPREAD)])


def probe(
    features: Float[np.ndarray, "people features"],
    labels: Labels,
    test: Int[np.ndarray, " test"],
    penalty: float,
) -> Float[np.ndarray, " test"]:
    """Fit a logistic regression on everyone but the test people, and apply it to them.

    Args:
        features: A row for each person.
        labels: 0 for a control, and 1 for a patient.
        test: The rows of the test people.
        penalty: The L2 penalty, 1 / C.

    Returns:
        Each test person's probability of being a patient.
    """
    train = np.setdiff1d(np.arange(len(labels)), test)
    # With balanced classes, folds of different make-up give probabilities that can be pooled.
    regression = LogisticRegression(**l2(penalty), class_weight="balanced", max_iter=1000)
    model = make_pipeline(StandardScaler(), regression).fit(features[train], labels[train])
    return model.predict_proba(features[test])[:, 1]


def distance_from(
    codes: Features, normal: Bool[np.ndarray, " epochs"]
) -> Float[np.ndarray, " epochs"]:
    """Each code's Mahalanobis distance from the `normal` ones."""
    return np.sqrt(LedoitWolf().fit(codes[normal]).mahalanobis(codes))


def cluster(codes: Features, count: int, seed: int) -> Int[np.ndarray, " epochs"]:
    """Each code's cluster, of `count` that k-means finds."""
    return KMeans(count, n_init=3, random_state=seed).fit_predict(codes)


def agreement(
    clusters: Int[np.ndarray, " epochs"], person: Persons, labels: Labels
) -> tuple[Scores, Scores]:
    """How far the clusters follow the person, and how far they follow the group.

    Args:
        clusters: Each epoch's cluster.
        person: Each epoch's person.
        labels: Each person's group.

    Returns:
        Two scores for each person, scaled so that 0 is chance and 1 is always. The first is the
        share of the epochs in their clusters that are their own. The second is the share, among
        other people's epochs there, that come from their group. It is NaN for a person who shares
        no cluster, or if everyone else is in one group.
    """
    counts = stats.contingency.crosstab(person, clusters).count.astype(float)
    sizes = counts.sum(axis=1)
    pairs = counts @ counts.T - np.diag(sizes)
    by_chance = np.outer(sizes, sizes) - np.diag(sizes)
    same_person = np.eye(len(labels), dtype=bool)

    def beyond_chance(hit: np.ndarray, among: np.ndarray) -> Scores:
        with np.errstate(invalid="ignore", divide="ignore"):
            found, chance = ((n * hit).sum(1) / (n * among).sum(1) for n in (pairs, by_chance))
            return np.where((chance > 0) & (chance < 1), (found - chance) / (1 - chance), np.nan)

    same_group = (labels[:, None] == labels) & ~same_person
    return beyond_chance(same_person, np.ones_like(same_person)), beyond_chance(
        same_group, ~same_person
    )


def auc_interval(labels: Labels, score: Scores, minus: Scores | None = None) -> Interval:
    """An AUC, with a 95% interval from resampling each group's people.

    Args:
        labels: 0 for a control, and 1 for a patient.
        score: A value for each person, which should be higher for patients.
        minus: A rival's scores, whose AUC is subtracted.

    Returns:
        The AUC, or the difference of the two, with its interval.

    Example:
        >>> auc_interval(np.array([0, 0, 1, 1]), np.array([0.1, 0.5, 0.4, 0.9])).value
        0.75
    """

    def wins(values: Scores) -> np.ndarray:
        return (1 + np.sign(values[labels == 1, None] - values[labels == 0])) / 2

    # The AUC is the mean of this patient-by-control table, so resampling only reweights it.
    table = wins(score) - (0 if minus is None else wins(minus))
    rng = np.random.default_rng(0)
    cases, controls = (rng.multinomial(n, np.full(n, 1 / n), _RESAMPLES) / n for n in table.shape)
    low, high = np.quantile(np.sum(cases @ table * controls, axis=1), (0.025, 0.975))
    return Interval(float(table.mean()), float(low), float(high))
