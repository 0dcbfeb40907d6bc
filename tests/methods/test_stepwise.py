import numpy as np
import pytest
from scipy import stats

from s2ijax.methods.baselines.stepwise import stepwise


def by_refitting(x, y, enter, remove, most):
    """The textbook procedure, with a least-squares fit for every test. Also counts removals."""

    def residual(columns):
        design = np.column_stack([np.ones(len(y)), x[:, sorted(columns)]])
        return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)

    def p(column, others):
        full, freedom = residual(others | {column}), len(y) - len(others) - 2
        return stats.f.sf((residual(others) - full) * freedom / full, 1, freedom)

    chosen, removals = set(), 0
    while True:
        worst = max(((p(c, chosen - {c}), c) for c in chosen), default=(0, None))
        best = min((p(c, chosen), c) for c in set(range(x.shape[1])) - chosen)
        if worst[0] > remove:
            chosen.remove(worst[1])
            removals += 1
        elif best[0] < enter and len(chosen) < most:
            chosen.add(best[1])
        else:
            return sorted(chosen), removals


@pytest.mark.parametrize("most", [3, 60])
def test_it_chooses_what_refitting_chooses(most):
    removals = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(120, 12))
        y = (x[:, 0] + x[:, 1] + 0.5 * rng.normal(size=120) > 0).astype(int)
        x[:, 2] = x[:, 0] + x[:, 1] + 0.7 * x[:, 2]  # enters first, and is then redundant
        expected, removed = by_refitting(x, y, 0.10, 0.15, most)
        assert stepwise(x, y, 0.10, 0.15, most).tolist() == expected
        removals += removed
    assert removals


def test_copies_and_constants_never_enter():
    rng = np.random.default_rng(0)
    y = np.arange(40) % 2
    useful = y + 0.5 * rng.normal(size=40)
    x = np.column_stack([np.zeros(40), useful, useful])
    assert stepwise(x, y, 0.5, 0.6, 60).tolist() == [1]
    assert not len(stepwise(x[:, :1], y, 0.5, 0.6, 60))
