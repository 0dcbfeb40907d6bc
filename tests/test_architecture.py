"""The rules of docs/architecture.md."""

import ast
import re
from pathlib import Path

import pytest

import s2ijax
from s2ijax.config.schema import walk
from s2ijax.config.settings import Settings

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "s2ijax"
LAYERS = [
    *("errors", "files", "config", "data", "features", "models", "training", "methods"),
    *("evaluation", "report", "experiments", "cli"),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def sources(layer):
    return sorted((PACKAGE / layer).rglob("*.py")) or [PACKAGE / f"{layer}.py"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1] if layer != "models" else ["models"]
    for path in sources(layer):
        own = {name.split(".")[1] for name in imports(path) if name.startswith("s2ijax.")}
        assert own <= set(allowed), path


def test_every_module_is_in_a_layer():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", ["config", "data"])
def test_reading_needs_no_jax(layer):
    packages = {name.split(".")[0] for path in sources(layer) for name in imports(path)}
    assert not packages & {"jax", "flax", "optax", "orbax"}


def test_there_is_one_training_loop():
    gradients = re.compile(r"jax\.(value_and_)?grad\(")
    assert [p.name for p in PACKAGE.rglob("*.py") if gradients.search(p.read_text())] == ["step.py"]


def test_no_config_key_is_dead():
    code = "".join(p.read_text() for p in PACKAGE.rglob("*.py") if p.parent.name != "config")
    names = {key.rpartition(".")[2] for key, _, _ in walk(Settings())}
    assert not [name for name in names if not re.search(rf'[."]{name}\b', code)]


def test_the_public_names_exist_and_are_documented():
    manual = (ROOT / "docs" / "api.md").read_text()
    for name in s2ijax.__all__:
        assert getattr(s2ijax, name).__doc__, name
        assert f"`{name}" in manual, name
