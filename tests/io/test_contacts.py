"""Contacts' positions from electrodes.tsv."""

import json

import pytest

from s2ijax.errors import InputError
from s2ijax.io.bids_sidecars import read_contacts

CONTACTS = {"LH1": (-24.0, -18.5, -16.0), "LH2": (-29.0, -18.5, -16.0), "RO1": (20.0, -98.0, 4.0)}


def written(folder, contacts=CONTACTS, scale=1.0, more="", name="sub-1_run-1", **system):
    rows = ["\t".join([n, *(str(v * scale) for v in p), "5"]) + "\n" for n, p in contacts.items()]
    path = folder / f"{name}_electrodes.tsv"
    path.write_text("name\tx\ty\tz\tsize\n" + "".join(rows) + more)
    if system:
        stated = {f"iEEGCoordinate{key}": value for key, value in system.items()}
        (folder / "sub-1_coordsystem.json").write_text(json.dumps(stated))
    return path


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"scale": 0.001, "Units": "m", "System": "fsaverage"},
        {"scale": 0.1, "Units": "cm", "System": "MNI152NLin2009cAsym"},
        {"Units": "n/a", "name": "sub-1_space-MNI305"},
    ],
)
def test_positions_come_in_millimetres(tmp_path, how):
    (tmp_path / "sub-1_space-ACPC_coordsystem.json").write_text('{"iEEGCoordinateUnits": "m"}')
    found = read_contacts(written(tmp_path, **how))
    assert found == {name: pytest.approx(place) for name, place in CONTACTS.items()}


def test_contacts_without_a_position_are_named_and_left_out(tmp_path, caplog):
    assert read_contacts(written(tmp_path, more="A1\tn/a\tn/a\tn/a\nA2\t0\t0\t0\n")) == CONTACTS
    assert "A1, A2" in caplog.text


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"System": "ACPC"}, "space 'ACPC'"),
        ({"System": "MNIInfant"}, "space 'MNIInfant'"),
        ({"name": "sub-1_space-T1w"}, "space 'T1w'"),
        ({"Units": "pixels"}, "unit 'pixels'"),
        ({"scale": 0.001}, "metres"),
        ({"scale": 0.1, "Units": "mm"}, "centimetres"),
        ({"Units": "m"}, "outside the head"),
        ({"contacts": {"A1": (66, 108, 56)}}, "voxels"),
        ({"more": "lh1\t20\t2\t3\n"}, "more than once"),
        ({"more": "\t20\t2\t3\n"}, "line 5: the name is empty"),
        ({"more": "A1\tleft\t2\t3\n"}, "line 5: the x is 'left'"),
        ({"contacts": {}, "more": "A1\tn/a\tn/a\tn/a\n"}, "no contact"),
    ],
)
def test_what_is_not_mni_millimetres_is_refused(tmp_path, how, cause):
    with pytest.raises(InputError, match=cause):
        read_contacts(written(tmp_path, **how))
