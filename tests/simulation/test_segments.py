import dataclasses

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from s2ijax.config.finder import ELECTRODES, ORIGINS
from s2ijax.errors import InputError
from s2ijax.simulation.planting import (
    artefacts,
    backgrounds,
    discharges,
    fields,
    lookalikes,
    segments,
)
from s2ijax.simulation.planting.example import example, write_example
from s2ijax.simulation.planting.people import divided

LEFT = np.array([name[-1] in "1357" for name in ELECTRODES])
RIGHT = np.array([name[-1] in "2468" for name in ELECTRODES])


@given(st.integers(0, 10_000))
def test_a_discharge_peaks_when_and_as_high_as_it_says(seed):
    rng, values = np.random.default_rng(seed), np.zeros((19, 400))
    focus = dataclasses.replace(discharges.draw_generator(rng), spreads=())
    planted = discharges.plant(values, focus, 200.3, 5.0, rng)
    course = planted.field @ values[:19] / (planted.field @ planted.field) / (5 * planted.size)
    assert 0.3 < course[198:203].max() < 2.2
    assert not values[:, :140].any()
    np.testing.assert_allclose(values[:19].mean(axis=0), 0, atol=1e-3)


def test_a_focus_shows_on_its_own_side():
    rng, sided = np.random.default_rng(0), []
    for focus in (discharges.draw_generator(rng, "cortical") for _ in range(200)):
        if (side := ORIGINS[focus.origin][1]) != "both":
            left, right = (np.sum(focus.field[half] ** 2) for half in (LEFT, RIGHT))
            sided.append((left > right) == (side == "left"))
    assert np.mean(sided) > 0.9


@pytest.mark.parametrize(
    "kind",
    [*artefacts.ARTEFACTS, *lookalikes.ASLEEP, *lookalikes.ANY_TIME],
    ids=lambda f: f.__name__,
)
def test_each_mimic_scales_with_the_background(kind):
    small, large = np.zeros((2, 19, 128 * 120))
    kind(small, 1.0, np.random.default_rng(1))
    kind(large, 10.0, np.random.default_rng(1))
    assert np.abs(small).max() > 0.3
    np.testing.assert_allclose(large, 10 * small, atol=1e-3)


def test_spindles_lie_in_the_sigma_band_and_blinks_at_the_forehead():
    spindles, blinks = np.zeros((2, 19, 128 * 120))
    lookalikes.spindles(spindles, 5.0, np.random.default_rng(0))
    artefacts.blinks(blinks, 5.0, np.random.default_rng(0))
    hertz, power = signal.welch(spindles, 128)
    assert 11 <= hertz[power.sum(axis=0).argmax()] <= 16
    assert ELECTRODES[blinks.std(axis=1).argmax()] in ("Fp1", "Fp2")


def test_a_segment_is_seeded_and_keeps_its_discharges_apart():
    def drawn():
        rng = np.random.default_rng(3)
        focus, people = discharges.draw_generator(rng), [backgrounds.simulated(rng, 2000)]
        return segments.draw_segment(rng, people, 3072, [(t, focus) for t in (900, 300, 310)])

    segment = drawn()
    assert [each.sample for each in segment.discharges] == [300, 900]
    np.testing.assert_array_equal(segment.scalp, drawn().scalp)
    np.testing.assert_allclose(segment.scalp.mean(axis=0), 0, atol=1e-3)


def test_mirroring_swaps_each_electrode_with_its_opposite():
    opposite = dict(zip(ELECTRODES, np.array(ELECTRODES)[fields.MIRROR], strict=True))
    assert (opposite["T3"], opposite["Fp2"], opposite["P3"], opposite["Cz"]) == (
        "T4",
        "Fp1",
        "P4",
        "Cz",
    )


def test_no_person_is_both_trained_on_and_held_out():
    people = {f"{site}{n}": [f"{site}{n}-a", f"{site}{n}-b"] for site in "xy" for n in range(4)}
    training, held_out = ({name[:2] for name in part} for part in divided(people, 0.25))
    assert training | held_out == set(people) and not training & held_out
    assert sorted(name[0] for name in held_out) == ["x", "y"]


def test_the_example_opens_in_mne_and_overwrites_nothing(tmp_path):
    write_example(path := tmp_path / "example.edf")
    raw, (scalp, peaks) = mne.io.read_raw_edf(path, verbose="error"), example()
    np.testing.assert_allclose(raw.get_data(units="uV"), scalp, atol=0.06)
    np.testing.assert_allclose(raw.annotations.onset, peaks, atol=1e-4)
    with pytest.raises(InputError, match="exists already"):
        write_example(path)
