"""What we take Orbax to do."""

import numpy as np
import pytest

from s2ijax.training import checkpoints

TREE = {"kernel": np.arange(6.0).reshape(2, 3), "rounds": np.asarray(3, np.int32)}


@pytest.mark.parametrize("name", ["Doe", "Doe %20 é#?[1]", "Doe\\"])
def test_a_checkpoint_holds_no_path_and_can_be_moved(tmp_path, name):
    checkpoints.save(tmp_path / name / "weights", TREE)
    np.testing.assert_equal(checkpoints.restore(tmp_path / name / "weights", TREE), TREE)
    moved = (tmp_path / name).rename(tmp_path / "moved")
    assert not [p for p in moved.rglob("*") if p.is_file() and b"Doe" in p.read_bytes()]
    np.testing.assert_equal(checkpoints.restore(moved / "weights", TREE), TREE)


def test_what_a_kill_or_a_file_browser_leaves_is_passed_over(tmp_path):
    folder = checkpoints.MemberFolder(tmp_path)
    folder.save_state(TREE, 1)
    for name in ("round-000002", "done"):
        (tmp_path / f"{name}.orbax-checkpoint-tmp" / "d").mkdir(parents=True)
    (tmp_path / ".DS_Store").touch()
    assert folder.outcome(TREE) is None
    np.testing.assert_equal(folder.state(TREE), TREE)
    folder.save_outcome(TREE)
    np.testing.assert_equal(folder.outcome(TREE), TREE)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".DS_Store", "done"]
