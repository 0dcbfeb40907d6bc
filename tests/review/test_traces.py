"""What the review page holds of a recording, and where it puts the electrodes."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator

from s2ijax.config.data import SCALP_CHANNELS
from s2ijax.preprocessing.channel_names import electrode
from s2ijax.preprocessing.positions import template
from s2ijax.review.montages import head_map, montages, position
from s2ijax.review.traces import CELL_SECONDS, held_cells


@given(st.lists(st.floats(0, 600), max_size=60), st.integers(0, 2600))
def test_the_most_wanted_events_get_the_most_context_within_the_room(onsets, room):
    held = held_cells(np.array(onsets), 600.0, room)
    assert held.sum() <= room

    def shown(onset, seconds):
        start = min(max(onset - seconds / 2, 0), 600 - seconds)
        times = np.linspace(start, start + seconds, 50, endpoint=False)
        return held[(times / CELL_SECONDS).astype(int)].all()

    # A page takes up to 41 cells, and a second up to 5.
    assert all(shown(onset, 10) for onset in onsets[: room // 2 // 41])
    assert all(shown(onset, 1) for onset in onsets[: room // 2 // 5])
    if room >= 41 * len(onsets):
        assert all(shown(onset, 10) for onset in onsets)


def chains(names, montage):
    return [" ".join(row["label"] for row in chain) for chain in montages(names, names)[montage]]


def test_the_montages_are_the_usual_chains_in_either_naming():
    assert chains(SCALP_CHANNELS, "Longitudinal") == [
        *("Fp1–F7 F7–T3 T3–T5 T5–O1", "Fp2–F8 F8–T4 T4–T6 T6–O2"),
        *("Fp1–F3 F3–C3 C3–P3 P3–O1", "Fp2–F4 F4–C4 C4–P4 P4–O2", "Fz–Cz Cz–Pz"),
    ]
    assert chains(SCALP_CHANNELS, "Transverse")[2] == "T3–C3 C3–Cz Cz–C4 C4–T4 T4–A2"
    assert sorted(" ".join(chains(SCALP_CHANNELS, "Average")).split()) == sorted(SCALP_CHANNELS)
    assert chains(("F7", "T7", "P7", "FT9"), "Longitudinal") == ["F7–T7 T7–P7"]


def test_each_side_is_against_its_own_ear_or_the_only_one():
    assert chains(("F7", "Cz", "F8", "M1", "A2"), "Ears") == ["F7–M1", "F8–A2", "Cz–A2"]
    assert chains(("F7", "F8", "A2"), "Ears") == ["F7–A2", "F8–A2"]


def test_channels_with_no_known_place_get_one_montage_and_no_map():
    names = [f"E{number}" for number in range(1, 9)]
    assert list(montages(names, names)) == ["Average"] and head_map(names) is None


def test_positions_agree_with_mne():
    places = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
    del places["Iz"]
    for name, (x, y, z) in places.items():
        radius = np.arctan2(np.hypot(x, y), z) / np.radians(92)  # Its T7 is 92° from Cz.
        expected = radius * np.array([x, y]) / (np.hypot(x, y) or 1)
        assert position(name) == pytest.approx(expected, abs=0.07), name


def test_a_caps_own_names_are_placed_by_their_positions():
    points = [template()[electrode(name)] for name in SCALP_CHANNELS[:19]]
    head = head_map([*(f"B{number}" for number in range(18)), "C3"], points)
    np.testing.assert_allclose(head["places"], [*map(position, SCALP_CHANNELS[:19])], atol=0.13)


def test_the_map_is_scipys_thin_plate_spline():
    head, rng = head_map(SCALP_CHANNELS), np.random.default_rng(0)
    places, values, points = (
        np.array(head["places"]),
        rng.normal(size=20),
        rng.uniform(-1, 1, (9, 2)),
    )
    distance = np.linalg.norm(points[:, None] - places, axis=2)
    basis = np.column_stack([distance**2 * np.log(distance), np.ones(9), points])
    expected = RBFInterpolator(places, values, kernel="thin_plate_spline")(points)
    np.testing.assert_allclose(basis @ head["solve"] @ values, expected, atol=1e-4)
