import itertools

import mne
import numpy as np
import pytest
from clinic import raw, signals, write_edf, write_table
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.data import SCALP_CHANNELS, Data
from s2ijax.errors import InputError
from s2ijax.preprocessing.channel_names import parse
from s2ijax.preprocessing.montage import open_scalp, open_signal

VALUES, DEPTH = signals(seconds=4)
NAMES = list(SCALP_CHANNELS)
AT = dict(zip(NAMES, VALUES, strict=True))
CHAINS = ("Fp1 F7 T3 T5 O1", "Fp1 F3 C3 P3 O1", "Fp2 F8 T4 T6 O2", "Fp2 F4 C4 P4 O2", "Fz Cz Pz")
BANANA = [pair for chain in CHAINS for pair in itertools.pairwise(chain.split())]


def read(recording, **settings):
    stream = open_scalp(recording, Data(**settings))
    return stream.read(0, 800), " ".join(stream.notes)


def bipolar(pairs, form="{}-{}"):
    return raw(np.array([AT[a] - AT[b] for a, b in pairs]), [form.format(*pair) for pair in pairs])


def assert_exact(recording, **settings):
    values, notes = read(recording, **settings)
    true = read(raw(VALUES), channels=settings.get("channels", SCALP_CHANNELS))[0]
    np.testing.assert_allclose(values, true, atol=0.02)
    return notes


@given(st.integers(0, 2**32 - 1), st.integers(0, 8))
def test_any_connected_montage_gives_the_average_reference(seed, loops):
    rng = np.random.default_rng(seed)
    order = rng.permutation(NAMES).tolist()
    pairs = [(name, order[rng.integers(i)]) for i, name in enumerate(order) if i]
    pairs += [tuple(rng.choice(NAMES, 2, replace=False).tolist()) for _ in range(loops)]
    pairs = list(dict.fromkeys(pair[:: rng.choice([1, -1])] for pair in pairs))
    assert not assert_exact(bipolar([pairs[i] for i in rng.permutation(len(pairs))]))


@pytest.mark.parametrize("form", ["EEG {}-{}", "{} - {}", "{}:{}", "{}_{}", "{}-Ref-{}-Ref"])
def test_the_ways_to_write_a_pair(form):
    assert not assert_exact(bipolar(list(itertools.pairwise(NAMES)), form))


def test_the_double_banana_is_exact_within_chains_and_estimated_between():
    ours, notes = read(bipolar(BANANA), channels=NAMES[:19])
    true = read(raw(VALUES), channels=NAMES[:19])[0]
    level = np.zeros_like(true)
    for ending in ("1357", "2468", "z"):
        rows = [row for row, name in enumerate(NAMES[:19]) if name[-1] in ending]
        np.testing.assert_allclose(
            np.diff(ours[rows], axis=0), np.diff(true[rows], axis=0), atol=0.02
        )
        level[rows] = true[rows] - true[rows].mean(axis=0)
    assert (ours - true).std() < 0.8 * (level - true).std()
    assert "3 chains that do not touch" in notes


def test_a_loop_stands_in_for_a_flat_channel_and_shows_a_wrong_one():
    pairs, whole = [*BANANA, ("C3", "Cz"), ("Cz", "C4"), ("T4", "A2")], {"picks": ["F7-T3"]}
    assert not assert_exact(bipolar(pairs).apply_function(lambda values: 0 * values, **whole))
    assert "P3-O1: not what" in read(bipolar(pairs).apply_function(np.negative, **whole))[1]


def test_a_montage_in_many_pieces_is_refused():
    with pytest.raises(InputError, match="is bipolar"):
        read(bipolar(list(zip(NAMES[::2], NAMES[1::2], strict=True))))
    with pytest.raises(InputError, match="has no channel Fp1"):
        open_signal(bipolar(BANANA), ["Fp1"], Data())


def test_ears_on_each_side_need_a_channel_between_them():
    at = AT | {"A1": DEPTH[0]}
    pairs = [(name, "A2" if name[-1] in "2468" else "A1") for name in NAMES[:19]] + [("A1", "A2")]
    values, names = np.array([at[a] - at[b] for a, b in pairs]), [f"{a}-{b}" for a, b in pairs]
    assert not assert_exact(raw(values, names))
    with pytest.raises(InputError, match="several references"):
        read(raw(values[:-1], names[:-1]))


@pytest.mark.parametrize("ending", ["-AVG", "-LE", "-Cz"])
@pytest.mark.parametrize("count", [3, 8, 17])
def test_derived_copies_give_way(ending, count):
    names = [name + ending for name in NAMES[:count]] + NAMES
    assert not assert_exact(raw(np.vstack([3 * VALUES[:count] - DEPTH[0], VALUES]), names))


def test_a_channel_on_another_reference_is_not_mixed_in():
    values = np.vstack([VALUES[:19] - DEPTH[0], VALUES[19:]])
    ours, notes = read(raw(values, [f"{name}-AVG" for name in NAMES[:19]] + ["A2"]))
    np.testing.assert_allclose(ours, read(raw(VALUES[:19], NAMES[:19]))[0], atol=0.02)
    assert "A2 (not on the common reference)" in notes


