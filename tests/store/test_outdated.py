"""An earlier result stays until a new one is whole, and never passes for a current one."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import lovflow
from tests.helpers import YR4, files_of, lovflow_cli
from tests.released.recipe import observed, output_of, unfit
from tests.store.runs import moments, run

NAME = "2024YR4"
CAUSE = "new run failed: 2024YR4: the fit does not converge"


def assert_same_tables(found, expected):
    assert set(found.children) == set(expected.children)
    for name, table in expected.children.items():
        xr.testing.assert_identical(found[name].to_dataset(), table.to_dataset())


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    store = tmp_path_factory.mktemp("first") / "s"
    run(observed(NAME), store)
    return store


@pytest.fixture
def store(tmp_path, first):
    return shutil.copytree(first, tmp_path / "s")


@pytest.fixture(scope="module")
def after_a_failure(tmp_path_factory, first):
    store = shutil.copytree(first, tmp_path_factory.mktemp("outdated") / "s")
    run(unfit(NAME), store)
    return store


@pytest.fixture
def outdated(tmp_path, after_a_failure):
    return shutil.copytree(after_a_failure, tmp_path / "s")


@pytest.mark.slow
def test_the_result_outlives_failures_and_goes_with_a_success(tmp_path, store, first):
    earlier = lovflow.open_results(first)
    for _ in range(2):
        summary = run(unfit(NAME), store)
        for listed in (summary, lovflow.risk_list(store), xr.open_zarr(store, group="summary").load()):
            assert listed.status.item() == "outdated"
            assert listed.cause.item().startswith(CAUSE)
            assert np.isnan(listed.ip.item())
        with pytest.raises(lovflow.StoreError, match=f"outdated: {CAUSE}.*outdated=True"):
            lovflow.open_results(store)
        kept = lovflow.open_results(store, outdated=True)
        assert kept.attrs["outdated"]
        assert_same_tables(kept, earlier)
        with pytest.raises(KeyError):
            xr.open_zarr(store, group=f"{NAME}/impactors")
        aside = xr.open_datatree(store, engine="zarr")[f"{NAME}/outdated"].load()
        assert_same_tables(aside, xr.open_datatree(first, engine="zarr")[NAME].load())
    for place in (store, tmp_path / "clean"):
        run(YR4, place)
    assert files_of(store) == files_of(tmp_path / "clean")
    assert "outdated" not in lovflow.open_results(store, outdated=True).attrs


@pytest.mark.slow
@pytest.mark.parametrize("fails", [False, True])
def test_a_kill_at_any_moment_leaves_a_result(store, first, monkeypatch, fails):
    earlier, new = lovflow.open_results(first), unfit(NAME) if fails else YR4
    states = []
    for copy in moments(monkeypatch, store, lambda: run(new, store)):
        found = lovflow.open_results(copy, outdated=True)
        states.append("outdated" in found.attrs)
        assert_same_tables(found, earlier if states[-1] else lovflow.open_results(store))
        if states[-1]:
            assert f"{NAME}: outdated" in output_of("status", copy, error=f"{NAME}: outdated: new run")
            with pytest.raises(KeyError):
                xr.open_zarr(copy, group=f"{NAME}/impactors")
        run(new, copy)
        assert files_of(copy) == files_of(store)
    assert states == sorted(states, reverse=True)
    assert (states[0], states[-1]) == (True, fails)


@pytest.mark.slow
def test_every_command_shows_it_and_says_so(tmp_path, outdated, first):
    done = lovflow_cli("impactors", outdated, status=1)
    assert done.stdout.startswith(f"{NAME} (outdated), as of ")
    assert f"warning: {NAME}: outdated" in done.stderr
    assert CAUSE in done.stderr

    assert "Outdated" in output_of("impactors", outdated, "--format", "risk", error=CAUSE)
    run(YR4, tmp_path / "other")
    (tmp_path / "t.risk").write_text(output_of("impactors", tmp_path / "other", "--format", "risk"))
    for name, *words in (
        ["impactors", "--format", "json"],
        ["approaches"],
        ["export"],
        ["compare", tmp_path / "t.risk"],
        ["montecarlo", "--samples", 100, "--workers", 1],
    ):
        assert output_of(name, outdated, *words, error=CAUSE) == output_of(name, first, *words)
    assert json.loads(output_of("risk-list", outdated, "--format", "json", error=CAUSE))[0]["status"] == "outdated"
    assert "p.png" in output_of("plot", outdated, "--out", tmp_path / "p.png", error=CAUSE)
    output_of("report", outdated, "--out", tmp_path / "r.html", "--plots", 0, error=CAUSE)
    assert all(text in (tmp_path / "r.html").read_text() for text in ("Outdated: ", "cumulative IP", CAUSE))
    with pytest.warns(lovflow.LovflowWarning, match=CAUSE):
        lovflow.monte_carlo(outdated, samples=100, workers=1)


def test_its_rows_do_not_mix_with_current_ones(outdated, catalogs):
    assert run(catalogs / "2024BX1.toml", outdated).status.values.tolist() == ["complete", "outdated"]
    for words, name in (([], "2024BX1"), (["--object", NAME], NAME)):
        rows = json.loads(output_of("impactors", outdated, *words, "--format", "json", error=CAUSE))
        assert {row["object"] for row in rows} == {name}


def test_overwriting_discards_it(outdated):
    assert run(unfit(NAME), outdated, overwrite=True).status.item() == "failed"
    assert list(files_of(outdated / NAME)) == ["zarr.json"]


def test_a_users_copy_in_its_place_stays(store, first):
    shutil.copytree(first / NAME, store / NAME / "outdated")
    before = files_of(store)
    run(observed(NAME), store)
    with pytest.raises(lovflow.InputError, match="is not lovflow's"):
        run(YR4, store)
    assert files_of(store) == before
