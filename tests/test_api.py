import ast
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import planted
import pytest

import s2ijax
from s2ijax.config.loading import to_settings
from s2ijax.methods import METHODS

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
SMALL = {"simulator": {"subjects": 2, "trial_scale": 0.01}, "data.n_times": 81}


def test_configs_and_data_need_no_jax():
    code = (
        "import sys, s2ijax, s2ijax.cli; s2ijax.cli.execute(['--help']); s2ijax.load_cohort; "
        "s2ijax.make_subject; s2ijax.simulate_recordings; sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_the_manual_gives_each_function_as_it_is():
    manual = (ROOT / "docs" / "api.md").read_text().replace('"', "'")
    for name in s2ijax.__all__:
        if inspect.isfunction(function := getattr(s2ijax, name)):
            parameters = inspect.signature(function).parameters.values()
            bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
            assert f"`{name}{bare}`" in manual


@pytest.mark.parametrize(
    ("folder", "extras"),
    [("s2ijax", ("sleep",)), ("benchmarks", ("benchmark",)), ("tests", ("dev", "notebooks"))],
)
def test_imported_packages_are_declared(folder, extras):
    def normal(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    optional = [name for extra in extras for name in PROJECT["optional-dependencies"][extra]]
    declared = set(map(normal, PROJECT["dependencies"] + optional))
    renamed = {"absl": "absl-py", "orbax": "orbax-checkpoint", "sklearn": "scikit-learn"}
    imported = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    imported -= {
        "s2ijax",
        *sys.stdlib_module_names,
        *(p.stem for p in (ROOT / folder).glob("*.py")),
    }
    assert {normal(renamed.get(name, name)) for name in imported} <= declared


def test_the_citation_names_this_version():
    assert f"\nversion: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_form_of_a_config_means_the_same(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "import s2ijax\ndef get_config():\n"
        "    config = s2ijax.default_config()\n    config.cnn.maps = 3\n    return config\n"
    )
    forms = file, str(file), s2ijax.load_config(file), {"cnn.maps": 3}, {"cnn": {"maps": 3}}
    (settings,) = {to_settings(form) for form in forms}
    assert settings.cnn.maps == 3 != to_settings(None).cnn.maps
    with pytest.raises(s2ijax.InputError, match="cannot be a list"):
        to_settings(["loso"])


def test_simulated_recordings_give_the_simulated_cohort():
    loaded = s2ijax.load_cohort(config=SMALL).subjects[1]
    subject = s2ijax.make_subject("s", s2ijax.simulate_recordings(2, config=SMALL), config=SMALL)
    (made,) = s2ijax.make_cohort([subject], config=SMALL).subjects
    assert made.scalp.trials.shape == (20, 20, 81)
    np.testing.assert_allclose(made.scalp.trials, loaded.scalp.trials, atol=1e-2)
    np.testing.assert_array_equal(made.labels, loaded.labels)
    with pytest.raises(s2ijax.InputError, match="counting from 1"):
        s2ijax.simulate_recordings(0)


def test_a_path_replaces_the_configs(tmp_path):
    with pytest.raises(s2ijax.InputError, match="given does not exist"):
        s2ijax.load_cohort(tmp_path / "given", config={"data.path": "other"})


def test_fit_finds_a_planted_spike_in_a_held_out_subject(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort = planted.cohort(planted.subjects(3))
    model = s2ijax.fit("linear", cohort, hold_out="sub-1")
    subject = cohort.subjects[1]
    assert model.subjects == ("sub-0", "sub-2")
    assert np.mean((model.predict(subject.scalp).probability > 0.5) == subject.labels) > 0.9
    assert not list(tmp_path.iterdir())


def test_fit_hands_a_registered_method_the_training_subjects_and_the_settings(monkeypatch):
    class Witness(s2ijax.Method):
        @classmethod
        def fit(cls, jobs, trainer):
            return [cls(job.settings, {s.name: s.labels for s in job.subjects}) for job in jobs]

    monkeypatch.setitem(METHODS, "witness", Witness)
    cohort = planted.cohort(planted.subjects(3))
    model = s2ijax.fit("witness", cohort, hold_out=["sub-0", "sub-2"], config={"seed": 7})
    assert list(model.weights) == ["sub-1"]
    assert (model.settings.seed, model.settings.data.channels) == (7, planted.CHANNELS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "poled"}, "Did you mean 'pooled'"),
        ({"hold_out": "sub-9"}, "no subject 'sub-9'"),
        ({"hold_out": planted.subjects(1)}, "each one's `name`"),
        ({"hold_out": ["sub-0", "sub-1"]}, "Hold out fewer"),
        ({"cohort": planted.subjects(2)}, "cannot be a list"),
    ],
)
def test_fit_refuses(change, message):
    with pytest.raises(s2ijax.InputError, match=message):
        s2ijax.fit(**{"method": "tf", "cohort": planted.cohort(planted.subjects(2))} | change)


def test_a_model_takes_the_band_pass_of_its_cohort():
    config = {"simulator.subjects": 2, "simulator.trial_scale": 0.01, "data.h_freq": 30}
    assert s2ijax.fit("tf", s2ijax.load_cohort(config=config)).settings.data.h_freq == 30
