"""The manual's Python runs as written, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import shapely
import xarray as xr

import lovflow
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name == "python.md"))  # it has whole runs
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_python_blocks(page, tmp_path, monkeypatch, small_store):
    shutil.copytree(small_store, tmp_path / "results.zarr")
    shutil.copytree(ROOT / "catalogs", tmp_path / "catalogs")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in BLOCK.findall(page.read_text("utf-8")):
        if "import assist" in block:
            pytest.importorskip("assist")
        exec(block, names)
        tables = {name: each for name, each in names.items() if isinstance(each, xr.Dataset | xr.DataArray)}
        empty = {name for name, table in tables.items() if 0 in table.sizes.values()}
        assert empty <= {"unresolved"}, "a recipe selects nothing"  # the example's search leaves nothing unresolved


def test_the_recipes_that_do_not_group_work_with_no_approach_and_no_impactor(harmless_store):
    tables = {name: each.to_dataset() for name, each in lovflow.open_results(harmless_store).children.items()}
    exec(next(each for each in BLOCK.findall((ROOT / "docs/store.md").read_text("utf-8")) if "nominal" in each), tables)
    assert tables["nominal"].sizes["approach"] == 0
    assert tables["impactors"].lov.to_dataframe().groupby("body").ip.sum().empty


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.DOTALL | re.MULTILINE)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["bash", "-e"], input="".join(blocks), text=True, cwd=tmp_path, env=env, check=True)
    first, later = (lovflow.risk_list(tmp_path / f"{name}.zarr") for name in ("first", "later"))
    assert (first.method.item(), first.ip.item()) == ("ranging", pytest.approx(0.004, abs=0.0005))
    assert (later.method.item(), later.ip.item()) == ("lov", pytest.approx(1, abs=1e-4))
    line = lovflow.corridor(lovflow.open_results(tmp_path / "later.zarr"), height_km=100)
    assert shapely.contains_xy(shapely.geometry.shape(line.outlines[3]), 12.357, 52.584)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["daily", "follow-up"])
def test_the_commands_of_a_guide_run_and_print_what_it_shows(tmp_path, name):
    page = (ROOT / f"docs/{name}.md").read_text("utf-8")
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.DOTALL | re.MULTILINE))
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash"], input=script, text=True, cwd=tmp_path, env=env, capture_output=True, check=True)
    assert re.findall(r"^```text\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[0] in done.stdout
    assert "error" not in done.stderr


def test_the_public_api_is_what_the_manual_lists():
    listed = set(re.findall(r"`lovflow\.(\w+)", (ROOT / "docs/python.md").read_text("utf-8")))
    assert listed == {name for name in lovflow.__all__ if getattr(lovflow, name)}
