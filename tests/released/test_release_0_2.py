"""A store that release 0.2.0 wrote opens, whole, in every later release.

`release-0.2.0.tar.xz` holds the files that `recipe.write_store_0_2` made with the code of commit 21ae268, on Python
3.11 with Zarr 3.1.6 and xarray 2026.9.0. It has the bundled orbit of 2024 YR4 with a kept count, an object fitted to
simulated optical and radar astrometry, a ranged tracklet of 2024 BX1, and an object whose fit fails. To keep the
archive small, ranging drew 400 orbits for the first month in place of 20,000. Never write it again.
"""

import json

import numpy as np
import pytest
import xarray as xr

import lovflow
from tests.helpers import YR4, files_of
from tests.ranging.arcs import bx1
from tests.released.arrays import assert_holds, assert_rows, stored
from tests.released.recipe import SETTINGS_0_2, output_of

TABLES = {"orbit", "samples", "approaches", "returns", "attempts", "minima", "impactors", "completeness"}
OBJECTS = {
    "2024YR4": TABLES | {"kept_montecarlo"},
    "observed": TABLES | {"observations", "radar"},
    "2024BX1": TABLES | {"observations", "sightings", "surface", "ranging"},
}
FAILURE = "unfit: the fit does not converge"


@pytest.mark.parametrize(("name", "lazy"), [("2024YR4", True), ("observed", False), ("2024BX1", False)])
def test_open_results(released_0_2, name, lazy):
    results = lovflow.open_results(released_0_2, name, lazy=lazy)
    assert set(results.children) >= OBJECTS[name]
    assert results["approaches"].sizes["approach"] > 0
    for table in OBJECTS[name]:
        assert_holds(results[table], released_0_2, f"{name}/{table}", may_be_empty=True)
    assert results.attrs["method"] == ("ranging" if name == "2024BX1" else "lov")


def test_risk_list_and_plain_xarray(released_0_2):
    summary = lovflow.risk_list(released_0_2)
    assert_holds(summary, released_0_2, "summary")
    assert summary.status.values.tolist() == ["complete", "complete", "complete", "failed"]
    assert summary.ip.values[:2] == pytest.approx([3.667e-3, 9.468e-3], rel=1e-3)
    for group in ("2024YR4/impactors", "2024BX1/ranging", "observed/radar"):
        assert_holds(xr.open_zarr(released_0_2, group=group), released_0_2, group)


@pytest.mark.parametrize("name", ["2024YR4", "2024BX1"])
@pytest.mark.slow
def test_commands_read_it_and_change_nothing(released_0_2, name):
    before, one = files_of(released_0_2), (released_0_2, "--object", name)
    impactors = stored(released_0_2, f"{name}/impactors")
    assert_rows(json.loads(output_of("impactors", *one, "--format", "json")), impactors)
    assert "Computed by lovflow 0.2.0" in output_of("status", *one)
    assert f"Object: {name}" in output_of("impactors", *one, "--format", "risk")
    assert json.loads(output_of("corridor", *one, "--format", "json"))
    assert json.loads(output_of("ephemeris", *one, "--station", "G96", "--at", "2025-03-01", "--format", "json"))
    hit = lovflow.representative(lovflow.open_results(released_0_2, name), 0)
    np.testing.assert_array_equal(hit.vector[:6], impactors["state"][0])
    assert files_of(released_0_2) == before


def test_report(released_0_2, tmp_path):
    output_of("report", released_0_2, "--out", tmp_path / "r.html", "--plots", 0, error=FAILURE)
    page = (tmp_path / "r.html").read_text()
    assert all(text in page for text in ("9.47e-03", "2024 BX1", FAILURE))


def test_the_same_inputs_are_not_computed_again(released_0_2, caplog):
    before = {name: files_of(released_0_2 / name) for name in OBJECTS}
    # From Python 3.12 on, `sum` rounds differently, which changes the last bit of a sexagesimal angle in any release.
    tracklet, kept = bx1(3), lovflow.open_results(released_0_2, "2024BX1")["observations"]
    for name in ("ra_deg", "dec_deg"):
        np.testing.assert_array_max_ulp(tracklet.records[name], kept[name].values, 2)
        tracklet.records[name] = kept[name].values
    lovflow.run([YR4, tracklet], released_0_2, SETTINGS_0_2)
    assert "An earlier lovflow computed 2024BX1 (0.2.0), 2024YR4 (0.2.0)" in caplog.text
    assert {name: files_of(released_0_2 / name) for name in OBJECTS} == before


@pytest.mark.slow
def test_it_can_be_densified_and_renewed(released_0_2):
    earlier = lovflow.open_results(released_0_2, "2024YR4")["impactors"]
    lovflow.densify_store(released_0_2, "2024YR4", returns=earlier.return_id[:1], ip_floor=1e-8)
    np.testing.assert_allclose(lovflow.open_results(released_0_2, "2024YR4")["impactors"].ip[:2], earlier.ip, rtol=0.01)
    lovflow.run(YR4, released_0_2, SETTINGS_0_2, renew=True)
    assert lovflow.open_results(released_0_2, "2024YR4").attrs["lovflow_version"] != "0.2.0"
