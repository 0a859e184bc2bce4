import csv
import html
import io
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow import plots
from lovflow.formats.risk_tables import PublishedImpactor, RiskTable
from lovflow.orbits.timescales import tdb_to_utc
from lovflow.views.comparison import compare
from lovflow.views.records import impactor_records
from tests.helpers import SMALL, YR4, cli_json, lovflow_cli

HOSTILE = '=1+1"<script>document.title="owned"</script><img src=x>$\\frac{$[bold]{{7*7}}\x1b[2J'


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure


def marks(axes, label):
    return next(each.get_offsets() for each in axes.collections if each.get_label() == label)


def test_plots__show_the_data(small):
    found = small["impactors"].to_dataset()
    assert marks(drawn(plots.impactors(small)).axes[0], "Earth, sweep")[0].tolist() == pytest.approx(
        [2032.98, 9.47e-3], rel=1e-2
    )
    assert len(marks(drawn(plots.approaches(small)).axes[0], "virtual impactor")) == (found.body == "Earth").sum()
    near = drawn(plots.plane(small, impactor=1)).axes[1]
    assert marks(near, "virtual impactor").tolist() == [[found.xi[1], found.zeta[1]]]
    assert near.patches[0].radius == found.focused_radius[1]
    steps = drawn(plots.completeness(small)).axes[0].patches
    assert [step.get_data().values.sum() for step in steps][::2] == [
        ((found.body == "Earth") & keep).sum() for keep in (found.found_by == "sweep", True)
    ]


def test_plots__of_a_densification_show_its_failures(small):
    attempts = small["attempts"].to_dataset()
    return_id = int(attempts.return_id.values[~attempts.success.values & (attempts.kind == "second").values][0])
    second = attempts.va_index.values[(attempts.return_id == return_id) & (attempts.kind == "second")]
    np.testing.assert_array_equal(
        marks(drawn(plots.densification(small, return_id=return_id)).axes[0], "second attempt")[:, 0], second
    )
    assert len(marks(drawn(plots.plane(small, return_id=return_id)).axes[0], "failed just beyond"))
    with pytest.raises(lovflow.InputError, match="no impactor 99"):
        plots.plane(small, impactor=99)


@pytest.mark.parametrize("kind", ["impactors", "approaches", "plane", "densification", "completeness"])
def test_plots__say_when_there_is_nothing(harmless_store, kind):
    assert (
        drawn(getattr(plots, kind)(lovflow.open_results(harmless_store))).axes[0].texts[0].get_text().startswith("no ")
    )


def test_plot_command(tmp_path, small_store):
    lovflow_cli("plot", small_store, "plane", "--impactor", 0, "--out", "p.pdf", cwd=tmp_path)
    assert (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")
    assert "no residuals" in lovflow_cli("plot", small_store, "residuals", cwd=tmp_path, status=2).stderr


def test_compare__pairs_one_to_one_and_knows_the_horizon(small):
    ours = impactor_records("2024YR4", small["impactors"].to_dataset())
    mjd = float(tdb_to_utc(ours[0]["mjd_tdb"]))
    rows = [
        PublishedImpactor(mjd - 0.01, 1e-8),
        PublishedImpactor(mjd + 0.02, 1.2e-2),
        PublishedImpactor(80000.0, 1e-6),
    ]
    result = compare(small.attrs, ours, RiskTable("2024YR4", "test", rows))
    assert {row["their_ip"]: row["match"] for row in result} == {
        1e-8: "theirs only",
        1.2e-2: "both",
        None: "ours only",
        1e-6: "beyond horizon",
    }


@pytest.fixture(scope="module")
def hostile_store(tmp_path_factory, catalogs):
    store = tmp_path_factory.mktemp("hostile") / "s"
    inputs = [
        replace(lovflow.read(YR4), name=HOSTILE, credit=HOSTILE),
        catalogs / "2024BX1.toml",
        catalogs / "2023DZ2.toml",
    ]
    lovflow.run(inputs, store, lovflow.Settings(**SMALL | {"until": "2034"}))
    lovflow_cli("report", store, "--out", store.parent / "report.html")
    return store


def test_a_hostile_name_stays_text(hostile_store):
    assert cli_json("risk-list", hostile_store)[0]["object"] == HOSTILE
    for name in ("impactors", "risk-list", "status"):
        assert "\x1b" not in lovflow_cli(name, hostile_store).stdout
    assert next(csv.DictReader(io.StringIO(lovflow_cli("risk-list", hostile_store, "--format", "csv").stdout)))[
        "object"
    ].startswith("'=1+1\"<")
    page = (hostile_store.parent / "report.html").read_text()
    assert page.count("<script") == 1
    assert "{{7*7}}" in page
    assert all(address.startswith(("data:", "#")) for address in re.findall(r'(?:src|href)="([^"]*)"', page))


PROBE = """<script>addEventListener("load", () => {
  const table = document.querySelector("table");
  const column = () => [...table.tBodies[0].rows].map(row => row.cells[5].textContent);
  const orders = [0, 1].map(() => { table.querySelectorAll("th button")[5].click(); return column(); });
  const pictures = [...document.images].map(image => image.naturalWidth);
  const name = document.querySelector("h2").textContent;
  document.body.textContent = JSON.stringify({title: document.title, name, orders, pictures});
});</script>"""


def test_the_report_in_chromium(tmp_path, hostile_store):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs Chromium")
    page = tmp_path / "report.html"
    page.write_text((hostile_store.parent / "report.html").read_text().replace("</body>", PROBE + "</body>"))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    words = (
        [f"--{flag}" for flag in flags.split()]
        + ["--host-resolver-rules=MAP * ~NOTFOUND"]
        + ["--no-sandbox"] * (os.geteuid() == 0)
    )
    dom = subprocess.run(
        [browser, *words, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    )
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom.stdout, re.DOTALL)[1]))
    assert (seen["title"], seen["name"]) == ("Impact risk as of 2025-02-01", HOSTILE)
    assert [float(cell) for cell in seen["orders"][0]] == pytest.approx([0, 0, 9.5e-3], rel=0.1)  # 2024 BX1 is past
    assert seen["orders"][1] == seen["orders"][0][::-1]
    assert len(seen["pictures"]) >= 6
    assert all(seen["pictures"])
