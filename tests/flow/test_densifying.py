"""Densifying what is stored."""

import shutil
from dataclasses import replace

import dask
import numpy as np
import pytest
import xarray as xr

import lovflow
from lovflow import stages
from lovflow.flow.steps import account
from lovflow.probing import sweep
from tests.flow.test_grouping import refuse
from tests.helpers import ROOT, files_of, lovflow_cli
from tests.released.recipe import output_of
from tests.store.runs import moments

SG344 = ROOT / "catalogs/2000SG344-2002.toml"
# Coarse, and still with impactors that only each layer finds.
OFF = lovflow.Settings(as_of="2025-02-01", until="2092", ip_star=1e-5, max_step=0.05, densify="off")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    store = tmp_path_factory.mktemp("swept") / "s"
    lovflow.run(SG344, store, OFF, workers=1)
    return store


@pytest.fixture
def store(tmp_path, swept):
    return shutil.copytree(swept, tmp_path / "s")


def assert_same(found, expected):
    assert set(found.children) == set(expected.children)
    for name, table in expected.children.items():
        for key, variable in table.variables.items():
            np.testing.assert_array_equal(
                found[name][key].values.astype(variable.dtype), variable.values, f"{name}/{key}"
            )
    assert found.attrs["summary"] == expected.attrs["summary"]


def assert_each_once(result):
    """No orbit has two approaches to one body within the hour, and no scout is listed twice."""
    approaches, attempts = result["approaches"], result["attempts"]
    rows = np.column_stack([approaches[name].values for name in ("sigma", "body_code", "mjd_tdb")])
    assert (abs(np.diff(rows[np.lexsort(rows.T[::-1])], axis=0)) > [0, 0, 1 / 24]).any(axis=1).all()
    scouts = attempts.sigma.values[attempts.kind == "scout"]
    assert len(set(scouts)) == len(scouts)


def assert_loses_nothing(deeper, earlier):
    assert_each_once(deeper)
    new, old = deeper["impactors"], earlier["impactors"]
    for sigma, mjd_tdb, ip in zip(old.sigma.values, old.mjd_tdb.values, old.ip.values, strict=True):
        holds = (
            (new.sigma_in.values <= sigma) & (sigma <= new.sigma_out.values) & (abs(new.mjd_tdb.values - mjd_tdb) < 1)
        )
        assert new.ip.values[holds] == pytest.approx([ip], rel=0.1)
    assert not deeper.attrs["summary"]["violations"]
    minima, approaches = deeper["minima"], deeper["approaches"]
    start = approaches.sigma.values[minima.approach]
    assert ((start == minima.sigma_from) | (start == minima.sigma_to)).all()
    assert (approaches.body.values[minima.approach] == minima.body).all()
    np.testing.assert_array_equal(minima.impactor[new.minimum.values], np.arange(len(new.ip)))


@pytest.mark.slow
def test_it_gives_a_direct_run_with_no_sweep_and_then_goes_deeper(tmp_path, store, monkeypatch):
    for mode in ("paper", "adaptive"):
        lovflow.run(SG344, tmp_path / mode, replace(OFF, densify=mode), workers=1, chunk_size=70)
    direct = lovflow.open_results(tmp_path / "adaptive")
    monkeypatch.setattr(sweep, "sweep", refuse)
    lovflow.densify_store(store, mode="paper", workers=1)
    assert_same(lovflow.open_results(store), lovflow.open_results(tmp_path / "paper"))
    lovflow.densify_store(store, mode="adaptive", workers=1)
    for name in ("sigma", "mjd_tdb", "ip", "found_by"):  # it keeps the far points, which a direct run leaves out
        np.testing.assert_array_equal(lovflow.open_results(store)["impactors"][name].values, direct["impactors"][name])

    before = files_of(store)
    lovflow.densify_store(store, mode="paper")
    lovflow.run(SG344, store, OFF)
    assert files_of(store) == before
    assert lovflow.densify_store(store, ip_floor=3e-6, workers=1).complete_ip.item() == 3e-6
    assert_loses_nothing(lovflow.open_results(store), direct)


@pytest.mark.slow
def test_selected_rows_are_followed_deeper_and_the_rest_stays(store):
    stored = lovflow.open_results(store, lazy=True)
    approaches, earlier = stored["approaches"].to_dataset(), lovflow.open_results(store)
    rows = approaches.isel(approach=((approaches.time.dt.year == 2089) & (approaches.distance_km < 3e6)).values).load()
    with dask.config.set(scheduler=refuse):
        graph = stages.densify(stored, returns=rows, ip_floor=1e-7, chunks=3)
    deeper = stages.assess(stages.search(graph.compute(), chunks=2)).compute()  # in between, the tree holds everything
    assert_loses_nothing(deeper, earlier)
    assert len(deeper["impactors"].ip) > len(earlier["impactors"].ip)
    added = deeper["approaches"].time.values[deeper["approaches"].origin != "sweep"]
    assert set(added.astype("datetime64[Y]").astype(int) + 1970) <= {2088, 2089, 2090}
    assert deeper.attrs["summary"]["complete_ip"] == earlier.attrs["summary"]["complete_ip"]

    lovflow.densify_store(store, returns=rows, ip_floor=1e-7, workers=1)
    assert_same(lovflow.open_results(store), deeper)
    lovflow.densify_store(store, mode="paper", workers=1)  # which searches those returns again
    assert_loses_nothing(lovflow.open_results(store), deeper)


