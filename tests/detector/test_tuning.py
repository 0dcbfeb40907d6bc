import dataclasses

import clinic
import marking
import numpy as np
import spiking

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.config.finder import ELECTRODES
from s2ijax.config.training import Execution
from s2ijax.config.tune import Tune
from s2ijax.datasets.cohort import LabelledRecording, Subject
from s2ijax.detector.learning.labelled import from_marked, from_subject
from s2ijax.detector.learning.marked_foci import marked_foci, mean_discharge
from s2ijax.detector.learning.scanning import scan_signal
from s2ijax.detector.learning.tuning import tuned
from s2ijax.detector.model import load_model
from s2ijax.matching import highest_at, match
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
    sets = {"final": [LabelledRecording("a", ward(0), BURSTS, SPIKES, known=())]}
    recipe = Tune(hours=0.1, steps=60, round_steps=60, learning_rate=1.5e-3)
    finder = tuned(start, sets, recipe, Trainer(tmp_path, Execution(progress=False)), 0)["final"]

    def levels(finder):
        seen = scan_signal(dataclasses.replace(load_model(), finder=finder), ward(1)).candidates
        best = (
            highest_at(match(seen.onset, t, 0.15), seen.score, len(t)) for t in (BURSTS, SPIKES)
        )
        return [np.maximum(each, -4).mean() for each in best]

    (bursts_before, spikes_before), (bursts, spikes) = levels(start), levels(finder)
    assert bursts > max(bursts_before, spikes + 2) and spikes < max(spikes_before - 1, -3)


def test_a_labelled_recording_leaves_doubts_and_runs_unknown(tmp_path):
    marking.write_recording(tmp_path / "a.edf")
    rows = [(4.05, 0, "IED"), (8, 4, "IED"), (20, 0, "IED?"), (26, 0, "artefact")]
    clinic.write_table(tmp_path / "a.tsv", ("onset", "duration", "trial_type"), *rows)
    cohort = marking.write_cohort(tmp_path, {"subject": "a", "scalp": "a.edf", "events": "a.tsv"})
    labelled = from_marked(marking.read(cohort).recordings[0], Data(), reach=0.1)
    np.testing.assert_allclose(labelled.discharges, [4], atol=0.01)
    known = [[0, 7.7], [12.3, 19.7], [20.3, 30]]
    np.testing.assert_allclose(np.array(labelled.known) / 128, known, atol=0.01)
    assert labelled.rejected.tolist() == [26] and labelled.contacts is None


def test_intracranial_eeg_places_the_marks_and_gives_the_contacts_field(tmp_path):
    peaks, time = np.arange(3.0, 28, 3), np.arange(6000) / 200
    course = sum(spiking.wave(time - peak) for peak in peaks)
    values = 10 * np.random.default_rng(0).normal(size=(32, len(time)))
    values[spiking.LEFT] -= 10 * course
    values[20 + CONTACTS.index("L2")] -= 300 * course
    clinic.write_edf(tmp_path / "a.edf", values, (*SCALP_CHANNELS, *CONTACTS))
    marking.write_marks(tmp_path / "a.tsv", peaks + np.linspace(-0.08, 0.08, len(peaks)))
    cohort = marking.write_cohort(tmp_path, {"subject": "a", "scalp": "a.edf", "events": "a.tsv"})
    labelled = from_marked(marking.read(cohort).recordings[0], Data(), reach=0.1)
    np.testing.assert_allclose(labelled.discharges, peaks, atol=0.005)

    mean = mean_discharge(labelled)
    assert CONTACTS[np.abs(mean.inside).argmax()] == "L2"
    foci = marked_foci(np.random.default_rng(0), mean)
    assert [ELECTRODES[np.abs(focus.field).argmax()] for focus in foci] == ["T3", "T4"]


def test_a_subject_s_marks_keep_their_peaks_when_the_gaps_are_closed():
    times = [4.0, 26.0, 44.515]
    values = spiking.scalp(seconds=60, spikes=dict.fromkeys(times, "left"))
    signal = spiking.Held(values, ((100, 2001), (8003, 12000)))
    recordings = (LabelledRecording("a", signal, np.array(times)),)
    subject = Subject("s", None, None, None, None, recordings=recordings)
    (labelled,) = from_subject(subject, SCALP_CHANNELS, 10)
    scalp = labelled.scalp
    peaks = [a + scalp.read(a, b)[ELECTRODES.index("T3")].argmax() for a, b in scalp.spans]
    np.testing.assert_allclose(labelled.discharges, np.divide(peaks, 128), atol=0.005)
    scanned = scan_signal(load_model(), scalp)
    assert scanned.signal.spans == scalp.spans
