import gzip

import mne
import numpy as np
import pytest

from s2ijax.config.data import Data
from s2ijax.errors import InputError
from s2ijax.io.vendors.emotiv import is_emotiv, read_emotiv
from s2ijax.preprocessing.montage import open_signal


def text(packets, cycle=129):
    lines = [f'"{n + 1}",{4000 + p},{-p},{p % cycle},4' for n, p in enumerate(packets)]
    return "\n".join(['"","T7","T8","COUNTER","CQ_T7"', *lines]) + "\n"


def test_lost_packets_become_a_gap_and_later_samples_keep_their_time(tmp_path):
    path = tmp_path / "signal-1.csv.gz"
    path.write_bytes(gzip.compress(text([*range(256), *range(320, 640)]).encode()))
    assert is_emotiv(path)
    stream = open_signal(read_emotiv(path), ["T4", "T3"], Data(sfreq=128), filtered=False)
    assert stream.spans == ((0, 256), (320, 640))
    np.testing.assert_array_equal(stream.read(320, 322), [[-320, -321], [4320, 4321]])
    assert "lost in 1 place" in stream.notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text(range(600), cycle=256), "sampling rate is unknown"),
        (text(range(600)) + '"601",4600', "cannot be read"),
        (text(range(600)).replace("4300", "oops"), "cannot be read"),
        (text([]), "less than a second"),
    ],
    ids=["256 Hz", "cut short", "not a number", "empty"],
)
def test_doubtful_files_are_refused(tmp_path, content, cause):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_emotiv(tmp_path / "a.csv")


def test_other_tables_are_not_recordings(tmp_path):
    (tmp_path / "a.csv").write_text("subject,group\n1,control\n")
    (tmp_path / "b.csv.gz").write_text("not compressed")
    assert not any(map(is_emotiv, tmp_path.iterdir()))


def test_the_original_csv_matches_its_edf_copy(outside_data):
    folder = outside_data / "guinea-bissau"
    raw = mne.io.read_raw_edf(folder / "sub-01.edf", verbose="error")
    source = read_emotiv(folder / "original-csv" / "signal-1.csv.gz")
    assert [channel.name for channel in source.channels] == raw.ch_names
    np.testing.assert_allclose(
        source.fetch(range(14), 0, raw.n_times), raw.get_data() * 1e6, atol=1
    )
