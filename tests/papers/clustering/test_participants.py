import pytest

from s2ijax.config.clustering import Clustering
from s2ijax.errors import InputError
from s2ijax.papers.clustering.participants import find_participants


def roster(folder, files, table="", name="participants.csv", **settings):
    for file in files:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).touch()
    if table:
        (folder / name).write_text(table)
    return find_participants(folder, Clustering(**settings))


def listed(found):
    return {p.name: (p.group, [file.name for file in p.files]) for p in found.participants}


def test_files_go_to_the_person_whose_whole_id_they_start_with(tmp_path):
    files = ["p1.edf", "p1_b_rest.edf", "p10/night.vhdr", "p10/night.eeg", "p100.edf", "p3.edf"]
    files += ["derivatives/p1.edf", "._p1.edf"]
    table = "Subject,Group\np1,Control\np1_b,Epilepsy\np10,epilepsy\np2,control\np3,n/a\n"
    found = roster(tmp_path, files, table)
    assert listed(found) == {
        "p1": ("control", ["p1.edf"]),
        "p10": ("epilepsy", ["night.vhdr"]),
        "p1_b": ("epilepsy", ["p1_b_rest.edf"]),
    }
    assert found.groups == ("control", "epilepsy")
    for left_out in ("no recording: p2", "no group: p3", "p100.edf"):
        assert left_out in " ".join(found.notes)


def test_the_emotiv_form_and_a_column_of_files(tmp_path):
    for name in ("signal-1.csv", "signal-11.csv", "signal-6-1.csv"):
        (tmp_path / name).write_text("T7,COUNTER\n")
    table = "subject.id,Group,csv.file\n1,Epilepsy,\n11,Control,\n6,Control,signal-6-1.csv\n"
    assert listed(roster(tmp_path, [], table, "metadata_site.csv")) == {
        "1": ("epilepsy", ["signal-1.csv"]),
        "11": ("control", ["signal-11.csv"]),
        "6": ("control", ["signal-6-1.csv"]),
    }


def test_both_temple_layouts_keep_a_person_whole(tmp_path):
    files = [
        "edf/epilepsy/01_tcp_ar/003/00000355/s003_2013_01_04/00000355_s003_t000.edf",
        "edf/epilepsy/02_tcp_le/003/00000355/s001_2003_01_04/00000355_s001_t001.edf",
        "01_no_epilepsy/aaaaaebo/s001_2006/02_tcp_le/aaaaaebo_s001_t000.edf",
        "no_epilepsy/01_tcp_ar/anna/first.edf",
    ]
    found = roster(tmp_path, files)
    assert found.groups == ("no_epilepsy", "epilepsy")
    assert listed(found) == {
        "00000355": ("epilepsy", ["00000355_s003_t000.edf", "00000355_s001_t001.edf"]),
        "aaaaaebo": ("no_epilepsy", ["aaaaaebo_s001_t000.edf"]),
        "anna": ("no_epilepsy", ["first.edf"]),
    }


def test_the_control_group_can_be_named(tmp_path):
    table = "id,arm\na,Focal\nb,PNES\n"
    found = roster(tmp_path, ["a.edf", "b.edf"], table, group_column="arm", control="PNES")
    assert found.groups == ("pnes", "focal")


@pytest.mark.parametrize(
    ("files", "table", "cause"),
    [
        (["a.edf"], "", "neither a participants table"),
        (["epilepsy/a.edf", "no_epilepsy/a.edf"], "", "under both"),
        (["a.edf", "b.edf"], "id,group\na,1\nb,2\n", "which group holds the controls"),
        (["a.edf", "b.edf"], "id,group\na,control\nb,control\n", "in 1 group"),
        (["a.edf"], "id,group\na,control\na,epilepsy\n", "line 3: a is listed in two groups"),
        (["x.edf"], "id,group\na,control\n", "No recording"),
        (["1/2.edf"], "id,group\n1,control\n2,epilepsy\n", "could belong to 2 or to 1"),
        (["x.edf"], "id,group,file\na,control,x.edf\nb,epilepsy,x.edf\n", "for two people"),
    ],
)
def test_doubtful_folders_are_refused(tmp_path, files, table, cause):
    with pytest.raises(InputError, match=cause):
        roster(tmp_path, files, table)
