"""The result of the stages goes into a store."""

import shutil

import pytest
import xarray as xr

import lovflow
from lovflow import stages
from tests.helpers import ROOT, YR4, cli_json, files_of
from tests.ranging.arcs import bx1
from tests.store.runs import TINY, run


def staged(source):
    grouped = stages.group(stages.sweep(stages.sample(source, TINY), chunks=1))
    return stages.assess(stages.search(stages.densify(grouped)))


@pytest.fixture(scope="module")
def results():
    return staged(str(YR4)).compute()


def arrays_of(store):
    return {key: data for key, data in files_of(store / "2024YR4").items() if str(key) != "zarr.json"}


def test_a_saved_result_is_that_of_a_run(results, tiny_store, tmp_path, caplog):
    summary = lovflow.save(results, store := tmp_path / "s")
    xr.testing.assert_identical(summary, lovflow.risk_list(tiny_store))
    assert arrays_of(store) == arrays_of(tiny_store)
    assert cli_json("impactors", store) == cli_json("impactors", tiny_store)
    with caplog.at_level("INFO", "lovflow"):
        run(YR4, store)
    assert "1 of 1 objects are already in the store" in caplog.text


@pytest.mark.slow
def test_a_result_joins_a_store_and_replaces_one_only_on_request(tiny_store, tmp_path):
    store = shutil.copytree(tiny_store, tmp_path / "s")
    assert set(lovflow.save(staged(ROOT / "catalogs/Eros.toml"), store).object.values) == {"2024YR4", "433"}
    assert arrays_of(store) == arrays_of(tiny_store)
    deeper = stages.assess(stages.search(stages.densify(store, name="2024 YR4", ip_floor=1e-9, chunks=1))).compute()
    with pytest.raises(lovflow.InputError, match="has a result of 2024YR4 already"):
        lovflow.save(deeper, store)
    assert set(lovflow.save(deeper, store, replace=True).status.values) == {"complete"}
    assert lovflow.open_results(store, "2024YR4").attrs["settings"]["ip_floor"] == 1e-9


@pytest.mark.slow
def test_the_method_of_a_stage_binds_no_later_run(results, tmp_path):
    lovflow.save(results, tmp_path / "orbit")
    assert xr.open_datatree(tmp_path / "orbit", engine="zarr").attrs["settings"]["method"] == "auto"
    ranged = stages.ranging(bx1(3), settings := lovflow.Settings(as_of="2024-01-20", until="2024-01-23")).compute()
    with pytest.raises(lovflow.InputError, match="`samples` is needed whole"):
        lovflow.save(changed(ranged, "samples", lambda table: table.isel(sample=slice(None, None, -1))), tmp_path / "s")
    saved = lovflow.save(ranged, tmp_path / "s")
    assert (saved.method.item(), saved.ip.item()) == ("ranging", ranged.attrs["summary"]["ip"])
    assert lovflow.run(bx1(3), tmp_path / "s", settings, workers=1).ip.item() == saved.ip.item() > 0
    assert lovflow.open_results(tmp_path / "s").attrs["settings"]["method"] == "auto"


def changed(tree, table, change):
    tree = tree.copy()
    tree[table] = change(tree[table].to_dataset())
    return tree


def with_attrs(tree, **attrs):
    tree = tree.copy()
    tree.attrs = tree.attrs | attrs
    return tree


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda tree: tree["impactors"], "a single table"),
        (lambda tree: stages.group(tree), "has not passed lovflow.stages.assess"),
        (lambda tree: tree.drop_nodes("completeness"), "`completeness` is needed whole"),
        (lambda tree: changed(tree, "impactors", lambda table: table.sel(body="Moon")), "impactors has . of its"),
        (lambda tree: changed(tree, "approaches", lambda table: table.sortby("time")), "`approaches` is needed whole"),
        (lambda tree: changed(tree, "impactors", lambda table: table.assign(mine=table.ip)), "unlike mine"),
        (lambda tree: changed(tree, "impactors", lambda table: table.where(table.body == "Moon")), "is masked"),
        (lambda tree: with_attrs(tree, outdated=True), "is outdated"),
        (lambda tree: with_attrs(tree, settings=tree.attrs["settings"] | {"until": "2031"}), "until='2031-01-01' in"),
        (lambda tree: with_attrs(tree, settings=tree.attrs["settings"] | {"ip_floor": 1e-3}), "ip_floor=0.001 in"),
    ],
)
def test_what_would_mislead_is_refused_and_changes_nothing(results, tiny_store, tmp_path, spoil, message):
    store = shutil.copytree(tiny_store, tmp_path / "s")
    with pytest.raises(lovflow.InputError, match=message):
        lovflow.save(spoil(results), store, replace=True)
    assert files_of(store) == files_of(tiny_store)
