import numpy as np
import pytest
from clinic import patch, raw, signals, write_edf, write_table

from s2ijax.config.data import SCALP_CHANNELS, Data
from s2ijax.config.schema import update
from s2ijax.datasets.alignment import open_stored
from s2ijax.datasets.manifest import Problems, Stored
from s2ijax.errors import InputError
from s2ijax.io.archive import recording_digest
from s2ijax.preprocessing.montage import open_recording, open_scalp, open_signal

VALUES = signals(seconds=8)[0]
NAMES = list(SCALP_CHANNELS)
MODERN = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
CZ, F3 = NAMES.index("Cz"), NAMES.index("F3")


def read(recording, **settings):
    stream = open_scalp(recording, Data(**settings))
    return stream.read(0, 1600), " ".join(stream.notes)


def assert_clean(recording, **settings):
    values, notes = read(recording, **settings)
    np.testing.assert_allclose(values, read(raw(VALUES))[0], atol=0.02)
    return notes


@pytest.mark.parametrize(
    "spell",
    [
        lambda name: f"EEG {name.upper()}-REF",
        lambda name: f"{name.lower()}-le",
        lambda name: name.ljust(4, "."),
        lambda name: f"POL {name}",
        lambda name: f"EEG_{name}_avg",
        lambda name: f"{name}-A1",
        lambda name: f"{name}:G2",
        lambda name: MODERN.get(name, name),
    ],
)
def test_names_in_any_spelling_and_order(spell):
    order = np.random.default_rng(0).permutation(20)
    assert not assert_clean(raw(VALUES[order], [spell(NAMES[i]) for i in order]))


def test_odd_and_repeated_channels_matter_only_if_needed(tmp_path):
    extra = ["ECG", "ECG", "Oz", "Oz", "Fp1-F7", "POL $A2", "T9"]
    values = [*VALUES, *(1e3 * signals(1000, 8)[1][:7])]
    rates = [200] * 20 + [1000] * 7
    assert not assert_clean(write_edf(tmp_path / "a.edf", values, NAMES + extra, rates))


@pytest.mark.parametrize(("twin", "rename"), [("T3", "T3#2="), ("T7", "T7=")])
def test_two_channels_for_one_electrode_are_refused_until_one_is_set_aside(tmp_path, twin, rename):
    path = write_edf(tmp_path / "a.edf", [*VALUES, VALUES[0]], [*NAMES, twin])
    with pytest.raises(InputError, match=f"could each be T3.*rename='{rename}'"):
        read(path)
    assert_clean(path, rename=(rename,))


def test_renames():
    names = ["EEG X1-Ref", *NAMES[1:-1], "EEG A2-A1"]
    assert "interpolated Fp1 (missing); A2 (not on the" in read(raw(VALUES, names))[1]
    assert not assert_clean(raw(VALUES, names), rename=("x1=Fp1", "EEG A2-A1=A2"))


@pytest.mark.parametrize(
    ("absent", "depth", "kind"),
    [
        ("A2", ["A1", "A2"], "seeg"),
        ("A2", ["A1", "A2", "A3", "A4"], "eeg"),
        ("A2", ["SEEG A2"], "eeg"),
        ("F3", [f"POL F{n}" for n in range(1, 7)], "eeg"),
    ],
)
def test_a_depth_contact_is_never_taken_for_scalp(absent, depth, kind):
    kept = [index for index, name in enumerate(NAMES) if name != absent]
    names = [f"EEG {NAMES[index]}" for index in kept]
    values = np.vstack([VALUES[kept], signals(seconds=8)[1][: len(depth)]])
    both, notes = read(raw(values, names + depth, kinds=["eeg"] * 19 + [kind] * len(depth)))
    np.testing.assert_array_equal(both, read(raw(VALUES[kept], names))[0])
    assert f"{absent} (the name of an intracranial contact)" in notes


@pytest.mark.parametrize("fault", ["missing", "flat", "marked bad", "NaN"])
def test_a_faulty_channel_is_interpolated_as_mne_would(fault):
    values = VALUES.copy()
    values[F3] = {"flat": 7.0, "NaN": np.nan}.get(fault, 99 * values[0])
    recording = raw(values)
    recording.info["bads"] = ["F3"] * (fault == "marked bad")
    ours, notes = read(recording.drop_channels(["F3"] * (fault == "missing")))
    theirs = raw(VALUES).rename_channels(MODERN).set_montage("colin27_1005")
    theirs.info["bads"] = ["F3"]
    theirs.interpolate_bads(origin=(0, 0, 0.04), verbose="error")
    np.testing.assert_allclose(ours, read(theirs)[0], atol=0.01)
    assert f"interpolated F3 ({fault})" in notes


def test_too_many_faulty_channels():
    with pytest.raises(InputError, match=r"lacks 5 of the 20.*max_interpolated is 4"):
        read(raw(VALUES[5:], NAMES[5:]))
    with pytest.raises(InputError, match=r"\(flat\)"):
        read(raw(0 * VALUES))


@pytest.mark.parametrize("electrode", ["Cz", "Pz", "A2"])
def test_the_reference_electrode_makes_no_difference(electrode):
    notes = assert_clean(raw(VALUES - VALUES[NAMES.index(electrode)]))
    assert "behaves as the reference" in notes


def test_a_reference_that_was_not_stored():
    values, names = np.delete(VALUES - VALUES[CZ], CZ, 0), np.delete(NAMES, CZ).tolist()
    assert not assert_clean(raw(values, [f"{name}-Cz" for name in names]))
    assert not assert_clean(raw(values, names), reference="Cz")
    with pytest.raises(InputError, match=r"config.data.reference"):
        read(raw(values, names), reference="vertex")


