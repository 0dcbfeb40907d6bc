"""What repeats and is no discharge."""

import numpy as np
import pytest
from heads import RATE, background, irregular, over, planted, scanned, share_found

from s2ijax.config.finder import ELECTRODES
from s2ijax.detector.foci import dismissal
from s2ijax.detector.foci.timeline import Montage

SECONDS = 120
TIME = np.arange(SECONDS * RATE) / RATE


def pulses(times, width=0.015):
    return np.exp(-(((TIME - np.array(times)[:, None]) / width) ** 2)).sum(axis=0)


def beats(jitter):
    return np.cumsum(np.random.default_rng(0).normal(0.85, jitter, 138))


def assert_dismissed(scalp, cause, names=ELECTRODES):
    findings, onsets = scanned(scalp, names)
    assert cause in [group.cause for group in findings.dismissed]
    assert len(onsets) <= 2 and findings.verdict.probability < 0.5


def test_an_irregular_heart_is_known_by_the_ecg():
    qrs = pulses(beats(0.15))
    scalp = background(minutes=2) + 45 * np.outer(over((-1, -0.3, -0.3)), qrs)
    assert_dismissed(np.vstack([scalp, 900 * qrs]), "heart", [*ELECTRODES, "ECG"])


def test_a_steady_heart_is_known_by_its_rhythm_and_hides_no_discharge():
    scalp = background(minutes=2) + 45 * np.outer(over((-1, -0.3, -0.3)), pulses(beats(0.03)))
    assert_dismissed(scalp, "heart")
    times = irregular(12, SECONDS)
    findings, onsets = scanned(planted(scalp, over((0.6, 0.6, 0.5)), 90, times))
    assert share_found(times, onsets) > 0.9 and len(onsets) < 15
    assert findings.verdict.side == "right"


def test_steady_discharges_stay_if_the_ecg_has_another_rhythm():
    times = beats(0.03)
    scalp = planted(background(minutes=2), over((1, 0, 0)), 80, times)
    ecg = 900 * pulses(np.cumsum(np.random.default_rng(5).normal(0.7, 0.03, 165)))
    findings, onsets = scanned(np.vstack([scalp, ecg]), [*ELECTRODES, "ECG"])
    assert share_found(times, onsets) > 0.9 and not findings.dismissed


def test_a_machine_is_known_by_its_clock():
    ticks = pulses(np.arange(0.7, SECONDS, 1.93))
    assert_dismissed(background(minutes=2) + 45 * np.outer(over((0, 0.6, 0.8)), ticks), "machine")


def test_a_loose_reference_makes_no_events():
    left = np.array([name[-1] in "1357" for name in ELECTRODES])
    pops = pulses(irregular(25, SECONDS), 0.02)
    findings, onsets = scanned(background(minutes=2) - 120 * np.outer(left, pops))
    assert len(onsets) <= 2 and findings.verdict.probability < 0.5


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (np.eye(19)[7], "T4 alone"),
        (np.array([name[-1] in "2468" for name in ELECTRODES]), "loose reference"),
        (over((1, 0, 0)), None),
    ],
)
def test_a_field_that_no_brain_gives_is_an_electrode(field, words):
    montage, field = Montage.usual(), field - field.mean()
    dipole = dismissal.source.goodness(montage.lead_field, field).max()
    found = dismissal.cause(montage, np.array([9, 900]), field, dipole, lambda _: np.zeros((0, 1)))
    assert words in found[1] if words else found is None
