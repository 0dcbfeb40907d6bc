import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.config.loading import load_config, shipped_configs
from s2ijax.config.schema import update, walk
from s2ijax.config.settings import Settings, default_config, resolve
from s2ijax.errors import InputError
from s2ijax.experiments import used_keys


def test_the_defaults_pass_their_own_checks_and_have_meanings():
    assert resolve(default_config()) == Settings()
    assert all(rule.doc.endswith(".") for _, _, rule in walk(Settings()))


@pytest.mark.parametrize("name", shipped_configs())
@pytest.mark.parametrize("variant", ["", ":quick"])
def test_a_shipped_config_changes_only_what_its_experiment_reads(name, variant):
    settings = resolve(load_config(name + variant))
    assert "seed" in used_keys(settings)
    assert not variant or settings != resolve(load_config(name))


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("methods", "tf, asae_cnn", ("tf", "asae_cnn")),
        ("methods", "('tf',)", ("tf",)),
        ("cnn.filters", "[8,4]", (8, 4)),
        ("cnn.steps", "1e3", 1000),
        ("symmetric.tied", "False", False),
    ],
)
def test_flag_text_takes_the_settings_type(key, text, value):
    assert {k: v for k, v, _ in walk(update(Settings(), {key: text}))}[key] == value


@given(st.floats(1e-9, 1e9))
def test_a_number_survives_its_text(rate):
    assert update(Settings(), {"cnn.learning_rate": repr(rate)}).cnn.learning_rate == rate


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("cnn.learning_rat", 1, "Did you mean 'cnn.learning_rate'"),
        ("cnn.learning_rate", 0, "cnn.learning_rate is 0.0. It must be above 0"),
        ("cnn.learning_rate", "nan", "must be a number"),
        ("cnn.steps", 2.5, "whole number"),
        ("cnn.steps", True, "whole number"),
        ("cnn.filters", (), "cnn.filters"),
        ("mapper.optimizer", "adamm", "Did you mean 'adam'"),
        ("symmetric.tied", "perhaps", "true or false"),
    ],
)
def test_a_bad_value_is_named_with_its_remedy(key, value, message):
    with pytest.raises(InputError, match=message):
        update(Settings(), {key: value})


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("config.cnn.stepz = 3", "Did you mean 'cnn.steps'"),
        ("config.cn.steps = 3", r"mine\.py, line 4"),
        ("config = None", "must define get_config"),
    ],
)
def test_a_mistake_in_a_config_file_is_caught(tmp_path, body, message):
    lines = ["def get_config():", "config = s2ijax.default_config()", body, "return config"]
    (tmp_path / "mine.py").write_text("import s2ijax\n" + "\n    ".join(lines))
    with pytest.raises(InputError, match=message):
        resolve(load_config(tmp_path / "mine.py"))
