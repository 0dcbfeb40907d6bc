"""Logistic regression's penalty, whose name changed in scikit-learn 1.10."""

from sklearn.linear_model import LogisticRegression


def l2(strength: float) -> dict[str, float]:
    """The argument that weighs half the squared weights against the summed cross-entropy."""
    if "alpha" in LogisticRegression().get_params():
        return {"alpha": strength}
    return {"C": 1 / strength}
