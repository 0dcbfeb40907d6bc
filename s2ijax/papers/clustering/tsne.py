"""t-SNE maps of epochs, and the epochs that stand for their regions."""

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial.distance import pdist, squareform
from sklearn.manifold import TSNE

DISTANCES = ("euclidean", "cityblock", "chebyshev", "mahalanobis")
_NEIGHBOURS = 10

Points = Float[np.ndarray, "epochs 2"]


def distances(
    features: Float[np.ndarray, "epochs features"], name: str
) -> Float[np.ndarray, "epochs epochs"]:
    """The distance between each pair of epochs.

    Args:
        features: A row for each epoch.
        name: One of `DISTANCES`.

    Returns:
        A symmetric matrix.

    Example:
        >>> distances(np.array([[0.0, 0.0], [3.0, 4.0]]), "cityblock").tolist()
        [[0.0, 7.0], [7.0, 0.0]]
    """
    if name != "mahalanobis":
        return squareform(pdist(features, name))
    # Whitening within the features' span stays defined where dead units make them singular.
    left, values, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
    return squareform(pdist(left[:, values > 1e-5 * values[0]])) * np.sqrt(len(features) - 1)


def tsne(features: Float[np.ndarray, "epochs features"], distance: str, seed: int) -> Points:
    """A map in two dimensions that keeps near epochs near.

    Args:
        features: A row for each epoch.
        distance: One of `DISTANCES`.
        seed: Seeds the starting places.

    Returns:
        Each epoch's place on the map.
    """
    perplexity = min(30, (len(features) - 1) / 3)
    options = {"metric": "precomputed", "init": "random", "max_iter": 500, "random_state": seed}
    return TSNE(perplexity=perplexity, **options).fit_transform(distances(features, distance))


def regions(
    points: Points, labels: Int[np.ndarray, " epochs"]
) -> tuple[Int[np.ndarray, " _"], Int[np.ndarray, " _"], Int[np.ndarray, " _"]]:
    """The thesis's three kinds of epoch, judged by their ten nearest neighbours on a map.

    Args:
        points: Each epoch's place on the map.
        labels: 0 for a control's epoch, and 1 for a patient's.

    Returns:
        The rows of patients' epochs that lie among patients, of patients' epochs that lie among
        controls, and of controls' epochs that lie among controls. The clearest examples come first.
    """
    nearest = np.argsort(distances(points, "euclidean"), axis=1)[:, 1 : _NEIGHBOURS + 1]
    order = np.argsort(labels[nearest].mean(axis=1), kind="stable")
    patients = order[labels[order] == 1]
    return patients[::-1], patients, order[labels[order] == 0]