def test_densifying_an_adaptive_result_again_stores_nothing_twice(small):
    assert_each_once(small)
    deeper = stages.assess(stages.search(stages.densify(small, ip_floor=3e-7, chunks=2))).compute()
    assert_loses_nothing(deeper, small)
    earlier, later = (set(each["attempts"].sigma.values[each["attempts"].kind == "scout"]) for each in (small, deeper))
    assert set() < earlier < later


@pytest.mark.slow
def test_the_command_between_two_dates(store, swept):
    text = lovflow_cli("densify", store, "--between", 2088, 2090, "--workers", 1).stdout
    assert "Densified further (adaptive, down to IP 1e-05): all returns between 2088 and 2090." in text
    deeper = lovflow.open_results(store)
    assert_loses_nothing(deeper, lovflow.open_results(swept))
    assert "scout" in deeper["attempts"].kind.values
    added = deeper["approaches"].time.values[deeper["approaches"].origin != "sweep"]
    assert np.datetime64("2087") < added.min() < added.max() < np.datetime64("2091")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"returns": [10**6]}, "has no return 1000000"),
        ({"returns": []}, "at least one return"),
        ({"between": ("2090", "2080")}, "the earlier first"),
        ({"between": ("2100", "2110")}, "outside its search"),
        ({"between": ("2080", "2081"), "returns": [0]}, "none of those returns"),
        ({"ip_floor": 0}, "`ip_floor`"),
        ({"name": "Eros"}, "no object 'Eros'"),
    ],
)
def test_a_bad_request_changes_nothing(store, swept, options, cause):
    with pytest.raises(lovflow.InputError, match=cause):
        lovflow.densify_store(store, **options)
    assert files_of(store) == files_of(swept)


def test_damage_and_failure_pass_into_no_result(store, swept, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(account, "account_for", lambda *given: 1 / 0)
        with pytest.raises(lovflow.StoreError, match="keeps its earlier result: internal error: ZeroDivisionError"):
            lovflow.densify_store(store, returns=[5], workers=1)
    assert files_of(store) == files_of(swept)
    chunk = store / "2000SG344/approaches/xi/c/0"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    with pytest.raises(lovflow.StoreError, match="no result to densify; 2000SG344: damaged"):
        lovflow.densify_store(store)


@pytest.mark.slow
def test_a_kill_at_any_moment_leaves_a_result_and_resumes(tmp_path, monkeypatch):
    store, settings = tmp_path / "s", replace(OFF, until="2030", points_per_side=5)
    lovflow.run(SG344, store, settings, workers=1)
    earlier = lovflow.open_results(store)
    copies = moments(monkeypatch, store, lambda: lovflow.densify_store(store, workers=1))
    states = []
    for copy in copies[:: len(copies) // 6]:
        found = lovflow.open_results(copy, outdated=True)
        states.append((found.attrs["settings"]["densify"], "outdated" in found.attrs))
        assert_same(found, earlier if states[-1][0] == "off" else lovflow.open_results(store))
        lovflow.densify_store(copy, workers=1)
        assert files_of(copy) == files_of(store)
    assert {("off", False), ("off", True)} <= set(states)


def test_every_stage_takes_a_finished_result(small):
    swept = small["returns"].origin == "sweep"
    regrouped = stages.group(small).compute()
    np.testing.assert_array_equal(regrouped["returns"].points, small["returns"].points[swept])
    assert "impactors" not in regrouped.children
    assert stages.sweep(small).compute()["approaches"].sizes == regrouped["approaches"].sizes
    for graph in (stages.assess(small), stages.assess(stages.search(small))):
        assert_same(graph.compute(), small)
    bare = xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=small.attrs)} | {n: small[n] for n in ("orbit", "samples", "approaches")}
    )
    assert stages.group(bare).compute()["returns"].sizes == regrouped["returns"].sizes


def test_the_stage_follows_the_settings():
    settings = replace(OFF, until="2075", points_per_side=20, densify="adaptive")
    tree = stages.densify(stages.group(stages.sweep(stages.sample(lovflow.read(SG344), settings)))).compute()
    assert "adaptive" in tree["attempts"].origin.values
    assert dask.sizeof.sizeof(tree) > tree["approaches"].xi.nbytes * 13


@pytest.mark.slow
def test_checks_are_kept_until_the_result_changes(store):
    count = lovflow.monte_carlo(store, samples=300, workers=1, keep=True)
    output_of("audit", store, "--samples", 100, "--top", 0, "--workers", 1, "--keep")
    np.testing.assert_array_equal(xr.open_zarr(store, group="2000SG344/kept_montecarlo").lov_ip, count.lov_ip)
    assert lovflow.open_results(store)["kept_recall"].samples == 100
    assert len(lovflow.read_table(store, "kept_montecarlo")) == count.sizes["date"]
    lovflow.densify_store(store, returns=[5], workers=1)
    assert not [key for key in files_of(store) if "kept_" in key]
