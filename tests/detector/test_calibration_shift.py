"""The shifts of a tuned model. The tuning and the scans are replaced by known answers."""

import dataclasses
import logging
import types

import heads
import numpy as np
import pytest
import spiking
from scipy.special import expit, logit

import s2ijax
from s2ijax.config.settings import Settings
from s2ijax.datasets.cohort import LabelledRecording
from s2ijax.detector.learning import calibration_shift
from s2ijax.detector.learning.calibration_shift import Partition, verdict_shift, without_discharges
from s2ijax.detector.learning.scanning import without_warnings
from s2ijax.detector.learning.tuning import lowered
from s2ijax.detector.model import load_model, save_detector
from s2ijax.simulation.planting import backgrounds


def signal(seed=0):
    return spiking.Held(backgrounds.simulated(np.random.default_rng(seed), 60 * 128), sfreq=128.0)


def bias(finder):
    return finder.weights["network"]["params"]["heads"]["bias"][0]


def test_each_model_is_shifted_by_what_the_other_folds_held_out(monkeypatch):
    shipped = load_model()
    start = dataclasses.replace(shipped, finder=lowered(shipped.finder, 1.5))
    finders = {"final": shipped.finder, "a": shipped.finder, "b": lowered(shipped.finder, 1.0)}

    def scanned(detector, _):
        rise = bias(detector.finder) - bias(start.finder)
        return types.SimpleNamespace(
            judged_minutes=1,
            candidates=types.SimpleNamespace(score=np.array([rise])),
            verdict=types.SimpleNamespace(status="judged", probability=expit(rise - 3)),
        )

    monkeypatch.setattr(calibration_shift, "tuned", lambda *_: finders)
    monkeypatch.setattr(calibration_shift, "scan_signal", scanned)
    some = [LabelledRecording("control", signal(), np.zeros(0))]
    folds = {"a": Partition(some, some), "b": Partition(some, some), "c": Partition([], some)}
    partitions = {"final": Partition(some), **folds}
    *models, idle = calibration_shift.tuned_and_calibrated(start, partitions, Settings(), None)
    # The folds have risen by 1.5 and 0.5. Each takes the other's, and the final one their median.
    falls = [bias(a) - bias(b.finder) for a, b in zip(finders.values(), models, strict=True)]
    assert falls == pytest.approx([1.0, 0.5, 1.5], abs=1e-4) and idle is start
    # That leaves the folds' verdicts 1 above and 1 below the starting model's. No bar is lowered.
    # The mean of two rises and its standard error add up to the higher of them.
    added = [m.calibration.verdict_shift - start.calibration.verdict_shift for m in models]
    assert added == pytest.approx([1, 0, 1], abs=2e-3)


@pytest.mark.parametrize(("people", "rise"), [(6, 3.0), (20, 3.0), (100, 0.0)])
def test_a_shifted_verdict_calls_about_2_percent_of_new_healthy_people_positive(people, rise):
    rng, shares = np.random.default_rng(0), []
    spread = 2.0 if rise else 3.0  # with no rise, tuning has only made the verdicts differ more
    for _ in range(300):
        person = rng.normal(size=people + 500)
        before, after = -3.1 + 1.5 * person, -3.1 + rise + spread * person
        shares.append(np.mean(after[people:] > verdict_shift(before[:people], after[:people])))
    assert np.mean(after > 0) > 0.1 and 0.005 < np.mean(shares) < 0.06


def test_thin_evidence_neither_lowers_the_bar_nor_blames_tuning_for_an_old_positive():
    assert verdict_shift(np.zeros(0), np.zeros(0)) == 0
    assert verdict_shift(np.full(3, -2.0), np.full(3, -9.0)) == 0
    one_odd = np.array([-5.0, -5, -5, -5, 9])
    assert verdict_shift(one_odd, one_odd) == 0
    assert verdict_shift(np.full(5, -5.0), one_odd) > 9


def test_discharges_and_unknown_time_are_cut_out_without_a_step():
    held, peaks = signal(), np.arange(2.0, 40, 3)
    usual_step = np.abs(np.diff(held.values)).max()
    held.values[:, np.rint(128 * peaks).astype(int)] += 1000
    held.values[:, 45 * 128 :] += 1000
    free = without_discharges(LabelledRecording("a", held, peaks, known=((0, 45 * 128),)))
    ((start, stop),) = free.spans
    assert stop / 128 == pytest.approx(45 - 1.125 * len(peaks))
    assert np.abs(np.diff(free.read(start, stop))).max() < 1.2 * usual_step
    assert without_discharges(LabelledRecording("a", held, peaks, known=())) is None


def test_a_stored_shift_lowers_the_verdict_and_changes_the_fingerprint(tmp_path):
    plain = load_model()
    shift = plain.calibration.verdict_shift - 1.5
    calibration = dataclasses.replace(plain.calibration, verdict_shift=shift)
    save_detector(tmp_path / "model", dataclasses.replace(plain, calibration=calibration))
    shifted = load_model(tmp_path / "model")
    scalp = heads.planted(heads.background(minutes=1), heads.deep_field(), 16, [20, 41])
    before, after = (s2ijax.scan(m, heads.raw(scalp)).verdict.probability for m in (plain, shifted))
    assert logit(after) - logit(before) == pytest.approx(1.5, abs=0.05)
    assert shifted.fingerprint != plain.fingerprint


def test_scans_that_overlap_stay_quiet_and_leave_the_warnings_on():
    logger, first, second = logging.getLogger("s2ijax"), without_warnings(), without_warnings()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    while_second_runs = logger.isEnabledFor(logging.WARNING)
    second.__exit__(None, None, None)
    assert not while_second_runs and logger.isEnabledFor(logging.WARNING)
