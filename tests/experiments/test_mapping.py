import csv
import json
import shutil

import edfio
import numpy as np
import pytest

from s2ijax import experiments
from s2ijax.errors import InputError

SMALL = {
    "experiment": "mapping",
    "execution.progress": False,
    **{"mapper.hidden": 64, "mapper.steps": 200, "mapper.learning_rate": 3e-3},
    **{"symmetric.hidden": 32, "symmetric.steps": 200, "symmetric.learning_rate": 3e-3},
}


def write_pair(files, seconds, seed):
    """EDF files in which a 10 Hz rhythm reaches the scalp and the first contact only."""
    rng = np.random.default_rng(seed)
    freqs, phases = rng.uniform(9, 11, (20, 1)), rng.uniform(0, 2 * np.pi, (20, 1))
    for (path, names, sfreq), inside in zip(files, (False, True), strict=True):
        rhythm = np.sin(2 * np.pi * freqs * np.arange(seconds * sfreq) / sfreq + phases).sum(0)
        gains = np.arange(len(names)) == 0 if inside else np.linspace(-1, 1, len(names))
        signals = [
            edfio.EdfSignal(
                15 * gain * rhythm + rng.normal(0, np.sqrt(sfreq), len(rhythm)),
                sfreq,
                label=name,
                physical_dimension="uV",
            )
            for name, gain in zip(names, gains, strict=True)
        ]
        edfio.Edf(signals).write(path)


def check_planted(results, subject, contacts):
    entries = {m: entry["subjects"][subject]["contacts"] for m, entry in results["within"].items()}
    assert list(entries) == ["aae", "asae", "ridge", "shifted"]
    for method, own in entries.items():
        assert list(own) == contacts
        assert np.mean([abs(own[contact]["broadband"]) for contact in contacts[1:]]) < 0.1
        if method != "shifted":
            assert own[contacts[0]]["alpha"] > 0.7
    assert abs(entries["shifted"][contacts[0]]["alpha"]) < 0.5


def test_unlabelled_patients_with_their_own_contacts(tmp_path, capsys):
    contacts = {"<b>one": ["HL1", "HL2"], "two": ["AR1", "AR2", "AR3"]}
    rows = ["subject,scalp,ieeg"]
    for index, (subject, own) in enumerate(contacts.items()):
        scalp, ieeg = tmp_path / f"{index}.edf", tmp_path / f"{index}i.edf"
        write_pair([(scalp, ["F3", "F4", "C3", "C4"], 256), (ieeg, own, 512)], 100, index)
        rows.append(f"{subject},{scalp.name},{ieeg.name}")
    (tmp_path / "cohort.csv").write_text("\n".join(rows))
    config = SMALL | {"data.path": tmp_path / "cohort.csv", "data.kind": "simulated"}
    results = experiments.run(config, tmp_path / "run")
    for subject, own in contacts.items():
        check_planted(results, subject, own)
    assert "simulated data" in capsys.readouterr().out
    page = (tmp_path / "run" / "report.html").read_text()
    assert "&lt;b&gt;one" in page
    assert "<b>one" not in page

    write_pair([(scalp, ["F3", "F4", "C3", "C4"], 256), (ieeg, own, 512)], 100, seed=9)
    with pytest.raises(InputError, match="other data"):
        experiments.run(config, tmp_path / "run")


def test_the_sidecars_of_ds004752_with_generated_signals(tmp_path, outside_data):
    # Each further patient has networks of another shape to compile. This one has two sessions.
    others = shutil.ignore_patterns("sub-1?")
    root = shutil.copytree(
        outside_data / "ds004752-sidecars",
        tmp_path / "ds",
        ignore=others,
        copy_function=shutil.copyfile,
    )
    contacts = {}
    for index, session in enumerate(sorted(root.glob("sub-*/ses-*"))):
        files = []
        for kind in ("eeg", "ieeg"):
            (session / kind).chmod(0o755)
            (sidecar,) = (session / kind).glob(f"*_{kind}.json")
            (table,) = (session / kind).glob("*_channels.tsv")
            rows = csv.DictReader(table.read_text("utf-8-sig").splitlines(), delimiter="\t")
            names = [row["name"] for row in rows]
            sfreq = json.loads(sidecar.read_text("utf-8"))["SamplingFrequency"]
            files.append((sidecar.with_suffix(".edf"), names, sfreq))
        write_pair(files, 64, index)
        contacts[session.parent.name] = names
    results = experiments.run(SMALL | {"data.path": root, "data.kind": "simulated"}, tmp_path / "r")
    for subject, own in contacts.items():
        check_planted(results, subject, own)