def test_interpolation_does_not_depend_on_the_reference():
    common = 3 * signals(seconds=8)[1][0]
    first, second = (read(raw(VALUES[:18] - shift, NAMES[:18]))[0] for shift in (0, common))
    np.testing.assert_allclose(first, second, atol=1e-3)


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        *((spelling, 1) for spelling in (b"uV", b"\xb5V", "µV".encode(), "μV".encode(), b"UV")),
        *((b"mV", 1e-3), (b"nV", 1e3), (b"V", 1e-6)),
    ],
)
def test_units(tmp_path, unit, scale):
    path = write_edf(tmp_path / "a.edf", VALUES * scale, unit="UNIT")
    assert not assert_clean(patch(path, b"UNIT", unit.ljust(4)))


@pytest.mark.parametrize("header", ["", "V"])
def test_a_unit_from_channels_tsv(tmp_path, header):
    path = write_edf(tmp_path / "sub-1_task-a_eeg.edf", VALUES * 1e-3, unit=header)
    rows = [(name, "EEG", "mV") for name in NAMES]
    write_table(tmp_path / "sub-1_task-a_channels.tsv", ("name", "type", "units"), *rows)
    assert ("channels.tsv says mV" in assert_clean(path)) == bool(header)


@pytest.mark.parametrize(
    ("stated", "scale", "true"), [("mV", 1, "uV"), ("uV", 1e-6, "V"), ("", 1e-3, "mV")]
)
def test_impossible_amplitudes_name_the_likely_unit(tmp_path, caplog, stated, scale, true):
    path = write_edf(tmp_path / "a.edf", VALUES * scale, unit=stated)
    read(path)
    assert f"set config.data.unit={true}." in caplog.text
    assert not assert_clean(path, unit=true)


def test_one_channel_in_the_wrong_unit_is_named():
    values = VALUES.copy()
    values[F3] *= 1000
    assert "F3: over 100 times" in read(raw(values))[1]


def test_all_contacts_leaves_out_what_is_not_brain():
    values = signals(seconds=8)[1][:6]
    values[2] = 0
    recording = raw(values, ["HA1", "HA2", "HA3", "A'1", "EKG1", "DC01"])
    assert open_signal(recording, None, Data()).ch_names == ("HA1", "HA2", "A'1")


@pytest.mark.parametrize(
    "change", [{"h_freq": 100}, {"channels": "T3,T7,Cz"}, {"contacts": ""}, {"rename": "Fp1"}]
)
def test_settings_that_cannot_work(change):
    with pytest.raises(InputError, match=f"config.data.{next(iter(change))}"):
        update(Data(), change)


@pytest.mark.parametrize(
    "further",
    [
        ["F1", "F2"],
        ["C1", "C2", "C5", "C6", "P1", "P2"],
        ["FC1", "FC2", "FC3", "FC4", "FC5", "FC6"],
        ["F1", "F2", "LH1", "LH2", "LH3"],
    ],
)
@pytest.mark.parametrize("order", [list, sorted])
def test_electrodes_between_those_of_the_10_20_system_are_on_the_scalp(further, order):
    values = dict(zip(NAMES + further, np.vstack(signals(seconds=8)), strict=False))
    names = order(values) if "LH1" not in further else list(values)
    recording = raw(np.array([values[name] for name in names]), names)
    assert not assert_clean(recording)
    contacts = [c.name for c in open_recording(recording, Data()).channels if c.kind == "ieeg"]
    assert contacts == [name for name in further if name.startswith("LH")]


def test_a_shaft_named_like_a_scalp_row_is_known_by_the_shafts_beside_it():
    names = ["Fz", "Cz", *(f"{shaft}{n}" for shaft in ("F", "LH") for n in range(1, 7))]
    source = open_recording(raw(VALUES[:14], names), Data())
    assert [c.name for c in source.channels if c.kind == "ieeg"] == names[2:]


@pytest.mark.parametrize(
    ("row", "spans"),
    [
        ((3, 2, "BAD_movement", 7), ((0, 600), (1000, 1600))),
        ((3, 2, "Comment/bad", 7), ((0, 600), (1000, 1600))),
        ((3, 60, "n/a", "boundary"), ((0, 600), (600, 1600))),
        ((3, 60, "-99", "n/a"), ((0, 600), (600, 1600))),
        ((3, 2, "not bad", -990), ((0, 1600),)),
    ],
)
def test_bids_events_mark_bad_stretches_and_joins(tmp_path, row, spans):
    path = write_edf(tmp_path / "sub-1/eeg/sub-1_task-a_eeg.edf", VALUES)
    before, headings = recording_digest(path), ("onset", "duration", "trial_type", "value")
    events = write_table(path.with_name("sub-1_task-a_events.tsv"), headings, (1, 0, "IED", 1))
    assert recording_digest(path) == before
    write_table(events, headings, (1, 0, "IED", 1), row)
    assert open_scalp(path, update(Data(), {"events.time": "samples"})).spans == spans
    assert recording_digest(path) != before
    marks = write_table(tmp_path / "marks.csv", ["onset"], [1])
    opened = open_stored(Stored.at(path, marks), Data(), Problems())
    assert open_scalp(opened.source, Data()).spans == spans


def test_unreadable_bids_events_do_not_stop_a_scan(tmp_path):
    path = write_edf(tmp_path / "sub-1_task-a_eeg.edf", VALUES)
    write_table(tmp_path / "sub-1_task-a_events.tsv", ("onset", "trial_type"), ("soon", "BAD"))
    assert "BAD stretch in its events is used like the rest" in read(path)[1]


@pytest.mark.parametrize("label", ["-99", "-99.0", "boundary"])
def test_eeglabs_boundaries_are_joins(label):
    assert open_scalp(raw(VALUES, marks=[(3, label, 2)]), Data()).spans == ((0, 600), (600, 1600))
