import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.data import Events
from s2ijax.config.schema import update
from s2ijax.datasets.labelling import Meaning, draw_clear, meaning, select_events
from s2ijax.datasets.marked.truth import marked_as
from s2ijax.errors import InputError
from s2ijax.io.annotations import Marks

DOUBTS = [
    *("doubtful spike", "unlikely spike", "Suspicious sharp wave", "spike-like", "r/o spike"),
    *("not sure if spike", "spike vs. POSTS", "poss. sharp", "potential IED", "spike (borderline)"),
]
VARIANTS = [
    *("positive occipital sharp transients", "14 and 6 positive spikes", "14&6Hz spikes"),
    *("14- and 6-Hz positive spikes", "sharp alpha", "sharp K-complex", "phantom spike-wave"),
    *("BETS spike", "sharp wave (normal variant)", "lambda sharp waves", "physiological sharps"),
]
LABELS = {
    Meaning.DISCHARGE: [
        *("IED", "Rt spike", "lt sharp", "SPIKE_L", "spike1", "LeftSpike", "polyspikes", "IEDs"),
        *("spike-and-wave", "spike, no slow wave", "spike no. 3", "inter-ictal spike"),
        *("interictal discharge", "ＩＥＤ", "non-REM spike"),
        *("non-visible spike", "non-scalp-visible IED", "nonvisible spike", "spike (not visible)"),
        *("spike, not seen on scalp", "IED without scalp correlate", "not scalp-visible spike"),
        *("scalp-negative spike", "spike (scalp visible: no)", "non-dominant temporal spike"),
        *("spike at electrode T3", "spike detected", "sharp wave with eye closure"),
        *("spike 146", "spike 14/6/2021", "spike (prob 0.9)", "spsw", "GPED", "spike potential"),
        *("spike during a spindle", "sharp wave after K-complex", "4-6 Hz polyspike"),
        *("spike, not POSTS", "sleep spikes"),
    ],
    Meaning.NON_DISCHARGE: [
        *("non-IED", "nonIED", "NON_IED", "nonied", "no spike", "No clear spikes", "not a spike"),
        *("spike-free", "Spike: no", "background", "non–epileptiform", "no spikes, no sharps"),
        *("sharp transient, not epileptiform", "noIED"),
        *("no visible spike", "spikes not seen", "non-specific sharp", "non-spike wave"),
        *("no non-visible spikes", "non-epileptic sharp wave"),
        *("bckg", "eyem", "no suspicious spikes"),
    ],
    Meaning.IGNORED: [
        *("spike?", "possible sharp", "vertex sharp wave", "spike artefact", "Seizure"),
        *("ECG spike", "spike on EKG", "electrode pop spike", "muscle spikes", "spike (EMG)"),
        *("Spike Detection Started", "Stop spike detector", "Spike analysis: disabled"),
        *("Discharge from EMU", "discharge home", "sharp pain", "fever spike", "spike count 12"),
        *DOUBTS,
        *VARIANTS,
    ],
    Meaning.BAD: ["BAD_spike", "bad segment"],
    Meaning.UNMATCHED: ["eyes closed", "applied gel", "died down", "", "1", "no response"],
}


def select(rows, spans=((0, 20000),), ieeg=None, **settings):
    onset, text = zip(*(row[:2] for row in rows), strict=True)
    duration = np.array([row[2] if len(row) > 2 else 0.0 for row in rows])
    marks = Marks("marks.csv", np.array(onset, dtype=float), duration, text)
    return select_events(marks, Events(**settings), spans=spans, sfreq=200, n_times=65, ieeg=ieeg)


@pytest.mark.parametrize("expected", LABELS)
def test_default_patterns(expected):
    assert [text for text in LABELS[expected] if meaning(text, Events()) != expected] == []


def test_in_scoring_a_variant_is_no_discharge_and_a_doubt_stays_one():
    assert {marked_as(text, Events()) for text in VARIANTS} == {Meaning.NON_DISCHARGE}
    assert {marked_as(text, Events()) for text in DOUBTS} == {Meaning.IGNORED}


