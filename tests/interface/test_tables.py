"""Lazy groups, the accessor, labelled plots, the summary and the backend."""

import shutil

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import lovflow
from tests.helpers import YR4, cli_json
from tests.released.recipe import unfit
from tests.store.runs import run


@pytest.fixture(scope="module")
def approaches(several):
    return lovflow.open_table(several, "approaches")[["distance_km", "mjd_tdb", "body_code"]]


@pytest.mark.parametrize("by", ["return_id", "shower", "body", "time.year", "object", ["object", "return_id"]], ids=str)
@pytest.mark.parametrize("is_regrouped", [False, True])
def test_groups_are_lazy_and_those_of_pandas(approaches, forbidding, by, is_regrouped):
    with forbidding():
        table = lovflow.group_approaches(approaches.sel(sigma=slice(-2, 4))) if is_regrouped else approaches
        least = table.groupby(by).min().distance_km
    assert isinstance(least.data, da.Array)
    frame = table.lov.to_dataframe()
    expected = frame.groupby(frame.time.dt.year if by == "time.year" else by).distance_km.min()
    assert least.to_series().dropna().to_dict() == expected.to_dict()


def test_new_labels_select_and_equal_the_lazy_ones(approaches, several, forbidding):
    with forbidding():
        grouped = lovflow.group_approaches(approaches)
        rows = grouped.sel(return_id=[1, 2], body="Earth")
    assert rows.sizes["approach"] == (grouped.return_id.isin([1, 2]) & (grouped.body == "Earth")).sum() > 0
    lazily = lovflow.group_approaches(lovflow.open_table(several, "approaches", indexed=False))
    for name in ("shower", "return_id"):
        assert isinstance(lazily[name].data, da.Array)
        np.testing.assert_array_equal(grouped[name], lazily[name])


def test_a_table_of_a_result_is_grouped_as_it_is(small):
    assert small["impactors"].groupby("body").sum().ip.sel(body="Moon") == small.attrs["summary"]["moon_ip"]
    with pytest.raises(TypeError, match="choose one of orbit"):
        small.groupby("body")


def test_the_flat_frame_has_each_row_once(small, small_store):
    impactors = small["impactors"]
    frame = impactors.lov.to_dataframe()
    assert frame.ip.tolist() == impactors.ip.values.tolist()
    np.testing.assert_array_equal(frame.filter(regex="^state_"), impactors.state)
    pd.testing.assert_frame_equal(frame, lovflow.read_table(small_store, "impactors").drop(columns=["object", "row"]))
    one = impactors.sel(impactor=1).lov.to_dataframe()
    assert one[["impactor", "body", "state_5"]].values.tolist() == [[1, "Moon", frame.state_5[1]]]
    assert impactors.ip.lov.to_dataframe().ip.tolist() == frame.ip.tolist()
    by_two = impactors.ip.groupby(["body", "found_by"]).sum().lov.to_dataframe().set_index(["body", "found_by"])
    assert by_two.ip.dropna().to_dict() == pytest.approx(frame.groupby(["body", "found_by"]).ip.sum().to_dict(), abs=0)
    assert small["orbit"].lov == small["orbit"].to_dataset().lov == "linear"
    with pytest.raises(lovflow.InputError, match="works on one table; choose one of orbit"):
        small.lov.to_dataframe()


def test_the_nominal_rows_are_those_of_the_command(several, approaches):
    listed, nominal = cli_json("approaches", several, "--nominal"), approaches.lov.nominal()
    assert nominal.distance_km.values.tolist() == [row["distance_km"] for row in listed] != []
    assert set(nominal.sigma.values) == {0}
    with pytest.raises(lovflow.InputError, match="no such coordinate"):
        lovflow.open_table(several, "returns").lov.nominal()


