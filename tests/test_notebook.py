"""The notebook in workflows/ is committed without outputs, and runs in a real kernel."""

import json
import re
import shutil

import pytest

from tests.helpers import ROOT

NOTEBOOK = ROOT / "workflows" / "slice_and_densify.ipynb"


def test_it_has_no_outputs():
    cells = [cell for cell in json.loads(NOTEBOOK.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert cells
    assert all(cell["outputs"] == [] and cell["execution_count"] is None for cell in cells)


@pytest.mark.slow
def test_it_runs(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    shutil.copytree(ROOT / "catalogs", tmp_path / "catalogs")
    (folder := tmp_path / "workflows").mkdir()
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": str(folder)}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert sum("image/png" in each for each in shown) == 3
    assert sum("2024YR4, as of 2025-02-01" in each.get("text/html", "") for each in shown) == 2
    assert int(re.search(r"and got (\d+) more", "".join(output.get("text", "") for output in outputs))[1]) > 0
