"""A store that release 0.1.0 wrote opens, whole, in every later release.

`format-1.tar.xz` holds the files that `recipe.write_store` made with the unchanged code of commit abc4e85, on
Python 3.11 with Zarr 3.1.6 and xarray 2026.9.0: the bundled orbit of 2024 YR4, an object fitted to synthetic
astrometry, and one whose fit fails. Never write it again. A new format gets an archive of its own.
"""

import csv
import io
import json

import numpy as np
import pytest
import xarray as xr
import zarr

import lovflow
from tests.helpers import YR4, files_of, lovflow_cli
from tests.released.arrays import assert_holds, assert_rows, stored
from tests.released.recipe import SETTINGS, observed, output_of

TABLES = {"orbit", "samples", "approaches", "returns", "attempts", "minima", "impactors", "completeness"}
OBJECTS = {"2024YR4": TABLES, "observed": TABLES | {"observations"}}
GROUPS = ["summary", *(f"{name}/{table}" for name, tables in OBJECTS.items() for table in sorted(tables))]
FAILURE = "unfit: the fit does not converge"


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", OBJECTS)
def test_open_results(frozen, name, lazy):
    results = lovflow.open_results(frozen, name, lazy=lazy)
    assert set(results.children) >= OBJECTS[name]
    for table in OBJECTS[name]:
        assert_holds(results[table], frozen, f"{name}/{table}")
    assert results["impactors"].body.values.tolist() == ["Earth", "Moon"]
    assert "adaptive" in results["approaches"].origin.values
    assert (results.attrs["object"], results.attrs["settings"]["until"]) == (name, "2045-01-01")


def test_later_variables_are_filled_in_as_it_is_read(frozen):
    before, results = files_of(frozen), lovflow.open_results(frozen, "2024YR4")
    impactors, summary = results["impactors"], results.attrs["summary"]
    assert impactors.confirmed.all()
    assert not impactors.past.any()
    assert impactors.ip_low.isnull().all()
    assert (summary["past_ip"], summary["violations"]) == (0, None)
    assert "impactors from 2025-01-13 to 2045-01-01" in output_of("impactors", frozen, "--object", "2024YR4")
    audit = lovflow.audit(frozen, "2024YR4", samples=500, top=1)
    assert (audit["recall"].recall[0], audit["recounts"].verdict.item()) == (1, "agrees")
    assert files_of(frozen) == before


def test_risk_list_and_the_failed_object(frozen):
    summary = lovflow.risk_list(frozen)
    assert_holds(summary, frozen, "summary")
    assert summary.status.values.tolist() == ["complete", "complete", "failed"]
    assert summary.ip.values[0] == pytest.approx(9.468e-3, rel=1e-4)
    with pytest.raises(lovflow.StoreError, match=FAILURE):
        lovflow.open_results(frozen, "unfit")


@pytest.mark.slow
def test_plain_xarray(frozen):
    """This root's index lacks the tables' arrays, which Zarr takes for empty tables from 3.3 on."""
    tree = xr.open_datatree(frozen, engine="zarr", consolidated=False)
    for group in GROUPS:
        assert_holds(xr.open_zarr(frozen, group=group, consolidated=False), frozen, group)
        assert_holds(tree[group], frozen, group)
    assert tree["unfit"].attrs["cause"].startswith(FAILURE)


def test_status_and_risk_list_commands(frozen):
    before = files_of(frozen)
    done = lovflow_cli("status", frozen, status=1)
    assert all(f"{name}: complete" in done.stdout for name in OBJECTS)
    assert FAILURE in done.stderr
    assert "Virtual asteroids: " in output_of("status", frozen, "--object", "observed")
    assert "9.47e-03" in output_of("risk-list", frozen, error=FAILURE)
    rows = json.loads(output_of("risk-list", frozen, "--format", "json", error=FAILURE))
    assert_rows(rows, stored(frozen, "summary"))
    assert files_of(frozen) == before


@pytest.mark.parametrize("name", OBJECTS)
@pytest.mark.parametrize("table", ["impactors", "approaches"])
def test_listing_commands(frozen, name, table):
    words, arrays = (table, frozen, "--object", name, "--format"), stored(frozen, f"{name}/{table}")
    assert_rows(json.loads(output_of(*words, "json")), arrays)
    rows = csv.DictReader(io.StringIO(output_of(*words, "csv")))
    assert [float(row["sigma"]) for row in rows] == arrays["sigma"].tolist()
    assert "2032-12-22" in output_of(*words, "table")


