"""Finders, scans and reviews that users stored in format 1 still open, and give the same results.

`stored/format-1/finders/` was written once, from simulated data, and is never written again.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import s2ijax
from s2ijax.cli import execute
from s2ijax.files import read_arrays, read_tsv

STORED = Path(__file__).parent / "stored" / "format-1" / "finders"
RECORDING = STORED / "recording.edf"


@pytest.mark.parametrize("name", ["tuned", "trained"])
def test_a_stored_finder_gives_its_stored_events(name):
    stored = read_arrays(STORED / "events.npz")
    findings = s2ijax.scan(STORED / name, RECORDING)
    for field, tolerance in {"onset": 1e-3, "probability": 2e-3, "amplitude": 0.1}.items():
        found = getattr(findings.candidates, field)
        np.testing.assert_allclose(found, stored[f"{name}_{field}"], atol=tolerance)
    for field in "side", "electrode", "depth", "focus":
        assert getattr(findings.candidates, field).tolist() == stored[f"{name}_{field}"].tolist()
    assert findings.verdict.probability == pytest.approx(stored[f"{name}_verdict"], abs=2e-3)

    events, estimate = s2ijax.detect(STORED / name, RECORDING)
    np.testing.assert_allclose(events.onset, stored[f"{name}_events"], atol=1e-3)
    expected = stored[f"{name}_estimate"]
    found = 1e6 * estimate.get_data()[:, ::16]
    np.testing.assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())


def test_a_stored_scan_stays_whole_and_listed_when_another_joins_its_folder(tmp_path):
    folder = Path(shutil.copytree(STORED / "scan", tmp_path / "scan"))
    before = {path: path.read_bytes() for path in folder.glob("recording_*")}
    other = shutil.copy(RECORDING, tmp_path / "other.edf")
    assert execute(["detect", str(other), f"--out={folder}"]) == 0
    assert before == {path: path.read_bytes() for path in before} and len(before) == 5
    (stored,), rows = read_tsv(STORED / "scan/summary.tsv"), read_tsv(folder / "summary.tsv")
    assert len(rows) == 2 and any(stored.items() <= row.items() for row in rows)


def test_a_stored_review_is_read_as_marks(tmp_path):
    (export,) = STORED.glob("*.tsv")
    (tmp_path / "cohort.csv").write_text(f"subject,scalp,events\np,{RECORDING},{export}\n")
    scores = s2ijax.evaluate(STORED / "tuned", tmp_path / "cohort.csv")
    kept = [row for row in read_tsv(export) if row["review"] in ("accepted", "added")]
    assert scores["events"]["discharges"] == len(kept) == 5
