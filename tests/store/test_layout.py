"""What a user of plain xarray relies on."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import lovflow
from lovflow.store import lock
from lovflow.store.location import Location, group_name
from lovflow.tables.datasets import to_dataset
from lovflow.tables.registry import TABLES, manual_page
from tests.helpers import ROOT, SMALL, YR4

PLAIN = """
import sys, xarray
sys.modules["lovflow"] = None
approaches = xarray.open_zarr(sys.argv[1], group="2024YR4/approaches")
assert {"va_index", "sigma", "time", "body", "shower", "return_id", "origin"} <= set(approaches.coords)
assert approaches.sel(body="Moon").distance_km.max() < 1e7 < approaches.distance_km.max()
tree = xarray.open_datatree(sys.argv[1]).load()
for table in (node.to_dataset() for node in tree.leaves if "mjd_tdb" in node):
    assert table.where(table.mjd_tdb > 0, drop=True).sizes == table.sizes
assert tree["2024YR4/impactors"].ip.max() == tree["summary"].ip_max
"""


def test_opens_without_lovflow_and_without_warnings(small_store):
    assert (
        subprocess.run(
            [sys.executable, "-W", "error", "-c", PLAIN, small_store], capture_output=True, check=True
        ).stderr
        == b""
    )


def test_says_how_it_was_made(small_store):
    tree = xr.open_datatree(small_store, engine="zarr")
    assert (tree.lovflow_format, tree.ephemeris, tree.settings["as_of"]) == (1, "de440.bsp", "2025-02-01")
    assert "relativity" in tree["2024YR4"].force_model
    assert len(tree["2024YR4"].input_sha256) == 64


def test_every_variable_is_described_and_the_manual_is_current(small):
    for name, table in small.children.items():
        assert {key for key in table.variables if not key.endswith("_code")} == set(TABLES[name].variables)
        for key, variable in table.variables.items():
            assert variable.attrs["description"]
            assert variable.attrs["time_scale" if key == "time" else "units"]
    with pytest.raises(ValueError, match="surprise"):
        to_dataset("samples", {"surprise": np.zeros(1)})
    assert (ROOT / "docs/variables.md").read_text(encoding="utf-8") == manual_page(), "run `make docs`"


def test_the_solution_is_stored_to_the_bit(small):
    orbit = lovflow.read(YR4)
    np.testing.assert_array_equal(small["orbit"].covariance, orbit.covariance)
    np.testing.assert_array_equal(small["orbit"].elements, orbit.elements)


def test_a_missing_chunk_reads_as_not_computed_in_plain_xarray(tmp_path, small_store):
    store = shutil.copytree(small_store, tmp_path / "s")
    for chunk in ("impactors/ip", "samples/fate_code"):
        (store / "2024YR4" / chunk / "c/0").unlink()
    assert xr.open_zarr(store, group="2024YR4/impactors").ip.isnull().all()
    fate = xr.open_zarr(store, group="2024YR4/samples").fate_code
    assert fate.flag_meanings.split()[int(fate.values.max())] == "not_computed"


def test_a_newer_format_is_refused(tmp_path, small_store):
    store = shutil.copytree(small_store, tmp_path / "s")
    (store / "zarr.json").write_text(
        (store / "zarr.json").read_text().replace('"lovflow_format": 1', '"lovflow_format": 2')
    )
    with pytest.raises(lovflow.InputError, match="needs a newer lovflow"):
        lovflow.open_results(store)


@given(st.text(min_size=1, max_size=200), st.text(min_size=1))
def test_group_names__are_safe_and_distinct(name, other):
    group = group_name(name)
    assert len(group) <= 100
    assert set(group) <= set("=_-.0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ")
    assert not group.startswith((".", "-", "__"))
    assert (group == group_name(other)) == (name == other)


@pytest.mark.slow
def test_odd_names_stay_inside_the_store_and_survive(tmp_path, catalogs):
    orbit, store = lovflow.read(catalogs / "2024BX1.toml"), tmp_path / "a [b]*::c" / "s"
    names = ["x", "summary", "zarr.json", "../../up", "Ωμέγα " * 40]
    for name in names:
        summary = lovflow.run(replace(orbit, name=name), store, lovflow.Settings(**SMALL, points_per_side=2))
    assert sorted(summary.object.values) == sorted(names)
    assert all(store in path.parents or path in (store, store.parent) for path in tmp_path.rglob("*"))
    assert [lovflow.open_results(store, name).attrs["object"] for name in names] == names


@pytest.mark.parametrize(("age_s", "is_held"), [(1, True), (2 * lock.EXPIRY_S, False)])
def test_the_lock_of_another_machine_expires(tmp_path, monkeypatch, age_s, is_held):
    location = Location.of(tmp_path)
    monkeypatch.setattr(lock.time, "time", lambda: 1000.0)
    location.write(
        ".work/lock-1", json.dumps({"host": "elsewhere", "pid": 1, "started_s": 0, "renewed_s": 1000 - age_s}).encode()
    )
    assert (lock.writer(location) == "process 1 on elsewhere") == is_held
