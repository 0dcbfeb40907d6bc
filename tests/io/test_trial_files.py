import itertools

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from s2ijax.config.data import AXES, CONTACTS, SCALP_CHANNELS, Precut
from s2ijax.config.schema import update
from s2ijax.errors import InputError
from s2ijax.io.trial_files import read_precut

rng = np.random.default_rng(0)
SCALP = rng.normal(size=(6, 20, 65)).cumsum(-1).astype(np.float32)
IEEG = rng.normal(size=(6, 12, 65)).cumsum(-1).astype(np.float32)
LABELS = np.array([1, 0, 0, 1, 1, 0])
CLEAN = {
    **{"scalp": SCALP, "ieeg": IEEG, "labels": LABELS, "sfreq": 200.0},
    **{"ch_names": SCALP_CHANNELS, "contacts": CONTACTS},
}


def save_v73(path, variables):
    """MATLAB's HDF5 layout: reversed axes, UTF-16 text, and cells as references."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, data, kind):
            stored = file.create_dataset(name, data=np.atleast_2d(data).T)
            stored.attrs["MATLAB_class"] = np.bytes_(kind)
            return stored.ref

        for name, value in variables.items():
            if isinstance(value, tuple):
                cells = [put(f"#refs#/{t}", np.uint16(list(map(ord, t))), "char") for t in value]
                put(name, np.array(cells, dtype=h5py.ref_dtype), "cell")
            else:
                put(name, np.asarray(value, dtype=float), "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def read(folder, changes=(), form="npz", **settings):
    variables = {k: v for k, v in (CLEAN | dict(changes)).items() if v is not None}
    path = folder / ("s1.npz" if form == "npz" else "s1.MAT")
    if form == "npz":
        np.savez(path, **variables)
    elif form == "v73":
        save_v73(path, variables)
    else:
        savemat(path, {"data": variables} if form == "struct" else variables, appendmat=False)
    return read_precut(
        path, update(Precut(), settings), channels=SCALP_CHANNELS, contacts=CONTACTS, sfreq=200.0
    )


def assert_clean(trials):
    np.testing.assert_allclose(trials.scalp, SCALP, rtol=1e-6)
    np.testing.assert_allclose(trials.ieeg, IEEG, rtol=1e-6)
    assert trials.labels.tolist() == LABELS.tolist()
    assert (trials.ch_names, trials.contacts, trials.sfreq) == (SCALP_CHANNELS, CONTACTS, 200)


def columns(trials, order):
    """The paper's values x trials matrix, by a plain loop."""
    pairs = list(itertools.product(range(trials.shape[1]), range(trials.shape[2])))
    if order == "by_time":
        pairs.sort(key=lambda pair: pair[::-1])
    return np.array([trials[:, channel, time] for channel, time in pairs])


@pytest.mark.parametrize("form", ["npz", "mat", "struct", "v73"])
def test_axes_are_told_by_their_sizes(tmp_path, form):
    for axes in itertools.permutations(range(3)):
        changes = {"scalp": SCALP.transpose(axes), "ieeg": IEEG.transpose(axes)}
        assert_clean(read(tmp_path, changes, form))


@pytest.mark.parametrize("form", ["npz", "mat", "v73"])
@pytest.mark.parametrize("order", ["by_channel", "by_time"])
def test_the_papers_layout(tmp_path, caplog, form, order):
    flat = {"scalp": columns(SCALP, order), "ieeg": columns(IEEG, order)}
    assert (flat["scalp"].shape, flat["ieeg"].shape) == ((1300, 6), (780, 6))
    assert_clean(read(tmp_path, flat, form, order=order))
    assert_clean(read(tmp_path, {k: v.T for k, v in flat.items()}, form, order=order))
    assert not caplog.text
    read(tmp_path, flat, form, order="by_time" if order == "by_channel" else "by_channel")
    assert f"smoother when read {order}" in caplog.text
    with pytest.raises(InputError, match=r"precut\.order"):
        read(tmp_path, flat, form)


def test_settings_supply_what_the_file_lacks(tmp_path, caplog):
    bare = dict.fromkeys(CLEAN) | {"X": SCALP * 1e-6, "S": IEEG * 1e-6, "Y": 2 * LABELS - 1}
    stated = {"scalp": "x", "ieeg": "S", "labels": "y", "unit": "V"}
    assert_clean(read(tmp_path, bare, channels=SCALP_CHANNELS, contacts=CONTACTS, **stated))
    assert "200 Hz is assumed" in caplog.text


def test_text_labels(tmp_path):
    assert_clean(read(tmp_path, {"labels": np.where(LABELS, "IED", "non-IED")}, "mat"))


def test_axes_of_equal_size_must_be_stated(tmp_path):
    scalp, ieeg = rng.normal(size=(20, 20, 65)), rng.normal(size=(20, 12, 65))
    square = {"scalp": scalp.swapaxes(0, 1), "ieeg": ieeg.swapaxes(0, 1), "labels": [0, 1] * 10}
    with pytest.raises(InputError, match=r"precut\.axes"):
        read(tmp_path, square)
    trials = read(tmp_path, square, axes=(AXES[1], AXES[0], AXES[2]))
    np.testing.assert_allclose(trials.scalp, scalp, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"scalp": None, "scalp_eeg": SCALP}, {}, "Did you mean 'scalp_eeg'"),
        ({"ch_names": None}, {}, "does not name its channels"),
        ({}, {"contacts": CONTACTS[::-1]}, "contacts differs"),
        ({"labels": LABELS + 1}, {}, "labels include 1, 2"),
        ({"labels": np.where(LABELS, 1, np.nan)}, {}, "labels include"),
        ({"labels": np.eye(2)[LABELS]}, {}, "one for each trial"),
        ({"labels": LABELS[:5]}, {}, "does not fit 5 labels"),
        ({"scalp": SCALP[0, 0]}, {}, "does not fit"),
        ({"scalp": SCALP * 1j}, {}, "real numbers"),
        ({"ieeg": IEEG[..., :60]}, {}, "65 samples"),
        ({"sfreq": 0}, {}, "sampling rate"),
        ({}, {"sfreq": 256}, "is at 200 Hz"),
        ({}, {"axes": "trials,time"}, "once"),
        ({"scalp": np.array([{}], dtype=object)}, {}, "Python objects"),
    ],
)
def test_refusals(tmp_path, changes, settings, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, changes, **settings)


@pytest.mark.parametrize("name", ["s.npz", "s.mat"])
def test_a_damaged_file(tmp_path, name):
    (tmp_path / name).write_bytes(b"not what it says" * 20)
    with pytest.raises(InputError, match="cannot be read"):
        read_precut(tmp_path / name, Precut(), channels=(), contacts=(), sfreq=200)
