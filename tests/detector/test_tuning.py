import clinic
import marking
import numpy as np
import pytest
import spiking

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.config.finder import ELECTRODES
from s2ijax.config.training import Execution
from s2ijax.config.tune import Tune
from s2ijax.detector.learning import drift, tuning
from s2ijax.detector.learning.lessons import lesson_of
from s2ijax.detector.learning.templates import marked_foci
from s2ijax.detector.learning.tuning import Lesson, tuned
from s2ijax.detector.model import load_model
from s2ijax.simulation.planting import backgrounds
from s2ijax.training.loop import Trainer

TIME = np.arange(64 * 128) / 128
BURSTS, SPIKES = np.arange(2.0, 62, 4), np.arange(4.0, 62, 4)


def ward(seed):
    """Bursts at T5, which are this ward's discharges, and spikes at F4, which are its artefact."""
    values = backgrounds.simulated(np.random.default_rng(seed), len(TIME))
    for delay in TIME - BURSTS[:, None]:
        burst = 50 * np.cos(2 * np.pi * 17 * delay) * np.exp(-((delay / 0.09) ** 2))
        values[[ELECTRODES.index(name) for name in ("T5", "T3", "O1")]] -= (
            burst * np.c_[[1, 0.5, 0.5]]
        )
    for delay in TIME - SPIKES[:, None]:
        spike = 70 * spiking.wave(1.5 * delay)
        values[[ELECTRODES.index(name) for name in ("F4", "F8", "Fz")]] -= (
            spike * np.c_[[1, 0.5, 0.5]]
        )
    return spiking.Held(values - values.mean(axis=0), sfreq=128.0)


def test_a_review_teaches_both_its_discharges_and_its_rejections(tmp_path):
    start = load_model().finder
    lessons = {"final": [Lesson("a", ward(0), BURSTS, SPIKES, known=())]}
    recipe = Tune(hours=0.1, steps=60, round_steps=60, learning_rate=1.5e-3)
    finder = tuned(start, lessons, recipe, Trainer(tmp_path, Execution(progress=False)), 0)["final"]

    def levels(finder):
        seen, _ = finder.sight(ward(1))
        near = (np.abs(times[:, None] - seen.sample / 128) < 0.15 for times in (BURSTS, SPIKES))
        return [np.where(each, seen.score, -4).max(axis=1, initial=-4).mean() for each in near]

    (bursts_before, spikes_before), (bursts, spikes) = levels(start), levels(finder)
    assert bursts > max(bursts_before, spikes + 2) and spikes < max(spikes_before - 1, -3)


def test_a_lesson_leaves_doubts_and_runs_unknown(tmp_path):
    marking.write_recording(tmp_path / "a.edf")
    rows = [(4.05, 0, "IED"), (8, 4, "IED"), (20, 0, "IED?"), (26, 0, "artefact")]
    clinic.write_table(tmp_path / "a.tsv", ("onset", "duration", "trial_type"), *rows)
    cohort = marking.write_cohort(tmp_path, {"subject": "a", "scalp": "a.edf", "events": "a.tsv"})
    lesson = lesson_of(marking.read(cohort).recordings[0], Data(), reach=0.1)
    np.testing.assert_allclose(lesson.discharges, [4], atol=0.01)
    known = [[0, 7.7], [12.3, 19.7], [20.3, 30]]
    np.testing.assert_allclose(np.array(lesson.known) / 128, known, atol=0.01)
    assert lesson.rejected.tolist() == [26] and lesson.contacts is None


def test_intracranial_eeg_places_the_marks_and_gives_the_contacts_field(tmp_path):
    peaks, time = np.arange(3.0, 28, 3), np.arange(6000) / 200
    course = sum(spiking.wave(time - peak) for peak in peaks)
    values = 10 * np.random.default_rng(0).normal(size=(32, len(time)))
    values[spiking.LEFT] -= 10 * course
    values[20 + CONTACTS.index("L2")] -= 300 * course
    clinic.write_edf(tmp_path / "a.edf", values, (*SCALP_CHANNELS, *CONTACTS))
    marking.write_marks(tmp_path / "a.tsv", peaks + np.linspace(-0.08, 0.08, len(peaks)))
    cohort = marking.write_cohort(tmp_path, {"subject": "a", "scalp": "a.edf", "events": "a.tsv"})
    lesson = lesson_of(marking.read(cohort).recordings[0], Data(), reach=0.1)
    np.testing.assert_allclose(lesson.discharges, peaks, atol=0.005)

    foci = marked_foci(np.random.default_rng(0), lesson.discharges, lesson.signal, lesson.contacts)
    assert [CONTACTS[np.abs(focus.field[19:]).argmax()] for focus in foci] == ["L2", "R2"]
    assert [ELECTRODES[np.abs(focus.field[:19]).argmax()] for focus in foci] == ["T3", "T4"]


def test_a_rise_of_the_false_scores_is_taken_back_and_a_fall_is_kept():
    start = load_model().finder

    def scores(finder):
        return drift.worst_false_scores(finder, Lesson("a", ward(0), np.zeros(0)))

    before = scores(start)
    np.testing.assert_allclose(scores(tuning.lowered(start, 2.0)), before - 2, atol=1e-4)
    np.testing.assert_array_equal(scores(tuning.lowered(start, -2.0)), before)
    np.testing.assert_array_equal(scores(start), before)


def test_only_known_time_away_from_the_marks_has_false_scores():
    finder, signal = load_model().finder, ward(0)
    seen, _ = finder.sight(signal)
    second, first = np.argsort(seen.score)[-2:]
    for marks, worst in ((np.zeros(0), first), (seen.sample[[first]] / 128, second)):
        assert drift.worst_false_scores(finder, Lesson("a", signal, marks)) == [seen.score[worst]]
    assert not len(drift.worst_false_scores(finder, Lesson("a", signal, SPIKES, known=())))


def test_a_fold_is_not_corrected_on_the_lessons_that_it_will_be_scored_on():
    def bias(finder):
        return finder.weights["network"]["params"]["heads"]["bias"][0]

    bold = load_model().finder
    start, mild = tuning.lowered(bold, 1.5), tuning.lowered(bold, 1.0)
    a, b = (Lesson(name, ward(seed), np.zeros(0)) for seed, name in enumerate("ab"))
    finders = [bold, bold, mild, start]
    steady = drift.without_drift(start, finders, [[], [a], [b], []])
    # The folds have risen by 1.5 and 0.5. Each takes the other's, and the final one their median.
    falls = [bias(before) - bias(after) for before, after in zip(finders, steady, strict=True)]
    assert falls == pytest.approx([1.0, 0.5, 1.5, 0.0], abs=1e-4)
