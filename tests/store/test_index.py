"""Plain xarray and Zarr see all that is whole, and nothing else. Any warning fails these tests."""

import contextlib
import json

import numpy as np
import pytest
import xarray as xr
import zarr

import lovflow
from lovflow.tables.datasets import stored_attrs
from tests.helpers import YR4, files_of
from tests.store.runs import moments, run


def test_every_table_reads_whole(tmp_path):
    store = tmp_path / "s"
    summary = run(YR4, store)
    tree, root = xr.open_datatree(store, engine="zarr"), zarr.open_group(store, mode="r")
    tables = {f"2024YR4/{name}": node.to_dataset() for name, node in lovflow.open_results(store).children.items()}
    assert set(tree.groups) == {"/", "/summary", "/2024YR4", *(f"/{group}" for group in tables)}
    for group, table in tables.items():
        for plain in (xr.open_zarr(store, group=group), tree[group].to_dataset()):
            xr.testing.assert_equal(plain.reset_coords().load(), table.reset_coords())
            assert plain.attrs == table.attrs
            for key, variable in table.variables.items():
                assert plain[key].attrs == stored_attrs(variable.attrs)
    np.testing.assert_array_equal(root["2024YR4/approaches/xi"][...], tables["2024YR4/approaches"].xi)
    assert tree["summary"].ip.item() == summary.ip.item() > 0


@pytest.mark.slow
def test_a_table_is_whole_or_absent_at_every_moment(tmp_path, monkeypatch):
    run(YR4, tmp_path / "s")
    copies = moments(monkeypatch, tmp_path / "s", lambda: run(YR4, tmp_path / "s", overwrite=True))
    for group in ("2024YR4/orbit", "2024YR4/impactors", "summary"):
        whole, seen = xr.open_zarr(tmp_path / "s", group=group).load(), []
        for copy in copies:
            with contextlib.suppress(KeyError):
                seen.append(xr.open_zarr(copy, group=group).load())
        assert 0 < len(seen) < len(copies)
        assert all(table.identical(whole) for table in seen)


def test_the_index_of_a_large_store_is_valid_zarr(tmp_path):
    (tmp_path / "in").mkdir()
    for number in range(50):
        (tmp_path / "in" / f"{number}.toml").write_text("no orbit")
    run([YR4, tmp_path / "in"], tmp_path / "s")
    index = json.loads((tmp_path / "s/zarr.json").read_bytes())["consolidated_metadata"]
    assert (index["kind"], index["must_understand"]) == ("inline", False)  # which Zarr 3's specification demands
    assert {"49.toml", "2024YR4/impactors/ip"} <= set(index["metadata"])
    assert xr.open_zarr(tmp_path / "s", group="2024YR4/impactors").ip.max() > 0


@pytest.mark.slow
def test_broken_metadata_stays_out_of_the_index(tmp_path, catalogs):
    store = tmp_path / "s"
    run(YR4, store)
    clean, path = files_of(store), store / "2024YR4/impactors/ip/zarr.json"
    path.write_bytes(b"?" + path.read_bytes()[1:])
    run(YR4, store)
    assert files_of(store) == clean
    path.write_bytes(b"?" + path.read_bytes()[1:])
    run(catalogs / "2024BX1.toml", store)
    with pytest.raises(KeyError):
        xr.open_zarr(store, group="2024YR4/impactors")
