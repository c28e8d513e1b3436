import ast
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import soroush_sched as ss

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.slow
@each_notebook
def test_it_runs_at_a_small_size_and_draws_as_many_figures_as_are_committed(path, tmp_path, monkeypatch):
    monkeypatch.setenv("SOROUSH_NOTEBOOKS_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    committed = figures(notebook)
    NotebookClient(notebook, timeout=600, startup_timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == committed > 0


@each_notebook
def test_it_uses_only_the_public_names_and_shows_no_warning_or_path(path):
    notebook = nbformat.read(path, as_version=4)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    assert re.findall(r".*soroush_sched.*", code) == ["import soroush_sched as ss"]
    assert set(re.findall(r"\bss\.(\w+)", code)) <= set(ss.__all__)
    assert not [node.attr for node in ast.walk(ast.parse(code)) if getattr(node, "attr", "").startswith("_")]
    for output in outputs(notebook):
        assert output.get("name") != "stderr"
        assert not re.search(r"(^|\s)/\w+/", output.get("text") or output["data"]["text/plain"])