def test_the_risk_layout_and_compare(frozen, tmp_path):
    (tmp_path / "t.risk").write_text(output_of("impactors", frozen, "--object", "2024YR4", "--format", "risk"))
    assert "9.47E-3" in (tmp_path / "t.risk").read_text()
    assert "1 matched, 0 ours only, 0 theirs only" in output_of("compare", frozen, tmp_path / "t.risk")


@pytest.mark.parametrize("name", OBJECTS)
def test_export_and_montecarlo(frozen, tmp_path, name):
    impactors = stored(frozen, f"{name}/impactors")
    output_of("export", frozen, "--object", name, "--impactor", 1, "--out", tmp_path / "hit.toml")
    np.testing.assert_array_equal(lovflow.read(tmp_path / "hit.toml").vector[:6], impactors["state"][1])
    words = "--object", name, "--samples", 2000, "--workers", 1, "--format", "json"
    earth = json.loads(output_of("montecarlo", frozen, *words))[0]
    assert (earth["lov_ip"], earth["verdict"]) == (impactors["ip"][0], "agrees")
    assert earth["hits"] > 0


@pytest.mark.parametrize("kind", ["impactors", "approaches", "plane", "densification", "residuals", "completeness"])
@pytest.mark.slow
def test_plot(frozen, tmp_path, kind):
    output_of("plot", frozen, kind, "--object", "observed", "--out", tmp_path / "p.png")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_report(frozen, tmp_path):
    output_of("report", frozen, "--out", tmp_path / "r.html", error=FAILURE)
    page = (tmp_path / "r.html").read_text()
    assert all(text in page for text in ("9.47e-03", "Residuals of the fit", FAILURE))


@pytest.mark.slow
def test_it_can_be_densified_and_renewed(released, caplog):
    earlier = lovflow.open_results(released, "2024YR4")["impactors"]
    lovflow.densify_store(released, "2024YR4", returns=earlier.return_id[:1], ip_floor=1e-8)
    deeper = lovflow.open_results(released, "2024YR4")
    np.testing.assert_allclose(deeper["impactors"].ip[:2], earlier.ip, rtol=0.01)
    assert (deeper.attrs["summary"]["violations"], deeper.attrs["lovflow_version"]) == (0, "0.1.0")
    assert "Computed by lovflow 0.1.0" in output_of("status", released, "--object", "2024YR4")
    lovflow.run(YR4, released, SETTINGS)
    assert "An earlier lovflow computed 2024YR4 (0.1.0)" in caplog.text
    lovflow.run(YR4, released, SETTINGS, renew=True)
    assert lovflow.open_results(released, "2024YR4").attrs["lovflow_version"] != "0.1.0"


@pytest.mark.parametrize(
    "mend",
    [
        pytest.param(lambda store: lovflow.run(YR4, store, SETTINGS), id="run"),
        pytest.param(lambda store: output_of("reindex", store), id="reindex"),
    ],
)
@pytest.mark.slow
def test_the_index_is_mended(released, mend):
    mend(released)
    tree, root = xr.open_datatree(released, engine="zarr"), zarr.open_group(released, mode="r")
    for group in GROUPS:
        assert_holds(xr.open_zarr(released, group=group), released, group)
        assert_holds(tree[group], released, group)
    assert root["2024YR4/approaches/xi"].shape == (551,)
    for name, listed in lovflow.risk_list(released).data_vars.items():
        np.testing.assert_array_equal(tree["summary"][name].values.astype(listed.dtype), listed, name)


@pytest.mark.slow
def test_a_further_run_adds_an_object(released, catalogs):
    before = {key: data for key, data in files_of(released).items() if key.split("/")[0] in (*OBJECTS, "unfit")}
    summary = lovflow.run(catalogs / "2024BX1.toml", released, SETTINGS)
    statuses = dict(zip(summary.object.values, summary.status.values, strict=True))
    assert statuses == dict.fromkeys([*OBJECTS, "2024BX1"], "complete") | {"unfit": "failed"}
    assert before.items() <= files_of(released).items()
    assert lovflow.open_results(released, "2024BX1")["impactors"].ip.sum() > 0.99
    assert_holds(lovflow.open_results(released, "observed")["observations"], released, "observed/observations")


def test_the_same_astrometry_keeps_its_hash(released):
    """Otherwise a further run would compute every fitted object anew."""
    astrometry = observed("observed")
    stored_positions = stored(released, "observed/observations")
    for name in ("ra_deg", "dec_deg"):  # the synthetic ones move with the model of the Earth's rotation
        astrometry.records[name] = stored_positions[name]
    before = files_of(released / "observed")
    lovflow.run(astrometry, released, SETTINGS)
    assert files_of(released / "observed") == before