def test_references_in_channels_tsv(tmp_path):
    path = write_edf(tmp_path / "sub-1_eeg.edf", VALUES[:19] - VALUES[1:], NAMES[:19])
    table = tmp_path / "sub-1_channels.tsv"
    write_table(table, ("name", "reference"), *itertools.pairwise(NAMES))
    assert not assert_exact(path)
    write_table(table, ("name", "reference"), *((name, "bipolar") for name in NAMES[:19]))
    with pytest.raises(InputError, match="does not name an electrode"):
        read(path)


@pytest.mark.parametrize(
    "others",
    [
        [f"C{n}" for n in range(33, 41)],
        [f"{letter}{n}" for letter in "OP" for n in range(65, 68)],
        [f"{letter}{n}" for letter in "FT" for n in range(9, 13)],
        ["T1", "T2", "T9", "T10", "T11", "T12"],
        ["F1-F2", "F2-F3", "F3-F4", "F4-F5"],
    ],
)
def test_other_inputs_leave_the_scalp_alone(others):
    assert not assert_exact(raw(np.vstack([VALUES, DEPTH[: len(others)]]), NAMES + others))


def test_pairs_on_a_shaft_do_not_join_the_scalps_chains():
    shaft = raw(DEPTH[:4], ["F1-F2", "F2-F3", "F3-F4", "F4-F5"])
    both = bipolar(BANANA).add_channels([shaft])
    np.testing.assert_array_equal(read(both)[0], read(bipolar(BANANA))[0])


@pytest.mark.parametrize(
    ("label", "site", "reference"),
    [
        *((label, "t7", "") for label in ("T7/T3", "T7 (T3)", "T7-T3", "EEG T7_T3")),
        ("EEG T5/P7-Ref", "t5", "ref"),
        ("T7/T3-P7/T5", "t7", "p7"),
        ("M2/A2", "a2", ""),
        ("A2-M2", "a2", "m2"),
        ("E36 (C3)", "c3", ""),
        ("Fp1/F7", "fp1", "f7"),
    ],
)
def test_labels_with_two_names(label, site, reference):
    assert parse(label)[1:] == (site, reference)


@pytest.mark.parametrize(
    ("montage", "cap", "more"),
    [
        ("GSN-HydroCel-129", "auto", []),
        ("GSN-HydroCel-257", "auto", []),
        ("GSN-HydroCel-65_1.0", "GSN-HydroCel-64", []),
        ("biosemi32", "biosemi32", []),
        ("biosemi64", "auto", ["Status"]),
        ("biosemi128", "auto", ["EXG1"]),
    ],
)
def test_numbered_caps(montage, cap, more):
    def field(name):
        """A field that is linear in space, which shows where each sensor is."""
        places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
        points = np.array(list(places.values()))
        points -= np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], (points**2).sum(1))[0][
            :3
        ]
        return list(places), points / np.linalg.norm(points, axis=1, keepdims=True) @ DEPTH[:3]

    names, values = field(montage)
    if montage.startswith("biosemi"):
        names = [f"{'ABCD'[i // 32]}{i % 32 + 1}" for i in range(len(names))]
    recording = raw(np.vstack([values, DEPTH[: len(more)]]), names + more)
    ours, notes = read(recording, cap=cap, channels=NAMES[:19])
    true = read(raw(*field("biosemi64")[::-1]), channels=NAMES[:19])[0]
    assert (ours - true).std() < (0.1 if "biosemi" in montage else 0.3) * true.std()
    assert ("cap" in notes) == (cap == "auto")
    with pytest.raises(InputError, match=r"set config\.data\.cap="):
        read(recording, cap="auto" if cap != "auto" else "none")


def test_a_cap_that_the_file_lacks_is_refused():
    with pytest.raises(InputError, match="lacks the channels A1 to B32"):
        read(raw(VALUES), cap="biosemi64")


@pytest.mark.parametrize("high_pass", [None, 0.5])
def test_blinks_show_an_inverted_recording(high_pass):
    values = signals(seconds=60)[0] / 3
    blinks = 200 * np.exp(-(((np.arange(12_000) / 200 % 4 - 2) / 0.1) ** 2))
    values[:6] += np.outer([1, 1, 0.3, 0.3, 0.3, 0.3], blinks)
    if high_pass:  # as an amplifier applies it, which makes each blink swing both ways
        values = mne.filter.filter_data(
            values, 200, high_pass, None, method="iir", phase="forward", verbose="error"
        )
    upright, notes = read(raw(values))
    assert not notes
    assert "polarity=inverted" in read(raw(-values))[1]
    assert "polarity=normal" in read(raw(values), polarity="inverted")[1]
    turned, notes = read(raw(-values), polarity="inverted")
    np.testing.assert_array_equal(turned, upright)
    assert not notes


def test_contacts_follow_the_scalps_polarity_unless_they_have_their_own():
    def first(**settings):
        return open_signal(raw(DEPTH[:1], ["R1"]), ["R1"], Data(**settings)).read(400, 401).item()

    assert first(polarity="inverted") == first(ieeg_polarity="inverted") == -first() != 0
    assert first(polarity="inverted", ieeg_polarity="normal") == first()
