import mne
import numpy as np
import pytest
from clinic import MARKS, assert_true_trials, expected, raw, signals

from s2ijax.config.data import CONTACTS, SCALP_CHANNELS
from s2ijax.datasets.from_python import make_cohort, make_subject
from s2ijax.errors import InputError

NAMES = {"ch_names": SCALP_CHANNELS, "contacts": CONTACTS, "sfreq": 200}
LABELS = [1, 0, 1, 0, 1]
ONSETS = [onset for onset, _ in MARKS]


def both(sfreq=200, person=0):
    kinds = ["eeg"] * 20 + ["seeg"] * 12
    return raw(
        np.vstack(signals(sfreq, person=person)), SCALP_CHANNELS + CONTACTS, sfreq, MARKS, kinds
    )


def epochs(recording, tmin, tmax):
    return mne.Epochs(recording, tmin=tmin, tmax=tmax, baseline=None, verbose="error")


def test_a_raw_is_read_and_left_unchanged():
    recording = both(256)
    assert_true_trials(make_subject("s", recording))
    np.testing.assert_array_equal(recording.get_data(), both(256).get_data())


def test_cropped_raws_keep_their_times():
    scalp, ieeg = both().pick("eeg").crop(2), both(500).pick("seeg").crop(3)
    subject = make_subject("s", scalp, ieeg)
    assert_true_trials(subject)
    assert subject.scalp.onset[0] == 3


def test_several_recordings():
    subject = make_subject("s", [both(), both(256)])
    assert_true_trials(subject, ONSETS * 2)
    assert subject.scalp.recording.tolist() == ["run-1"] * 5 + ["run-2"] * 5


@pytest.mark.parametrize(("sfreq", "tmin", "tmax"), [(200, -0.16, 0.16), (500, -2, 3)])
def test_epochs(sfreq, tmin, tmax):
    recording = both(sfreq)
    if tmax > 2:  # long enough to be filtered
        recording.apply_function(lambda values: values + 1e-3, picks="seeg")
    subject = make_subject("s", epochs(recording, tmin, tmax))
    assert_true_trials(subject)
    assert subject.labels.tolist() == LABELS


def test_epochs_that_lost_different_trials_are_refused():
    scalp, ieeg = (epochs(both().pick(kind), -1, 1).load_data() for kind in ("eeg", "seeg"))
    with pytest.raises(InputError, match="other epochs were dropped"):
        make_subject("s", scalp.drop([0]), ieeg.drop([1]))


def test_continuous_arrays():
    assert_true_trials(make_subject("s", *signals(), onsets=ONSETS, labels=LABELS, **NAMES))
    drawn = make_subject("s", *signals(), onsets=[5, 15], **NAMES)
    assert sorted(drawn.labels) == [0, 0, 1, 1]


def test_arrays_of_trials_lose_only_those_with_nan(caplog):
    scalp, ieeg = expected()
    scalp[1, 4, 30] = np.nan
    subject = make_subject("s", scalp, ieeg, labels=LABELS, **NAMES)
    assert_true_trials(subject, np.delete(ONSETS, 1))
    assert "dropped 1 event" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"labels": None}, "needs `labels`"),
        ({"labels": [1, 2, 1, 2, 1]}, "must be 1"),
        ({"labels": [1, 0]}, "2 labels"),
        ({"contacts": None}, "`contacts`"),
        ({"ch_names": ["Cz"]}, "shape"),
        ({"slots": {"X": "R1"}}, "not a slot"),
        ({"config": {"data.n_times": 99}}, "n_times"),
    ],
)
def test_faulty_arrays(change, message):
    with pytest.raises(InputError, match=message):
        make_subject("s", *expected(), **(NAMES | {"labels": LABELS} | change))


def test_a_cohort_holds_distinct_subjects_made_alike():
    first, second = (make_subject("ab"[i], both(person=i), slots={"L1": "R2"}) for i in (0, 1))
    assert np.flatnonzero(first.contact_mask).tolist() == [6]
    assert make_cohort([first, second], kind="simulated").kind == "simulated"
    with pytest.raises(InputError, match="Two subjects are named a"):
        make_cohort([first, first])
    with pytest.raises(InputError, match="other settings"):
        make_cohort([first, second], config={"data.context": 0})
