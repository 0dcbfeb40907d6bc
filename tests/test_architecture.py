"""The rules of docs/architecture.md."""

import ast
import collections
import inspect
import re
from pathlib import Path

import pytest
from key_reads import unread_keys

import s2ijax
from s2ijax.config.settings import Settings

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "s2ijax"
LAYERS = [
    *("errors", "files", "intervals", "matching", "parallel", "config", "datasets.cohort", "io"),
    *("preprocessing", "simulation", "datasets", "models", "training", "methods", "detector"),
    *("evaluation", "report", "review", "experiments", "papers", "cli"),
]
PAPERS = ("clustering", "focus", "glace")
READERS = (
    *("config", "io", "preprocessing", "simulation", "datasets"),
    *("papers.clustering.dataset", "papers.clustering.participants"),
    *("papers.focus.dataset", "papers.focus.bern_bonn", "papers.focus.labelled_contacts"),
)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def sources(part):
    path = PACKAGE / part.replace(".", "/")
    return sorted(path.rglob("*.py")) or [path.with_suffix(".py")]


def imports_outside(part, allowed):
    """What the modules of `part` import from the package, beyond the parts that are allowed."""
    prefixes = tuple(f"s2ijax.{name}." for name in allowed)
    return [
        (path.name, name)
        for path in sources(part)
        for name in imports(path)
        if name.startswith("s2ijax.") and not f"{name}.".startswith(prefixes)
    ]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    assert not imports_outside(layer, LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("paper", PAPERS)
def test_no_paper_imports_another(paper):
    shared = LAYERS[: LAYERS.index("papers")]
    assert not imports_outside(f"papers.{paper}", [*shared, f"papers.{paper}"])


@pytest.mark.parametrize("part", ["models", *(f"papers.{paper}.networks" for paper in PAPERS)])
def test_networks_import_only_layers(part):
    assert not imports_outside(part, ["models"])


def test_every_module_is_in_a_layer():
    placed = {path for layer in LAYERS for path in sources(layer)}
    assert set(PACKAGE.rglob("*.py")) - placed == {PACKAGE / "__init__.py"}


def test_no_folder_is_a_heap():
    folders = collections.Counter(path.parent for path in PACKAGE.rglob("*.py"))
    assert max(folders.values()) <= 20, folders.most_common(1)


def test_no_class_name_is_defined_twice():
    code = "".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    names = collections.Counter(re.findall(r"^class ([A-Z]\w*)", code, re.MULTILINE))
    assert not [name for name, count in names.items() if count > 1]


@pytest.mark.parametrize("part", READERS)
def test_reading_needs_no_jax(part):
    packages = {name.split(".")[0] for path in sources(part) for name in imports(path)}
    assert not packages & {"jax", "flax", "optax", "orbax"}


def test_there_is_one_training_loop():
    gradients = re.compile(r"jax\.(value_and_)?grad\(")
    assert [p.name for p in PACKAGE.rglob("*.py") if gradients.search(p.read_text())] == ["step.py"]


def package_sources():
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text()
        for path in PACKAGE.rglob("*.py")
    }


def test_no_config_key_is_dead():
    # Released configs may set these, though the evidence is fitted without the fit loop.
    unread = unread_keys(package_sources(), Settings())
    assert not [key for key in unread if not key.startswith("pretrain.repetition.")]


def test_a_dead_key_is_seen_though_another_section_uses_its_last_word():
    sources = package_sources()
    lstm = "s2ijax.papers.glace.lstm"
    sources[lstm] = sources[lstm].replace("settings.hidden", "32")
    assert "glace.lstm.hidden" in unread_keys(sources, Settings())


def written_docstring(thing):
    """What the source says. `__doc__` will not do: a dataclass makes one up from its fields."""
    return ast.get_docstring(ast.parse(inspect.getsource(thing)).body[0]) or ""


@pytest.mark.parametrize("name", s2ijax.__all__)
def test_a_public_name_is_documented(name):
    docstring = written_docstring(thing := getattr(s2ijax, name))
    assert docstring
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text()
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        for argument in signature.parameters:
            assert re.search(rf"^    \**{argument}: ", docstring, re.MULTILINE), argument
        assert "Returns:" in docstring or signature.return_annotation is None
