import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import nlosloc

FOLDER = Path(__file__).parents[2] / "notebooks"
each_notebook = pytest.mark.parametrize(
    "name",
    [
        "1-first-fix",
        "2-model-checks",
        "3-uncertainty",
        "4-em-and-baselines",
        "5-pyro",
        "6-calibrate-and-track",
        "7-learnt-walls",
    ],
)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum(any(kind.startswith("image/") for kind in output.get("data", {})) for output in outputs(notebook))


@each_notebook
def test_it_is_stored_with_its_pictures_and_no_complaints(name):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert pictures(notebook) > 0
    assert not [output for output in outputs(notebook) if "traceback" in output or output.get("name") == "stderr"]


@each_notebook
def test_it_uses_only_public_names(name):
    cells = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert set(re.findall(r"\bnlosloc\.(\w+)", code)) <= set(nlosloc.__all__)
    assert "from nlosloc" not in code


@pytest.mark.long
@pytest.mark.slow
@each_notebook
def test_it_runs_and_draws_every_picture(name, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    stored = pictures(notebook)
    NotebookClient(notebook, timeout=1800, startup_timeout=300, resources={"metadata": {"path": FOLDER}}).execute()
    assert pictures(notebook) == stored
    assert not [output.text for output in outputs(notebook) if "Warning" in output.get("text", "")]