def test_own_patterns():
    settings = Events(discharge="spitze|^S_1$", negation="keine", ignore="")
    found = [meaning(text, settings) for text in ("Spitze?", "keine Spitze", "S_1", "spike")]
    assert found == [1, 0, 1, Meaning.UNMATCHED]
    with pytest.raises(InputError, match=r"events\.discharge"):
        update(Events(), {"discharge": "spike("})


def test_every_mark_is_accounted_for():
    rows = [(t, "spike") for t in (-1, 0.1, 5, 5, 49.9, 55, 200)]
    rows += [(5.1, "no spike"), (20, "no spike"), (30, "spike?"), (8, "cough"), (9, "cough")]
    selection = select(rows, spans=[(0, 10000), (12000, 20000)])
    assert (selection.centre.tolist(), selection.label.tolist()) == ([1000, 4000], [1, 0])
    assert list(selection.dropped.values()) == [1, 2, 1, 2, 1, 1]
    assert selection.unmatched == {"cough": 2}
    assert selection.discharges.tolist() == [-1, 0.1, 5, 49.9, 55, 200]
    assert selection.unmatched["cough"] == 2
    assert "match no pattern" in selection.notes()[-1] and "cough" not in selection.notes()[-1]


def test_a_trial_may_touch_the_ends_of_its_span():
    rows = [(sample / 200, "spike") for sample in (131, 132, 267, 268)]
    assert select(rows, spans=[(100, 300)], draw="never").centre.tolist() == [132, 267]


def test_draws_balance_the_discharges_and_follow_the_seed():
    rows = [(t + 0.5, "spike") for t in range(5, 50, 5)] + [(50, "seizure", 50)]
    first, again, other = select(rows), select(rows[::-1]), select(rows, seed=1)
    assert (first.drawn, first.label.sum()) == (9, 9)
    assert first.centre.max() < 50 * 200
    assert first.centre.tolist() == again.centre.tolist() != other.centre.tolist()
    assert "draw to balance" in select([*rows, (1, "no spike")]).notes()[-1]
    assert select([*rows, (1, "no spike")], draw="balance").drawn == 8
    assert "only 0 of 9" in select(rows, clearance=20).notes()[-1]


@given(
    discharges=st.lists(st.integers(0, 3000), max_size=8),
    taken=st.lists(st.integers(0, 3000), max_size=4),
    edges=st.sets(st.integers(0, 3000), min_size=4, max_size=4).map(sorted),
    seed=st.integers(0, 9),
)
def test_drawn_windows_use_only_free_samples(discharges, taken, edges, seed):
    spans = [tuple(edges[:2]), tuple(edges[2:])]
    free = {sample for span in spans for sample in range(*span)}
    free -= {d + offset for d in discharges for offset in range(-100, 101)}
    free -= {t + offset for t in taken for offset in range(-32, 33)}
    avoid = np.repeat(discharges, 2).reshape(-1, 2) / 200
    centres = draw_clear(
        999,
        avoid,
        Events(seed=seed),
        spans=spans,
        sfreq=200,
        n_times=65,
        taken=np.array(taken, int),
    )
    used = [centre + offset for centre in centres for offset in range(-32, 33)]
    assert len(set(used)) == len(used)
    assert set(used) <= free
    assert bool(used) == any(free.issuperset(range(s, s + 65)) for s in free)


def test_recentring_and_the_middle_of_an_event():
    samples = np.zeros((2, 20000))
    samples[1, [1012, 2010]], samples[0, [990, 1030]] = -80, (50, 500)
    ieeg = types.SimpleNamespace(sfreq=200, spans=[(0, 20000)], read=lambda a, b: samples[:, a:b])
    rows = [(5, "spike"), (5.02, "spike"), (10, "no spike")]
    selection = select(rows, ieeg=ieeg, recentre=0.1)
    assert (selection.centre.tolist(), selection.dropped) == ([1012, 2000], {"marked twice": 1})
    assert select([(5, "spike", 0.2)], anchor="middle", draw="never").centre == [1020]
    with pytest.raises(InputError, match="recentre"):
        select(rows, recentre=0.1)


def test_times_rounded_to_seconds_are_pointed_out():
    assert "whole second" in select([(t, "spike") for t in range(5, 50, 5)]).notes()[-1]
