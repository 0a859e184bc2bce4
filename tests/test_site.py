"""The long names of the variables, and the site that `make docs` builds."""

import json
import re
import subprocess
import sys

import pytest

import lovflow
from lovflow.tables.registry import TABLES
from tests.helpers import ROOT

LONGEST_LABEL = 30  # xarray wraps a longer label

PAGES = {
    "README.md": "# Front\n\n| Page |\n|---|\n| [A page](docs/page.md#the-papers-objects) |\n",
    "docs/reference.md": "# API reference\n",
    "docs/page.md": (
        "# A page\n\n## The paper's objects\n\n"
        "[Front](../README.md), [script](../workflows/one.py), [folder](../workflows) and `lovflow.run`.\n\n"
        "[No page](absent.md), [no file](../workflows/absent.py), [no heading](../README.md#far), [none here](#near).\n"
    ),
    "workflows/one.py": "answer = 42\n",
}


@pytest.mark.parametrize("table", TABLES)
def test_long_names_are_short_and_distinct(table):
    names = [variable.long_name for variable in TABLES[table].variables.values()]
    assert [name for name in names if not 0 < len(name) <= LONGEST_LABEL or names.count(name) > 1] == []


@pytest.mark.slow
def test_the_site_follows_good_links_and_fails_on_broken_ones(tmp_path):
    """Build a miniature manual with the real configuration. `make docs` checks the real manual."""
    pytest.importorskip("myst_parser")
    source, site = tmp_path / "source", tmp_path / "site"
    for name, text in PAGES.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_text(text)
    words = [sys.executable, "-m", "sphinx", "-W", "--keep-going", "-q", "-c", ROOT / "docs", source, site]
    done = subprocess.run(words, capture_output=True, text=True)

    assert done.returncode == 1
    warned = [line for line in done.stderr.splitlines() if re.search(r"(page|README)\.md:\d+", line)]
    assert sorted(re.search(r"'\S*(absent|far|near)\S*' \[", line)[1] for line in warned) == [
        "absent",
        "absent",
        "far",
        "near",
    ]

    page = (site / "docs/page.html").read_text("utf-8")
    for target in ("../README.html", "../files/workflows/one.py.html", "../files/workflows.html"):
        assert f'href="{target}"' in page
        assert (site / "docs" / target).exists()
    assert 'href="reference.html#lovflow.run"' in page
    anchor = re.search(r'href="docs/page.html#([^"]+)"><span', (site / "index.html").read_text("utf-8"))[1]
    assert f'id="{anchor}"' in page

    index = json.loads((site / "searchindex.js").read_text("utf-8").removeprefix("Search.setIndex(").removesuffix(")"))
    found = {f"{prefix}.{entry[-1]}" for prefix, entries in index["objects"].items() for entry in entries}
    for module, prefix in ((lovflow, "lovflow"), (lovflow.plots, "lovflow.plots"), (lovflow.stages, "lovflow.stages")):
        assert {f"{prefix}.{name}" for name in module.__all__} <= found
    for file in site.rglob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]+"(https?:)?//', file.read_text("utf-8")), file
