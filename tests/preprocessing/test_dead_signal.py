import mne
import numpy as np
import pytest
from clinic import MARKS, assert_true_trials, load_pair, raw, signals, write_edf, write_table
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS, Data
from s2ijax.datasets.from_python import make_subject
from s2ijax.intervals import crowded
from s2ijax.preprocessing import dead_signal
from s2ijax.preprocessing.montage import open_scalp, open_signal

NAMES = SCALP_CHANNELS + CONTACTS
VALUES = np.vstack(signals())
F3, R2 = NAMES.index("F3"), NAMES.index("R2")
FILLINGS = {
    "zeros": np.zeros(6000),
    "a constant": np.full(6000, -37.0),
    "a flicker": np.arange(6000) // 3 % 2 * 0.1,
    "both rails": np.where(np.arange(6000) % 170 < 90, 3200.0, -3200.0),
}


@given(st.integers(0, 5000), st.integers(45, 1000), st.sampled_from(sorted(FILLINGS)))
def test_a_dead_stretch_is_a_gap_to_within_a_few_samples(start, length, filling):
    values = VALUES[:20].copy()
    values[:, start : start + length] = FILLINGS[filling][:length]
    used = np.zeros(6000, bool)
    for low, high in open_scalp(raw(values), Data()).spans:
        used[low:high] = True
    slack = 0 if filling in ("zeros", "a constant") else 10
    assert not used[start + slack : start + length - slack].any()
    assert used[:start].all() and used[start + length :].all()


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_a_gap_is_found_across_the_reads_of_a_file(tmp_path, monkeypatch, name):
    monkeypatch.setattr(dead_signal, "_VALUES_AT_ONCE", 20 * 330)
    values = VALUES[:20].copy()
    values[:, 1003:2507] = values.max(axis=1, keepdims=True)
    stream = open_scalp(write_edf(tmp_path / name, values), Data())
    assert stream.spans == ((0, 1003), (2507, 6000))
    assert "left out 7.52 s" in stream.notes[0]


def test_a_clipped_peak_is_not_a_gap():
    values = VALUES.copy()
    values[R2, 1000:1060] = 3200
    subject = make_subject("s", raw(values, NAMES, marks=MARKS))
    assert (len(subject), subject.contact_mask.sum()) == (5, 12)


def marked_on(recording, names, start, seconds):
    mark = mne.Annotations(
        [start], [seconds], ["BAD_pop"], recording.annotations.orig_time, [names]
    )
    return recording.set_annotations(recording.annotations + mark)


@pytest.mark.parametrize("how", ["dead", "marked", "table"])
def test_one_bad_scalp_channel_is_estimated_for_that_time_alone(tmp_path, how):
    values = VALUES.copy()
    values[F3, 2300:2700] = 3000 if how == "dead" else np.random.default_rng(0).normal(0, 900, 400)
    if how == "table":
        rows = [(t, 0, text, "T4") for t, text in MARKS] + [(11.5, 2, "BAD", "f3")]
        events = write_table(tmp_path / "e.csv", ("onset", "duration", "label", "channel"), *rows)
        path = write_edf(tmp_path / "a.bdf", values, [f"EEG {name}-Ref" for name in NAMES])
        (subject,) = load_pair(path, events=events).subjects
    else:
        recording = raw(values, NAMES, marks=MARKS)
        subject = make_subject(
            "s", marked_on(recording, ["F3"], 11.5, 2) if how == "marked" else recording
        )
    assert_true_trials(subject.take(np.array([0, 1, 3, 4]), "clear"), [5, 8.5, 17, 23.5])
    clean = make_subject("s", raw(VALUES, NAMES, marks=MARKS)).scalp.trials[2]
    inside, others = subject.scalp.trials[2], np.arange(20) != F3
    np.testing.assert_allclose(
        np.diff(inside[others], axis=0), np.diff(clean[others], axis=0), atol=0.02
    )
    assert (inside - clean)[F3].std() < 0.7 * clean[F3].std()


def test_more_bad_channels_than_can_be_estimated_make_a_gap():
    recording = marked_on(raw(VALUES[:20]), list(NAMES[:5]), 10, 2)
    assert open_scalp(recording, Data()).spans == ((0, 2000), (2400, 6000))
    assert open_scalp(recording, Data(max_interpolated=5)).spans == ((0, 6000),)


@pytest.mark.parametrize(("start", "contacts", "trials"), [(12, 11, 5), (27, 12, 5)])
def test_a_bad_contact_is_masked_only_if_it_spoils_a_trial(start, contacts, trials):
    subject = make_subject("s", marked_on(raw(VALUES, NAMES, marks=MARKS), ["R2"], start, 1))
    assert (subject.contact_mask.sum(), len(subject)) == (contacts, trials)
    assert not subject.ieeg.wide[:, ~subject.contact_mask].any()
    assert_true_trials(subject)


def test_a_trial_is_dropped_rather_than_most_contacts():
    subject = make_subject("s", marked_on(raw(VALUES, NAMES, marks=MARKS), CONTACTS[:8], 12, 1))
    assert subject.contact_mask.all()
    assert_true_trials(subject, [5, 8.5, 17, 23.5])


def test_contacts_without_trials_lose_marked_time_or_a_contact_that_is_often_bad():
    values = VALUES[20:].copy()
    values[2, 2000:2400] = 0
    recording = marked_on(marked_on(raw(values, CONTACTS), ["R1"], 5, 1), ["R2"], 15, 10)
    stream = open_signal(recording, None, Data())
    assert stream.spans == ((0, 1000), (1200, 6000))
    assert stream.ch_names == (CONTACTS[0], *CONTACTS[2:])
    assert "R3: flat for part" in " ".join(stream.notes)


@given(st.lists(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9)))), st.integers(0, 3))
def test_crowded_time_equals_a_count(channels, most):
    channels = [[(start, start + length) for start, length in each] for each in channels]
    found = crowded(channels, most)
    for time in np.arange(40) + 0.5:
        count = sum(any(a < time < b for a, b in each) for each in channels)
        assert any(a < time < b for a, b in found) == (count > most)


@pytest.mark.parametrize("step", [2, 4, 8])
def test_coarse_steps_leave_live_channels_alive_and_dead_ones_dead(step):
    rng = np.random.default_rng(0)
    slow = mne.filter.filter_data(rng.normal(size=(20, 6000)), 200, 1, 10, verbose="error")
    values = step * np.rint(slow / slow.std() * rng.uniform(6, 20, (20, 1)) / step)
    assert not open_scalp(raw(values), Data()).notes
    values[F3, 1000:1400] = 0
    values[:, 3000:3200] = FILLINGS["both rails"][:200]
    stream = open_scalp(raw(values), Data())
    np.testing.assert_allclose(stream.spans, [(0, 3000), (3200, 6000)], atol=10)
    assert [outage.column for outage in stream.outages if outage.stop < 2000] == [F3]
