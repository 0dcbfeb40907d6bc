import ast
import json
import re
from pathlib import Path

import nbformat
import pytest

import s2ijax

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


@each_notebook
def test_it_is_stored_without_outputs(path):
    assert not any(cell.outputs or cell.execution_count for cell in cells(path, "code"))
    assert "widgets" not in nbformat.read(path, 4).metadata


@each_notebook
def test_it_uses_the_public_api_alone(path):
    code = ast.unparse(ast.parse("\n".join(cell.source for cell in cells(path, "code"))))
    assert "from s2ijax" not in code
    assert set(re.findall(r"\bs2ijax\.(\w+)", code)) <= set(s2ijax.__all__)


@each_notebook
def test_its_text_names_the_data_and_links_to_files_that_exist(path):
    texts = [cell.source for cell in cells(path, "markdown")]
    assert "simulated" in texts[0]
    for link in re.findall(r"\]\(([^)#]+)", "\n".join(texts)):
        assert (path.parent / link).exists(), link


@pytest.mark.notebooks
@each_notebook
def test_it_runs_and_draws(path, tmp_path, monkeypatch):
    from nbclient import NotebookClient

    # These train for long enough to need the optimisations that conftest.py turns off.
    monkeypatch.delenv("JAX_DISABLE_MOST_OPTIMIZATIONS")
    notebook = nbformat.read(path, 4)
    client = NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}})
    # nbclient's imitation of an Output widget writes back to the kernel, which can stall it.
    client.widget_registry.clear()
    try:
        client.execute()
    finally:
        nbformat.write(notebook, tmp_path / path.name)  # to look at, after a failure
    # An error in a slider's callback is shown, but fails no cell.
    everything = json.dumps(notebook)
    assert '"output_type": "error"' not in everything
    assert '"image/png"' in everything