def test_selected_rows_are_densified_in_their_own_object(several, approaches, forbidding):
    rows = approaches.sel(object="2024YR4", body="Earth", time="2032").compute()
    with forbidding():
        graph = rows.lov.densify(several, ip_floor=1e-9)
    deeper = graph.compute()
    assert deeper.attrs["object"] == "2024YR4"
    assert deeper.attrs["densified"][0]["returns"] == np.unique(rows.return_id).tolist()
    assert deeper["impactors"].sel(body="Earth").ip.sum() > 0.005
    with pytest.raises(lovflow.InputError, match="has several objects"):
        approaches.lov.densify(several)


def test_xarrays_own_plots_are_labelled(small, small_store):
    plain = xr.open_zarr(small_store, group="2024YR4/impactors")
    assert (plain.ip.long_name, plain.ip.units) == ("impact probability", "1")
    axes = Figure().subplots()
    small["impactors"].to_dataset().plot.scatter(x="speed_km_s", y="ip", ax=axes)
    assert " ".join(axes.get_ylabel().split()) == "impact probability [dimensionless]"
    assert axes.get_xlabel().endswith("[km/s]")
    assert all(each.attrs["long_name"] for table in small.children.values() for each in table.variables.values())


def test_a_result_shows_a_short_summary(small, harmless_store):
    lines = repr(small).splitlines()
    assert len(lines) < 15
    assert lines[1].startswith("2024YR4, as of 2025-02-01")
    assert f"cumulative IP {small.attrs['summary']['ip']:.2e}" in lines[2]
    assert f"impactors ({small['impactors'].sizes['impactor']})" in " ".join(lines)
    assert "Data variables" in repr(small["impactors"])
    assert "Earth: no impactor found." in lovflow.open_results(harmless_store)._repr_html_()
    unfinished = small.copy()
    unfinished.attrs = {"object": "<b>x</b>", "settings": {}}
    assert "&lt;b&gt;x&lt;/b&gt;: not assessed yet" in unfinished._repr_html_()


def test_the_backend_gives_the_checked_result(tiny_store, several, forbidding):
    expected = lovflow.open_results(tiny_store)
    xr.testing.assert_identical(xr.open_datatree(tiny_store, engine="lovflow"), expected)
    with forbidding():
        lazy = xr.open_dataset(several, engine="lovflow", group="2024 YR4/impactors", chunks={}).sel(body="Earth")
    assert isinstance(lazy.ip.data, da.Array)
    xr.testing.assert_identical(lazy, expected["impactors"].to_dataset().sel(body="Earth"))
    with forbidding():
        table = xr.open_datatree(tiny_store, engine="lovflow", chunks={})["approaches"].to_dataset()
        assert isinstance(table.sel(body="Moon", time="2032").xi.groupby("shower").min().data, da.Array)
    assert not lovflow.open_results(tiny_store, indexed=False)["approaches"].xindexes
    every = xr.open_datatree(several, engine="lovflow", drop_variables="sigma")
    assert list(every) == ["2008JL3", "2024YR4", "433"]
    assert "sigma" not in every["2024YR4/approaches"].sel(body="Moon").variables
    with pytest.raises(lovflow.InputError, match="`group` must name a table of 2024YR4: orbit"):
        xr.open_dataset(tiny_store, engine="lovflow")


def test_the_backend_refuses_what_is_not_whole(tiny_store, tmp_path):
    store = shutil.copytree(tiny_store, tmp_path / "s")
    run([YR4, unfit("unfit")], store)
    with pytest.raises(lovflow.StoreError, match=r"unfit: failed.*skip_failed"):
        xr.open_datatree(store, engine="lovflow")
    tree = xr.open_datatree(store, engine="lovflow", skip_failed=True)
    (store / "2024YR4/impactors/ip/c/0").unlink()
    with pytest.raises(lovflow.StoreError, match="damaged"):
        tree["2024YR4/impactors"].ip.sum()
    with pytest.raises(lovflow.StoreError, match="damaged"):
        xr.open_datatree(store, engine="lovflow", name="2024YR4")
